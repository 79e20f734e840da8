"""The cheapest transformers and cables for an area whose switches are given."""

from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.planner.reinforcement.layout import AreaLayout, Loading, QuickFlow
from dcnep.planner.reinforcement.measures import Keys, Measures, Station

_PENALTY_EUR = 1e10
"""For each unit of `QuickFlow.violation`, and a hundredth of it for any."""
_MOST_ROUNDS = 8
_MOST_VOLTAGES = 24
_STATIONS_TRIED = 3
_ROOM_PU = 2e-5
"""Voltages are raised by this much more, for the error of one linear step."""


class Sizing(NamedTuple):
    """Costs are present values, with each measure built about when it is first needed."""

    station: Station
    sizes: Ints
    """By branch of the layout."""
    keys: Keys
    measures_eur: float
    running_eur: float
    violation: float
    first_year: int
    """Counted from 0: the first in which the layout breaks a limit without any of this."""

    @property
    def objective_eur(self) -> float:
        penalty_eur = _PENALTY_EUR * (self.violation + 0.01) if self.violation else 0.0
        return self.measures_eur + self.running_eur + penalty_eur


class Sizer:
    """Of one layout, under one loading."""

    def __init__(self, layout: AreaLayout, loading: Loading, measures: Measures) -> None:
        self._layout, self._loading, self._measures = layout, loading, measures
        self._every, self._none = np.arange(len(layout.edges)), np.zeros(len(layout.edges), np.intp)

    def best(self, stations: list[Station], every: bool = False) -> Sizing:
        """Of the `stations`, the first stands. Unless `every` one is to be tried, only the cheapest
        plain and the cheapest regulated one that keep the limits are."""
        layout = self._layout
        bare = layout.flow(layout.branches(stations[0], self._none), self._loading)
        needed_mva = bare.needed_mva[layout.feeds].sum(axis=0).max(initial=0.0)
        ratings_mva = [sum(feed.branch.rating_mva for feed in each.feeds) for each in stations]
        least_mva = min(0.95 * needed_mva, max(ratings_mva))
        large = [each for each, mva in zip(stations, ratings_mva, strict=True) if mva >= least_mva]
        found: list[Sizing] = []
        for regulated in (False, True):
            alike = [each for each in large if bool(each.regulation) == regulated]
            for station in alike if every else alike[:_STATIONS_TRIED]:
                spent_eur = (each.measures_eur for each in found if not each.violation)
                least_eur = self._measures.all_eur(station.keys)[self._first_year(bare)]
                if not every and least_eur >= min(spent_eur, default=np.inf):
                    break
                found.append(self._with(station, bare))
                if not every and not found[-1].violation:
                    break
        return min(found, key=lambda each: each.objective_eur)

    def _years(self, broken: Bools | np.bool_) -> Ints:
        """The first year of each row of [row, hour]; past the horizon if there is none."""
        never = self._measures.size_eur.shape[2]
        return np.asarray(np.where(broken, self._loading.year, never).min(axis=-1, initial=never))

    def _first_year(self, flow: QuickFlow) -> int:
        broken = (flow.over_pu > 0).any(axis=0) | (flow.outside_pu > 0).any(axis=(0, 1))
        return int(self._years(broken)) if broken.any() else 0

    def _with(self, station: Station, bare: QuickFlow) -> Sizing:
        """Each line gets the cheapest size that carries its current. Then voltages are mended, and
        as that changes the currents, both are repeated."""
        layout, table, sizes = self._layout, self._measures, self._none
        branches = layout.branches(station, sizes)
        flow = layout.flow(branches, self._loading) if station.keys else bare
        first_year, never = self._first_year(bare), table.size_eur.shape[2]
        voltage_year = self._years((bare.outside_pu > 0).any(axis=(0, 1)))
        year = self._years(bare.over_pu > 0)
        year = np.where(year < never, year, voltage_year if voltage_year < never else first_year)
        asset_eur = table.size_eur[layout.edges, :, year]
        eur = asset_eur + self._running_eur(year)
        for round_ in range(_MOST_ROUNDS):
            if round_ and not flow.violation:
                break
            needed_mva, rating_mva = (
                flow.needed_mva.max(axis=1, initial=0.0),
                table.rating_mva[layout.edges],
            )
            fits = rating_mva >= np.minimum(needed_mva, rating_mva.max(axis=1))[:, None]
            allowed_eur = np.where(fits, eur, np.inf)
            stays = fits[self._every, sizes] & (round_ > 0)
            chosen = np.where(stays, sizes, allowed_eur.argmin(axis=1))
            chosen = self._for_voltages(chosen, sizes, allowed_eur, flow, branches.z_pu)
            if (chosen == sizes).all():
                break
            sizes, branches = chosen, layout.branches(station, chosen)
            flow = layout.flow(branches, self._loading)
        own = (table.sizes[edge][size] for edge, size in zip(layout.edges, sizes, strict=True))
        station_eur = table.all_eur(station.keys)[year[layout.feeds].min()]
        return Sizing(
            station,
            sizes,
            station.keys.union(*own),
            float(asset_eur[self._every, sizes].sum() + station_eur),
            float(self._total_running_eur(station, sizes, year)),
            flow.violation,
            first_year,
        )

    def _running_eur(self, year: Ints) -> Floats:
        """[branch, size]: what it adds to losses and interruptions, from its year on."""
        layout, table = self._layout, self._measures
        stands = np.arange(layout.loss_eur.shape[1]) >= year[:, None]
        loss_eur, fault_eur = (
            np.where(stands, each, 0.0).sum(axis=1, keepdims=True)
            for each in (layout.loss_eur, layout.fault_eur)
        )
        r_pu, faults_per_yr = table.z_pu[layout.edges].real, table.more_faults_per_yr[layout.edges]
        more_faults_per_yr = faults_per_yr - faults_per_yr[:, :1]
        return np.asarray((r_pu - r_pu[:, :1]) * loss_eur + more_faults_per_yr * fault_eur)

    def _total_running_eur(self, station: Station, sizes: Ints, year: Ints) -> float:
        layout = self._layout
        standing_eur = layout.running_eur(layout.branches(station, self._none), self._none).sum()
        return float(standing_eur + self._running_eur(year)[self._every, sizes].sum())

    def _for_voltages(
        self, least: Ints, solved: Ints, eur: Floats, flow: QuickFlow, z_pu: np.ndarray
    ) -> Ints:
        """Sizes from `least` upwards. `flow` has the sizes `solved`, and `eur` is [branch, size].

        Less impedance Δz on a branch raises a node by Re(Δz I h), where I is the branch's current
        and h its share in a current drawn at that node: 0 or 1 in a radial area.
        """
        layout, (side, position) = self._layout, self._broken_ends(flow)
        if not len(position):
            return least
        hour, rows = flow.outside_pu[side, position].argmax(axis=1), np.arange(len(position))
        unit = np.zeros((len(layout.tree), len(rows)), dtype=complex)
        unit[position, rows] = 1.0
        share = layout.spread(unit, z_pu)
        share[layout.feeds] = 0.0
        on = np.flatnonzero(np.abs(share).max(axis=1) > 1e-6)
        way = np.where(side == 0, 1.0, -1.0) * np.exp(
            -1j * np.angle(flow.voltage_pu[position, hour])
        )
        per_z = flow.current_pu[on][:, hour] * share[on] * way
        table_pu = self._measures.z_pu[layout.edges[on]]
        less_pu = table_pu[np.arange(len(on)), solved[on], None] - table_pu
        needed_pu = flow.outside_pu[side, position, hour] + _ROOM_PU
        sizes = least.copy()
        sizes[on] = _cover(
            (less_pu[:, :, None] * per_z[:, None]).real, eur[on], needed_pu, least[on]
        )
        return sizes

    def _broken_ends(self, flow: QuickFlow) -> tuple[Ints, Ints]:
        """The side and position of each broken voltage with none broken beyond it.

        Of many, the worst and an even sample.
        """
        worst_pu = flow.outside_pu.max(axis=2, initial=-1.0)
        broken = worst_pu > 0
        last = self._layout.tree.below(broken.T.astype(np.intp)).T == 1
        found = np.flatnonzero(broken & last)
        sample = found[:: -(-len(found) // _MOST_VOLTAGES) or 1]
        chosen = np.union1d(sample, [worst_pu.argmax()]) if len(found) else found
        side, position = np.divmod(chosen, worst_pu.shape[1])
        return side, position


def _cover(gain: Floats, eur: Floats, needed: Floats, start: Ints) -> Ints:
    """One size for each line, so that the gains [line, size, row] add up to what is `needed`.

    The greedy rule for covering (Dobson 1982) takes the step that meets most of the remaining need
    for each EUR. The last steps overshoot, so each line is then cut back as far as the rest allow.
    """
    sizes, lines = start.copy(), np.arange(len(start))
    left = needed - gain[lines, sizes].sum(axis=0)
    while len(lines) and (left > 0).any():
        more = gain - gain[lines, sizes][:, None]
        met = left.clip(0).sum() - (left - more).clip(0).sum(axis=2)
        worth = met / (eur - eur[lines, sizes][:, None]).clip(1e-6)
        line, size = np.unravel_index(worth.argmax(), worth.shape)
        if worth[line, size] <= 0 or met[line, size] < 1e-9:
            break
        sizes[line], left = size, left - more[line, size]
    for line in sorted(np.flatnonzero(sizes != start), key=lambda k: -eur[k, sizes[k]]):
        after = left + gain[line, sizes[line]] - gain[line]
        enough = (after <= left.clip(0) + 1e-12).all(axis=1)
        sizes[line] = np.where(enough, eur[line], np.inf).argmin()
        left = after[sizes[line]]
    return sizes
