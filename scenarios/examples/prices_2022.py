"""A winter week of the plan at the German price level of 2022, against the case's own."""

from pathlib import Path

import dcnep

week = {"plan": Path(__file__).with_name("bus33_plan.csv"), "hours": 168, "faults": False}
crisis = {"series.price.mean": 235, "prices.gas_eur_per_mwh": 133}

usual = dcnep.simulate("bus33", **week)
dear = dcnep.simulate("bus33", set=crisis, **week)
print(dcnep.compare(usual, dear).table[["run", "operating_cost", "import_mwh", "export_mwh"]])
