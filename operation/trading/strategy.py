"""How a microgrid decides which trades to ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple


class Request(NamedTuple):
    """An offer of power to the customers at a bus, for one hour."""

    buyer_bus: int
    p_mw: float
    price_eur_per_mwh: float
    """What the buyer pays the seller, who pays the wheeling fee from it."""


@dataclass(frozen=True)
class Outlook:
    """What a microgrid knows of one coming hour, once its standing contracts are served."""

    hour: int
    wholesale_eur_per_mwh: float
    retail_eur_per_mwh: float
    wheeling_eur_per_mwh: float
    supply: tuple[tuple[float, float], ...]
    """What it can sell, as pairs of MW and the EUR/MWh that it gives up for them.

    First comes the surplus that the company would buy at the wholesale price, then what it
    could generate on top, cheapest first.
    """
    buyers: Mapping[int, float]
    """The MW that each of its buyers would take from it."""
    seller_gain_share: float


def gainful(supply: Iterable[tuple[float, float]], worth_eur_per_mwh: float) -> tuple[float, float]:
    """The MW of a supply that cost less than they are worth, and the cost of the dearest."""
    total_mw, cost = 0.0, float("-inf")
    for p_mw, eur_per_mwh in supply:
        if p_mw > 1e-9:
            if eur_per_mwh >= worth_eur_per_mwh:
                break
            total_mw, cost = total_mw + p_mw, max(cost, eur_per_mwh)
    return total_mw, cost


class Strategy:
    """Sells wherever both sides gain. Subclass it and override `requests` to trade otherwise.

    Requests are cut to whole blocks, and to what the seller can deliver, in the order given.
    """

    def requests(self, outlook: Outlook) -> Iterable[Request]:
        """The trades to ask for in one hour."""
        worth = outlook.retail_eur_per_mwh - outlook.wheeling_eur_per_mwh
        left_mw, cost = gainful(outlook.supply, worth)
        for bus, wanted_mw in outlook.buyers.items():
            if left_mw <= 0:
                return
            price = outlook.wheeling_eur_per_mwh + cost + outlook.seller_gain_share * (worth - cost)
            yield Request(bus, min(wanted_mw, left_mw), price)
            left_mw -= wanted_mw
