"""What a plan's assets cost, year by year (Eq. 3, 5, 7-10, 13 and 14)."""

from collections import defaultdict

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.money import annuity, outlay, present_worths
from dcnep.model.options import CONNECTION_TYPE, Option, horizon_heat_peak_kw, option
from dcnep.model.plan import Key, Plan
from dcnep.model.system import existing_units

Ledger = dict[str, Floats]
"""EUR in each year, not discounted, by item."""


def _local_boiler_eur_per_yr(case: Case) -> dict[Key, float]:
    """The annuity that each connection spares."""
    settings, heat = case.settings, case.settings.heat
    rate = annuity(settings.economics.discount_rate, heat.customer_lifetime_yr)
    return {
        Key("connection", CONNECTION_TYPE, row.name): (
            rate * heat.local_boiler_eur_per_kw * horizon_heat_peak_kw(case, position)
        )
        for position, row in enumerate(settings.heat_customers)
        if row.supply == "optional"
    }


def _purchase(
    case: Case, thing: Option, year: int, spared_eur: dict[Key, float], last_year: int | None = None
) -> Ledger:
    parts = [
        (outlay(case.settings.economics, year, lifetime_yr, last_year), capex_eur)
        for capex_eur, lifetime_yr in thing.purchases
    ]
    stands = np.zeros(case.years)
    stands[year - 1 : last_year] = 1.0
    return {
        **{
            item: np.sum([getattr(money, item) * capex_eur for money, capex_eur in parts], axis=0)
            for item in ("investment", "replacement", "residual_value")
        },
        "dlc_capacity" if thing.key.kind == "dlc" else "fixed_om": stands * thing.fixed_eur_per_yr,
        "local_boilers": stands * -spared_eur.get(thing.key, 0.0),
    }


def asset_ledger(case: Case, plan: Plan) -> Ledger:
    """All that does not depend on how the system is run. Existing assets cost only upkeep."""
    settings, spared_eur = case.settings, _local_boiler_eur_per_yr(case)
    ledger: Ledger = defaultdict(lambda: np.zeros(case.years))
    for build in plan.builds:
        thing = option(case, build.key)
        for item, eur in _purchase(case, thing, build.year, spared_eur, build.last_year).items():
            ledger[item] += build.count * eur
    ledger["local_boilers"] += sum(spared_eur.values())
    contracted_mw = sum(row.dlc_mw for row in settings.microgrids)
    ledger["dlc_capacity"] += 1000 * contracted_mw * settings.dlc.capacity_eur_per_kw_yr
    for year in range(case.years):
        own = (unit for unit in existing_units(case, year + 1) if unit.owner is None)
        ledger["fixed_om"][year] += sum(
            unit.count * unit.technology.fixed_om_eur_per_yr for unit in own
        )
    return dict(ledger)


def present_value(case: Case, ledger: Ledger) -> float:
    return float(sum(present_worths(case.settings.economics) @ eur for eur in ledger.values()))


def standing_cost_eur(case: Case, options: tuple[Option, ...]) -> Floats:
    """[year, option]: what it costs, in present value, to build one then, not a year later."""
    spared_eur = _local_boiler_eur_per_yr(case)
    bought = np.zeros((case.years + 1, len(options)))
    for year in range(case.years):
        for j, thing in enumerate(options):
            bought[year, j] = present_value(case, _purchase(case, thing, year + 1, spared_eur))
    return -np.diff(bought, axis=0)
