"""The water, the pipes, and the two design rules that need no solver."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import InputError, Problem


@dataclass(frozen=True)
class Water:
    """Constant properties of the water (kinematic viscosity); the defaults hold near 70 °C."""

    heat_capacity_j_per_kg_k: float = 4186.0
    density_kg_per_m3: float = 977.8
    viscosity_m2_per_s: float = 4.13e-7

    def __post_init__(self) -> None:
        problems = [
            Problem(f"The water has {value}", "Give a positive number.", field=name)
            for name, value in vars(self).items()
            if not 0 < value < np.inf
        ]
        if problems:
            raise InputError(*problems)


WATER = Water()


@dataclass(frozen=True)
class Pipes:
    """Routes between nodes, each a supply pipe and an equal return pipe.

    The diameter is the inner one. `u_w_per_m_k` and the wall's heat capacity are those of one
    pipe of the pair.
    """

    n_nodes: int
    from_node: Ints
    to_node: Ints
    length_m: Floats
    diameter_m: Floats
    u_w_per_m_k: Floats
    roughness_m: Floats
    wall_j_per_m_k: Floats | float = 0.0

    def __post_init__(self) -> None:
        shape = (len(self.from_node),)
        for name, value in list(vars(self).items())[1:]:
            array = np.asarray(value, dtype=np.intp if name.endswith("_node") else float)
            if array.shape not in (shape, ()):
                message = f"There are {array.size} values for {shape[0]} pipes"
                raise InputError(Problem(message, "Give one for each pipe.", field=name))
            object.__setattr__(self, name, np.broadcast_to(array, shape).copy())
        if problems := self._problems():
            raise InputError(*problems)

    def _problems(self) -> list[Problem]:
        node = f"a node from 0 to {self.n_nodes - 1}"
        start, end = self.from_node, self.to_node
        rules = {
            "from_node": ((start >= 0) & (start < self.n_nodes), node),
            "to_node": (
                (end >= 0) & (end < self.n_nodes) & (end != start),
                f"{node}, not its start",
            ),
            "length_m": (self.length_m > 0, "a positive number"),
            "diameter_m": (self.diameter_m > 0, "a positive number"),
            "u_w_per_m_k": (self.u_w_per_m_k >= 0, "zero or more"),
            "roughness_m": (
                (self.roughness_m >= 0) & ~(self.roughness_m > np.abs(self.diameter_m) / 2),
                "metres, from zero to the pipe's radius",
            ),
            "wall_j_per_m_k": (np.asarray(self.wall_j_per_m_k) >= 0, "zero or more"),
        }
        return [
            Problem(f"Pipe {pipe} has {getattr(self, name)[pipe]}", f"Give {wanted}.", field=name)
            for name, (valid, wanted) in rules.items()
            for pipe in np.flatnonzero(~(valid & np.isfinite(getattr(self, name))))
        ]


def cross_section_m2(diameter_m: ArrayLike) -> Floats:
    """Area of a pipe's bore."""
    return np.asarray(np.pi / 4 * np.square(diameter_m))


def pipe_capacity_mw(
    diameter_m: ArrayLike, velocity_m_per_s: ArrayLike, spread_k: ArrayLike, water: Water = WATER
) -> Floats:
    """Heat a pair of pipes carries: Q = ρ c (π d² / 4) v ΔT (Qaeini et al. 2020, Eq. 11)."""
    m3_per_s = cross_section_m2(diameter_m) * np.asarray(velocity_m_per_s, dtype=float)
    mj_per_m3_k = water.density_kg_per_m3 * water.heat_capacity_j_per_kg_k / 1e6
    return np.asarray(mj_per_m3_k * m3_per_s * np.asarray(spread_k, dtype=float))


def supply_temp_degc(
    air_degc: ArrayLike,
    cold_air_degc: float,
    cold_supply_degc: float,
    warm_air_degc: float,
    warm_supply_degc: float,
) -> Floats:
    """The heating curve: linear between a cold and a warm point, and level beyond them."""
    if not cold_air_degc < warm_air_degc:
        message = (
            f"The cold point, {cold_air_degc} °C, is not below the warm one, {warm_air_degc} °C"
        )
        raise InputError(Problem(message, "Give the colder air first.", field="cold_air_degc"))
    air = np.asarray(air_degc, dtype=float)
    curve = np.interp(air, [cold_air_degc, warm_air_degc], [cold_supply_degc, warm_supply_degc])
    return np.asarray(curve)
