"""The operator's answer to requests for trades.

Trades come before the company's own schedule: they are judged on the grid with the company's
units idle, and those units then work around them. Only generation that depends on a trade can
load the grid, since the buyer's demand and the seller's firm surplus are there anyway.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.conditions import Conditions
from dcnep.operation.limits import TOLERANCE, LimitExcess, Limits
from dcnep.operation.trading.book import NO_BUYER, Sales, whole_blocks
from dcnep.operation.trading.decisions import Decisions, TradeDecision, less
from dcnep.operation.trading.trader import Offer, bus_demand_mw
from dcnep.physics.feed_in import feed_in
from dcnep.physics.grid import Flow

BUYER_DEMAND = "buyer's demand"
SELLER_SUPPLY = "seller's supply"
_LEAST_EFFECT_MW = 1e-3
"""Per MW traded: a limit that a trade moves by less than this is not held against it."""
_POWER_SLOPES: WeakKeyDictionary[Limits, dict[bytes, Floats]] = WeakKeyDictionary()
"""[limit, microgrid], by the microgrids' buses. Only those of voltages change with the hour."""
_Measure = Callable[[Ints | slice, Floats], tuple[LimitExcess, Flow]]
"""The grid in some hours, with this extra generation [row, microgrid]."""


@dataclass(frozen=True)
class Approval:
    """The decisions for a run of hours, and the AC flow that confirms them."""

    granted: Decisions
    generation_mw: Floats
    """[hour, microgrid], with what the approved trades add."""
    reading: LimitExcess
    flow: Flow
    extra_mw: Floats
    """[hour, microgrid]: the part of `generation_mw` that rests on the trades."""
    held_back_mw: Floats
    """[hour, microgrid]: the further generation that the grid's limits have refused."""

    @cached_property
    def decisions(self) -> list[list[TradeDecision]]:
        """`granted`, listed by hour."""
        return [self.granted.of_hour(step) for step in range(len(self.extra_mw))]

    def traded_mw(self) -> Floats:
        return np.asarray(self.granted.p_mw.sum(axis=1))


def microgrid_buses(case: Case, limits: Limits) -> Ints:
    position = limits.grid.bus_position
    return np.array([position[row.bus] for row in case.settings.microgrids], dtype=np.intp)


def by_bus(case: Case, limits: Limits, generation_mw: Floats) -> Floats:
    """[hour, microgrid] as [hour, bus]."""
    p_mw = np.zeros((len(generation_mw), len(limits.grid.buses)))
    p_mw[:, microgrid_buses(case, limits)] = generation_mw
    return p_mw


def exports_mw(case: Case, load_p_mw: Floats, generation_mw: Floats) -> Floats:
    """What each microgrid feeds in [..., microgrid]; negative where it buys."""
    exports = generation_mw.copy()
    for position, row in enumerate(case.settings.microgrids):
        exports[..., position] -= bus_demand_mw(case, load_p_mw, row.bus)
    return exports


def approve(
    case: Case, limits: Limits, conditions: Conditions, offers: Mapping[str, Offer]
) -> Approval:
    """Grant all requests of each hour together, as far as an AC power flow allows."""
    names, hours = [row.name for row in case.settings.microgrids], len(conditions)
    fallback_mw = np.zeros((hours, len(names)))
    for name, offer in offers.items():
        fallback_mw[:, names.index(name)] = offer.generation_mw
    sales = [offers[name].sales if name in offers else Sales.joined(hours, []) for name in names]
    granted = Decisions.granted(hours, names, sales)
    _fit_buyers(case, conditions.load_p_mw, fallback_mw, granted)
    asked, state = granted.copy(), limits.grid.state()
    fed_mw, fed_mvar = feed_in(case, conditions).by_bus(case)

    def measure(steps: Ints | slice, extra_mw: Floats) -> tuple[LimitExcess, Flow]:
        p_mw = by_bus(case, limits, fallback_mw[steps] + extra_mw) + fed_mw[steps]
        loads = conditions.load_p_mw[steps], conditions.load_q_mvar[steps]
        return limits.measure(state, *loads, p_mw, fed_mvar[steps])

    extra_mw = asked_mw = granted.by_seller(granted.extra_mw)
    measured = latest = measure(slice(None), asked_mw)
    steps = np.arange(hours)
    while len(steps := _trim(case, limits, *latest, granted, steps)):
        latest = measure(steps, granted.by_seller(granted.extra_mw[steps]))
    if latest is not measured:
        _give_back(limits, case.settings.trading.block_mw, measure, asked, granted)
        extra_mw = granted.by_seller(granted.extra_mw)
        measured = measure(slice(None), extra_mw)
    return Approval(granted, fallback_mw + extra_mw, *measured, extra_mw, asked_mw - extra_mw)


def deliverable(
    case: Case, load_p_mw: Floats, fallback_mw: Floats, approved: Decisions
) -> tuple[Decisions, Floats]:
    """Trades cut to what sellers really have and buyers really need, and the microgrids'
    generation with them. The first axis of each is the hour."""
    trades = approved.copy()
    _fit_buyers(case, load_p_mw, fallback_mw, trades)
    generation_mw = fallback_mw + trades.by_seller(trades.extra_mw)
    exported_mw = exports_mw(case, load_p_mw, generation_mw).clip(0)
    for step in np.flatnonzero((trades.by_seller(trades.p_mw) > exported_mw).any(axis=1)):
        left_mw, p_mw = exported_mw[step].tolist(), trades.p_mw[step]
        for slot, seller in enumerate(trades.seller.tolist()):
            if p_mw[slot] > left_mw[seller] + 1e-9:
                p_mw[slot] = whole_blocks(left_mw[seller], case.settings.trading.block_mw)
                trades.reason[step, slot] = SELLER_SUPPLY
            left_mw[seller] = max(left_mw[seller] - p_mw[slot], 0.0)
    return trades, generation_mw


def _fit_buyers(case: Case, load_p_mw: Floats, fallback_mw: Floats, trades: Decisions) -> None:
    """No buyer gets more than it would otherwise take from the company."""
    steps, slots = np.nonzero(trades.buyer_bus != NO_BUYER)
    if not len(steps):
        return
    buses, buyer = np.unique(trades.buyer_bus[steps, slots], return_inverse=True)
    column = {bus: k for k, bus in enumerate(buses.tolist())}
    need_mw = load_p_mw @ (case.loads.bus[:, None] == buses).astype(float)
    for position, row in enumerate(case.settings.microgrids):
        if row.bus in column:
            need_mw[:, column[row.bus]] -= fallback_mw[:, position]
    need_mw = np.maximum(need_mw, 0)
    sent_mw = np.bincount(steps * len(buses) + buyer, trades.p_mw[steps, slots], need_mw.size)
    for step in np.flatnonzero((sent_mw.reshape(need_mw.shape) > need_mw).any(axis=1)).tolist():
        left_mw, p_mw, extra_mw = need_mw[step], trades.p_mw[step], trades.extra_mw[step]
        for slot in trades.slots(step):
            k = column[trades.buyer_bus[step, slot]]
            if p_mw[slot] > left_mw[k] + 1e-9:
                cut_mw = p_mw[slot] - whole_blocks(left_mw[k], case.settings.trading.block_mw)
                _release_surplus(trades, step, slot, cut_mw - min(cut_mw, extra_mw[slot]))
                p_mw[slot], extra_mw[slot] = less(p_mw[slot], cut_mw), less(extra_mw[slot], cut_mw)
                trades.reason[step, slot] = BUYER_DEMAND
            left_mw[k] -= p_mw[slot]


def _release_surplus(trades: Decisions, step: int, slot: int, freed_mw: float) -> None:
    """Surplus that one buyer does not take serves the seller's later trades."""
    extra_mw = trades.extra_mw[step]
    for later in range(slot + 1, trades.seller.searchsorted(trades.seller[slot], "right")):
        used_mw = min(freed_mw, extra_mw[later])
        extra_mw[later] -= used_mw
        freed_mw -= used_mw


def _trim(
    case: Case, limits: Limits, reading: LimitExcess, flow: Flow, trades: Decisions, steps: Ints
) -> Ints:
    """In each of these hours, cut the seller who most loads the worst broken limit.

    `reading` and `flow` have a row for each of them. Returns the hours cut.
    """
    if not (broken := (reading.excess > 0).any(axis=1)).any():
        return steps[:0]
    extra_mw = trades.by_seller(trades.extra_mw[steps])
    if not len(rows := np.flatnonzero(broken & extra_mw.any(axis=1))):
        return steps[:0]
    extra_mw, block_mw = extra_mw[rows], case.settings.trading.block_mw
    hour, limit = np.nonzero(reading.excess[rows] > 0)
    by_p = _slopes(case, limits, flow, rows[hour], limit)
    by_p *= (reading.p_scale[rows[hour], limit] * limits.mw_per_unit[limit])[:, None]
    by_p[extra_mw[hour] <= 0] = 0  # only sellers with extra generation can be cut
    over_mw = reading.excess[rows[hour], limit] * limits.mw_per_unit[limit]
    worst = by_p.max(axis=1)
    cut_mw = np.divide(over_mw, worst, out=0 * over_mw, where=worst > _LEAST_EFFECT_MW)
    ranked = np.lexsort((-cut_mw, hour))
    deepest = ranked[hour.searchsorted(np.arange(len(rows)))]
    deepest = deepest[cut_mw[deepest] > 0]
    # Whole blocks of the estimate, rounded down: the next flow shows if more must go.
    most_mw = np.minimum(cut_mw[deepest], extra_mw[hour[deepest]].sum(axis=1))
    blocks = np.maximum(np.floor(most_mw / block_mw), 1)
    cut: Ints = steps[rows[hour[deepest]]]
    sellers = by_p[deepest].argmax(axis=1)
    _cut_sellers(trades, cut, sellers, blocks, block_mw, _names(limits, limit[deepest]))
    return cut


def _slopes(case: Case, limits: Limits, flow: Flow, hour: Ints, limit: Ints) -> Floats:
    """[pair, microgrid]: how power moves each of these limits, in its hour of `flow`."""
    state, homes = limits.grid.state(), microgrid_buses(case, limits)
    buses, known = len(limits.grid.buses), _POWER_SLOPES.setdefault(limits, {})
    if (key := homes.tobytes()) not in known:
        none, slopes = np.zeros((buses, len(homes))), state.sensitivity(flow[:1], homes)
        known[key] = limits.slopes(none, none, slopes.branch_p_by_p, active=True)
    by_p, on_voltage = known[key][limit], limits.is_voltage[limit]
    if on_voltage.any():
        hours, place = np.unique(hour[on_voltage], return_inverse=True)
        limit, vm_by_p = limit[on_voltage], state.sensitivity(flow[hours], homes).vm_by_p
        sign = np.where(limit < buses, -1.0, 1.0)
        by_p[on_voltage] = sign[:, None] * vm_by_p[place, limit % buses]
    return by_p


def _names(limits: Limits, which: Ints) -> Any:
    return np.array([limits.name(limit) for limit in which.tolist()], dtype=object)


def _cut_sellers(
    trades: Decisions, steps: Ints, sellers: Ints, blocks: Floats, block_mw: float, why: Any
) -> None:
    """In each hour, take blocks from the seller's last requests that rest on extra generation."""
    extra_mw = trades.extra_mw[steps]
    own = (trades.seller == sellers[:, None]) & (extra_mw > 0)
    held = np.where(own, np.maximum(np.ceil(extra_mw / block_mw - 1e-6), 1), 0.0)
    later = held.sum(axis=1, keepdims=True) - held.cumsum(axis=1)
    taken = np.minimum(blocks[:, None] - later, held)
    row, slot = np.nonzero(taken > 0)
    at, by_mw = (steps[row], slot), taken[row, slot] * block_mw
    trades.p_mw[at] = less(trades.p_mw[at], by_mw)
    trades.extra_mw[at] = less(trades.extra_mw[at], by_mw)
    trades.reason[at] = why[row]


def _give_back(
    limits: Limits, block_mw: float, measure: _Measure, asked: Decisions, trades: Decisions
) -> None:
    """Return blocks while the flow still passes, since a cut may have made another needless.

    Each cut request ends with the limit that its next block breaks.
    """
    steps = np.flatnonzero((trades.p_mw < asked.p_mw).any(axis=1))
    while len(steps):
        row, slot = np.nonzero(trades.p_mw[steps] < asked.p_mw[steps])
        if not len(row):
            return
        at, trial = (steps[row], slot), np.arange(len(row))
        short_mw = (asked.p_mw[at] - trades.p_mw[at] - block_mw).round(9)
        whole = short_mw <= 0
        p_mw = np.where(whole, asked.p_mw[at], less(asked.p_mw[at], short_mw))
        extra_mw = np.where(whole, asked.extra_mw[at], less(asked.extra_mw[at], short_mw))
        rows = np.concatenate([steps, steps[row]])
        tried_mw = trades.extra_mw[rows]
        tried_mw[len(steps) + trial, slot] = extra_mw
        excess_mw = measure(rows, trades.by_seller(tried_mw))[0].excess * limits.mw_per_unit
        now_mw = excess_mw[row]
        allowed_mw = np.where(now_mw > 0, now_mw + _LEAST_EFFECT_MW * block_mw, 0.0)
        over_mw = excess_mw[len(steps) :] - allowed_mw
        passes = np.flatnonzero(over_mw.max(axis=1) <= TOLERANCE)
        first = np.full(len(steps), len(row))
        np.minimum.at(first, row[passes], passes)
        failed, won = np.flatnonzero(trial < first[row]), first[first < len(row)]
        trades.reason[at[0][failed], slot[failed]] = _names(limits, over_mw[failed].argmax(axis=1))
        steps, slot = at[0][won], slot[won]
        trades.p_mw[steps, slot], trades.extra_mw[steps, slot] = p_mw[won], extra_mw[won]
        full = steps[whole[won]], slot[whole[won]]
        trades.reason[full] = asked.reason[full]
