"""The company's operator: approves trades, schedules the units and answers faults."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from dcnep.model.errors import InputError, Problem
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.memory import OperatorMemory
from dcnep.operation.messages import SegmentOrders, TradeOutcomes
from dcnep.operation.operating_point import Segment
from dcnep.operation.outages import Outages
from dcnep.operation.real_time_operator import Measurements, Orders, RealTimeOperator
from dcnep.operation.trading.book import NO_BUYER
from dcnep.operation.trading.trader import Offer, requests_in
from dcnep.physics.feed_in import FeedIn
from dcnep.simulators.base import (
    HourlySimulator,
    by_entity,
    check_sources,
    grid_of,
    model,
    named,
    one,
    outages_in,
)
from dcnep.simulators.blocks import Block, Inputs, Outputs, sliced
from dcnep.simulators.grid_lists import (
    GENERATORS,
    LOADS,
    OTHER_LOADS,
    feed_in_in,
    listed_by_load,
    loads_in,
    read_forecast,
)
from dcnep.simulators.plants import SET_POINTS

_INPUTS = (
    *("forecast", "load_p_mw", "load_q_mvar", "outages", "available_mw", "forecast_mw"),
    *("offer", "generation_mw", "level_mwh", "modules_on", "import_mw", "unserved_heat_mw"),
    *(*OTHER_LOADS, *GENERATORS),
)
FEEDBACK = ("level_mwh", "modules_on", "import_mw", "unserved_heat_mw")
"""The inputs that are of the block before."""
TARGETS = ("peak_import_mw", "co2_eur_per_t")
FOR_GRID = ("limits_mw", "microgrid_mw", "served_pu", "segments")
FOR_RECORD = ("dlc_mw", "shed_mw", "interruption_eur", "trades", "broken_limit")


class Operator(HourlySimulator):
    """One `Operator` takes all inputs; a `SetPoint` for each unit carries its orders.

    `level_mwh`, `modules_on`, `import_mw` and `unserved_heat_mw` come over time-shifted links.
    """

    models: ClassVar = {
        "Operator": model(
            _INPUTS,
            [*FOR_GRID, *FOR_RECORD, "other_served_pu", "cut_mw"],
            TARGETS,
        ),
        "SetPoint": model(outputs=SET_POINTS, params=["unit"]),
    }
    extra_methods = ("events", "interruptions")

    def __init__(self) -> None:
        super().__init__()
        self._units: dict[str, int] = {}
        self._last_outages: Sequence[Outages] = [()]
        """In each hour of the block before."""
        self._started = False

    def add(
        self, model: str, unit: str = "", memory: OperatorMemory | None = None, **params: Any
    ) -> str:
        if model == "Operator":
            system, targets = self.system, AnnualTargets(**params)
            self._operator = RealTimeOperator(system, grid_of(system), targets, memory)
            return "operator"
        units = self.system.company_units
        self._units[f"set:{unit}"] = units.index(named(units, unit, "unit"))
        return f"set:{unit}"

    def prepare(self, hour: int, inputs: Mapping[str, Inputs]) -> None:
        if any("id" not in outage for outage in one(inputs.get("operator", {}), "outages", ())):
            raise InputError(Problem("An outage has no `id`", "Give each outage its own number."))
        super().prepare(hour, inputs)

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        """It stops before the next forecast, or before it next needs readings."""
        system, sent = self.system, inputs.get("operator", {})
        if not self._started:
            for name in ("forecast", *LOADS):
                if one(sent, name, [None])[0] is None:
                    raise InputError(Problem(f"The operator has no `{name}`", "Connect it."))
            self._started = True
        self._note_feedback(hours.start, sent)
        forecasts = enumerate(one(sent, "forecast", ()))
        hours = hours[: next((k for k, each in forecasts if k and each is not None), None)]
        own = sliced({n: sent[n] for n in sent if n not in FEEDBACK}, slice(len(hours)))
        if (forecast := one(own, "forecast", [None])[0]) is not None:
            self._open_day(forecast, own)
        p_mw, q_mvar = loads_in(system, hours, own, [one(own, name) for name in LOADS])
        measured = Measurements(
            p_mw,
            q_mvar,
            feed_in_in(system, hours, own),
            outages_in(own, hours),
            by_entity(own, "available_mw"),
            by_entity(own, "generation_mw"),
            {name: float(mwh[-1]) for name, mwh in by_entity(sent, "level_mwh").items()},
        )
        orders = self._operator.run(hours.start, measured)
        self._last_outages, points = measured.outages[: len(orders)], orders.set_points
        tables = points.p_mw, points.heat_mw, points.cooling_mw, points.modules_on
        outputs = {
            eid: {name: table[:, k] for name, table in zip(SET_POINTS, tables, strict=True)}
            for eid, k in self._units.items()
        }
        return Block(hours[: len(orders)], outputs | {"operator": self._told(orders, measured)})

    def plain(self, name: str, values: Any) -> Any:
        if isinstance(values, TradeOutcomes):
            return values.rows() if name == "trades" else values.cut_mw.tolist()
        return super().plain(name, values)

    def _note_feedback(self, hour: int, sent: Inputs) -> None:
        operator, past = self._operator, self._last_outages
        running = by_entity(sent, "modules_on")
        operator.memory.note_readings(len(past), one(sent, "import_mw"), running)
        if any(past) and (unserved_mw := one(sent, "unserved_heat_mw")) is not None:
            for k in np.flatnonzero(unserved_mw).tolist():
                operator.restoration.note(hour - len(past) + k, past[k], float(unserved_mw[k]))

    def _open_day(self, forecast: Any, inputs: Inputs) -> None:
        sent = {name: own and own[0] for name, own in by_entity(inputs, "offer").items()}
        check_sources("offer", sent, [row.name for row in self.system.case.settings.microgrids])
        hours = len(forecast["hour"] if isinstance(forecast, Mapping) else forecast)
        offers = {name: self._offer(name, data, hours) for name, data in sent.items()}
        weather_mw = {
            name: np.array(mw[0]) for name, mw in by_entity(inputs, "forecast_mw").items()
        }
        self._operator.open_day(read_forecast(self.system, forecast), offers, weather_mw)

    def _offer(self, name: str, data: Any, hours: int) -> Offer:
        """As plain data it may come from a user's own simulator, so it is checked."""
        if isinstance(data, Offer):
            return data
        buses = set(self.system.case.loads.bus.tolist())
        fits = (
            0 <= request.step < hours
            and request.buyer_bus in buses
            and 0 <= request.extra_mw <= request.p_mw + 1e-9 < np.inf
            for request in requests_in(data or {})
        )
        if not data or len(data["generation_mw"]) != hours or not all(fits):
            remedy = (
                f"With each forecast, send generation for its {hours} hours, and requests "
                "within them for buses with load, with 0 <= extra_mw <= p_mw."
            )
            raise InputError(Problem(f"The offer of {name!r} cannot be used", remedy))
        return Offer.from_dict(data)

    def _told(self, orders: Orders, measured: Measurements) -> Outputs:
        case, outcomes = self.system.case, _outcomes(orders)
        limits_mw: list[dict[str, float]] = [{} for _ in range(len(orders))]
        names = [*(unit.name for unit in self.system.company_units), *case.generators.element]
        limit_mw = np.concatenate([orders.set_points.limit_mw, orders.feed_in_limit_mw], axis=1)
        for step, k in zip(*np.nonzero(limit_mw < np.inf), strict=True):
            limits_mw[step][names[k]] = float(limit_mw[step, k])
        served: dict[str, Any] = {n: [None] * len(orders) for n in ("served_pu", "other_served_pu")}
        segments: list[list[dict[str, Any]]] = [[] for _ in range(len(orders))]
        for step, served_pu in enumerate(orders.served_pu):
            if served_pu is not None:
                for name, listed in listed_by_load(case, "served_pu", served_pu).items():
                    served[name][step] = listed
                fed = measured.feed_in[step : step + 1].capped(orders.feed_in_limit_mw[step])
                segments[step] = [self._segment(s, fed).to_dict() for s in orders.segments[step]]
        return {
            "limits_mw": limits_mw,
            "microgrid_mw": orders.generation_mw,
            **served,
            "segments": segments,
            "dlc_mw": orders.dlc_mw,
            "shed_mw": orders.shed_mw,
            "interruption_eur": orders.interruption_eur,
            "trades": outcomes,
            "cut_mw": outcomes,
            "broken_limit": [each and list(each) for each in orders.broken],
        }

    def _segment(self, segment: Segment, fed: FeedIn) -> SegmentOrders:
        """`fed` is the hour's feed-in as scheduled."""
        case, left_mw = self.system.case, np.abs(fed.p_mw[0]) - segment.curtailed_mw
        curtailed = np.flatnonzero(segment.curtailed_mw > 0)
        return SegmentOrders(
            share=segment.share,
            out=sorted(segment.out),
            switched=sorted(map(int, segment.switched)),
            formers=list(segment.formers),
            p_mw=dict(zip(self._operator.resources, segment.p_mw.tolist(), strict=True)),
            **listed_by_load(case, "served_pu", segment.served_pu),
            limits_mw={case.generators.element[k]: max(float(left_mw[k]), 0.0) for k in curtailed},
        )

    def events(self) -> list[dict[str, Any]]:
        """One row of the event log for each fault so far."""
        return self._operator.events()

    def interruptions(self) -> list[dict[str, Any]]:
        """What each load has lost so far."""
        return self._operator.restoration.interruptions()


def _outcomes(orders: Orders) -> TradeOutcomes:
    trades = orders.trades
    asked = trades.buyer_bus != NO_BUYER
    steps, slots = np.nonzero(asked)
    return TradeOutcomes(
        steps,
        np.array(trades.sellers, dtype=object)[trades.seller[slots]],
        trades.buyer_bus[asked],
        trades.requested_mw[asked],
        trades.p_mw[asked],
        orders.cancelled_mw[asked],
        trades.price_eur_per_mwh[asked],
        trades.reason[asked],
        orders.cut_mw[asked],
    )
