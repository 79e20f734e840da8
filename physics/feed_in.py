"""What the generators and stores of the grid file feed in, hour by hour."""

from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.model.grid.generators import weather_models
from dcnep.physics.renewables import weather_pu


@dataclass(frozen=True)
class FeedIn:
    """Power into the grid [hour, generator]; negative for a store that charges."""

    p_mw: Floats
    q_mvar: Floats

    def __getitem__(self, hours: slice | Ints) -> "FeedIn":
        return FeedIn(self.p_mw[hours], self.q_mvar[hours])

    def is_near(self, other: "FeedIn", tolerance_mw: float) -> Bools:
        """By hour."""
        apart_mw = np.abs(self.p_mw - other.p_mw) + np.abs(self.q_mvar - other.q_mvar)
        return np.asarray(~(apart_mw > tolerance_mw).any(axis=1))

    def capped(self, limit_mw: Floats) -> "FeedIn":
        """With |P| at most `limit_mw`, at the same power factor."""
        size_mw = np.abs(self.p_mw)
        share = np.divide(limit_mw, size_mw, out=np.ones_like(size_mw), where=size_mw > limit_mw)
        return FeedIn(self.p_mw * share, self.q_mvar * share)

    def by_bus(self, case: Case) -> tuple[Floats, Floats]:
        """P and Q [hour, bus]."""
        p_mw, q_mvar = np.zeros((2, len(self.p_mw), len(case.net.bus)))
        if len(case.generators):
            np.add.at(p_mw.T, case.generators.bus, self.p_mw.T)
            np.add.at(q_mvar.T, case.generators.bus, self.q_mvar.T)
        return p_mw, q_mvar


def feed_in(case: Case, conditions: Conditions) -> FeedIn:
    """Before any curtailment. It changes with the years only where the case says so."""
    generators = case.generators
    if not len(generators):
        return FeedIn(np.zeros((len(conditions), 0)), np.zeros((len(conditions), 0)))
    names, column = np.unique(generators.shape, return_inverse=True)
    models = weather_models(case.settings)
    shapes = [
        weather_pu(case, models[name], conditions)
        if name in models
        else case.shapes[name][conditions.hour]
        for name in names
    ]
    share_pu = np.column_stack(shapes)[:, column]
    found = FeedIn(share_pu * generators.p_mw, share_pu * generators.q_mvar)
    case.profiles.overlay(found.p_mw, generators.p_profile, conditions.hour)
    case.profiles.overlay(found.q_mvar, generators.q_profile, conditions.hour)
    if not generators.levels.has_path.any():
        return found
    level = generators.levels.factors[conditions.year - 1]
    return FeedIn(found.p_mw * level, found.q_mvar * level)


def net_load_mw(case: Case, conditions: Conditions) -> Floats:
    """By hour: all demand less all feed-in."""
    fed_mw = feed_in(case, conditions).p_mw.sum(axis=1)
    return np.asarray(conditions.load_p_mw.sum(axis=1) - fed_mw)
