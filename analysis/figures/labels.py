"""A planner's words for the names in a run folder."""

from typing import NamedTuple

from dcnep.model.case import Case

KINDS = {
    "chp": "CHP",
    "boiler": "Gas boilers",
    "heat_pump": "Heat pumps",
    "electric_boiler": "Electric boilers",
    "pv": "Solar PV",
    "wind": "Wind",
    "battery": "Batteries",
    "heat_store": "Heat stores",
    "pipe": "Heat pipes",
    "connection": "Heat connections",
    "feeder": "New feeders",
    "conductor": "New conductors",
    "parallel_line": "Parallel cables",
    "split_feeder": "Split feeders",
    "substation": "New substations",
    "transformer": "Transformers",
    "second_transformer": "Second transformers",
    "open_point": "Open points",
    "tie": "Tie lines",
    "switch": "Switches",
    "dlc": "Load control contracts",
}
"""In the order in which they are shown."""


class Item(NamedTuple):
    label: str
    group: str
    meaning: str


ASSETS, UPSTREAM, FUEL = "Investment", "Power from upstream", "Gas and emissions"
UPKEEP, MICROGRIDS, OUTAGES = "Upkeep and local boilers", "Microgrids", "Interruptions and risk"
RESIDUAL, GENERATORS = "Value left at the end", "Other generators"
ITEMS = {
    "investment": Item("Investment", ASSETS, "New units, lines, switches, pipes and connections"),
    "replacement": Item("Replacement", ASSETS, "Buying again what wears out within the horizon"),
    "residual_value": Item(RESIDUAL, RESIDUAL, "Credit for the life that new assets have left"),
    "fixed_om": Item("Fixed upkeep", UPKEEP, "Of the company's units, old and new"),
    "variable_om": Item("Running upkeep", UPKEEP, "Upkeep per MWh, starts and battery wear"),
    "local_boilers": Item(
        "Customers' own boilers", UPKEEP, "Annuity of the boilers of those who are not connected"
    ),
    "power_import": Item("Power bought", UPSTREAM, "Imports at the wholesale price"),
    "network_charge": Item("Upstream network charge", UPSTREAM, "On each MWh imported"),
    "peak_charge": Item("Upstream peak charge", UPSTREAM, "On the year's highest hourly import"),
    "power_export": Item("Power exported", UPSTREAM, "Income from sales to the upstream market"),
    "feed_in": Item("Feed-in", GENERATORS, "Paid for the power of others' generators and stores"),
    "curtailment": Item("Curtailment", GENERATORS, "Paid to them when they are held back"),
    "fuel": Item("Gas", FUEL, "For the company's units and customers' own boilers"),
    "emissions": Item("Emission charges", FUEL, "On the CO₂, NOx and SO₂ of that gas"),
    "surplus_purchase": Item(
        "Microgrids' surplus", MICROGRIDS, "What they do not trade, bought at the wholesale price"
    ),
    "lost_sales": Item(
        "Retail sales lost", MICROGRIDS, "Income forgone where power is traded or not supplied"
    ),
    "wheeling_income": Item("Wheeling fees", MICROGRIDS, "Income for carrying traded power"),
    "dlc_capacity": Item(
        "Load control, capacity fee", MICROGRIDS, "For the right to switch off microgrids' load"
    ),
    "dlc_energy": Item(
        "Load control, energy fee", MICROGRIDS, "For load switched off and trades cancelled"
    ),
    "interruptions": Item("Interruptions", OUTAGES, "Expected damage from power lost in faults"),
    "heat_interruptions": Item("Lost heat", OUTAGES, "Expected damage from heat lost in faults"),
    "risk_premium": Item("Risk premium", OUTAGES, "Extra weight on the costliest scenarios (CVaR)"),
}
"""The items of the ledger."""
ENERGY = {
    "import_mwh": "Import, MWh",
    "export_mwh": "Export, MWh",
    "peak_import_mw": "Peak import, MW",
    "loss_mwh": "Grid losses, MWh",
    "heat_loss_mwh": "Heat losses, MWh",
    "dlc_mwh": "Load control, MWh",
    "shed_mwh": "Load shed, MWh",
    "unserved_heat_mwh": "Heat not delivered, MWh",
}
"""Figures of a replay."""
FEED_IN = {"feed_in_mwh": "Others' feed-in, MWh", "curtailed_feed_in_mwh": "Curtailed, MWh"}
"""Likewise, shown where the grid has generators."""
_ORIGINS = {
    "shapes": "Demand profile",
    "profiles": "Profiles of",
    "generators": "Generators of kind",
}
_SERIES = {
    "series.price": "Wholesale price",
    "series.temperature": "Air temperature",
    "series.irradiance": "Sunshine",
    "series.wind_speed": "Wind speed",
}


def series_label(name: str) -> str:
    section, _, own = name.partition(".")
    return _SERIES.get(name) or f"{_ORIGINS[section]} {own}"


def kind_label(kind: str) -> str:
    return KINDS.get(kind, kind.replace("_", " ").capitalize())


def kind_rank(kind: str) -> int:
    return [*KINDS, kind].index(kind)


def item(name: str) -> Item:
    return ITEMS.get(name, Item(name.replace("_", " ").capitalize(), UPKEEP, ""))


def item_rank(name: str) -> int:
    return [*ITEMS, name].index(name)


def buyer_label(case: Case, bus: int) -> str:
    homes = {row.bus: row.name for row in case.settings.microgrids}
    return f"{homes[bus]} (bus {bus})" if bus in homes else f"bus {bus}"
