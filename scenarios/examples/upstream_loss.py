"""The upstream supply fails for four hours on a January morning. Who keeps power?"""

from pathlib import Path

import dcnep

plan = Path(__file__).with_name("bus33_plan.csv")
run = dcnep.simulate(
    "bus33", plan=plan, year=5, start=336, hours=24, faults=False, outages=["ext_grid:0,344,4"]
)

hours = run.hourly("system").set_index("hour")
print(hours.loc[343:348, ["demand_mw", "import_mw", "dlc_mw", "shed_mw"]].round(3))
print(run.events.T)
