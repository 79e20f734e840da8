"""The grids that plans can make, and what each grid option does to limits and losses."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.built_grid import built_grid
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.model.plan import Key
from dcnep.operation.dispatch.linear_grid import Effect, LinearGrid, measure_idle
from dcnep.operation.dispatch.margins import Margins
from dcnep.operation.limits import Limits
from dcnep.operation.program import Amount
from dcnep.physics.grid import Grid

FLOW_KINDS = frozenset({"feeder", "conductor", "transformer"})
"""The options that change the flow of an intact grid."""
_NEGLIGIBLE_MW = 1e-4
Rivals = dict[Key, int]
"""Options of which at most one stands, with their positions among the decisions."""


class Grids:
    """Builds each grid once."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._limits: dict[frozenset[Key], Limits] = {}

    def limits(self, standing: Collection[Key]) -> Limits:
        keys = [key for key in standing if key.kind in FLOW_KINDS]
        if frozenset(keys) not in self._limits:
            grid = Grid(built_grid(self.case, keys))
            self._limits[frozenset(keys)] = Limits(grid, self.case.settings.grid)
        return self._limits[frozenset(keys)]

    def with_effects(
        self,
        grid: LinearGrid,
        reference: Collection[Key],
        groups: Sequence[Rivals],
        idle: tuple[Conditions, Floats],
        reach: Floats,
        margins: Margins,
    ) -> LinearGrid:
        """Add the effect of each choice that differs from `reference`, found by AC flow.

        Effects of different places are taken to add up. `reach` is the most that units can add to
        each limit's excess: relief beyond that is cut off, which tightens the relaxation.
        """
        changes = []
        for rivals in groups:
            rest = [key for key in reference if key not in rivals]
            none = Amount(1.0) - sum(map(Amount.of, rivals.values()), Amount())
            choices = [([], none), *(([key], Amount.of(j)) for key, j in rivals.items())]
            for keys, amount in choices:
                if set(rest + keys) != set(reference):
                    limits = self.limits(rest + keys)
                    reading, _ = measure_idle(limits, *idle)
                    excess = limits.with_margins(reading, margins) - grid.excess
                    changes.append((amount, excess, reading.import_mw - grid.import_mw))
        most = grid.excess + reach + sum(np.maximum(excess, 0) for _, excess, _ in changes)
        effects = []
        for amount, excess, import_mw in changes:
            excess = np.where(most > 0, np.maximum(excess, -most), 0.0)
            felt = np.flatnonzero(
                np.abs(excess).max(axis=0) * grid.limits.mw_per_unit > _NEGLIGIBLE_MW
            )
            effects.append(Effect(amount, felt, excess[:, felt], import_mw))
        return replace(grid, effects=tuple(effects))
