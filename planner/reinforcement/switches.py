"""The places at which a switch may pay. Whether it does is for the search to find."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.technology import SwitchType, within
from dcnep.planner.reinforcement.confirming import Reinforcing
from dcnep.planner.reinforcement.layout import AreaLayout

_ROUNDS = 2
"""Each adds a place to every zone that a breaker protects."""
_HIGHEST_LOW_VOLTAGE_KV = 1.0


class SwitchSites:
    """A switch spares the load above it the faults below it, for as long as it is quicker than
    what parts them now:

        gain = Σ rates below × (D(now) − D(its own time)) of the zone's load above.
    """

    def __init__(self, case: Case, work: Reinforcing) -> None:
        self._case, self._work = case, work
        self._damage_eur = cache(lambda hours: work.running.damage_eur(hours).sum(axis=1))

    def proposed(self) -> Iterator[Key]:
        designer = self._work.designer
        for area in (area for area in self._work.areas.areas if area.lines):
            if built := designer.built(area, designer.keys):
                yield from self._in(built[0])

    def _in(self, layout: AreaLayout) -> Iterator[Key]:
        measures, tree = self._work.measures, layout.tree
        lines = [measures.line(edge) for edge in tree.edge.tolist()]
        if not (own := [line for line in lines if line is not None]):
            return
        vn_kv, parted = measures.vn_kv(own[0]), self._work.running.has_breaker.copy()
        types = {n: each for n, each in self._case.settings.switch.items() if _suits(each, vn_kv)}
        is_site = np.array([line is not None for line in lines]) & ~layout.loops[: len(tree)].any(1)
        for _ in range(_ROUNDS if types else 0):
            zone = layout.zone(parted)
            gains_eur = {name: self._gain_eur(layout, zone, each) for name, each in types.items()}
            best_eur = np.where(is_site, np.max([*gains_eur.values()], axis=0), 0.0)
            for top in np.unique(zone[best_eur > 0]).tolist():
                here = int(np.where(zone == top, best_eur, 0.0).argmax())
                location = self._location(lines[here] or 0, int(tree.node[here]))
                for key in (Key("switch", name, location) for name in types):
                    if measures.allowed(key) and self._may_pay(key, gains_eur[key.type][here]):
                        parted[tree.edge[here]] = True
                        yield key

    def _gain_eur(self, layout: AreaLayout, zone: np.ndarray, device: SwitchType) -> Floats:
        tree, running = layout.tree, self._work.running
        in_zone = zone != np.arange(len(tree))
        faults_per_yr = running.faults_per_yr[tree.edge]
        own = np.bincount(zone, faults_per_yr, len(tree))
        below_per_yr = tree.below(faults_per_yr) - tree.below(own)
        switched = layout.zone(running.has_switch)
        own_h, manual_h = 0.0 if device.clears_faults else device.switching_h, running.switching_h
        gain_eur = np.zeros(len(tree))
        for top, now_h, then_h in (
            (zone, manual_h, min(own_h, manual_h)),
            (np.maximum(zone, switched), running.repair_h, max(own_h, manual_h)),
        ):
            spared_eur = tree.below((self._damage_eur(now_h) - self._damage_eur(then_h))[tree.node])
            gain_eur += below_per_yr * (spared_eur[top] - spared_eur).clip(0)
        return np.where(in_zone, gain_eur, 0.0)

    def _may_pay(self, key: Key, gain_eur: float) -> bool:
        """Under a limit on MWRI a switch need not pay."""
        is_needed = self._case.settings.reliability.mwri_limit is not None and gain_eur > 0
        return is_needed or bool(gain_eur > self._work.measures.eur(key)[0])

    def _location(self, line: int, lower_node: int) -> str:
        net = self._case.net
        ends = net.line.from_bus.at[line], net.line.to_bus.at[line]
        bus_node = self._work.areas.bus_node
        upper = next(bus for bus in ends if bus_node[net.bus.index.get_loc(bus)] != lower_node)
        return f"line:{line}/bus:{upper}"


def _suits(device: SwitchType, vn_kv: float) -> bool:
    """A type that states no voltage is taken to be for medium voltage."""
    if device.voltage_kv is None:
        return vn_kv > _HIGHEST_LOW_VOLTAGE_KV
    return within(device.voltage_kv, vn_kv)
