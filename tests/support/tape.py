"""A mosaik simulator that plays values and notes what it hears."""

import mosaik_api_v3

MODEL = {"public": True, "params": ["values", "heard"], "attrs": ["out", "now", "before"]}


class Tape(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"api_version": "3.0", "type": "time-based", "models": {"Tape": MODEL}})

    def create(self, num, model, heard, values=()):
        self.values, self.heard = values, heard
        return [{"eid": "tape", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        for name, sources in inputs.get("tape", {}).items():
            self.heard.setdefault(name, []).extend(sources.values())
        return time + 1

    def get_data(self, outputs):
        return {"tape": {"out": self.values[self.time]}}
