"""A dynamic heat network: the water's temperatures carry over from step to step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.errors import InputError, Problem
from dcnep.physics.heat.circuit import BoundaryConditions, HeatCircuit, Trial
from dcnep.physics.heat.control import ControlResult, FlowControl, HeatSetPoints
from dcnep.physics.heat.hydraulics import Friction, SpanningForest
from dcnep.physics.heat.pipes import WATER, Pipes, Water, cross_section_m2

_PA_PER_BAR = 1e5
_LAYOUTS_KEPT = 64
_LEAST_SPREAD_K = 1.0


@dataclass(frozen=True)
class HeatFlow:
    """Means over one step: Σ fed + Σ balancing = Σ served + loss + stored.

    Flow, velocity and pressure drop are those of the supply pipe, positive from `from_node` to
    `to_node`; the return pipe mirrors them. A node without flow has the mean temperature of its
    pipes. Where `converged` is false the balance still closes, but plants and consumers are
    off their set values.
    """

    converged: bool
    served_mw: Floats
    unserved_mw: Floats
    fed_mw: Floats
    balancing_mw: Floats
    loss_mw: float
    stored_mw: float
    pump_mw: Floats
    mass_flow_kg_per_s: Floats
    velocity_m_per_s: Floats
    pressure_drop_bar: Floats
    supply_degc: Floats
    return_degc: Floats


@dataclass(frozen=True)
class HeatFlows:
    """The figures of `HeatFlow` for several steps, which are the first axis of each."""

    converged: Bools
    served_mw: Floats
    unserved_mw: Floats
    fed_mw: Floats
    balancing_mw: Floats
    loss_mw: Floats
    stored_mw: Floats
    pump_mw: Floats
    mass_flow_kg_per_s: Floats
    velocity_m_per_s: Floats
    pressure_drop_bar: Floats
    supply_degc: Floats
    return_degc: Floats


class HeatNetwork:
    """Supply and return pipes between plants and consumers.

    `max_draw_kg_per_s` is the valve limit of each node's consumers. The pumps keep
    `min_pressure_difference_bar` across the worst-placed consumer that draws water.
    """

    def __init__(
        self,
        pipes: Pipes,
        water: Water = WATER,
        max_draw_kg_per_s: Floats | None = None,
        pump_efficiency: float = 0.7,
        min_pressure_difference_bar: float = 0.5,
    ) -> None:
        self.pipes, self.water = pipes, water
        n_nodes = pipes.n_nodes
        _require(
            pump_efficiency=(0 < pump_efficiency <= 1, "a fraction above 0, up to 1"),
            min_pressure_difference_bar=(0 <= min_pressure_difference_bar < np.inf, "zero or more"),
        )
        self._circuit = HeatCircuit(pipes, water)
        self._friction = Friction(pipes, water)
        self.max_draw_kg_per_s = max_draw_kg_per_s
        self._pump_efficiency = pump_efficiency
        self._least_pa = min_pressure_difference_bar * _PA_PER_BAR
        self._kg_per_m = water.density_kg_per_m3 * cross_section_m2(pipes.diameter_m)
        self._node_mean_matrix = _node_mean_matrix(pipes)
        self._layouts: dict[frozenset[int], SpanningForest] = {}
        self._filled = False
        self._supply_drop_k, self._return_drop_k = np.zeros(n_nodes), np.zeros(n_nodes)

    @property
    def max_draw_kg_per_s(self) -> Floats:
        """The valve limits, which may be set anew between steps."""
        return self._valve / self._circuit.mj_per_kg_k

    @max_draw_kg_per_s.setter
    def max_draw_kg_per_s(self, limits: Floats | None) -> None:
        shape = (self.pipes.n_nodes,)
        valve = np.full(shape, np.inf) if limits is None else np.asarray(limits, dtype=float)
        valid = valve.shape == shape and bool((valve >= 0).all())
        _require(max_draw_kg_per_s=(valid, "zero or more for each node"))
        self._valve: Floats = valve * self._circuit.mj_per_kg_k

    def parts(self, closed: frozenset[int] = frozenset()) -> Ints:
        """The connected part of each node, counted from 0, with the pipes in `closed` shut."""
        return self._layout(closed).part.copy()

    def fill(self, supply_degc: float, return_degc: float) -> None:
        """Start from water at one temperature in all supply pipes and one in all return pipes."""
        _require(temperatures=(bool(np.isfinite(supply_degc + return_degc)), "finite numbers"))
        self._circuit.content.temp_degc[0] = supply_degc
        self._circuit.content.temp_degc[1] = return_degc
        self._filled = True

    def step(
        self,
        step_s: float | None,
        demand_mw: Floats,
        feed_mw: Floats,
        balancing: Sequence[int],
        balancing_max_mw: Sequence[float],
        supply_degc: float,
        return_degc: float,
        ground_degc: float,
        closed: frozenset[int] = frozenset(),
    ) -> HeatFlow:
        """Advance by `step_s` seconds, or to the steady state if that is None.

        A network that has been neither stepped nor filled starts from the steady state.
        `feed_mw` is offered by plants on set points; what a part cannot take is refused pro
        rata. In each part the first node of `balancing` follows the rest of the need up to
        its limit, beyond which consumers go short pro rata.
        """
        demand, feed = np.asarray(demand_mw, dtype=float), np.asarray(feed_mw, dtype=float)
        n_nodes = self.pipes.n_nodes
        _require(
            step_s=(step_s is None or 0 < step_s < np.inf, "positive seconds, or None"),
            demand_mw=(_is_heat(demand, n_nodes), "zero or more for each node"),
            feed_mw=(_is_heat(feed, n_nodes), "zero or more for each node"),
            balancing=(all(0 <= node < n_nodes for node in balancing), "numbers of nodes"),
            balancing_max_mw=(
                len(balancing_max_mw) == len(balancing) and all(x >= 0 for x in balancing_max_mw),
                "zero or more for each balancing node",
            ),
            supply_degc=(
                _LEAST_SPREAD_K <= supply_degc - return_degc < np.inf,
                "a temperature at least 1 K above the return",
            ),
            ground_degc=(-np.inf < ground_degc < np.inf, "a finite number"),
        )
        layout = self._layout(closed)
        balancing_nodes: dict[int, int] = {}
        reserve = np.zeros(n_nodes)
        for node, limit in zip(balancing, balancing_max_mw, strict=True):
            if layout.part[node] not in balancing_nodes:
                balancing_nodes[layout.part[node]] = node
                reserve[node] = limit
        boundary = BoundaryConditions(step_s, supply_degc, return_degc, ground_degc, layout)
        request = HeatSetPoints(demand, feed, reserve, self._valve)
        started = True
        if not self._filled and step_s is not None:
            started = self._advance(
                replace(boundary, step_s=None), request, balancing_nodes
            ).converged
        flow = self._advance(boundary, request, balancing_nodes)
        return flow if started else replace(flow, converged=False)

    def steps(
        self,
        step_s: ArrayLike,
        demand_mw: Floats,
        feed_mw: Floats,
        balancing: Sequence[int],
        balancing_max_mw: Floats,
        supply_degc: ArrayLike,
        return_degc: ArrayLike,
        ground_degc: ArrayLike,
        closed: frozenset[int] = frozenset(),
        before_step: Callable[[int, Floats], None] | None = None,
    ) -> HeatFlows:
        """Several steps in a row, each as in `step`, with the same pipes shut."""
        count = len(demand_mw)
        step, *temps = (
            np.broadcast_to(x, count).tolist()
            for x in (step_s, supply_degc, return_degc, ground_degc)
        )
        flows, balancing_mw = [], np.zeros(np.shape(demand_mw))
        for k in range(count):
            if before_step:
                before_step(k, balancing_mw)
            given = demand_mw[k], feed_mw[k], balancing, balancing_max_mw[k].tolist()
            flows.append(self.step(step[k], *given, temps[0][k], temps[1][k], temps[2][k], closed))
            balancing_mw[k] = flows[-1].balancing_mw
        return HeatFlows(*(np.array([getattr(f, x.name) for f in flows]) for x in fields(HeatFlow)))

    def _layout(self, closed: frozenset[int]) -> SpanningForest:
        closed = frozenset(closed)
        if closed not in self._layouts:
            _require(closed=(closed <= set(range(len(self._kg_per_m))), "numbers of pipes"))
            if len(self._layouts) >= _LAYOUTS_KEPT:
                self._layouts.clear()
            self._layouts[closed] = SpanningForest(self.pipes, closed, self._friction)
        return self._layouts[closed]

    def _advance(
        self, boundary: BoundaryConditions, request: HeatSetPoints, balancing_nodes: dict[int, int]
    ) -> HeatFlow:
        result = FlowControl(self._circuit, boundary, request).solve(
            self._supply_drop_k, self._return_drop_k
        )
        trial = result.trial
        loss_mw, stored_mw = trial.complete(result.return_k)
        self._filled = True
        supply_degc, return_degc = self._node_degc(result, boundary.ground_degc)
        self._supply_drop_k = boundary.supply_degc - supply_degc
        self._return_drop_k = boundary.return_degc - return_degc
        flow = trial.flow_kg_per_s
        drop_pa = self._friction.resistance(flow)[0] * flow
        return HeatFlow(
            converged=result.converged,
            served_mw=result.served_mw,
            unserved_mw=request.demand_mw - result.served_mw,
            fed_mw=result.fed_mw,
            balancing_mw=result.balancing_mw,
            loss_mw=loss_mw,
            stored_mw=stored_mw,
            pump_mw=self._pump_mw(trial, drop_pa, boundary.layout, balancing_nodes),
            mass_flow_kg_per_s=flow,
            velocity_m_per_s=flow / self._kg_per_m,
            pressure_drop_bar=drop_pa / _PA_PER_BAR,
            supply_degc=supply_degc,
            return_degc=return_degc,
        )

    def _node_degc(self, result: ControlResult, ground_degc: float) -> Floats:
        """Supply and return temperatures of the nodes; with no flow and no pipe, the ground's."""
        temp_degc = np.array([result.trial.supply_k, result.return_k]) + ground_degc
        still = result.trial.throughput == 0
        if still.any():
            pipe_k = self._circuit.content.mean_degc() - ground_degc
            temp_degc[:, still] += (self._node_mean_matrix @ pipe_k.T).T[:, still]
        return temp_degc

    def _pump_mw(
        self, trial: Trial, drop_pa: Floats, layout: SpanningForest, balancing_nodes: dict[int, int]
    ) -> Floats:
        """P = Σ volume flow × pressure difference / η over the plants of a part.

        It is booked at the part's balancing node, or else at each plant.
        """
        difference_pa = 2 * layout.pressure(drop_pa)
        worst_pa = np.full(layout.n_parts, np.inf)
        np.minimum.at(worst_pa, layout.part, np.where(trial.draw > 0, difference_pa, np.inf))
        head_pa = np.maximum(difference_pa - worst_pa[layout.part] + self._least_pa, 0.0)
        m3_per_s = trial.inject / (self._circuit.mj_per_kg_k * self.water.density_kg_per_m3)
        booked_at = np.full(layout.n_parts, -1)
        booked_at[list(balancing_nodes)] = list(balancing_nodes.values())
        node = booked_at[layout.part]
        node = np.where(node < 0, np.arange(len(node)), node)
        return np.bincount(node, m3_per_s * head_pa, len(node)) / (self._pump_efficiency * 1e6)


def _node_mean_matrix(pipes: Pipes) -> sparse.csr_array:
    """The matrix that takes, at each node, the mean over its pipes."""
    n_pipes = len(pipes.from_node)
    ends = np.concatenate([pipes.from_node, pipes.to_node])
    entries = 1 / np.bincount(ends)[ends], (ends, np.tile(np.arange(n_pipes), 2))
    return sparse.csr_array(entries, shape=(pipes.n_nodes, n_pipes))


def _is_heat(values: Floats, n_nodes: int) -> bool:
    return values.shape == (n_nodes,) and bool(((values >= 0) & (values < np.inf)).all())


def _require(**rules: tuple[bool, str]) -> None:
    """Refuse every argument whose rule is broken, saying what it should be."""
    problems = [
        Problem("The heat network cannot use this value", f"Give {wanted}.", field=name)
        for name, (valid, wanted) in rules.items()
        if not valid
    ]
    if problems:
        raise InputError(*problems)
