"""The opening of the report: its verdicts, the table of what is built, and the map."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from dcnep.analysis import figures
from dcnep.analysis.figures import labels, places, style
from dcnep.analysis.report import page
from dcnep.analysis.report.page import Card, Chart, Head, Section, Table, Value, counted, number
from dcnep.model.case import Case
from dcnep.model.io.run.headlines import (
    failures,
    gap_is_negative,
    left_out,
    replayed_scenarios,
    scenario_failures,
)
from dcnep.model.io.run.reader import Run
from dcnep.model.technology import Store
from dcnep.operation.dispatch.margins import Shortfall

_TITLES = {
    "study": "expansion plan and its hourly replay",
    "plan": "expansion plan",
    "simulate": "hourly replay",
    "reliability": "reliability",
    "trades": "limits on trade",
}
_METHODS = {"iaga": "genetic search", "exhaustive": "trying every plan"}
_MODELLED = {"shapes": "demand profiles", "generators": "other generators' output"}
_MOST_YEAR_COLUMNS = 8


def head(run: Run) -> Head:
    summary, case = run.summary, run.case
    parts = (("plan", _plan), ("replay", _replay), ("reliability", _outages), ("trades", _trades))
    cards = [card for name, make in parts if name in summary for card in make(run)]
    synthetic = {
        _MODELLED.get(name.partition(".")[0]) or labels.series_label(name).lower()
        for name, origin in case.origins.items()
        if origin.synthetic
    }
    notes = [f"Synthetic, not measured: {', '.join(sorted(synthetic))}. See the assumptions."]
    missed = _shortfalls(run) if summary.get("plan", {}).get("keeps_limits") else []
    return Head(
        f"{summary['case']}: {_TITLES.get(summary['command'], summary['command'])}",
        case.settings.description,
        cards,
        list(_alarms(run)),
        [*summary.get("warnings", ()), *missed],
        [*(notes if synthetic else []), *left_out(summary)],
    )


def _shortfalls(run: Run) -> list[str]:
    return [f"{Shortfall(**each)}." for each in run.summary["plan"]["shortfalls"]]


def _alarms(run: Run) -> Iterator[str]:
    summary = run.summary
    if "replay" in summary and not (replay := summary["replay"])["holds"]:
        causes = []
        if broken := replay["violation_hours"]:
            causes.append(f"{counted(broken, 'hour')} with a violation outside faults")
        causes += failures(replay)
        yield f"The replay did not hold: {' and '.join(causes)}. See “Limits”."
    yield from scenario_failures(summary)
    if "plan" in summary and not summary["plan"]["keeps_limits"]:
        yield (
            "The given plan breaks these limits in the planner's model:"
            if summary["plan"].get("given")
            else "No plan was found that keeps every limit. Offer more options, or relax these:"
        )
        yield from _shortfalls(run)


def _value(run: Run, key: str, digits: int | None = None) -> Value:
    section, name = key.split(".")
    return Value(key, number(run.summary[section][name], digits))


def _share(run: Run, key: str, digits: int = 1) -> Value:
    section, name = key.split(".")
    return Value(key, page.percent(run.summary[section][name], digits))


def _replayed_saving(run: Run) -> Card:
    cost, baseline = (_value(run, f"study.replayed_{n}", 0) for n in ("cost", "baseline_cost"))
    horizon = f"present value over {counted(run.case.years, 'year')}"
    lines: list[list[str | Value]] = [
        [cost, " EUR against the baseline's ", baseline, f" EUR, {horizon}."],
        ["Planned: ", _share(run, "study.planned_saving"), ", also at the forecast demand."],
    ]
    for name, section in (("plan", "study"), ("baseline", "baseline_replay")):
        if not run.summary[section]["holds"]:
            lines.append([f"The {name} does not hold."])
    return Card("What does it save in the replay?", [_share(run, "study.replayed_saving")], lines)


def _expected_cost(run: Run) -> Card:
    saving, baseline = _share(run, "plan.saving"), _value(run, "plan.baseline_cost", 0)
    lines: list[list[str | Value]] = [
        ["Saves ", saving, " of the baseline's ", baseline, " EUR."],
        [
            f"Expected present value over {counted(run.case.years, 'year')}. The baseline "
            "builds networks and gas boilers only."
        ],
    ]
    return Card("What does it cost?", [_value(run, "plan.total_cost", 0), " EUR"], lines)


def _optimality(run: Run, with_cost: bool) -> Card:
    plan = run.summary["plan"]
    answer: list[str | Value] = ["Not known"]
    lines: list[list[str | Value]] = []
    if with_cost:
        cost, saving = _value(run, "plan.total_cost", 0), _share(run, "plan.saving")
        lines.append(["The planner expects ", cost, " EUR, a saving of ", saving, "."])
    if plan.get("given"):
        lines.append(["The plan was given, so a cheaper one may exist."])
    elif plan["gap"] is None:
        lines.append(["The search gave no lower bound, so a cheaper plan may exist."])
    elif gap_is_negative(plan["gap"]):
        lines.append(["The plan costs less than its lower bound, which is not to be trusted."])
    else:
        answer = ["Within ", _share(run, "plan.gap", 2)]
        bound = _value(run, "plan.lower_bound", 0)
        lines.append(["In the planning model, no plan costs less than ", bound, " EUR."])
    found = "Baseline found" if plan.get("given") else "Found"
    lines.append([f"{found} by {_METHODS.get(plan['method'], plan['method'])}."])
    if plan["baseline_gap"] is not None:
        lines[-1] += [" The baseline's gap is ", _share(run, "plan.baseline_gap", 2), "."]
    return Card("How close to optimal?", answer, lines)


def _plan(run: Run) -> Iterator[Card]:
    proved = "replayed_saving" in run.summary.get("study", {})
    yield _replayed_saving(run) if proved else _expected_cost(run)
    yield _optimality(run, with_cost=proved)
    if "replay" not in run.summary:
        advice = "It was priced on typical days. “dcnep study” replays every hour."
        yield Card("Did it hold hour by hour?", ["Not tested"], [[advice]])


def _replay(run: Run) -> Iterator[Card]:
    replay = run.summary["replay"]
    cost, hours = _value(run, "replay.operating_cost", 0), _value(run, "replay.hours", 0)
    change = page.change(replay["operating_cost"], replay["planned_operating_cost"] or 0.0)
    lines: list[list[Any]] = [
        [
            _value(run, "replay.violation_hours", 0),
            " of ",
            hours,
            " hours broke a limit outside faults.",
        ]
    ]
    if replay["failed_hours"]:
        failed = _value(run, "replay.failed_hours", 0)
        lines.append(["Hours that did not converge or balance: ", failed, "."])
    if "plan" in run.summary:
        # Only the share: the sum is not discounted, and would be read against the present values.
        lines.append([f"Operation cost {change} against the planner's estimate."])
    else:
        shed, cold = _value(run, "replay.shed_mwh"), _value(run, "replay.unserved_heat_mwh")
        faults = f"{counted(len(run.events), 'fault')}. Not supplied: "
        lines.append([faults, shed, " MWh of power, ", cold, " MWh of heat."])
    holds = replay["holds"]
    if scenarios := replayed_scenarios(run.summary):
        failures = [each for each in scenarios if not each["holds"]]
        shown, holds = (failures or scenarios)[-1], holds and not failures
        demand = f"{page.percent(shown['demand_factor'], 0)} of the forecast demand"
        lines.append([f"Year {shown['year']} {'failed' if failures else 'held'} at {demand}."])
    verdict = "✓ Held" if holds else "✕ Did not hold"
    if widened := run.case.settings.grid.widened():
        verdict += " at widened limits"
        lines.insert(0, [f"Allowed: {'; '.join(widened)}."])
    yield Card("Did it hold hour by hour?", [verdict], lines, holds)
    if "plan" not in run.summary:
        planned = _value(run, "replay.planned_operating_cost", 0)
        lines = [
            [f"{change} against the planner's estimate of ", planned, " EUR."],
            [f"For these hours of year {replay['years'][0]}, without investment."],
        ]
        priced = replay["planned_operating_cost"] is not None
        yield Card("What did operation cost?", [cost, " EUR"], lines if priced else lines[1:])


def _outages(run: Run) -> Iterator[Card]:
    found = run.summary["reliability"]
    limit, index = found["mwri_limit"], _value(run, "reliability.mwri", 2)
    within = None if limit is None else found["mwri"] <= limit
    against = "" if limit is None else f", {'within' if within else 'above'} its limit of {limit:g}"
    year = f"year {found['year']}"
    if len(run.table("reliability")) > 1:
        year += " (the worst)"
    times, hours = _value(run, "reliability.saifi"), _value(run, "reliability.saidi_h")
    yield Card(
        "How reliable is the supply?",
        [{None: "", True: "✓ ", False: "✕ "}[within] + "MWRI ", index],
        [
            [f"The reliability index in {year}{against}."],
            ["A customer expects ", times, " outages and ", hours, " hours without power a year."],
        ],
        within,
    )


def _trades(run: Run) -> Iterator[Card]:
    found = run.summary["trades"]
    load, hour = _value(run, "trades.peak_load_mw"), _value(run, "trades.peak_hour", 0)
    pairs, worthwhile = (
        _value(run, f"trades.{n}", 0) for n in ("pairs", "worthwhile_pairs_at_peak")
    )
    yield Card(
        "How high is the peak load?",
        [load, " MW"],
        [["In hour ", hour, f" of year {found['year']}."]],
    )
    lines = [["Pairs of seller and buyer that gain from a trade which the grid can carry."]]
    yield Card("Who would trade then?", [worthwhile, " of ", pairs], lines)


def builds(run: Run) -> Section:
    title = "What to build and when" if "plan" in run.summary else "What was taken as built"
    if "plan" not in run.tables or run.plan.empty:
        text = "Build nothing." if "plan" in run.summary else "Nothing: the system is as it stands."
        return Section("builds", title, [text])
    blocks = [_schedule(run.case, run.plan), _listing("Every item of the plan", run.table("plan"))]
    if "baseline_plan" in run.tables and len(baseline := run.table("baseline_plan")):
        blocks.append(_listing("What the baseline builds", baseline))
    return Section("builds", title, blocks)


def _listing(title: str, plan: pd.DataFrame) -> Table:
    columns = {
        "Year": plan.year,
        "What": plan.kind.map(labels.kind_label),
        "Type": plan.type,
        "Where": plan.location,
        "Number": plan["count"],
        "Investment, EUR": plan.cost,
    }
    if "last_year" in plan:
        columns["Last year"] = [f"{year:.0f}" if pd.notna(year) else "" for year in plan.last_year]
    if "reason" in plan:
        columns["Why"] = plan.reason.fillna("")
    return page.table(title, columns, 1000, folded=True)


def _schedule(case: Case, plan: pd.DataFrame) -> Table:
    """Kinds by years; a long horizon is cut into periods."""
    width = -(-case.years // _MOST_YEAR_COLUMNS)
    periods = [(y, min(y + width - 1, case.years)) for y in range(1, case.years + 1, width)]
    kinds = sorted(plan.kind.unique(), key=labels.kind_rank)

    def by_period(rows: pd.DataFrame) -> list[pd.DataFrame]:
        return [rows[rows.year.between(*period)] for period in periods]

    rows = []
    for kind in kinds:
        own = plan[plan.kind == kind]
        cost = "yearly fee" if kind == "dlc" else number(own.cost.sum(), 0)
        amounts = (amount(case, part) for part in by_period(own))
        rows.append([labels.kind_label(kind), *amounts, _where(own), cost])
    totals = [number(part.cost.sum(), 0) for part in by_period(plan)]
    rows.append(["Investment, EUR", *totals, "", number(plan.cost.sum(), 0)])
    years = [f"Year {a}" if a == b else f"Years {a}–{b}" for a, b in periods]
    colours = [style.colour(kind) if kind in _unit_kinds(case) else style.PALE for kind in kinds]
    numeric = [False, *[True] * len(years), False, True]
    columns = ["", *years, "Where", "Investment, EUR"]
    return Table("", columns, numeric, rows, totals=1, colours=colours)


def _unit_kinds(case: Case) -> set[str]:
    return {technology.kind for technology in case.settings.technology.values()}


def _where(rows: pd.DataFrame) -> str:
    names = list(dict.fromkeys(rows.location))
    shown = [name for k, name in enumerate(names) if not k or len(", ".join(names[: k + 1])) < 36]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")


def amount(case: Case, rows: pd.DataFrame) -> str:
    """Rows of one kind as a size: MW of units, MWh of stores, metres of pipe, or a number."""
    if rows.empty:
        return ""
    kind, settings = rows.kind.iloc[0], case.settings
    if kind in _unit_kinds(case):
        types = [settings.technology[name] for name in rows.type]
        sizes = [t.energy_mwh if isinstance(t, Store) else t.size_mw for t in types]
        return f"{rows['count'] @ sizes:,.4g} {'MWh' if isinstance(types[0], Store) else 'MW'}"
    if kind == "pipe":
        length_m = {pipe.name: pipe.length_m for pipe in settings.heat_pipes}
        return f"{rows.location.map(length_m).sum():,.0f} m"
    if kind == "dlc":
        return f"{rows['count'].sum() * settings.dlc.block_mw:,.4g} MW"
    return f"{rows['count'].sum():,}"


def network(run: Run) -> Section:
    case = run.case
    unplaced = len(case.net.bus) + len(case.heat_nodes)
    unplaced -= len(places.given_points(case).keys() & {*case.net.bus.index, *case.heat_nodes})
    note = (
        "Move the slider to change the year, point at anything for its name and figures, and drag "
        "to zoom. Numbers are bus indices, as in the plan and all tables."
    )
    if unplaced:
        note += f" Laid out automatically, for want of coordinates: {counted(unplaced, 'node')}."
    return Section("map", "Map", [Chart("", note, figures.network_map(run))])
