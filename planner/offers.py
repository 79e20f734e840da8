"""What a case offers to build, and the most of each."""

from collections.abc import Iterator

from dcnep.model.case import Case
from dcnep.model.options import CONNECTION_TYPE, DLC_TYPE, switch_location
from dcnep.model.plan import Key
from dcnep.operation.dispatch.load_control import controllable_peak_mw
from dcnep.planner.networks.pipe_sizes import offered_sizes
from dcnep.planner.pricing.periods import scenarios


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
    places = (
        *(("pipe", name, sizes) for name, sizes in offered_sizes(case, plant_nodes(case)).items()),
        *(("feeder", row.name, row.conductors) for row in settings.feeders),
        *(("conductor", f"line:{row.line}", row.conductors) for row in settings.reconductoring),
        *(("transformer", f"trafo:{r.trafo}", r.sizes) for r in settings.transformer_upgrades),
        *(("tie", row.name, row.switches) for row in settings.ties),
        *(("switch", switch_location(case.net, row), row.types) for row in settings.switch_sites),
    )
    for kind, location, types in places:
        yield from ((Key(kind, name, location), 1) for name in types)
