"""Cuts that are a sum over the heat networks, each of which has planes of its own.

The networks meet only on the grid. A plain cut mixes all of them, so the master must be shown each
combination of their designs. With the grid's rows held at the prices of one solve, each network's
cost depends on its own options alone, and a plane of one holds beside any plane of another:

    cost >= constant + slope . point + sum over groups of the highest of that group's planes.

Each unit or contract outside the networks is a group too, and so is the peak that outages force.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.lp.program import INF, Program
from dcnep.planner.networks.loss_credit import LossCredit

_NEW_BY_EUR = 1.0
"""A plane that raises its group by less is not kept."""


class GridPrices(NamedTuple):
    """Of one solve of a year's relaxation, at `point`."""

    point: Floats
    cost_eur: float
    by_column: Floats
    slope: Floats
    """By the point: of all that is in no group."""
    floor_eur_per_mw: Floats
    credit: LossCredit
    option_group: Ints
    """-1 for an option that acts only on the grid."""


class GroupPlanes(NamedTuple):
    """The tangent of each group at `point`."""

    point: Floats
    eur: Floats
    slopes: Floats
    """[group, variable]"""


@dataclass
class SplitCut:
    """Of one year and scenario. Less its credit, it also lies below the true cost."""

    prices: GridPrices
    constant_eur: float
    groups: int
    group: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.intp))
    """Of each plane."""
    intercepts: Floats = field(default_factory=lambda: np.zeros(0))
    slopes: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.slopes = np.zeros((0, len(self.prices.point)))

    @classmethod
    def of(cls, prices: GridPrices, own: GroupPlanes) -> "SplitCut":
        """It touches the cost at the point of its prices, where `own` must have been made."""
        constant_eur = prices.cost_eur - float(prices.slope @ prices.point + own.eur.sum())
        cut = cls(prices, constant_eur, len(own.eur))
        cut.add(own)
        return cut

    def add(self, planes: GroupPlanes) -> None:
        new = np.flatnonzero(planes.eur > self._by_group(planes.point) + _NEW_BY_EUR)
        self.group = np.r_[self.group, new]
        self.intercepts = np.r_[self.intercepts, (planes.eur - planes.slopes @ planes.point)[new]]
        self.slopes = np.vstack([self.slopes, planes.slopes[new]])

    def _by_group(self, at: Floats) -> Floats:
        eur = np.full(self.groups, -np.inf)
        np.maximum.at(eur, self.group, self.intercepts + self.slopes @ at)
        return eur

    def below(self, at: Floats) -> float:
        return self.constant_eur + float(self.prices.slope @ at + self._by_group(at).sum())


class GroupColumns:
    """A split cut's groups in the master problem, in units of `per_eur` EUR."""

    def __init__(self, program: Program, point: Ints, cut: SplitCut, per_eur: float) -> None:
        self._program, self._point, self._cut, self._per_eur = program, point, cut, per_eur
        self.columns, self._written = program.columns(cut.groups, -INF), 0

    def update(self) -> None:
        """column >= intercept + slope . point, for each plane that is new."""
        cut, new = self._cut, slice(self._written, None)
        intercepts, slopes = (each[new] * self._per_eur for each in (cut.intercepts, cut.slopes))
        terms = [(self.columns[cut.group[new]], 1.0)]
        rows = self._program.rows(len(intercepts), intercepts, INF, terms)
        self._program.add_terms(rows[:, None], [(self._point, -slopes)])
        self._written = len(cut.group)
