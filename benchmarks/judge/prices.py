"""What a plan costs, from `dcnep.simulate`, `dcnep.reliability` and annuities worked out here."""

import hashlib
import json
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import dcnep
from benchmarks.judge.cases import PERIOD_H, YEAR_H, Counts, History, TinyCase

_DRIFT = 5e-5
"""A tenth of the judge's least allowance."""


class Span(NamedTuple):
    """The hours of one replay. With no seed, no faults are drawn."""

    start: int
    hours: int
    seed: int | None = None


class Replayed(NamedTuple):
    eur_per_yr: float
    holds: bool


class Price(NamedTuple):
    """Present values."""

    assets_eur: float
    total_eur: np.ndarray
    """By seed."""


PERIOD = Span(0, PERIOD_H)


def assets_eur_per_yr(case: TinyCase, counts: Counts) -> float:
    """Fixed costs, and the annuity of the investment I, paid at the start of each of n years.

    That is I (1 - v) / (1 - v^n), with v = 1 / (1 + r).
    """
    v = 1 / (1 + case.discount_rate)
    return sum(
        n * (offer.capex_eur * (1 - v) / (1 - v**offer.lifetime_yr) + offer.fixed_eur_per_yr)
        for offer, n in zip(case.offers, counts, strict=True)
    )


class Pricer:
    """Prices the plans of one case. With a `cache` folder, what it has replayed is kept there."""

    def __init__(self, case: TinyCase, seeds: int, cache: Path | None = None) -> None:
        self._case, self._seeds = case, seeds
        self.resolved = dcnep.check(case.folder).case
        files = b"".join(path.read_bytes() for path in sorted(case.folder.iterdir()))
        name = f"{case.seed}-{hashlib.sha256(files).hexdigest()[:12]}.json"
        self._file = cache / name if cache else None
        stored = self._file and self._file.is_file()
        self._known: dict[str, Any] = json.loads(self._file.read_bytes()) if stored else {}

    def price(self, plan: History) -> Price | None:
        """None if the plan does not hold. A year's replay depends only on what stands in it."""
        assets_eur, total_eur = 0.0, np.zeros(self._seeds)
        for year, counts in enumerate(plan, 1):
            if (running_eur := self._running_eur(year, counts)) is None:
                return None
            worth = (1 + self._case.discount_rate) ** (1 - year)
            assets_eur += worth * assets_eur_per_yr(self._case, counts)
            total_eur += worth * running_eur
        return Price(assets_eur, total_eur + assets_eur)

    def _running_eur(self, year: int, counts: Counts) -> np.ndarray | None:
        """By seed: a year's operation and expected interruptions."""
        calm = self._replayed(year, counts, PERIOD)
        if not calm.holds:
            return None
        if not (spans := self._drawn_spans(counts)):
            return np.full(self._seeds, calm.eur_per_yr)
        drawn = [self._replayed(year, counts, span) for span in spans]
        if not all(each.holds for each in drawn):
            return None
        return np.array([each.eur_per_yr for each in drawn]) + self._damage_eur(year, counts)

    def _drawn_spans(self, counts: Counts) -> list[Span]:
        """There are none if nothing can fail: every period of the year is then like the first.

        The peak charge turns on the year's worst hour, and needs whole years. All other costs add
        up over time, so two periods are a fair sample, once the faults have forgotten that the year
        began with everything in service.
        """
        case = self._case
        if not (case.fails or any(n and o.fails for o, n in zip(case.offers, counts, strict=True))):
            return []
        start, hours = (0, YEAR_H) if case.peak_charge else (10 * PERIOD_H, 2 * PERIOD_H)
        return [Span(start, hours, seed) for seed in range(self._seeds)]

    def replay(self, year: int, counts: Counts, span: Span) -> Replayed:
        """Replay a span now, and scale its cost to a year."""
        with tempfile.TemporaryDirectory() as out:
            replay = dcnep.simulate(
                self.resolved, plan=self._case.table(counts), year=year, start=span.start,
                hours=span.hours, faults=span.seed is not None, seed=span.seed, out=out, workers=1,
                report=False, enumeration=False, pricing=False,
            ).summary["replay"]  # fmt: skip
        return Replayed(replay["operating_cost"] * YEAR_H / span.hours, replay["holds"])

    def _replayed(self, year: int, counts: Counts, span: Span) -> Replayed:
        if (key := json.dumps([year, counts, span])) not in self._known:
            self._keep(key, self.replay(year, counts, span))
        return Replayed(*self._known[key])

    def _damage_eur(self, year: int, counts: Counts) -> float:
        if (key := json.dumps([year, counts])) not in self._known:
            with tempfile.TemporaryDirectory() as out:
                run = dcnep.reliability(
                    self.resolved, plan=self._case.table(counts), year=year, out=out
                )
            found, heat = run.summary["reliability"], self.resolved.settings.heat
            self._keep(key, found["ensc"] + found["unserved_heat_mwh"] * heat.unserved_eur_per_mwh)
        return float(self._known[key])

    def _keep(self, key: str, value: Any) -> None:
        self._known[key] = value
        if self._file:
            self._file.parent.mkdir(parents=True, exist_ok=True)
            draft = self._file.with_suffix(".draft")
            draft.write_text(json.dumps(self._known), encoding="utf-8")
            draft.replace(self._file)

    def drop_if_stale(self) -> bool:
        """Repeat the cached replay of the fullest plan, and forget all if its result has moved."""
        counts = tuple(offer.most for offer in self._case.offers)
        if (kept := self._known.get(json.dumps([1, counts, PERIOD]))) is None:
            return False
        then, now = Replayed(*kept), self.replay(1, counts, PERIOD)
        moved = now.holds != then.holds or abs(now.eur_per_yr / then.eur_per_yr - 1) > _DRIFT
        if moved:
            self._known = {}
        return moved
