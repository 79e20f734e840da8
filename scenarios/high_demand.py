"""The demand scenarios above the forecast, and the years in which they try a plan hardest."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions, conditions
from dcnep.model.grid.elements import LOAD_TABLES, elements, set_power
from dcnep.model.grid.profiles import Links
from dcnep.model.plan import Plan
from dcnep.model.record import Record
from dcnep.model.system import System
from dcnep.operation.reliability.levels import heat_networks
from dcnep.physics.feed_in import feed_in
from dcnep.physics.grid import Grid
from dcnep.planner.pricing.periods import scenarios
from dcnep.scenarios.cosim.episode import Episode

_Row = TypeVar("_Row", bound=Record)
_PEAK_HOURS = 24
_DIGITS = 9


class ScenarioYear(NamedTuple):
    """One year under one demand scenario. The episode's case has that scenario's demand."""

    demand_factor: float
    episode: Episode


def scenario_years(case: Case, plan: Plan) -> list[ScenarioYear]:
    """The hardest years of each scenario above the forecast; of drawn ones, only the highest's."""
    factors = sorted({each.demand_factor for each in scenarios(case) if each.demand_factor > 1})
    if case.settings.uncertainty.demand_samples:
        factors = factors[-1:]
    found = []
    for factor in factors:
        own = with_demand(case, factor)
        years = hardest_years(own, plan)
        found += [
            ScenarioYear(factor, Episode(own, plan, year, range(case.hours))) for year in years
        ]
    return found


def with_demand(case: Case, factor: float) -> Case:
    """The case whose forecast is `conditions(case, ..., demand_factor=factor)`.

    Shapes and the profiles' values stay as they are, because generators may share them.
    """
    import pandapower

    net, settings = case.grid_file(), case.settings
    loads = elements(net, LOAD_TABLES)
    set_power(net, LOAD_TABLES, factor * loads.p_mw.to_numpy(), factor * loads.q_mvar.to_numpy())

    def rows(table: tuple[_Row, ...], *names: str) -> tuple[_Row, ...]:
        return tuple(
            row.model_copy(update={n: factor * getattr(row, n) for n in names if getattr(row, n)})
            for row in table
        )

    def links(given: Links) -> Links:
        return {
            name: (column, own * factor if name in loads.index else own)
            for name, (column, own) in given.items()
        }

    tables = {
        "loads": rows(settings.loads, "peak_mw", "annual_mwh"),
        "heat_customers": rows(settings.heat_customers, "peak_mw", "annual_mwh"),
        "microgrids": rows(settings.microgrids, "heat_peak_mw"),
    }
    profiles = case.profiles
    return replace(
        case,
        settings=settings.model_copy(update=tables),
        grid_json=pandapower.to_json(net),
        profiles=replace(profiles, p_mw=links(profiles.p_mw), q_mvar=links(profiles.q_mvar)),
    )


def hardest_years(case: Case, plan: Plan) -> list[int]:
    """The year that leaves the grid the least room, and the one that leaves the heat plants least.

    That need not be the year of the highest demand: it is often the last before a reinforcement.
    Of equal years the latest is taken.
    """
    measures: list[Callable[[System, Conditions], float]] = [_grid_strain, _heat_strain]
    strain = np.zeros((case.years, len(measures)))
    for year in range(1, case.years + 1):
        system = System(case, year, plan.standing(year))
        hours = conditions(case, year, np.arange(case.hours))
        strain[year - 1] = [round(measure(system, hours), _DIGITS) for measure in measures]
    years = {case.years - int(own[::-1].argmax()) for own in strain.T if own.any()}
    return sorted(years) or [case.years]


def _grid_strain(system: System, year: Conditions) -> float:
    """The largest share of a limit that is used in the peak hours, by AC power flow.

    Each hour counts with the firm units idle or at full output, whichever leaves more room.
    """
    case, grid = system.case, Grid(system.net)
    net_mw = year.load_p_mw.sum(axis=1) - feed_in(case, year).p_mw.sum(axis=1)
    highest = np.argsort(-net_mw, kind="stable")[:_PEAK_HOURS]
    hours = year[np.union1d(highest, year.load_p_mw.argmax(axis=0))]
    fed_mw, fed_mvar = feed_in(case, hours).by_bus(case)
    firm_mw = np.zeros(len(grid.buses))
    for unit in system.company_units:
        if unit.bus is not None and unit.technology.firm_power:
            firm_mw[grid.bus_position[unit.bus]] += unit.count * unit.technology.size_mw
    state, limits = grid.state(), case.settings.grid

    def used(p_mw: Floats) -> Floats:
        flow = state.solve(hours.load_p_mw, hours.load_q_mvar, p_mw, fed_mvar)
        shares = [
            flow.loading_pu / limits.max_loading_pu,
            (1 - flow.vm_pu) / max(1 - limits.vm_min_pu, 1e-3),
        ]
        if limits.import_limit_mw:
            shares.append(flow.import_mw[:, None] / limits.import_limit_mw)
        most = np.nan_to_num(np.hstack(shares)).max(axis=1)
        return np.asarray(np.where(flow.converged, most, np.inf))

    return float(np.minimum(used(fed_mw), used(fed_mw + firm_mw)).max())


def _heat_strain(system: System, year: Conditions) -> float:
    """The highest ratio of a heat network's peak demand to the capacity of its plants."""
    networks, rows = heat_networks(system), system.case.settings.heat_customers
    homes, most = np.array([networks[row.node] for row in rows]), 0.0
    for network in np.unique(homes[system.connected]):
        peak_mw = year.heat_demand_mw[:, system.connected & (homes == network)].sum(axis=1).max()
        capacity_mw = sum(
            unit.count * unit.technology.heat_max_mw
            for unit in system.company_units
            if unit.heat_node and networks[unit.heat_node] == network
        )
        if peak_mw:
            most = max(most, float(peak_mw / capacity_mw) if capacity_mw else np.inf)
    return most
