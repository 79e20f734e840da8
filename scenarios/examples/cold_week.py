"""The coldest week of the last year, with the largest CHP unit out."""

from pathlib import Path

import pandas as pd

import dcnep

plan = Path(__file__).with_name("bus33_plan.csv")
week = {"plan": plan, "year": 5, "hours": 168, "faults": False}

case = dcnep.check("bus33", plan=plan).case
days = pd.Series(case.series["temperature"].reshape(-1, 24).mean(axis=1))
start = 24 * (int(days.rolling(7).mean().idxmin()) - 6)

normal = dcnep.simulate("bus33", start=start, **week)
largest = normal.hourly("units").query("kind == 'chp'").groupby("unit").p_mw.max().idxmax()
failed = dcnep.simulate("bus33", start=start, outages=[(largest, start, 168)], **week)

print(f"From hour {start}, without {largest}:")
print(dcnep.compare(normal, failed).table[["run", "operating_cost", "unserved_heat_mwh"]])
