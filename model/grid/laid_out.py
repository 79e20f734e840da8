"""The case's grid with the lines and transformers that plans may add, all out of service."""

import copy
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branch, route_lines, supply_index, trafo_index
from dcnep.model.grid.elements import GENERATOR_TABLES, set_power
from dcnep.model.grid.feeding import feeding
from dcnep.model.grid.lines import string
from dcnep.model.grid.listed import listed_measures
from dcnep.model.options import element_index
from dcnep.model.plan import Key
from dcnep.model.tables import Route, Substation
from dcnep.model.technology import Conductor

_ON_DEMAND = ("split_feeder", "second_transformer")
"""Any line or transformer may get one of these, so only those that are named are laid out."""


def laid_out(case: Case, keys: Iterable[Key]) -> Any:
    """With what the case lists, and what `keys` would add. Copy it before changing it."""
    return _laid_out(case, _listed_places(case) | _places(keys))


def _places(keys: Iterable[Key]) -> frozenset[Key]:
    return frozenset(key._replace(type="") for key in keys if key.kind in _ON_DEMAND)


@lru_cache(4)
def _listed_places(case: Case) -> frozenset[Key]:
    return _places(listing.key for listing in listed_measures(case))


@lru_cache(2)
def _laid_out(case: Case, places: frozenset[Key]) -> Any:
    net = copy.copy(_with_routes(case))
    ordered = sorted(places, key=lambda key: added_branch(case, key).label)
    if splits := [key for key in ordered if key.kind == "split_feeder"]:
        _add_splits(case, net, splits)
    if seconds := [key for key in ordered if key.kind == "second_transformer"]:
        _add_second_transformers(case, net, seconds)
    return net


@lru_cache(1)
def _with_routes(case: Case) -> Any:
    """A search builds many grids of one case, and adding a line takes milliseconds."""
    net, settings, lines = copy.deepcopy(case.net), case.settings, route_lines(case)
    set_power(net, GENERATOR_TABLES, 0.0, 0.0)
    for feeder in settings.feeders:
        _add_route(net, lines[feeder.name], feeder, settings.conductor[feeder.conductors[0]])
    for tie in settings.ties:
        _add_route(net, lines[tie.name], tie, settings.conductor[tie.conductor])
    for substation in settings.substations:
        _add_substation(case, net, substation)
    return net


def _add_route(net: Any, line: int, route: Route, conductor: Conductor) -> None:
    import pandapower

    pandapower.create_line_from_parameters(
        net, route.from_bus, route.to_bus, route.length_km, 1, 1, 0, 1,
        name=route.name, index=line, in_service=False,
    )  # fmt: skip
    string(net, line, conductor)


def _add_substation(case: Case, net: Any, row: Substation) -> None:
    """Its transformer has its buses' voltages, and the phase shift of others between those."""
    import pandapower

    hv_bus, size = case.substation_hv_bus(row), case.settings.transformer[row.sizes[0]]
    vn_kv, others = net.bus.vn_kv, case.net.trafo
    alike = others.hv_bus.map(vn_kv).eq(vn_kv[hv_bus]) & others.lv_bus.map(vn_kv).eq(vn_kv[row.bus])
    pandapower.create_transformer_from_parameters(
        net, hv_bus, row.bus, size.sn_mva, vn_kv[hv_bus], vn_kv[row.bus],
        size.vkr_percent, size.vk_percent, pfe_kw=0.0, i0_percent=0.0,
        shift_degree=next(iter(others.shift_degree[alike]), 0.0),
        name=row.name, index=trafo_index(case, row.name), in_service=False,
    )  # fmt: skip
    if row.hv_bus is None:
        index = supply_index(case, row.name)
        pandapower.create_ext_grid(
            net, hv_bus, row.vm_pu, name=row.name, index=index, in_service=False
        )


def _add_splits(case: Case, net: Any, keys: Sequence[Key]) -> None:
    import pandapower

    added = [added_branch(case, key) for key in keys]
    paths = (feeding(case).path(element_index(case.net, "line", key.location)) for key in keys)
    net.line = net.line.copy()
    pandapower.create_lines_from_parameters(
        net, [each.ends[0] for each in added], [each.ends[1] for each in added],
        [path.length_km for path in paths], 1.0, 1.0, 0.0, 1.0,
        name=[each.title for each in added], index=[each.label for each in added], in_service=False,
    )  # fmt: skip


def _add_second_transformers(case: Case, net: Any, keys: Sequence[Key]) -> None:
    added = [added_branch(case, key) for key in keys]
    rows = net.trafo.loc[[trafo_index(case, key.location) for key in keys]].assign(
        name=[each.title for each in added], parallel=1, in_service=False
    )
    net.trafo = pd.concat([net.trafo, rows.set_axis([each.label for each in added])])
