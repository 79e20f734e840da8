"""Runs, comparisons and sweeps as text for the terminal."""

import textwrap
from collections.abc import Iterator
from typing import Any

import pandas as pd

from dcnep.model.io.notebook import number
from dcnep.model.io.run.headlines import (
    broken_limits_title,
    failures,
    left_out,
    replayed_scenarios,
    scenario_verdict,
)
from dcnep.model.io.run.reader import REPORT, Run
from dcnep.model.plan import Plan
from dcnep.operation.dispatch.margins import Shortfall
from dcnep.scenarios.workflows.compare import Comparison
from dcnep.scenarios.workflows.sweep import (
    HEADLINE_FIGURES,
    Sweep,
    plus_minus,
    point_labels,
    points_and_seeds,
)
from dcnep.showing import MOST_ROWS, WIDTH, lines, show, table, wrapped

__all__ = ["lines", "show"]

_COMPONENT = ("element", "failure_rate_per_yr", "saifi", "saidi_h", "ens_mwh", "cost_eur")


@lines.register
def _run(run: Run) -> Iterator[str]:
    summary = run.summary
    yield f"{summary['case']}: {summary['command']}"
    if "replayed_saving" in summary.get("study", {}):
        yield ""
        yield from _saving(run, summary["study"])
    parts = {"plan": _plan, "replay": _replay, "reliability": _reliability, "trades": _trades}
    for section, part in parts.items():
        if section in summary:
            yield ""
            yield from part(run, summary[section])
    yield ""
    if synthetic := [
        n for n, o in run.case.origins.items() if o.synthetic and n.startswith("series")
    ]:
        yield f"Synthetic input: {', '.join(synthetic)}"
    yield from (textwrap.fill(text, WIDTH) for text in left_out(summary))
    yield from (wrapped("Warning: ", warning) for warning in summary["warnings"])
    report = run.folder / REPORT
    yield f"Report: {report}" if report.is_file() else f"Results: {run.folder}"


def _horizon(run: Run) -> str:
    return "1 year" if run.case.years == 1 else f"{run.case.years} years"


def _saving(run: Run, study: dict[str, Any]) -> Iterator[str]:
    verdict = "holds" if study["holds"] else "DOES NOT HOLD"
    if not run.summary["baseline_replay"]["holds"]:
        verdict += "; the baseline DOES NOT HOLD"
    yield f"Replayed saving: {study['replayed_saving']:z.1%}. The plan {verdict}."
    yield f"  Present value over {_horizon(run)}, at the forecast demand and under the same faults:"
    yield f"  {'':<9}{'replayed':>18}{'planned':>18}"
    for label, key, form, unit in (
        ("Plan", "cost", ",.0f", " EUR"),
        ("Baseline", "baseline_cost", ",.0f", " EUR"),
        ("Saving", "saving", "z.2%", ""),
    ):
        cells = (f"{study[f'{side}_{key}']:{form}}{unit}" for side in ("replayed", "planned"))
        yield f"  {label:<9}" + "".join(f"{cell:>18}" for cell in cells)


def _search(run: Run, plan: dict[str, Any]) -> Iterator[str]:
    """The planner's own figures, which are expected over the demand scenarios."""
    yield (
        f"Cost       {plan['total_cost']:>14,.0f} EUR, expected present value over {_horizon(run)}"
    )
    yield f"Baseline   {plan['baseline_cost']:>14,.0f} EUR, so the plan saves {plan['saving']:z.1%}"
    if plan["gap"] is not None:
        gap_eur = plan["total_cost"] - plan["lower_bound"]
        gap = f"a gap of {plan['gap']:z.2%} ({gap_eur:z,.0f} EUR)"
        yield f"Bound      {plan['lower_bound']:>14,.0f} EUR, {gap}"
    found = "The plan was given. Baseline found" if plan.get("given") else "Found"
    found += f" by {plan['method']} in {plan['seconds']:.0f} s"
    if plan["baseline_gap"] is not None:
        found += f"; the baseline's gap is {plan['baseline_gap']:z.2%}"
        if (gap_eur := plan.get("baseline_gap_eur")) is not None:
            found += f" ({gap_eur:z,.0f} EUR)"
    yield found


def _plan(run: Run, plan: dict[str, Any]) -> Iterator[str]:
    if run.plan.empty:
        yield "Build nothing."
    for year, builds in run.plan.groupby("year"):
        yield f"Year {year}: invest {builds.cost.sum():,.0f} EUR"
        for (kind, name), own in builds.groupby(["kind", "type"]):
            places = (
                (f"{b.count} at {b.location}" if b.count > 1 else b.location)
                + (f" until year {b.last_year}" if b.last_year else "")
                for b in Plan.from_rows(own.to_dict("records")).builds
            )
            label = name if name.startswith(kind) else f"{kind} {name}"
            yield wrapped(f"  {label:<23} ", ", ".join(places))
    yield from _reasons(run)
    yield ""
    yield from _search(run, plan)
    if not plan["keeps_limits"]:
        advice = ":" if plan.get("given") else ". Offer more options, or relax these:"
        yield broken_limits_title(run.summary) + advice
    elif "replay" not in run.summary and (widened := _at_widened_limits(run)):
        yield wrapped("Planned", widened)
    yield from (f"  {Shortfall(**each)}" for each in plan["shortfalls"][: 2 * MOST_ROWS])


def _reasons(run: Run) -> Iterator[str]:
    """Of the dearest grid measures."""
    if "reason" not in (plan := run.table("plan")):
        return
    told = plan.dropna(subset="reason").sort_values("cost", ascending=False, kind="stable")
    yield "Why:"
    for row in told.head(MOST_ROWS).itertuples():
        yield wrapped(f"  {row.kind} {row.location}: ", row.reason)
    if len(told) > MOST_ROWS:
        yield f"  The reasons for {len(told) - MOST_ROWS} more are in plan.csv."


def _at_widened_limits(run: Run) -> str:
    widened = run.case.settings.grid.widened()
    return f", at widened limits: {'; '.join(widened)}" if widened else ""


def _replay(run: Run, replay: dict[str, Any]) -> Iterator[str]:
    verdict = "HELD" if replay["holds"] else "DID NOT HOLD"
    rounds = len(run.summary.get("study", {}).get("rounds", ()))
    if replay["holds"] and replay["fault_hours"]:
        verdict += " outside faults"
    if rounds > 1:
        verdict += f" in round {rounds}"
    yield wrapped(f"Replay of {replay['hours']:,} hours: ", verdict + _at_widened_limits(run))
    yield (
        f"  {replay['violation_hours']:,} hours with a violation outside faults, "
        f"{replay['failed_hours']:,} failed"
    )
    yield from (f"    {cause}" for cause in failures(replay))
    cost, planned = replay["operating_cost"], replay["planned_operating_cost"]
    change = f"{(cost - planned) / abs(planned):+z.1%}" if planned else ""
    # A study shows present values, and a plain sum would be read against them.
    shows_sums = "plan" not in run.summary
    if shows_sums:
        against = "" if planned is None else f" against {planned:,.0f} planned"
        yield f"  operating cost {cost:,.0f} EUR{against}" + (f" ({change})" if change else "")
    elif change:
        yield f"  operating cost {change} against planned"
    if replay["traded_mwh"] or replay["refused_trades_mwh"]:
        yield (
            f"  traded {replay['traded_mwh']:,.1f} MWh, refused "
            f"{replay['refused_trades_mwh']:,.1f}, cancelled {replay['cancelled_trades_mwh']:,.1f}"
        )
    if replay.get("feed_in_mwh") or replay.get("curtailed_feed_in_mwh"):
        yield (
            f"  other generators and stores fed in {replay['feed_in_mwh']:,.1f} MWh, and were "
            f"curtailed by {replay['curtailed_feed_in_mwh']:,.1f}"
        )
    faults = "1 fault" if len(run.events) == 1 else f"{len(run.events):,} faults"
    yield (
        f"  {faults}; in all, DLC {replay['dlc_mwh']:,.2f} MWh, shed "
        f"{replay['shed_mwh']:,.2f} MWh, heat unserved {replay['unserved_heat_mwh']:,.2f} MWh"
    )
    for key, what in (("interruption_cost", "interruptions"), ("unserved_heat_cost", "lost heat")):
        if shows_sums and (damage := replay.get(key)):
            yield f"  {what} cost {damage:,.0f} EUR on top of the operating cost"
    if replay["violation_hours"]:
        broken = run.table("violations").query("not fault").sort_values("size", ascending=False)
        groups = broken.groupby(["element", "limit"], sort=False)
        worst = groups.head(1).assign(hours=groups.size().to_numpy())
        yield "The worst hour of each violation (all are in violations.csv):"
        yield from table(worst[["element", "limit", "size", "unit", "year", "hour", "hours"]])
    if scenarios := replayed_scenarios(run.summary):
        drawn = run.case.settings.uncertainty.demand_samples
        which = "the highest drawn demand scenario" if drawn else "demand above the forecast"
        yield f"Replay of {which}, where it is hardest:"
        yield from (wrapped("  ", scenario_verdict(each)) for each in scenarios)


def _trades(run: Run, trades: dict[str, Any]) -> Iterator[str]:
    yield (
        f"Transfers in hour {trades['peak_hour']} of year {trades['year']}, the peak of the "
        f"{trades['hours']:,} hours studied ({trades['peak_load_mw']:.4g} MW)"
    )
    yield "MW that the grid allows / MW worth trading, and what limits the first:"
    peak = run.table("transfer_peak")
    cells = [f"{r.feasible_mw:.2f} / {r.optimal_mw:.2f} {r.limit}" for r in peak.itertuples()]
    by_bus = peak.assign(cell=cells).pivot(index="buyer_bus", columns="seller", values="cell")
    yield from table(by_bus.fillna("-").rename_axis("to bus").reset_index(), most=None)


def _reliability(run: Run, figures: dict[str, Any]) -> Iterator[str]:
    limit = figures["mwri_limit"]
    against = (
        ""
        if limit is None
        else f", {'within' if figures['mwri'] <= limit else 'ABOVE'} its limit of {limit:g}"
    )
    yield f"Reliability in year {figures['year']}: MWRI {figures['mwri']:.2f}{against}"
    yield (
        f"  SAIFI {figures['saifi']:.4g}, SAIDI {figures['saidi_h']:.4g} h, not supplied "
        f"{figures['ens_mwh']:.4g} MWh, costing {figures['ensc']:,.0f} EUR a year"
    )
    if heat_eur := figures.get("unserved_heat_cost"):
        lost = f"{figures['unserved_heat_mwh']:.4g} MWh"
        yield f"  heat not delivered {lost}, costing {heat_eur:,.0f} EUR a year"
    if run.summary["command"] == "reliability":
        yield "The costliest components (all are in components.csv):"
        yield from table(run.table("components")[list(_COMPONENT)])


@lines.register
def _comparison(done: Comparison) -> Iterator[str]:
    figures = done.table.set_index("run").T.map(number).replace("nan", "-")
    for title, frame in (("Inputs that differ", done.inputs), ("Results", figures)):
        if len(frame):
            yield title
            yield textwrap.indent(frame.rename_axis(columns=None).to_string(), "  ")
    yield from (wrapped("Warning: ", warning) for warning in done.warnings)
    yield f"Report: {done.report}"


@lines.register
def _sweep(done: Sweep) -> Iterator[str]:
    labels = point_labels(done)
    yield points_and_seeds(done)
    for name in HEADLINE_FIGURES:
        rows = done.table[done.table.figure == name]
        if rows["mean"].any():
            shown = {
                "point": [labels[point - 1] for point in rows.point],
                name: map(plus_minus, rows["mean"], rows.high),
                "against point 1": map(plus_minus, rows.difference, rows.difference_high),
            }
            yield ""
            yield from table(pd.DataFrame(shown), most=None)
    yield ""
    yield from (wrapped("Warning: ", warning) for warning in done.warnings)
    yield f"All figures: {done.folder / 'statistics.csv'}"
    yield f"Report: {done.folder / REPORT}"
