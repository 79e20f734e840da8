"""What interruptions cost, and counting them while the unserved share of each load changes."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.technology import Damage

_LEAST_SHARE = 1e-9


def customers(case: Case, year: int) -> Floats:
    """By load: its customers in that year."""
    return np.where(case.loads.present(year), case.loads.customers, 0.0)


class DamageCurves:
    """The damage function D of each load, or of those at the positions `loads`."""

    def __init__(self, case: Case, loads: Ints | slice = slice(None)) -> None:
        sectors = list(dict.fromkeys(case.loads.sector))
        self._curves = [case.settings.damage[sector] for sector in sectors]
        every = np.array([sectors.index(name) for name in case.loads.sector], dtype=np.intp)
        self.sector = every[loads]

    def eur_per_mw(self, from_h: float, to_h: float) -> Floats:
        """By load: D(to) − D(from), what an interruption adds between these two ages."""
        added = [_eur_per_kw(curve, to_h) - _eur_per_kw(curve, from_h) for curve in self._curves]
        return np.asarray(1000 * np.array(added)[self.sector])


def _eur_per_kw(curve: Damage, length_h: float) -> float:
    """Linear between the points, from D(0) = 0, and past the last with its slope."""
    times_h, costs = (0.0, *curve.duration_h), (0.0, *curve.eur_per_kw)
    k = min(max(bisect_left(times_h, length_h), 1), len(times_h) - 1)
    slope = (costs[k] - costs[k - 1]) / (times_h[k] - times_h[k - 1])
    return costs[k - 1] + slope * (length_h - times_h[k - 1])


@dataclass
class _Layer:
    start_h: float
    share: Floats


class InterruptionTally:
    """A partly shed load is that share of its customers. Who was cut off last returns first."""

    FIGURES = ("interruptions", "duration_h", "ens_mwh", "cost_eur")

    def __init__(self, curves: DamageCurves) -> None:
        self._curves = curves
        self._layers: list[_Layer] = []
        self._until_h = 0.0

    def add(self, start_h: float, end_h: float, unserved_pu: Floats, load_mw: Floats) -> Floats:
        """The `FIGURES` [figure, ..., load] that this time adds. After a gap, all had supply."""
        if abs(start_h - self._until_h) > 1e-6:
            self._layers = []
        self._until_h = end_h
        new = unserved_pu
        for layer in self._layers:
            layer.share = np.minimum(layer.share, new)
            new = new - layer.share
        self._layers.append(_Layer(start_h, new))
        self._layers = [layer for layer in self._layers if (layer.share > _LEAST_SHARE).any()]
        eur_per_mw = sum(
            layer.share * self._curves.eur_per_mw(start_h - layer.start_h, end_h - layer.start_h)
            for layer in self._layers
        )
        duration_h, load_mw = unserved_pu * (end_h - start_h), np.maximum(load_mw, 0)
        return np.array([new, duration_h, duration_h * load_mw, eur_per_mw * load_mw])
