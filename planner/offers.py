"""What a case offers to build, and the most of each."""

from collections.abc import Iterator
from typing import NamedTuple

from dcnep.model.case import Case
from dcnep.model.grid.listed import listed_measures
from dcnep.model.options import CONNECTION_TYPE, DLC_TYPE, option
from dcnep.model.plan import Key, Plan
from dcnep.operation.dispatch.load_control import controllable_peak_mw
from dcnep.planner.networks.pipe_sizes import offered_sizes
from dcnep.planner.pricing.periods import scenarios


class Proposals(NamedTuple):
    """The grid options that dcnep adds to a case's own."""

    keys: tuple[Key, ...] = ()
    start: Plan = Plan()
    """A choice among them that keeps the limits with all units idle."""


NO_PROPOSALS = Proposals()


def plant_nodes(case: Case) -> set[str]:
    units, sites = case.settings.units, case.settings.sites
    return {u.heat_node for u in units if u.heat_node} | {s.heat_node for s in sites if s.heat_node}


def offers(case: Case) -> Iterator[tuple[Key, int]]:
    settings = case.settings
    highest = max(1.0, *(scenario.demand_factor for scenario in scenarios(case)))
    for site in settings.sites:
        for name in site.types:
            yield Key(settings.technology[name].kind, name, site.name), site.max_count
    for microgrid in settings.microgrids:
        peaks_mw = (controllable_peak_mw(case, microgrid, year + 1) for year in range(case.years))
        free_mw = max(peaks_mw) * highest - microgrid.dlc_mw
        yield Key("dlc", DLC_TYPE, microgrid.name), int(free_mw / settings.dlc.block_mw + 1e-9)
    for customer in settings.heat_customers:
        yield Key("connection", CONNECTION_TYPE, customer.name), int(customer.supply != "connected")
    for name, sizes in offered_sizes(case, plant_nodes(case)).items():
        yield from ((Key("pipe", size, name), 1) for size in sizes)
    yield from ((option(case, each.key).key, 1) for each in listed_measures(case))
