"""A seller's sales in a run of hours, in whole blocks."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from dcnep.model.arrays import Floats, Ints

NO_BUYER = -1
_BLOCK_ROUNDING = 1e-6


def whole_blocks(p_mw: float, block_mw: float) -> float:
    return round(math.floor(p_mw / block_mw + _BLOCK_ROUNDING) * block_mw, 9)


def in_whole_blocks(p_mw: Floats, block_mw: float) -> Floats:
    """`whole_blocks` for an array."""
    return (_blocks(p_mw, block_mw) * block_mw).round(9)


def _blocks(p_mw: Floats, block_mw: float) -> Floats:
    return np.floor(p_mw / block_mw + _BLOCK_ROUNDING)


class Sales(NamedTuple):
    """[hour, slot], in the order of asking. An empty slot has `NO_BUYER` and no power."""

    buyer_bus: Ints
    p_mw: Floats
    price_eur_per_mwh: Floats
    extra_mw: Floats
    """The part of `p_mw` that the seller generates only if the trade is approved."""

    @classmethod
    def listed(cls, by_hour: Sequence[Sequence[Sequence[Any]]]) -> "Sales":
        """From each hour's rows, whose last values may be missing and are then 0."""
        table = np.zeros((len(by_hour), max(map(len, by_hour), default=0), len(cls._fields)))
        table[:, :, 0] = NO_BUYER
        for own, rows in zip(table, by_hour, strict=True):
            for slot, row in zip(own, rows, strict=False):
                slot[: len(row)] = row
        return cls(table[:, :, 0].astype(np.intp), table[:, :, 1], table[:, :, 2], table[:, :, 3])

    @classmethod
    def joined(cls, hours: int, parts: Sequence["Sales"]) -> "Sales":
        """Their slots side by side."""
        if not parts:
            return cls.listed([()] * hours)
        columns: list[Any] = [np.concatenate(each, axis=1) for each in zip(*parts, strict=True)]
        return cls(*columns)


class SupplyCurve(NamedTuple):
    """[hour, source]: the surplus, then more generation; and the EUR/MWh given up for each."""

    p_mw: Floats
    eur_per_mwh: Floats


class SalesBook:
    """Each hour's sales are served from the surplus first, and then from more generation."""

    def __init__(self, supply: SupplyCurve, block_mw: float) -> None:
        self._block_mw, self.left = block_mw, supply
        self._extra_eur, self._extra_mw = np.zeros((2, len(supply.p_mw)))
        self._sold: list[Sales] = []

    @property
    def sales(self) -> Sales:
        return Sales.joined(len(self._extra_mw), self._sold)

    @property
    def extra_eur_per_mwh(self) -> Floats:
        return self._extra_eur / np.where(self._extra_mw, self._extra_mw, 1.0)

    def sell(self, buyer_bus: Ints, asked_mw: Floats, price_eur_per_mwh: Floats) -> None:
        """Serve requests [hour, slot] in turn. Buses and prices may be of any shape that fits."""
        if not asked_mw.any():
            return
        block_mw, (left_mw, costs) = self._block_mw, self.left
        up_to_mw, asked = left_mw.cumsum(axis=1), _blocks(asked_mw, block_mw)
        so_far = np.minimum(asked.cumsum(axis=1), _blocks(up_to_mw[:, -1:], block_mw))
        before = np.zeros_like(so_far)
        before[:, 1:] = so_far[:, :-1]
        p_mw = ((so_far - before) * block_mw).round(9)
        surplus_mw = np.maximum(left_mw[:, :1] - before * block_mw, 0.0)
        extra_mw = np.maximum(p_mw - surplus_mw, 0.0).round(9)
        due_mw = so_far[:, -1:] * block_mw - (up_to_mw - left_mw)
        taken_mw = np.minimum(np.maximum(due_mw, 0.0), left_mw)
        self.left = SupplyCurve(left_mw - taken_mw, costs)
        self._extra_eur += (taken_mw * costs)[:, 1:].sum(axis=1)
        self._extra_mw += extra_mw.sum(axis=1)
        sold = p_mw > 0
        buses, prices = np.where(sold, buyer_bus, NO_BUYER), np.where(sold, price_eur_per_mwh, 0.0)
        self._sold.append(Sales(buses, p_mw, prices, extra_mw))
