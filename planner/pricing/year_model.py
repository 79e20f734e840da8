"""The operating model with what a whole year adds: the peak charge, DLC calls and the CO2 cap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.system import Unit
from dcnep.model.technology import Store
from dcnep.operation.dispatch.curtailment import with_generator_buses, with_relieving_buses
from dcnep.operation.dispatch.dispatcher import port_buses
from dcnep.operation.dispatch.horizon import Horizon, UnitState, available_state
from dcnep.operation.dispatch.linear_grid import LinearGrid, linearise
from dcnep.operation.dispatch.margins import PENALTY, Margins
from dcnep.operation.dispatch.model import Equipment, OperatingModel
from dcnep.operation.limits import Limits
from dcnep.operation.lp.program import Amount
from dcnep.operation.trading.approval import Approval, exports_mw
from dcnep.planner.pricing.least_import import ImportRelief, LeastImport
from dcnep.planner.pricing.outage_peak import PeakCharge, can_fail_at_peak
from dcnep.planner.pricing.schedule.call_windows import numbered

_MORE_PENALTY_EUR_PER_MW = 9e6
"""On top of the operator's, since here one hour's small overload must outweigh a new line."""


def derated_state(horizon: Horizon, unit: Unit, count: Amount | None = None) -> UnitState:
    """A unit with its share of forced outages taken off.

    A plant that does not touch the grid is left as it is: a like one stands in for it, or heat is
    lost, which the enumeration of faults prices.
    """
    state = available_state(horizon, unit, count)
    share = 0.0 if unit.bus is None else min(unit.technology.outage_share, 0.999)
    return UnitState(unit, state.count, state.available_pu, in_service_pu=1 - share)


def linear_grid(
    horizon: Horizon,
    limits: Limits,
    approval: Approval,
    equipment: Equipment,
    margins: Margins,
    as_it_stands: bool = False,
) -> LinearGrid:
    """The grid around its flow with the approved trades, for injections by this equipment.

    `as_it_stands` says that no option will change it, so a limit that holds needs no curtailment.
    """
    case, units = horizon.case, (each.unit for each in equipment.unit_states)
    buses = port_buses(case, limits.grid, units)
    if as_it_stands and len(case.generators):
        excess = limits.with_margins(approval.reading, margins)
        buses = with_relieving_buses(case, buses, limits, excess, approval.flow)
    else:
        buses = with_generator_buses(case, buses)
    return linearise(limits, approval.reading, approval.flow, buses, margins)


@dataclass(frozen=True)
class Surroundings:
    """What the company's units work around in the steps of a horizon."""

    horizon: Horizon
    grid: LinearGrid
    approval: Approval
    callable: Bools
    """By step: whether DLC may be called."""


class YearModel(OperatingModel):
    """It adds the costs that no schedule changes, and keeps DLC to `calls` of each contract."""

    def __init__(
        self, around: Surroundings, equipment: Equipment, margins: Margins, calls: Floats
    ) -> None:
        self.around = around
        super().__init__(around.horizon, equipment, around.grid, margins)
        self.year_share = float(around.horizon.weight.sum()) / around.horizon.case.hours
        self.program.add_cost(PENALTY, [(self.grid.short, _MORE_PENALTY_EUR_PER_MW)])
        self.charge_local_boilers()
        self._charge_others()
        self.window = numbered(around.horizon, around.callable)
        counted = [
            each.limit_to_windows(self.window, calls[k]) for k, each in self.controls.items()
        ]
        self.call_rows = np.array(counted, dtype=np.intp)

    def add_yearly_terms(self, years: int) -> PeakCharge:
        """For steps that stand for the whole span: the CO2 cap, and the peak charge."""
        settings = self.horizon.case.settings
        if (cap_t := settings.economics.co2_cap_t_per_yr) is not None:
            self.cap_co2(cap_t * self.year_share)
        eur_per_mw = self.horizon.rates.peak_eur_per_mw * self.year_share
        charge = PeakCharge(self.program, self.grid.import_mw, eur_per_mw, years)
        self.peak_rows = charge.rows
        return charge

    def _charge_others(self) -> None:
        """Trades, the microgrids' surplus, and the feed-in of the grid file's generators."""
        horizon, approval = self.horizon, self.around.approval
        price, traded_mw = horizon.conditions.price_eur_per_mwh, approval.traded_mw()
        own_mw = exports_mw(horizon.case, horizon.conditions.load_p_mw, approval.generation_mw)
        costs = horizon.rates.trading(price, own_mw.clip(0).sum(axis=1) - traded_mw, traded_mw)
        costs["feed_in"] = horizon.rates.feed_in(price) * self.curtailment.offered_mw
        for item, eur in costs.items():
            self.program.add_fixed_cost(item, Amount(float(horizon.weight @ eur)))

    def missed_margins(self) -> dict[str, float]:
        """The grid's limits that the last solution misses with their margins, and by how much."""
        limits, rating_mva = self.around.grid.limits, self.around.approval.reading.rating_mva
        size = {limits.name(k): mva or 1.0 for k, mva in enumerate(rating_mva.max(axis=0).tolist())}
        missed = {f"{s.element} {s.limit}": s.size for s in self.grid.shortfalls(with_margins=True)}
        return {name: excess / size[name] for name, excess in missed.items()}

    def least_import(self) -> LeastImport:
        batteries = [
            (each.state.count * float(self._unit_gain(each.state).max()), each.technology)
            for each in self.unit_models
            if isinstance(each.technology, Store) and each.p_mw
        ]
        return LeastImport(self.around.grid.import_mw, list(self._reliefs()), batteries)

    def _gain(self, port: int, q_per_p: float | Floats) -> Floats:
        """By step: how far the first MW at a port lowers the import."""
        grid = self.around.grid
        return 1 - grid.loss_by_p[:, port] - q_per_p * grid.loss_by_q[:, port]

    def _unit_gain(self, state: UnitState) -> Floats:
        unit = state.unit
        gain = self._gain(self.around.grid.port(unit.bus), unit.technology.q_per_p)
        # Engines are large: they save losses ever less, and none where they meet the load.
        return (1 + gain) / 2 if can_fail_at_peak(unit) else gain * state.in_service_pu

    def _reliefs(self) -> Iterator[ImportRelief]:
        grid, microgrids = self.around.grid, self.horizon.case.settings.microgrids
        for state in (each.state for each in self.unit_models if each.p_range_pu == (0.0, 1.0)):
            size_mw = state.unit.technology.size_mw * state.available_pu
            yield ImportRelief(state.count, size_mw * self._unit_gain(state))
        for position, control in self.controls.items():
            gain = self._gain(grid.port(microgrids[position].bus), control.q_per_p)
            per_mw = np.where(self.around.callable, gain, 0.0)
            yield ImportRelief(control.contracted, per_mw, control.most_mw * gain)
        for effect in grid.effects:
            yield ImportRelief(effect.amount, np.zeros(len(self.horizon)) - effect.import_mw)
