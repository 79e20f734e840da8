"""Requests for trades in a run of hours, and what is granted of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.operation.operating_point import Trade
from dcnep.operation.trading.book import NO_BUYER, Sales


class TradeDecision(NamedTuple):
    """A request, what is granted of it, and the limit that binds if that is less."""

    requested_mw: float
    trade: Trade
    reason: str = ""


def less(p_mw: Any, by_mw: Any) -> Any:
    """A trade, or its extra generation, after a cut. So a cut takes the extra generation first."""
    return np.maximum(np.round(p_mw - by_mw, 9), 0.0)


@dataclass(frozen=True)
class Decisions:
    """[hour, slot], as in `Sales`. Cuts are written into `p_mw`, `extra_mw` and `reason`."""

    sellers: tuple[str, ...]
    seller: Ints
    """By slot, in rising order: a position in `sellers`."""
    buyer_bus: Ints
    requested_mw: Floats
    price_eur_per_mwh: Floats
    p_mw: Floats
    extra_mw: Floats
    reason: Any
    """An array of strings."""

    @classmethod
    def granted(cls, hours: int, sellers: Sequence[str], sales: Sequence[Sales]) -> "Decisions":
        """Each seller's requests, in full."""
        bus, p_mw, price, extra_mw = Sales.joined(hours, sales)
        seller = np.repeat(np.arange(len(sales)), [each.p_mw.shape[1] for each in sales])
        reason = np.full(bus.shape, "", dtype=object)
        return cls(tuple(sellers), seller, bus, p_mw, price, p_mw.copy(), extra_mw, reason)

    def __getitem__(self, hours: slice | Ints) -> "Decisions":
        asked = self.buyer_bus[hours], self.requested_mw[hours], self.price_eur_per_mwh[hours]
        granted = self.p_mw[hours], self.extra_mw[hours], self.reason[hours]
        return Decisions(self.sellers, self.seller, *asked, *granted)

    def copy(self) -> "Decisions":
        return self[np.arange(len(self.p_mw))]

    def by_seller(self, by_slot_mw: Floats) -> Floats:
        """Sums [row, seller]. They are added up in turn, so that empty slots change no digit."""
        total_mw = np.zeros((len(by_slot_mw), len(self.sellers)))
        ends = self.seller.searchsorted(np.arange(len(self.sellers) + 1)).tolist()
        for own_mw, (first, end) in zip(total_mw.T, pairwise(ends), strict=True):
            if end > first:
                own_mw[:] = by_slot_mw[:, first:end].cumsum(axis=1)[:, -1]
        return total_mw

    def slots(self, step: int) -> list[int]:
        """Those with a request in this hour."""
        return [slot for slot, bus in enumerate(self.buyer_bus[step].tolist()) if bus != NO_BUYER]

    def of_hour(self, step: int) -> list[TradeDecision]:
        columns = self.buyer_bus, self.p_mw, self.price_eur_per_mwh, self.extra_mw
        terms = zip(*(each[step].tolist() for each in columns), strict=True)
        rows = self.seller.tolist(), self.requested_mw[step].tolist(), self.reason[step], terms
        return [
            TradeDecision(requested_mw, Trade(self.sellers[seller], *own), reason)
            for seller, requested_mw, reason, own in zip(*rows, strict=True)
            if own[0] != NO_BUYER
        ]
