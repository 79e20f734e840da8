"""The limits of one switching state as rows g ≤ 0, and their derivatives by relief actions."""

from collections.abc import Callable

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats, Ints, ratio
from dcnep.model.settings import GridSettings
from dcnep.operation.restoration.actions import GRID_PART, ReliefActions
from dcnep.physics.grid import Flow, GridState

# Relief ends at most about twice this far inside a limit.
_BAND_VM_PU, _BAND_LOADING_PU, _BAND_MW = 2e-5, 2e-4, 1e-5
_LEAST_EFFECT = 0.01  # of the mean effect per MW; whatever does less is not worth calling on


class ReliefConstraints:
    """Rows: low and high voltage by bus, loading by branch, import, export, and then the highest
    power, lowest power and apparent power of each island's former.
    """

    def __init__(
        self, grid: GridSettings, state: GridState, actions: ReliefActions, lines: Ints
    ) -> None:
        self._grid, self._state, self._actions, self._lines = grid, state, actions, lines
        self._buses = len(actions.part)
        self._former_bus = actions.resources.bus[actions.formers]

    def excess(self, flow: Flow) -> Floats:
        """g [hour, row]; NaN for a dead bus and for a failed hour."""
        grid, resources, formers = self._grid, self._actions.resources, self._actions.formers
        most_mw = [
            np.inf if mw is None else mw for mw in (grid.import_limit_mw, grid.export_limit_mw)
        ]
        rows = [
            grid.vm_min_pu - flow.vm_pu,
            flow.vm_pu - grid.vm_max_pu,
            flow.loading_pu - grid.max_loading_pu,
            flow.import_mw[:, None] * [1, -1] - most_mw,
        ]
        if len(formers):
            p_mw, q_mvar = self._formed(flow)
            least_mw = resources.min_running_mw[formers]
            rows += [
                p_mw - resources.high_mw[:, formers],
                np.where(least_mw > 0, least_mw, resources.low_mw[:, formers]) - p_mw,
                np.hypot(p_mw, q_mvar) - resources.forming_mva[formers],
            ]
        return np.hstack(rows)

    def _formed(self, flow: Flow) -> tuple[Floats, Floats]:
        return flow.former_p_mw[:, self._former_bus], flow.former_q_mvar[:, self._former_bus]

    def first_island_row(self, excess: Floats) -> int:
        return int(excess.shape[1] - 3 * len(self._former_bus))

    def band(self, excess: Floats) -> Floats:
        """By row: the distance from its limit within which relief may stop."""
        band = np.full(excess.shape[1], _BAND_MW)
        band[: self.first_island_row(excess) - 2] = _BAND_LOADING_PU
        band[: 2 * self._buses] = _BAND_VM_PU
        return band

    def most_margin(self, excess: Floats) -> Floats:
        """[hour, row]: the band, but 0 for a range of power that is too narrow to keep it."""
        margin = np.tile(self.band(excess), (len(excess), 1))
        first, count = self.first_island_row(excess), len(self._former_bus)
        highs = np.append(first - 2, first + np.arange(count))
        lows = np.append(first - 1, first + count + np.arange(count))
        narrow = excess[:, highs] + excess[:, lows] > -4 * _BAND_MW
        margin[:, highs] = margin[:, lows] = np.where(narrow, 0.0, _BAND_MW)
        return margin

    def local_worst(self, excess: Floats) -> Bools:
        """All rows but the voltages that are worse at a neighbouring bus."""
        shown = np.ones(excess.shape, dtype=bool)
        pairs = np.hstack([self._lines, self._lines[::-1]])
        own, neighbour = np.hstack([pairs, pairs + self._buses])
        hour, pair = np.nonzero(excess[:, own] < excess[:, neighbour])
        shown[hour, own[pair]] = False
        return shown

    def linearise(self, flow: Flow, hour: int) -> None:
        """Take the derivatives at one hour. They serve all hours, whose secants correct them."""
        self._slopes = self._state.sensitivity_rows(flow[hour : hour + 1])
        self._by_bus: dict[int, Complexes] = {}
        self._by_branch: dict[int, Complexes] = {}

    def _rows(
        self, known: dict[int, Complexes], derive: Callable[[Ints], Complexes], wanted: Ints
    ) -> Complexes:
        """∂/∂P + j ∂/∂Q [one of `wanted`, column]. Only limits that bind are ever derived."""
        if new := sorted(set(wanted.tolist()) - known.keys()):
            known.update(zip(new, derive(np.array(new))[:, self._actions.bus], strict=True))
        return np.array([known[each] for each in wanted.tolist()])

    def slopes(self, flow: Flow, hours: Ints, rows: Ints) -> Floats:
        """∂g/∂column [pair, column] for pairs of hour and row."""
        actions = self._actions
        by_p, by_q = np.zeros((2, len(rows), len(actions.bus)))
        branches = flow.loading_pu.shape[1]
        kind = np.searchsorted([2 * self._buses, 2 * self._buses + branches], rows, side="right")
        for number, derive in enumerate((self._voltages, self._loadings, self._balances)):
            if (here := kind == number).any():
                by_p[here], by_q[here] = derive(flow, hours[here], rows[here])
        slopes = by_p * actions.injected_p[hours] + by_q * actions.injected_q[hours]
        upper_mw, size = actions.upper_mw[hours], np.abs(slopes)
        mean = ratio((size * upper_mw).sum(axis=1), upper_mw.sum(axis=1))
        return np.where((size > _LEAST_EFFECT * mean[:, None] + 1e-9) & (upper_mw > 0), slopes, 0.0)

    def _voltages(self, flow: Flow, hours: Ints, rows: Ints) -> tuple[Floats, Floats]:
        sign = np.where(rows < self._buses, -1.0, 1.0)[:, None]
        slopes = sign * self._rows(self._by_bus, self._slopes.voltages, rows % self._buses)
        return slopes.real, slopes.imag

    def _loadings(self, flow: Flow, hours: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """Δloading = (P ΔP + Q ΔQ) / (|S| S_max), at each hour's own flow."""
        branch = rows - 2 * self._buses
        p_mw, q_mvar = flow.branch_p_mw[hours, branch], flow.branch_q_mvar[hours, branch]
        scale = np.hypot(p_mw, q_mvar) * flow.branch_limit_mva[hours, branch]
        slopes = self._rows(self._by_branch, self._slopes.flows, branch)
        by_p, by_q = ratio(p_mw, scale)[:, None], ratio(q_mvar, scale)[:, None]
        return by_p * slopes.real, by_q * slopes.imag

    def _balances(self, flow: Flow, hours: Ints, rows: Ints) -> tuple[Floats, Floats]:
        """Import, export and island rows: Δslack = −Δinjection + Δlosses, within each part."""
        count, row = len(self._former_bus), rows - 2 * self._buses - flow.loading_pu.shape[1]
        part = np.concatenate([[GRID_PART] * 2, *[np.arange(1, count + 1)] * 3])[row]
        p_mw, q_mvar = self._formed(flow)
        mva = np.hypot(p_mw, q_mvar)
        signs = np.tile(np.repeat([1, -1, 1, -1], [1, 1, count, count]), (len(mva), 1))
        on_p = np.hstack([signs, ratio(p_mw, mva)])[hours, row, None]
        on_q = np.hstack([0 * signs, ratio(q_mvar, mva)])[hours, row, None]
        inside = self._actions.part[self._actions.bus] == part[:, None]
        loss = self._slopes.loss[self._actions.bus]
        by_p, by_q = on_p * (loss.real - 1), on_p * loss.imag - on_q
        return np.where(inside, by_p, 0.0), np.where(inside, by_q, 0.0)
