"""Units that follow a heat network's real demand: how far each can move, and what it then does."""

from collections.abc import Sequence
from functools import partial
from math import inf
from typing import NamedTuple, Protocol

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.technology import Chp, Module, Store
from dcnep.physics.chp import fuel_mw, point_at_heat
from dcnep.physics.plants import PlantTemperatures, run_chp, run_for_heat
from dcnep.physics.storage import step_store


class Followed(NamedTuple):
    """A balancing unit's hours. `heat_mw` goes to the network; `cooling_mw` is made as well."""

    p_mw: Floats
    heat_mw: Floats
    fuel_mw: Floats
    cooling_mw: Floats
    modules_on: Floats
    missed_mw: Floats
    """How far its set point is out of its reach. Following the demand is no miss."""
    charge_mw: Floats
    discharge_mw: Floats
    level_mwh: Floats


class Follower(Protocol):
    """Heat into the network in each hour: low_mw <= set_mw <= high_mw."""

    low_mw: Floats
    set_mw: Floats
    high_mw: Floats

    def give(self, heat_mw: Floats) -> Followed:
        """What it does for a heat within its range."""
        ...


class PlantFollower:
    """A plant that gives any heat up to its rating, or up to `limit_mw`."""

    def __init__(
        self,
        plant: Module,
        modules: Floats,
        limit_mw: Floats,
        set_mw: Floats,
        temperatures: PlantTemperatures,
    ) -> None:
        self._plant, self._modules, self._temperatures = plant, modules, temperatures
        self.low_mw: Floats = np.zeros(len(modules))
        self.high_mw = np.minimum(modules * plant.heat_max_mw, limit_mw)
        self.set_mw = np.minimum(np.maximum(set_mw, 0.0), self.high_mw)

    def give(self, heat_mw: Floats) -> Followed:
        output, none = (
            run_for_heat(self._plant, self._modules, heat_mw, self._temperatures),
            self.low_mw,
        )
        running = output.heat_mw / self._plant.heat_max_mw if isinstance(self._plant, Chp) else none
        return Followed(*output, none, running, none, none, none, none)


class EngineFollower:
    """A CHP unit whose modules are committed: it neither starts nor stops one.

    A cooler releases what the network does not take, so the power stays as ordered. Without one
    the unit turns down as far as its least load. It turns up for more heat than it was to make,
    unless there is a `limit_mw`: the grid then needs the very power that was ordered.
    """

    def __init__(self, unit: Chp, orders: Sequence[Sequence[float]], limit_mw: Floats) -> None:
        """`orders` holds each hour's modules on, power, heat and cooling."""
        running, p_mw, heat_mw, cooling_mw = np.array(orders).T
        self._unit, self._running = unit, running
        self._p_mw, self._made_mw, _ = np.array([run_chp(unit, *each[:3]) for each in orders]).T
        self._missed_mw = np.maximum(np.abs(p_mw - self._p_mw), np.abs(heat_mw - self._made_mw))
        heats_mw, held = [heat_mw for _, heat_mw in unit.corners], limit_mw < inf
        least_mw = np.where(held, self._made_mw, running * min(heats_mw))
        self.high_mw = np.where(held, self._made_mw, running * max(heats_mw))
        self.low_mw = np.zeros(len(running)) if unit.cooler else least_mw
        wanted_mw = self._made_mw - (cooling_mw if unit.cooler else 0.0)
        self.set_mw = np.minimum(np.maximum(wanted_mw, self.low_mw), self.high_mw)

    def give(self, heat_mw: Floats) -> Followed:
        unit, running, p_mw = self._unit, self._running, self._p_mw.copy()
        moves = (running > 0) & (
            heat_mw > self._made_mw if unit.cooler else heat_mw != self._made_mw
        )
        for k in np.flatnonzero(moves).tolist():
            on = float(running[k])
            p_mw[k] = on * point_at_heat(unit, float(p_mw[k]) / on, float(heat_mw[k]) / on)[0]
        made_mw, none = np.where(moves, heat_mw, self._made_mw), np.zeros(len(running))
        burnt_mw, cooling_mw = fuel_mw(unit, running, p_mw, made_mw), made_mw - heat_mw
        return Followed(
            p_mw, heat_mw, burnt_mw, cooling_mw, running, self._missed_mw, none, none, none
        )


class StoreFollower:
    """A heat store: it gives up to all that it can, but never charges more than was ordered.

    Its range rests on what it gave in the hour before, so its arrays hold one hour.
    """

    def __init__(
        self, store: Store, modules: int, available: float, level_mwh: float, set_mw: float
    ) -> None:
        self._step = partial(step_store, store, modules, level_mwh, available=available)
        able_mw, most_mw = (s.discharge_mw - s.charge_mw for s in map(self._step, (set_mw, inf)))
        self.low_mw, self.set_mw, self.high_mw = np.array([[min(able_mw, 0), able_mw, most_mw]]).T
        self._missed_mw = abs(set_mw - able_mw)

    def give(self, heat_mw: Floats) -> Followed:
        step = self._step(heat_mw.item())
        net_mw = step.discharge_mw - step.charge_mw
        return Followed(*np.array([[0.0, net_mw, 0.0, 0.0, 0.0, self._missed_mw, *step]]).T)


def shared_mw(followers: Sequence[Follower], above_low_mw: Floats) -> list[Floats]:
    """Each one's heat, if together they give this much above their lows.

    All start from their set points, and the first takes as much of the difference as it can.
    """
    left_mw = above_low_mw - sum(each.set_mw - each.low_mw for each in followers)
    heats_mw = []
    for each in followers:
        heats_mw.append(np.minimum(np.maximum(each.set_mw + left_mw, each.low_mw), each.high_mw))
        left_mw = left_mw - (heats_mw[-1] - each.set_mw)
    return heats_mw
