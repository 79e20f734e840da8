"""A run's verdict and main figures, in words, from its summary."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from dcnep.model.hourly import HOURLY

_HEADLINES = {
    "study.replayed_saving": ("Replayed saving against the baseline", "{:.1%}"),
    "study.planned_saving": ("Planned saving, also at the forecast demand", "{:.1%}"),
    "study.replayed_cost": ("Replayed cost of the plan, present value", "{:,.0f} EUR"),
    "study.replayed_baseline_cost": ("Replayed cost of the baseline, present value", "{:,.0f} EUR"),
    "plan.total_cost": ("Expected cost of the plan, present value", "{:,.0f} EUR"),
    "plan.saving": ("Expected saving against the baseline", "{:.1%}"),
    "plan.gap": ("Gap to the lower bound", "{:.2%}"),
    "plan.baseline_gap": ("The baseline's gap", "{:.2%}"),
    "replay.hours": ("Hours replayed", "{:,}"),
    "replay.violation_hours": ("Hours with a violation outside faults", "{:,}"),
    "replay.failed_hours": ("Hours that did not converge or balance", "{:,}"),
    "replay.operating_cost": ("Replayed cost of operation", "{:,.0f} EUR"),
    "replay.shed_mwh": ("Load shed, faults included", "{:,.2f} MWh"),
    "replay.unserved_heat_mwh": ("Heat not delivered, faults included", "{:,.2f} MWh"),
    "reliability.mwri": ("Reliability index MWRI", "{:.2f}"),
    "reliability.saifi": ("SAIFI", "{:.3g} a year"),
    "reliability.saidi_h": ("SAIDI", "{:.3g} h a year"),
    "trades.peak_load_mw": ("Peak load", "{:.4g} MW"),
    "trades.worthwhile_pairs_at_peak": ("Pairs that would trade at the peak", "{:,}"),
}
_SKIPPED = {"reliability": "the enumeration of faults", "pricing": "the planner's estimate"}
_SOLVER_TOLERANCE = 1e-6
_MOST_LIMITS = 3


def gap_is_negative(gap: float | None) -> bool:
    """Whether a plan costs less than its lower bound by more than the solver's rounding."""
    return gap is not None and gap < -_SOLVER_TOLERANCE


def headlines(summary: Mapping[str, Any]) -> pd.DataFrame:
    """The main figures that the run has, each with its key in `summary`."""
    rows = []
    for key, (label, pattern) in _HEADLINES.items():
        section, name = key.split(".")
        if key == "replay.operating_cost" and "plan" in summary:
            continue  # a plain sum, which would be read against the present values
        if (value := summary.get(section, {}).get(name)) is not None:
            rows.append((label, pattern.format(value), key))
    return pd.DataFrame(rows, columns=["figure", "value", "in summary"])


def verdicts(summary: Mapping[str, Any], widened: Sequence[str]) -> Iterator[str]:
    """Whether plan and replay kept the limits. Each sentence names those that were `widened`."""
    limits = f", at widened limits: {'; '.join(widened)}" if widened else ""
    if "plan" in summary:
        if not summary["plan"]["keeps_limits"]:
            yield f"{broken_limits_title(summary)}{limits}."
        elif "replay" not in summary:
            yield f"The plan keeps every limit on the planner's days{limits}. It was not replayed."
    if "replay" in summary:
        if not summary["replay"]["holds"]:
            yield f"The replay DID NOT HOLD{limits}."
        elif summary["replay"]["fault_hours"]:
            yield f"The replay held outside faults{limits}."
        else:
            yield f"The replay held{limits}."
    for scenario in replayed_scenarios(summary):
        yield scenario_verdict(scenario)


def broken_limits_title(summary: Mapping[str, Any]) -> str:
    given = summary["plan"].get("given")
    return "THE GIVEN PLAN BREAKS A LIMIT" if given else "NO PLAN FOUND KEEPS EVERY LIMIT"


def replayed_scenarios(summary: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The years that a study replayed at a demand above the forecast."""
    return list(summary.get("study", {}).get("scenarios", ()))


def scenario_failures(summary: Mapping[str, Any]) -> list[str]:
    return [scenario_verdict(each) for each in replayed_scenarios(summary) if not each["holds"]]


def scenario_verdict(scenario: Mapping[str, Any]) -> str:
    """One of `replayed_scenarios`, with what it broke."""
    name = (
        f"Year {scenario['year']} at {100 * scenario['demand_factor']:.4g}% of the forecast demand"
    )
    if scenario["holds"]:
        return f"{name} held."
    causes = []
    if hours := scenario["violation_hours"]:
        limits = scenario["limits"]
        more = f" and {len(limits) - _MOST_LIMITS} more" if limits[_MOST_LIMITS:] else ""
        causes.append(f"{', '.join(limits[:_MOST_LIMITS])}{more} in {_hours(hours)}")
    return f"{name} DID NOT HOLD: {'; '.join([*causes, *failures(scenario)])}."


def unsolved_hours(replay: Mapping[str, Any]) -> int:
    """The part of a replay's `failed_hours` in which a flow did not converge."""
    return int(replay["failed_hours"] - replay.get("unbalanced_hours", 0))


def failures(replay: Mapping[str, Any]) -> list[str]:
    """A replay's `failed_hours`, by cause."""
    causes = {
        "a flow did not converge": unsolved_hours(replay),
        "power or heat was out of balance": replay.get("unbalanced_hours", 0),
    }
    return [f"{_hours(hours)} in which {cause}" for cause, hours in causes.items() if hours]


def _hours(count: int) -> str:
    return "1 hour" if count == 1 else f"{count:,} hours"


def left_out(summary: Mapping[str, Any]) -> Iterator[str]:
    """What a run was asked to skip, as sentences."""
    skipped, hourly = summary.get("skipped", ()), summary.get("hourly", ())
    missing = [text for name, text in _SKIPPED.items() if name in skipped]
    if tables := [name for name in skipped if name in HOURLY and f"{name}_extremes" not in hourly]:
        missing.append(f"the hourly tables {', '.join(tables)}")
    if missing:
        yield f"Skipped: {'; '.join(missing)}."
    if cut := [name for name in HOURLY if f"{name}_extremes" in hourly]:
        yield f"Only each element's extremes were recorded of {', '.join(cut)}."
