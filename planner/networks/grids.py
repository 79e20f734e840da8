"""The grids that plans can build."""

from collections.abc import Callable, Collection, Sequence

from dcnep.model.case import Case
from dcnep.model.grid.built import built_grid, opened_switches, route_lines
from dcnep.model.options import GRID_KINDS
from dcnep.model.plan import Key
from dcnep.operation.limits import Limits
from dcnep.physics.grid import Grid, GridState

FLOW_KINDS = GRID_KINDS - {"switch", "tie"}
"""The options that change the flow of an intact grid."""
Rivals = dict[Key, int]
"""Mutually exclusive options, with their positions among the decisions."""


class Grids:
    """A cache of the grids, with their operating limits, for sets of built options."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._limits: dict[frozenset[Key], Limits] = {}

    def limits(self, standing: Collection[Key]) -> Limits:
        may_close_ties = any(key.kind == "open_point" for key in standing)
        kinds = FLOW_KINDS | {"tie"} if may_close_ties else FLOW_KINDS
        keys = [key for key in standing if key.kind in kinds]
        if frozenset(keys) not in self._limits:
            grid = Grid(built_grid(self.case, keys))
            self._limits[frozenset(keys)] = Limits(grid, self.case.settings.grid)
        return self._limits[frozenset(keys)]

    def switching_feeders(
        self, base: Sequence[Key], feeders: Sequence[Key]
    ) -> Callable[[Sequence[Key]], GridState]:
        """A function that gives the topology of `base` with any subset of `feeders`.

        One grid with all the feeders is built, and those not chosen are taken out of service, which
        is far quicker than building a grid for each subset.
        """
        net, lines = built_grid(self.case, [*base, *feeders]), route_lines(self.case)
        grid, opened = Grid(net), opened_switches(self.case, net)

        def state(built: Sequence[Key]) -> GridState:
            names = {key.location for key in built}
            out = {f"line:{lines[key.location]}" for key in feeders if key.location not in names}
            still_open = {switch for name, switch in opened.items() if name in names}
            return grid.state(frozenset(out), frozenset(opened.values()) - still_open)

        return state
