"""What the operator tells other simulators, as records with the JSON shapes of the manual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from dcnep.model.arrays import Floats, Ints


@dataclass(frozen=True)
class SegmentOrders:
    """How the grid is to be run in a part of an hour; by default intact, for the whole hour."""

    share: float = 1.0
    """Of the hour."""
    out: Sequence[str] = field(default_factory=list)
    """The elements that are out of service."""
    switched: Sequence[int] = field(default_factory=list)
    """The switches that are not in their normal state."""
    formers: Sequence[str] = field(default_factory=list)
    """The resources that hold an island."""
    p_mw: Mapping[str, float] = field(default_factory=dict)
    """By resource."""
    served_pu: Sequence[float] | None = None
    other_served_pu: Sequence[float] | None = None
    """By load, in and outside the load table; None if all is served."""
    limits_mw: Mapping[str, float] = field(default_factory=dict)
    """For generators that are curtailed further than the schedule has them."""

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> Self:
        """A user's own operator need not know of generators, or of loads outside the table."""
        return cls(
            data["share"],
            data["out"],
            data["switched"],
            data["formers"],
            data.get("p_mw", {}),
            data["served_pu"],
            data.get("other_served_pu"),
            data.get("limits_mw", {}),
        )


class TradeOutcomes(NamedTuple):
    """What became of the requests of some hours, as columns.

    In lockstep, `trades` has a row for each with the columns from `seller` to `reason`.
    """

    step: Ints
    """The hour, counted from the first."""
    seller: Any
    buyer_bus: Ints
    requested_mw: Floats
    approved_mw: Floats
    cancelled_mw: Floats
    """The part of `approved_mw` that load relief or a fault took back."""
    price_eur_per_mwh: Floats
    reason: Any
    """The limit that kept the request from being approved in full."""
    cut_mw: Floats
    """The part of `cancelled_mw` for which load was switched off."""

    def rows(self) -> list[list[Any]]:
        return [*map(list, zip(*(column.tolist() for column in self[1:-1]), strict=True))]

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]], cut_mw: Sequence[float] | None) -> Self:
        """One hour's. An operator that does not tell `cut_mw` has cut all that it cancelled."""
        columns: Any = np.array(rows, dtype=object).reshape(len(rows), len(cls._fields) - 2).T
        seller, bus, *amounts, reason = columns
        requested_mw, approved_mw, cancelled_mw, price = np.array(amounts, dtype=float)
        told = cut_mw is not None and len(cut_mw) == len(rows)
        asked = np.zeros(len(rows), np.intp), seller, bus.astype(np.intp), requested_mw
        own_mw = np.array(cut_mw, dtype=float) if told else cancelled_mw
        return cls(*asked, approved_mw, cancelled_mw, price, reason, own_mw)
