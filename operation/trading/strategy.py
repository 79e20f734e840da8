"""How a microgrid decides which trades to ask for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.operation.trading.book import SupplyCurve


class Request(NamedTuple):
    """An offer of power to the customers at a bus, for one hour.

    Attributes
    ----------
    buyer_bus : int
        The buyer's bus, by its pandapower index.
    p_mw : float
        The power offered. [MW]
    price_eur_per_mwh : float
        What the buyer pays the seller, who pays the wheeling fee from it. [EUR/MWh]

    Examples
    --------
    >>> dcnep.Request(3, 0.2, 110.0)._replace(p_mw=0.1)
    Request(buyer_bus=3, p_mw=0.1, price_eur_per_mwh=110.0)
    """

    buyer_bus: int
    p_mw: float
    price_eur_per_mwh: float


@dataclass(frozen=True)
class Outlook:
    """What a microgrid knows of one coming hour, once its standing contracts are served.

    The replay passes one to `Strategy.requests`. Build your own to test a strategy.

    Attributes
    ----------
    hour : int
        The hour, counted from 0 at the start of the year. [h]
    wholesale_eur_per_mwh : float
        What the company pays for the microgrid's surplus. [EUR/MWh]
    retail_eur_per_mwh : float
        What a buyer would pay the company. [EUR/MWh]
    wheeling_eur_per_mwh : float
        The company's fee for carrying traded power. [EUR/MWh]
    supply : tuple of (float, float)
        What it can sell, as pairs of power and what that costs it. First comes the surplus that
        the company would buy, then what it could generate on top, cheapest first. [MW, EUR/MWh]
    buyers : mapping of int to float
        What each of its buyers would take from it, by bus. [MW]
    seller_gain_share : float
        The seller's share of what a trade gains: the case's `trading.seller_gain_share`.
        [fraction]

    Examples
    --------
    >>> outlook = dcnep.Outlook(
    ...     hour=12,
    ...     wholesale_eur_per_mwh=80.0,
    ...     retail_eur_per_mwh=140.0,
    ...     wheeling_eur_per_mwh=40.0,
    ...     supply=((0.5, 80.0), (1.0, 120.0)),
    ...     buyers={3: 2.0},
    ...     seller_gain_share=0.5,
    ... )
    >>> sum(p_mw for p_mw, cost in outlook.supply)
    1.5
    """

    hour: int
    wholesale_eur_per_mwh: float
    retail_eur_per_mwh: float
    wheeling_eur_per_mwh: float
    supply: tuple[tuple[float, float], ...]
    buyers: Mapping[int, float]
    seller_gain_share: float


def gainful(supply: SupplyCurve, worth_eur_per_mwh: Floats) -> tuple[Floats, Floats]:
    """By hour: the MW of a supply that cost less than they are worth, and the dearest's cost."""
    there = supply.p_mw > 1e-9
    too_dear = there & (supply.eur_per_mwh >= worth_eur_per_mwh[:, None])
    used = there & ~np.logical_or.accumulate(too_dear, axis=1)
    return (
        np.sum(supply.p_mw, axis=1, where=used),
        np.max(supply.eur_per_mwh, axis=1, where=used, initial=-np.inf),
    )


def gainful_requests(
    supply: SupplyCurve,
    wanted_mw: Floats,
    retail_eur_per_mwh: Floats,
    wheeling_eur_per_mwh: float,
    seller_gain_share: float,
) -> tuple[Floats, Floats]:
    """`Strategy.requests` for many hours: what is left to offer as each buyer's turn comes
    [hour, buyer], and each hour's price."""
    worth = retail_eur_per_mwh - wheeling_eur_per_mwh
    total_mw, cost = gainful(supply, worth)
    cost = np.where(total_mw > 0, cost, worth)
    left_mw = np.subtract.accumulate(np.column_stack([total_mw, wanted_mw]), axis=1)[:, :-1]
    return left_mw, wheeling_eur_per_mwh + cost + seller_gain_share * (worth - cost)


class Strategy:
    """How a microgrid trades. This one sells wherever both sides gain.

    Subclass it and override `requests` to trade otherwise, then pass an instance to `simulate`
    as `strategies={"brewery": DayTrader()}`.

    Examples
    --------
    >>> class DayTrader(dcnep.Strategy):
    ...     def requests(self, outlook):
    ...         return super().requests(outlook) if 8 <= outlook.hour % 24 < 18 else []
    >>> night = dcnep.Outlook(2, 80.0, 140.0, 40.0, ((0.5, 80.0),), {3: 2.0}, 0.5)
    >>> DayTrader().requests(night)
    []
    """

    def requests(self, outlook: Outlook) -> Iterable[Request]:
        """Choose the trades to ask for in one hour.

        A MWh is worth the retail price less the wheeling fee. All supply that costs less is
        offered to the buyers in turn, at one price::

            price = wheeling + cost + seller_gain_share * (worth - cost)

        `cost` is that of the dearest supply offered, so that no part is sold at a loss.

        Parameters
        ----------
        outlook : Outlook
            The hour's prices, supply and buyers.

        Returns
        -------
        iterable of Request
            They are cut to whole blocks, and to what the seller can deliver, in the order given.
            The operator then approves what the grid can carry.

        Examples
        --------
        Only the first 0.5 MW cost less than the 100 EUR/MWh that they are worth:

        >>> outlook = dcnep.Outlook(
        ...     hour=12,
        ...     wholesale_eur_per_mwh=80.0,
        ...     retail_eur_per_mwh=140.0,
        ...     wheeling_eur_per_mwh=40.0,
        ...     supply=((0.5, 80.0), (1.0, 120.0)),
        ...     buyers={3: 2.0},
        ...     seller_gain_share=0.5,
        ... )
        >>> list(dcnep.Strategy().requests(outlook))
        [Request(buyer_bus=3, p_mw=0.5, price_eur_per_mwh=130.0)]
        """
        left_mw, price = gainful_requests(
            SupplyCurve(*np.array(outlook.supply, dtype=float).reshape(-1, 2).T[:, None]),
            np.array([[*outlook.buyers.values()]], dtype=float),
            np.array([outlook.retail_eur_per_mwh], dtype=float),
            outlook.wheeling_eur_per_mwh,
            outlook.seller_gain_share,
        )
        for (bus, wanted_mw), mw in zip(outlook.buyers.items(), left_mw[0].tolist(), strict=True):
            if mw <= 0:
                return
            yield Request(bus, min(wanted_mw, mw), float(price[0]))
