"""What trading is worth to the company over a week, under the same faults."""

from pathlib import Path

import dcnep

plan = Path(__file__).with_name("bus33_plan.csv")
done = dcnep.sweep("bus33", plan=plan, hours=168, vary={"variant": ["base", "no_trading"]}, seeds=2)

shown = done.table[done.table.figure.isin(["operating_cost", "traded_mwh", "wheeling_income"])]
columns = ["variant", "figure", "mean", "difference", "difference_low", "difference_high"]
print(shown[columns].to_string(index=False))
