"""Stage 2 (Eq. 41): the cheapest way to run given units on both networks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.errors import SolveError
from dcnep.operation.dispatch.curtailment import Curtailment
from dcnep.operation.dispatch.grid_side import GridSide, Port
from dcnep.operation.dispatch.heat_layout import HeatLayout
from dcnep.operation.dispatch.heat_side import HeatSide
from dcnep.operation.dispatch.horizon import Horizon, UnitState
from dcnep.operation.dispatch.linear_grid import LinearGrid
from dcnep.operation.dispatch.load_control import LoadControl
from dcnep.operation.dispatch.margins import PENALTY, STEERING, Margins, Shortfall
from dcnep.operation.dispatch.units import UnitModel, add_unit
from dcnep.operation.lp.program import INF, Amount, Program, Terms, scaled, value
from dcnep.operation.lp.simplex.solver import DualSimplex

_PENALTY_EUR_PER_T = 1e4


@dataclass(frozen=True)
class Equipment:
    """The units, pipes and contracts. Each amount is known, or among the design variables."""

    unit_states: Sequence[UnitState]
    layout: HeatLayout
    connected: Sequence[Amount]
    """By heat customer."""
    dlc_mw: Sequence[Amount]
    """By microgrid."""
    decisions: int = 0


class OperatingModel:
    """Units, DLC, curtailment and both networks over a horizon, as one linear program."""

    def __init__(
        self, horizon: Horizon, equipment: Equipment, grid: LinearGrid, margins: Margins
    ) -> None:
        self.horizon, self._equipment = horizon, equipment
        self.program = program = Program(equipment.decisions, DualSimplex())
        self.unit_models = [add_unit(program, horizon, state) for state in equipment.unit_states]
        microgrids = horizon.case.settings.microgrids
        self.controls = {
            position: LoadControl(program, horizon, microgrids[position], contracted)
            for position, contracted in enumerate(equipment.dlc_mw)
            if contracted.known or contracted.chosen
        }
        self.curtailment = Curtailment(program, horizon, grid)
        self.grid = GridSide(program, horizon, grid, self._ports(grid))
        layout, connected = equipment.layout, equipment.connected
        self.heat = HeatSide(program, horizon, layout, self.unit_models, connected, margins)
        self._co2_row: Ints | None = None
        self.peak_rows: Ints = np.zeros(0, dtype=np.intp)

    def _ports(self, grid: LinearGrid) -> list[Port]:
        microgrids = self.horizon.case.settings.microgrids
        units = [_port(unit_model, grid) for unit_model in self.unit_models if unit_model.p_mw]
        contracts = [
            Port(grid.port(microgrids[position].bus), dlc.p_mw, dlc.q_per_p, 0.0, dlc.high_mw)
            for position, dlc in self.controls.items()
        ]
        return [*units, *contracts, *self.curtailment.ports]

    def charge_peak(self, paid_mw: float = 0.0, year_share: float = 1.0) -> None:
        """import <= paid + more, with `more` charged at the yearly rate."""
        eur_per_mw = self.horizon.rates.peak_eur_per_mw * year_share
        if eur_per_mw:
            more = self.program.columns(1)
            self.peak_rows = self.program.rows(
                len(self.horizon), -INF, paid_mw, [*self.grid.import_mw, (more, -1.0)]
            )
            self.program.add_cost("peak_charge", [(more, eur_per_mw)])

    def charge_local_boilers(self) -> None:
        """Customers who are not connected burn gas themselves; every plan serves all demand."""
        for item, eur_per_mwh in self.horizon.rates.local_heat().items():
            self.program.add_fixed_cost(item, self._local_heat_mwh() * eur_per_mwh)

    def _local_heat_mwh(self) -> Amount:
        demand_mwh = self.horizon.weight @ self.horizon.conditions.heat_demand_mw
        pairs = zip(self._equipment.connected, demand_mwh, strict=True)
        return sum(((Amount(1.0) - connected) * float(mwh) for connected, mwh in pairs), Amount())

    def _co2_t(self) -> tuple[Terms, Amount]:
        """CO2 from gas and imports in each step, and from local boilers in all."""
        settings = self.horizon.case.settings
        gas, imports = settings.prices.gas_co2_t_per_mwh, settings.prices.import_co2_t_per_mwh
        burnt = [
            term for unit_model in self.unit_models for term in scaled(unit_model.fuel_mw, gas)
        ]
        local = self._local_heat_mwh() * (gas / settings.heat.local_boiler_efficiency)
        return scaled([*burnt, *scaled(self.grid.import_mw, imports)], self.horizon.weight), local

    def cap_co2(self, cap_t: float) -> None:
        """All CO2 of the horizon <= the cap."""
        (terms, local), self._over_t = self._co2_t(), self.program.columns(1)
        self._co2_row = self.program.rows(1, -INF, cap_t, [*terms, (self._over_t, -1.0)])
        self.program.shift_rows(self._co2_row, local, -1.0)
        self.program.add_cost(PENALTY, [(self._over_t, _PENALTY_EUR_PER_T)])

    def price_co2(self, eur_per_t: float) -> None:
        """Steer towards a yearly cap from inside one day, by the cap's shadow price."""
        self.program.add_cost(STEERING, self._co2_t()[0], eur_per_t)

    def solve(self) -> None:
        """Solve the LP, adding grid limits until none is broken."""
        while True:
            if not self.program.solve():
                raise SolveError(f"The operating model of year {self.horizon.year} is infeasible.")
            if not self.grid.enforce():
                return

    @property
    def shared_rows(self) -> Ints:
        """Those in which the heat networks and the other units meet."""
        co2 = [] if self._co2_row is None else [self._co2_row]
        return np.concatenate([self.grid.rows, self.peak_rows, *co2, *self.heat.pool_rows])

    def value(self, terms: Terms) -> Floats:
        """An expression in each step of the last solution."""
        return np.asarray(np.zeros(len(self.horizon)) + value(terms, self.program.x))

    def co2_t(self) -> float:
        terms, local = self._co2_t()
        return float(self.value(terms).sum()) + local.at(self.program.design)

    def co2_price_eur_per_t(self) -> float:
        return 0.0 if self._co2_row is None else -float(self.program.row_duals()[self._co2_row[0]])

    def shortfalls(self) -> list[Shortfall]:
        found = [*self.grid.shortfalls(), *self.heat.shortfalls(self.program.x)]
        if self._co2_row is not None and (over_t := float(self.program.x[self._over_t[0]])) > 1e-3:
            found.append(Shortfall(self.horizon.year, None, "system", "CO2 cap", over_t, "t"))
        return found


def _port(unit_model: UnitModel, grid: LinearGrid) -> Port:
    unit = unit_model.state.unit
    assert unit.bus is not None
    low_mw, high_mw = (end * unit.count * unit.technology.size_mw for end in unit_model.p_range_pu)
    ratio, in_service_pu = unit.technology.q_per_p, unit_model.state.in_service_pu
    return Port(grid.port(unit.bus), unit_model.p_mw, ratio, low_mw, high_mw, in_service_pu)
