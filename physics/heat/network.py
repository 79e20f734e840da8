"""A dynamic heat network: the water's temperatures carry over from step to step."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from dcnep.model.arrays import Bools, Floats, Ints
from dcnep.model.errors import InputError, Problem
from dcnep.physics.compiled import Records
from dcnep.physics.heat.layout import Layout
from dcnep.physics.heat.pipes import WATER, Pipes, Water, cross_section_m2
from dcnep.physics.heat.records import NODE, NODE_RESULT, PIPE, PIPE_RESULT, STEP
from dcnep.physics.heat.stepping import PA_PER_BAR, UNLIMITED, heat_steps
from dcnep.physics.heat.transport import CELL, ROW

_LAYOUTS_KEPT = 64
_LEAST_SPREAD_K = 1.0
_SHORTEST_S = float(np.finfo(float).tiny)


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

    def __getitem__(self, step: int) -> HeatFlow:
        rows = (getattr(self, item.name)[step] for item in fields(self))
        return HeatFlow(*(row if row.ndim else row.item() for row in rows))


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
        _require(
            pump_efficiency=(0 < pump_efficiency <= 1, "a fraction above 0, up to 1"),
            min_pressure_difference_bar=(0 <= min_pressure_difference_bar < np.inf, "zero or more"),
        )
        self._pipes, self._nodes = _pipe_records(pipes, water), np.zeros(pipes.n_nodes, NODE)
        ends = np.concatenate([pipes.from_node, pipes.to_node])
        self._nodes["n_pipes"] = np.bincount(ends, minlength=pipes.n_nodes)
        self._cells = np.zeros((len(self._pipes), ROW), CELL)
        self._mj_per_kg_k = water.heat_capacity_j_per_kg_k / 1e6
        self._blank_step = blank = np.zeros(1, STEP)
        blank["mj_per_kg_k"] = self._mj_per_kg_k
        blank["least_pa"] = min_pressure_difference_bar * PA_PER_BAR
        j_per_m3_k = water.heat_capacity_j_per_kg_k * water.density_kg_per_m3
        blank["pump_mw_per_flow_pa"] = 1 / (j_per_m3_k * pump_efficiency)
        self.max_draw_kg_per_s = max_draw_kg_per_s
        self._layouts: dict[frozenset[int], Layout] = {}
        self._applied: Layout | None = None
        self._filled = False

    @property
    def max_draw_kg_per_s(self) -> Floats:
        """The valve limits, which may be set anew between steps."""
        return self._valve_kg_per_s.copy()

    @max_draw_kg_per_s.setter
    def max_draw_kg_per_s(self, limits: Floats | None) -> None:
        shape = (self.pipes.n_nodes,)
        valve = np.full(shape, np.inf) if limits is None else np.array(limits, dtype=float)
        valid = valve.shape == shape and bool((valve >= 0).all())
        _require(max_draw_kg_per_s=(valid, "zero or more for each node"))
        self._valve_kg_per_s: Floats = valve
        self._nodes["valve"] = np.minimum(valve * self._mj_per_kg_k, UNLIMITED)

    def parts(self, closed: frozenset[int] = frozenset()) -> Ints:
        """The connected part of each node, counted from 0, with the pipes in `closed` shut."""
        return self._layout(closed).part.copy()

    def fill(self, supply_degc: float, return_degc: float) -> None:
        """Start from water at one temperature in all supply pipes and one in all return pipes."""
        _require(temperatures=(bool(np.isfinite(supply_degc + return_degc)), "finite numbers"))
        self._cells["supply_degc"], self._cells["return_degc"] = supply_degc, return_degc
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
        demand, feed, most = (np.array([x], float) for x in (demand_mw, feed_mw, balancing_max_mw))
        temps_degc = supply_degc, return_degc, ground_degc
        return self.steps(step_s, demand, feed, balancing, most, *temps_degc, closed)[0]

    def steps(
        self,
        step_s: ArrayLike | None,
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
        """Several steps in a row, each as in `step`, with the same pipes shut.

        The heats have the step as their first axis; `step_s` and the temperatures may have it.
        Where a step's heats depend on the step before, as with a store that balances,
        `before_step(step, balancing_mw)` may overwrite that step's row in the three arrays of
        heats. It is given the balancing heat [step, node] of the steps so far.
        """
        given = demand_mw, feed_mw, balancing_max_mw
        heats = [np.ascontiguousarray(values, dtype=float) for values in given]
        if before_step and any(a is not b for a, b in zip(heats, given, strict=True)):
            raise TypeError("With `before_step`, the heats must be C-contiguous arrays of floats.")
        self._check_heats(balancing, *heats)
        count, layout = len(heats[0]), self._layout(closed)
        steps = self._step_records(count, step_s, supply_degc, return_degc, ground_degc)
        if layout is not self._applied:
            layout.apply_to(self._nodes)
            self._applied = layout
        at_nodes = np.zeros((count, len(self._nodes)), NODE_RESULT)
        in_pipes = np.zeros((count, len(self._pipes)), PIPE_RESULT)
        advance = heat_steps.on(
            *(self._nodes, self._pipes, layout.parts, self._cells, layout.members, layout.loops),
            np.empty((len(layout.loops),) * 2),
            *(steps, np.array(balancing, dtype=np.intp), *heats, at_nodes, in_pipes),
        )
        if not len(self._nodes):  # a case without heat neither compiles nor loads the kernel
            steps["converged"], advance = True, lambda first, last: None
        balancing_mw, stride, started = at_nodes["balancing_mw"], 1 if before_step else count, True
        for first in range(0, count, stride or 1):
            if before_step:
                before_step(first, balancing_mw)
            if not self._filled and step_s is not None:
                steps["steady"][0] = True
                advance(0, 1)
                started, steps["steady"][0] = steps["converged"][0], False
            advance(first, first + stride)
            self._filled = True
        if before_step:
            self._check_heats(balancing, *heats)
        steps["converged"][:1] &= started
        return HeatFlows(
            **{name: steps[name].copy() for name in ("converged", "loss_mw", "stored_mw")},
            **{name: at_nodes[name].copy() for name in NODE_RESULT.names or ()},
            **{name: in_pipes[name].copy() for name in PIPE_RESULT.names or ()},
        )

    def _check_heats(
        self, balancing: Sequence[int], demand_mw: Floats, feed_mw: Floats, most_mw: Floats
    ) -> None:
        count, n_nodes = len(demand_mw), self.pipes.n_nodes
        _require(
            demand_mw=(_is_heat(demand_mw, (count, n_nodes)), "zero or more for each node"),
            feed_mw=(_is_heat(feed_mw, (count, n_nodes)), "zero or more for each node"),
            balancing=(all(0 <= node < n_nodes for node in balancing), "numbers of nodes"),
            balancing_max_mw=(
                most_mw.shape == (count, len(balancing)) and most_mw.min(initial=0) >= 0,
                "zero or more for each balancing node",
            ),
        )

    def _step_records(
        self,
        count: int,
        step_s: ArrayLike | None,
        supply_degc: ArrayLike,
        return_degc: ArrayLike,
        ground_degc: ArrayLike,
    ) -> Records:
        steps = self._blank_step.repeat(count)
        steps["steady"] = step_s is None
        for name, values in (
            ("step_s", 1.0 if step_s is None else step_s),
            ("supply_degc", supply_degc),
            ("return_degc", return_degc),
            ("ground_degc", ground_degc),
        ):
            try:
                steps[name] = values
            except ValueError:
                _require(**{name: (False, "one number, or one for each step")})
        spread_k = steps["supply_degc"] - steps["return_degc"]
        _require(
            step_s=(_is_finite_from(steps["step_s"], _SHORTEST_S), "positive seconds, or None"),
            supply_degc=(
                _is_finite_from(spread_k, _LEAST_SPREAD_K),
                "a temperature at least 1 K above the return",
            ),
            ground_degc=(bool(np.isfinite(steps["ground_degc"]).all()), "a finite number"),
        )
        return steps

    def _layout(self, closed: frozenset[int]) -> Layout:
        closed = frozenset(closed)
        if closed not in self._layouts:
            _require(closed=(closed <= set(range(len(self._pipes))), "numbers of pipes"))
            if len(self._layouts) >= _LAYOUTS_KEPT:
                self._layouts.clear()
            self._layouts[closed] = Layout(self.pipes, closed)
        return self._layouts[closed]


def _pipe_records(pipes: Pipes, water: Water) -> Records:
    records = np.zeros(len(pipes.from_node), PIPE)
    area, density = cross_section_m2(pipes.diameter_m), water.density_kg_per_m3
    j_per_m_k = density * water.heat_capacity_j_per_kg_k * area + pipes.wall_j_per_m_k
    re_per_flow = pipes.diameter_m / (area * density * water.viscosity_m2_per_s)
    records["from_node"], records["to_node"] = pipes.from_node, pipes.to_node
    records["capacity_mj_per_k"] = j_per_m_k * pipes.length_m / 1e6
    records["loss_mw_per_k"] = pipes.u_w_per_m_k * pipes.length_m / 1e6
    records["kg_per_m"], records["re_per_flow"] = density * area, re_per_flow
    records["friction_scale"] = pipes.length_m / (
        2 * density * pipes.diameter_m * area**2 * re_per_flow
    )
    records["roughness"] = pipes.roughness_m / (3.71 * pipes.diameter_m)
    return records


def _is_heat(values: Floats, shape: tuple[int, int]) -> bool:
    return values.shape == shape and _is_finite_from(values, 0.0)


def _is_finite_from(values: Floats, least: float) -> bool:
    return bool(least <= values.min(initial=least) and values.max(initial=least) < np.inf)


def _require(**rules: tuple[bool, str]) -> None:
    """Refuse every argument whose rule is broken, saying what it should be."""
    problems = [
        Problem("The heat network cannot use this value", f"Give {wanted}.", field=name)
        for name, (valid, wanted) in rules.items()
        if not valid
    ]
    if problems:
        raise InputError(*problems)
