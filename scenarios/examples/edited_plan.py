"""Does the plan still hold with none of its switches, and 300 kW of PV at the feeder's end?

The same edit can be made to plan.csv in a spreadsheet, and given to `dcnep simulate --plan`.
"""

from pathlib import Path

import pandas as pd

import dcnep

plan = pd.read_csv(Path(__file__).with_name("bus33_plan.csv"), comment="#")
more = {"year": 2, "kind": "pv", "type": "pv_100kw", "location": "bus:17", "count": 3}
edited = pd.concat([plan[plan.kind != "switch"], pd.DataFrame([more])])

days = {"year": 5, "start": 4344, "hours": 48, "faults": False}
runs = [dcnep.simulate("bus33", plan=each, **days) for each in (plan, edited)]
print(dcnep.compare(runs).table[["run", "investment", "violation_hours", "saidi_h", "mwri"]])
