"""The grids that plans can build."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from dcnep.model.case import Case
from dcnep.model.grid.additions import added_branches
from dcnep.model.grid.built import built_grid
from dcnep.model.options import GRID_KINDS
from dcnep.model.plan import Key
from dcnep.operation.limits import Limits
from dcnep.physics.grid import Grid, GridState

ROUTE_KINDS = frozenset({"feeder", "split_feeder", "open_point"})
"""The options that change the paths of power."""
FLOW_KINDS = GRID_KINDS - {"switch", "tie"}
"""The options that change the flow of an intact grid."""
Rivals = dict[Key, int]
"""Mutually exclusive options, with their positions among the decisions."""
_Place = tuple[str, int, int]
"""Of a switch: its `et`, element and bus."""


class Grids:
    """A cache of the grids, with their operating limits, for sets of built options.

    All have the branches that the keys `spare` would add, so their limits can be compared.
    """

    def __init__(self, case: Case, spare: Collection[Key] = ()) -> None:
        self.case, self._spare = case, tuple(spare)
        self._limits: dict[frozenset[Key], Limits] = {}

    def limits(self, standing: Collection[Key]) -> Limits:
        may_close_ties = any(key.kind == "open_point" for key in standing)
        kinds = FLOW_KINDS | {"tie"} if may_close_ties else FLOW_KINDS
        keys = [key for key in standing if key.kind in kinds]
        if frozenset(keys) not in self._limits:
            grid = Grid(built_grid(self.case, keys, self._spare))
            self._limits[frozenset(keys)] = Limits(grid, self.case.settings.grid)
        return self._limits[frozenset(keys)]

    def switching_feeders(
        self, base: Sequence[Key], routes: Sequence[Key]
    ) -> Callable[[Sequence[Key]], GridState]:
        """A function that gives the topology of `base` with any subset of `routes`.

        One grid with all of them is built, and those not chosen are undone, which is far quicker
        than building a grid for each subset.
        """
        net = built_grid(self.case, [*base, *routes])
        grid, before = Grid(net), _open_places(built_grid(self.case, base))
        with_each = {key: _open_places(built_grid(self.case, [*base, key])) for key in routes}
        lines = {key: added.element for key, added in added_branches(self.case, routes)}
        switches = list(zip(net.switch.index, _places(net.switch), net.switch.closed, strict=True))

        def state(built: Sequence[Key]) -> GridState:
            opened = before.union(*(with_each[key] for key in built))
            opened = opened.difference(*(before - with_each[key] for key in built))
            out = frozenset(line for key, line in lines.items() if key not in built)
            switched = (n for n, place, closed in switches if closed == (place in opened))
            return grid.state(out, frozenset(switched))

        return state


def loops(state: GridState) -> int:
    """The number of independent loops, counting paths between supply points."""
    topology = state.topology
    return int(topology.edge_live.sum()) - topology.size + len(topology.slacks)


def _places(switch: Any) -> list[_Place]:
    return list(zip(switch.et, switch.element, switch.bus, strict=True))


def _open_places(net: Any) -> set[_Place]:
    return set(_places(net.switch[~net.switch.closed.astype(bool)]))
