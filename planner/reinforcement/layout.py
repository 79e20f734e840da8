"""An area as its switches leave it, and a quick power flow on it.

The flow is a backward-forward sweep, with a compensating current round each loop (Shirmohammadi,
Hong, Semlyen and Luo 1988). It needs no matrix of the grid, so a design takes a millisecond.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints
from dcnep.planner.networks.tree import Tree
from dcnep.planner.reinforcement.areas import STIFF, GridArea, GridAreas
from dcnep.planner.reinforcement.measures import Measures, Move, Station
from dcnep.planner.reinforcement.running import RunningCosts

_SWEEPS = 4
_MOST_ANGLE = 0.5


@dataclass(frozen=True)
class Loading:
    """The hours for which an area is designed, and the limits that it must keep in them."""

    year: Ints
    """By hour, counted from 0."""
    demand_mva: Complexes
    vm_pu: Floats
    """[node, hour]; of the voltages, only those above the area's transformers count."""
    lowest_pu: Floats
    highest_pu: Floats
    """By node."""
    usable_pu: Floats
    """By edge: the share of its rating."""

    def of(self, hours: Ints | Bools) -> "Loading":
        some = self.year[hours], self.demand_mva[:, hours], self.vm_pu[:, hours]
        return Loading(*some, self.lowest_pu, self.highest_pu, self.usable_pu)


class QuickFlow(NamedTuple):
    """The last axis is the hour."""

    voltage_pu: Complexes
    """By position in the tree."""
    current_pu: Complexes
    """By branch."""
    needed_mva: Floats
    """By branch: the rating that this current needs."""
    over_pu: Floats
    """By branch: that over its rating, less 1."""
    outside_pu: Floats
    """[too low or too high, position]; negative within the limits."""

    @property
    def violation(self) -> float:
        """0 if all limits hold. A hundredth of voltage counts as a tenth of a rating."""
        voltage_pu = self.outside_pu.max(axis=(1, 2), initial=0.0).sum()
        return float(self.over_pu.max(axis=1, initial=0.0).sum() + 10 * voltage_pu)


class Branches(NamedTuple):
    """Of a layout, with a station and a size for each line."""

    station: Station
    z_pu: Complexes
    y_pu: Complexes
    rating_mva: Floats


class AreaLayout:
    """Its branches are the tree's edges, by position, and then the chords."""

    def __init__(
        self,
        area: GridArea,
        moves: Collection[Move],
        areas: GridAreas,
        measures: Measures,
        running: RunningCosts,
    ) -> None:
        self._measures, self._running = measures, running
        edges = {feed.edge: (STIFF, feed.node) for feed in area.feeds} | area.lines
        for move in (move for move in moves if areas.of_node[move.ends[0]] is area):
            edges |= areas.of_node[move.ends[1]].lines | {move.closes: move.ends}
        for move in moves:
            del edges[move.opens]
        self.tree = tree = Tree([STIFF], edges)
        self.edges: Ints = np.array([*tree.edge.tolist(), *tree.chords], dtype=np.intp)
        measures.fill(self.edges)
        self.feeds = np.array([np.flatnonzero(self.edges == f.edge)[0] for f in area.feeds])
        self._lower = np.array([*range(len(tree)), *(b for _, b in tree.chords.values())])
        self.loops: Floats = np.vstack([tree.loops(), np.eye(len(tree.chords))])
        self._has_ties = any(n in tree.position for tie in areas.ties for n in areas.ends[tie])

    def branches(self, station: Station, sizes: Ints) -> Branches:
        table = self._measures
        at = self.edges, sizes
        found = Branches(station, table.z_pu[at], table.y_pu[at], table.rating_mva[at])
        for k, feed in zip(self.feeds, station.feeds, strict=True):
            found.z_pu[k], found.y_pu[k], found.rating_mva[k], _ = feed.branch
        return found

    def spread(
        self, drawn: Complexes, z_pu: Complexes, emf_pu: Complexes | float = 0.0
    ) -> Complexes:
        """The currents [branch, column] that supply those `drawn` [position, column]."""
        current, loops = self.tree.below(drawn), self.loops
        if not loops.size:
            return current
        current = np.vstack([current, np.zeros((loops.shape[1], drawn.shape[1]))])
        drive = loops.T @ (emf_pu - z_pu[:, None] * current)
        return np.asarray(current + loops @ np.linalg.solve(loops.T * z_pu @ loops, drive))

    def flow(self, branches: Branches, loading: Loading) -> QuickFlow:
        """Where a voltage is too low, the load draws the current that it will at the limit. So the
        sweep never diverges, and a design is judged by the currents that it must carry."""
        tree, (station, z_pu, y_pu, rating_mva) = self.tree, branches
        demand_mva, lowest_pu = loading.demand_mva[tree.node], loading.lowest_pu[tree.node, None]
        emf_pu = np.zeros((len(self.edges), len(loading.year)), dtype=complex)
        no_load_pu = np.array([loading.vm_pu[f.upstream] / f.branch.ratio for f in station.feeds])
        emf_pu[self.feeds], shunt_pu = no_load_pu, np.zeros((len(tree), 1), dtype=complex)
        np.add.at(shunt_pu[:, 0], self._lower, y_pu)
        voltage_pu, taps = (
            np.broadcast_to(emf_pu[self.feeds[0]], demand_mva.shape),
            station.regulation,
        )
        shift_pu = np.zeros((3, 1, len(loading.year)))
        for _ in range(_SWEEPS if taps is None else _SWEEPS + 1):
            seen_pu = _at_least(voltage_pu, lowest_pu)
            current_pu = self.spread(
                (demand_mva / seen_pu).conj() + shunt_pu * seen_pu, z_pu, emf_pu
            )
            voltage_pu = tree.along((emf_pu - z_pu[:, None] * current_pu)[: len(tree)])
            if taps is not None:
                # The nearest tap leaves the busbar up to half a step off, to either side.
                wanted_pu = taps.vm_set_pu + np.array([[-0.5], [0.0], [0.5]]) * taps.step_pu
                now_pu, busbar_pu = (
                    emf_pu[self.feeds[0]].real,
                    voltage_pu[self._lower[self.feeds[0]]],
                )
                range_pu = taps.least * no_load_pu[0] - now_pu, taps.most * no_load_pu[0] - now_pu
                shift_pu = (wanted_pu - np.abs(busbar_pu)).clip(*range_pu)[:, None]
                emf_pu[self.feeds] += shift_pu[1]
                voltage_pu = voltage_pu + shift_pu[1]
        vm_pu = np.copysign(np.abs(voltage_pu), voltage_pu.real) + (shift_pu - shift_pu[1])
        needed_mva = np.abs(current_pu) * (1 + shift_pu[1] - shift_pu[0])
        needed_mva /= loading.usable_pu[self.edges, None]
        outside_pu = np.array(
            [lowest_pu - vm_pu[0], vm_pu[2] - loading.highest_pu[tree.node, None]]
        )
        over_pu = needed_mva / rating_mva[:, None] - 1
        return QuickFlow(voltage_pu, current_pu, needed_mva, over_pu, outside_pu)

    @cached_property
    def loss_eur(self) -> Floats:
        """[branch, year]: the present cost of losses, for each pu of resistance."""
        z_pu = self._measures.z_pu[self.edges, 0]
        current_pu = self.spread(self._running.modes[self.tree.node], z_pu)
        years = len(self._running.idle_eur_per_mw)
        return np.asarray((np.abs(current_pu) ** 2).reshape(len(z_pu), years, -1).sum(axis=2))

    def zone(self, has_device: Bools) -> Ints:
        """By position: the nearest one at or above it whose edge has such a device."""
        tree, top = self.tree, np.zeros(len(self.tree), dtype=np.intp)
        for position in np.flatnonzero(has_device[tree.edge] | (tree.parent < 0)).tolist():
            top[position : tree.end[position]] = position
        return top

    @cached_property
    def fault_eur(self) -> Floats:
        """[branch, year]: the present cost of one fault a year, roughly.

        All behind the nearest breaker is out until it is switched. Without a tie, all behind the
        nearest switch waits for the repair.
        """
        tree, running = self.tree, self._running
        first_eur = tree.below(running.until_switched_eur[tree.node])
        later_eur = tree.below(running.until_repaired_eur[tree.node]) - first_eur
        eur = first_eur[self.zone(running.has_breaker)]
        if not self._has_ties:
            eur += later_eur[self.zone(running.has_switch)]
        return np.asarray(eur[self._lower])

    def running_eur(self, branches: Branches, sizes: Ints) -> Floats:
        """By year: the present cost of losses and interruptions."""
        running = self._running
        faults_per_yr = self._measures.more_faults_per_yr[self.edges, sizes]
        eur = (faults_per_yr + running.faults_per_yr[self.edges]) @ self.fault_eur
        eur += branches.z_pu.real @ self.loss_eur
        return np.asarray(eur + branches.y_pu.real.sum() * running.idle_eur_per_mw)


def _at_least(voltage_pu: Complexes, lowest_pu: Floats) -> Complexes:
    if (voltage_pu.real >= lowest_pu).all():
        return voltage_pu
    size_pu = np.maximum(
        np.copysign(np.abs(voltage_pu), voltage_pu.real), np.maximum(lowest_pu, 0.5)
    )
    return np.asarray(size_pu * np.exp(1j * np.angle(voltage_pu).clip(-_MOST_ANGLE, _MOST_ANGLE)))
