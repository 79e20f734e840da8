"""The grid's limits as one list, measured on AC power flows."""

import threading
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.recent import Recent
from dcnep.model.settings import GridSettings
from dcnep.operation.dispatch.margins import Margins
from dcnep.physics.grid import Flow, Grid, GridState

TOLERANCE = 1e-9
_SLACK = -1e3
"""The excess of a limit that does not apply."""
_MOST_SINE = 0.9
_CELLS_AT_ONCE = 60_000  # hours x limits read together, so that the arrays stay in the cache
_grids: Recent[tuple[Grid, Any]] = Recent(2)


class BrokenLimit(NamedTuple):
    """The limit that an hour breaks worst. Between simulators it is a list in this order."""

    name: str
    excess_pu: float
    """In pu of voltage, or as a share of the rating."""


@dataclass(frozen=True)
class LimitExcess:
    """How far each limit is exceeded in each hour; negative while it holds."""

    excess: Floats
    """[hour, limit], in the limit's unit."""
    p_scale: Floats
    q_scale: Floats
    """[hour, limit]: the direction in which a branch's rating is approached; otherwise 1."""
    rating_mva: Floats
    """[hour, limit]: of branches, import and export; otherwise 0."""
    import_mw: Floats

    def __getitem__(self, hours: slice) -> "LimitExcess":
        return LimitExcess(*(values[hours] for values in vars(self).values()))


class Limits:
    """Low and high voltage of each bus, each branch forward and back, import, export, supply.

    A rating is a circle in P and Q. It is replaced by its tangent at the point that has the
    hour's reactive flow, which is where active power would cross it.
    """

    def __init__(self, grid: Grid, settings: GridSettings) -> None:
        self.grid, self._settings = grid, settings
        buses = [f"bus:{bus}" for bus in grid.buses]
        self.elements = (*buses, *buses, *grid.branches, *grid.branches, *["grid"] * 3)
        self.kinds = (
            *["low voltage"] * len(buses),
            *["high voltage"] * len(buses),
            *["loading"] * (2 * len(grid.branches)),
            *("import limit", "export limit", "connection of load"),
        )
        self.is_voltage = np.arange(len(self.kinds)) < 2 * len(buses)
        # Voltage is weighed against power as if 0.01 pu took a twentieth of the load to mend.
        self.mw_per_unit = np.where(self.is_voltage, 5 * max(grid.load_p_mw.sum(), 0.2), 1.0)

    def name(self, limit: int) -> str:
        return f"{self.elements[limit]} {self.kinds[limit]}"

    def unit(self, limit: int) -> str:
        return "pu" if self.is_voltage[limit] else "MVA" if self.kinds[limit] == "loading" else "MW"

    def measure(
        self, state: GridState, load_p_mw: Floats, load_q_mvar: Floats, p_mw: Floats, q_mvar: Floats
    ) -> tuple[LimitExcess, Flow]:
        """The limits in an AC flow. An hour that diverges is extrapolated from a lighter one."""
        inputs = (load_p_mw, load_q_mvar, p_mw, q_mvar)
        flow = state.solve(*inputs)
        reading = self.read(flow, load_p_mw[:, ~state.alive[self.grid.load_bus]].sum(axis=1))
        failed = np.flatnonzero(~flow.converged)
        if len(failed):
            self._extrapolate(state, reading, failed, [values[failed] for values in inputs])
        return reading, flow

    def _extrapolate(
        self, state: GridState, reading: LimitExcess, failed: Ints, inputs: list[Floats]
    ) -> None:
        none = np.zeros(len(failed))
        idle = self.read(state.solve(*(0 * values for values in inputs)), none)
        for scale in (0.01, 0.1, 0.5):
            flow = state.solve(*(scale * values for values in inputs))
            light, solved = self.read(flow, none), flow.converged
            for name in ("excess", "import_mw"):
                start, end = getattr(idle, name)[solved], getattr(light, name)[solved]
                getattr(reading, name)[failed[solved]] = start + (end - start) / scale
        # The flow has no solution, so even an estimate within every limit must not pass.
        worst = reading.excess[failed, : len(self.grid.buses)].argmax(axis=1)
        reading.excess[failed, worst] = np.maximum(reading.excess[failed, worst], 0.01)

    def read(self, flow: Flow, unsupplied_mw: Floats) -> LimitExcess:
        """The limits in a solved flow. Failed hours read as idle."""
        hours, import_mw = len(flow.converged), _filled(flow.import_mw)
        shape = hours, len(self.kinds)
        found = LimitExcess(
            np.empty(shape), np.ones(shape), np.ones(shape), np.zeros(shape), import_mw
        )
        step = max(_CELLS_AT_ONCE // shape[1], 1)
        for start in range(0, hours, step):
            self._read_voltages(flow, found, slice(start, start + step))
            self._read_branches(flow, found, slice(start, start + step))
        ends = (self._settings.import_limit_mw, self._settings.export_limit_mw)
        most_in, most_out = (-_SLACK if limit is None else limit for limit in ends)
        found.excess[:, -3:] = np.array(
            [import_mw - most_in, -import_mw - most_out, unsupplied_mw]
        ).T
        found.rating_mva[:, -3:-1] = most_in, most_out
        return found

    def _read_voltages(self, flow: Flow, found: LimitExcess, hours: slice) -> None:
        vm_pu, buses = flow.vm_pu[hours], len(self.grid.buses)
        both = found.excess[hours, : 2 * buses]
        np.subtract(self._settings.vm_min_pu, vm_pu, out=both[:, :buses])
        np.subtract(vm_pu, self._settings.vm_max_pu, out=both[:, buses:])
        np.fmax(both, _SLACK, out=both)  # a dead bus has NaN

    def _read_branches(self, flow: Flow, found: LimitExcess, hours: slice) -> None:
        most_pu, limit_mva = self._settings.max_loading_pu, flow.branch_limit_mva[hours]
        rated = np.isfinite(limit_mva)
        rating_mva = np.where(rated, limit_mva * most_pu, -_SLACK)
        p_mw, q_mvar, loading_pu = (
            each[hours] if flow.converged[hours].all() else _filled(each[hours])
            for each in (flow.branch_p_mw, flow.branch_q_mvar, flow.loading_pu)
        )
        # Loading is judged at a branch's worse end, so the flow is stretched to agree with it.
        size_mva = np.sqrt(p_mw * p_mw + q_mvar * q_mvar)
        worse_mva = loading_pu * rating_mva / most_pu
        stretch = np.divide(worse_mva, size_mva, out=np.ones_like(p_mw), where=size_mva > 1e-6)
        np.minimum(np.maximum(stretch, 0.8, out=stretch), 1.2, out=stretch)
        sine = np.minimum(np.maximum(stretch * q_mvar / rating_mva, -_MOST_SINE), _MOST_SINE)
        cosine = np.sqrt(1 - sine * sine)
        along, across = stretch * cosine * p_mw, stretch * sine * q_mvar - rating_mva
        first, count = 2 * len(self.grid.buses), len(self.grid.branches)
        is_over = rated & (worse_mva > rating_mva)
        for start, sign, loaded in ((first, 1, p_mw >= 0), (first + count, -1, p_mw < 0)):
            side = hours, slice(start, start + count)
            excess = np.maximum(across + sign * along, _SLACK, out=found.excess[side])
            if is_over.any():
                np.maximum(excess, worse_mva - rating_mva, out=excess, where=is_over & loaded)
            found.p_scale[side], found.q_scale[side] = sign * cosine, sine
            found.rating_mva[side] = rating_mva

    def acting_on(self, limits: Ints, flow: Flow) -> Bools:
        """By bus of the intact grid: whether it hangs together with one of these `limits`."""
        state, buses, branches = self.grid.state(), len(self.grid.buses), len(self.grid.branches)
        if state.island.max() < 1 or (limits >= 2 * (buses + branches)).any():
            return np.ones(buses, dtype=bool)
        on_voltage = self.is_voltage[limits]
        loaded = np.unique((limits[~on_voltage] - 2 * buses) % max(branches, 1))
        behind = state.sensitivity_rows(flow[:1]).flows(loaded).any(axis=0)
        return np.isin(
            state.island, [*state.island[limits[on_voltage] % buses], *state.island[behind]]
        )

    def worst(self, reading: LimitExcess) -> list[BrokenLimit | None]:
        """Each hour's worst broken limit, if any, with its excess on the scale of the margins."""
        found: list[BrokenLimit | None] = [None] * len(reading.excess)
        for hour in np.flatnonzero((reading.excess > TOLERANCE).any(axis=1)):
            limit = int((reading.excess[hour] * self.mw_per_unit).argmax())
            excess = reading.excess[hour, limit] / (reading.rating_mva[hour, limit] or 1.0)
            found[hour] = BrokenLimit(self.name(limit), float(excess))
        return found

    def with_margins(self, reading: LimitExcess, margins: Margins) -> Floats:
        """The excess over the tightened limits.

        The general margins cover the error in what injections change, so they never make a
        limit that the AC flow keeps look broken.
        """
        excess = reading.rating_mva * margins.loading_pu
        excess[:, : 2 * len(self.grid.buses)] = margins.voltage_pu
        excess[:, -3:] = 0  # import and export are sums, which the linear model gets right
        excess += reading.excess
        np.minimum(excess, 0, out=excess, where=reading.excess <= 0)
        if margins.learnt:
            size = np.where(self.is_voltage, 1.0, reading.rating_mva)
            excess += size * [margins.learnt.get(self.name(k), 0.0) for k in range(len(self.kinds))]
        return np.asarray(excess)

    def slopes(self, vm_low: Floats, vm_high: Floats, branch: Floats, active: bool) -> Floats:
        """[limit, k] from the sensitivities of voltages and branch flows to P, or to Q."""
        ends = np.outer([-1.0, 1.0, 0.0], np.full(branch.shape[1], 1.0 if active else 0.0))
        return np.vstack([-vm_low, vm_high, branch, branch, ends])


def _filled(values: Floats, gap: float = 0.0) -> Floats:
    """With `gap` for NaN. `np.nan_to_num` would also search for infinities."""
    return np.where(np.isnan(values), gap, values)


def shared_grid(net: Any) -> Grid:
    """The `Grid` of a net that nobody changes, such as a system's. Threads do not share one."""
    key = id(net), threading.get_ident()
    return _grids.get(key, lambda: (Grid(net), net))[0]  # while it is kept, no other has its id


def grid_notes(grid: Grid) -> list[str]:
    """What a user must know of how this grid is solved and scheduled."""
    notes = list(grid.notes)
    if grid.fallback:
        notes.append(f"The grid is solved by runpp, which is slower: {', '.join(grid.fallback)}.")
    if grid.state().meshed:
        notes.append(
            "The grid is meshed. The replay solves it exactly; the optimiser takes the split of "
            "flows between its paths as fixed, and its bound on interruptions is weak."
        )
    return notes
