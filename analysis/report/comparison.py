"""Runs side by side."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from dcnep.analysis.comparability import comparability_warnings
from dcnep.analysis.figures import labels, style
from dcnep.analysis.figures.money import money_scale, present_values
from dcnep.analysis.report import money, opening, page
from dcnep.analysis.report.inputs import setting_text
from dcnep.analysis.report.page import MISSING, Chart, Head, Section, Table, number
from dcnep.model.io.case.overrides import flatten
from dcnep.model.io.run.headlines import left_out, scenario_failures
from dcnep.model.io.run.reader import Run
from dcnep.model.plan import Plan
from dcnep.model.settings import TABLES

_MOST_SIDE_BY_SIDE = len(style.SERIES)
_MOST_ROWS = 100
_LABELS = {
    "replayed_saving": "Replayed saving against the baseline, %",
    "planned_saving": "Planned saving at the forecast demand, %",
    "replayed_cost": "Replayed cost of the plan, present value, EUR",
    "replayed_baseline_cost": "Replayed cost of the baseline, present value, EUR",
    "total_cost": "Cost of the plan, present value, EUR",
    "baseline_cost": "Cost of the baseline, present value, EUR",
    "lower_bound": "Lower bound, EUR",
    "saving": "Saving against the baseline, %",
    "gap": "Gap to the lower bound, %",
    "gap_eur": "Gap to the lower bound, EUR",
    "baseline_gap": "The baseline's gap, %",
    "investment": "Investment, EUR",
    "hours": "Hours replayed",
    "violation_hours": "Hours with a violation outside faults",
    "failed_hours": "Hours that did not converge or balance",
    "operating_cost": "Replayed cost of operation, not discounted, EUR",
    "planned_operating_cost": "Planned cost of operation, not discounted, EUR",
    "interruption_cost": "Replayed damage from interruptions, EUR",
    "unserved_heat_cost": "Replayed damage from lost heat, EUR",
    **labels.ENERGY,
    "co2_t": "CO₂, t",
    "traded_mwh": "Traded, MWh",
    "cancelled_trades_mwh": "Trades cancelled, MWh",
    "wheeling_income": "Wheeling fees, EUR",
    "mwri": "Reliability index MWRI",
    "saifi": "SAIFI, interruptions a year",
    "saidi_h": "SAIDI, hours a year",
    "ens_mwh": "Expected energy not supplied, MWh a year",
    "ensc": "Expected damage, EUR a year",
}
_LEADING = (
    *("replayed_saving", "total_cost", "saving", "investment"),
    *("operating_cost", "violation_hours", "mwri"),
)


def contents(runs: Sequence[Run], table: pd.DataFrame) -> tuple[Head, list[Section]]:
    labels = [str(label) for label in table["run"]]
    if len(set(labels)) < len(labels):
        labels = [f"{k}: {label}" for k, label in enumerate(labels, 1)]
    every = dict(zip(labels, runs, strict=True))
    shown = dict(list(every.items())[:_MOST_SIDE_BY_SIDE])
    figures = table.drop(columns="run").select_dtypes("number").set_axis(labels)
    subtitle = f"Differences are from the first, {labels[0]}."
    if len(shown) < len(every):
        subtitle += f" The first {len(shown)} runs are compared in detail."
    if any(run.folder.parent.name == "points" for run in runs):
        subtitle += (
            " In a sweep, headline figures are means over seeds; the rest is the first seed's."
        )
    head = Head(
        f"Comparison of {page.counted(len(runs), 'run')}",
        subtitle,
        alarms=[text for label, run in every.items() for text in _alarms(label, run)],
        warnings=[*comparability_warnings(runs), *_warnings(every)],
    )
    sections = [
        Section("figures", "Headline figures", list(_headlines(_labelled(figures), len(shown)))),
        Section("costs", "Costs", list(_costs(shown))),
        Section("plans", "What differs in the plans", list(_plans(shown))),
        Section("settings", "What differs in the inputs", [_inputs(shown)]),
    ]
    return head, [section for section in sections if section.blocks]


def _alarms(label: str, run: Run) -> Iterator[str]:
    if not run.summary.get("replay", {}).get("holds", True):
        yield f"{label}: the replay did not hold."
    yield from (f"{label}: {failure}" for failure in scenario_failures(run.summary))
    if not run.summary.get("plan", {}).get("keeps_limits", True):
        yield f"{label}: the plan does not keep every limit."


def _warnings(runs: Mapping[str, Run]) -> Iterator[str]:
    for text in dict.fromkeys(w for run in runs.values() for w in run.summary["warnings"]):
        own = [label for label, run in runs.items() if text in run.summary["warnings"]]
        yield f"{'All runs' if len(own) == len(runs) else ', '.join(own)}: {text}"
    yield from (f"{label}: {text}" for label, run in runs.items() for text in left_out(run.summary))


def _labelled(figures: pd.DataFrame) -> pd.DataFrame:
    """In the reader's order and words, with shares as percentages."""
    names = {column: str(column).rpartition(".")[2] for column in figures.dropna(axis=1, how="all")}
    ordered = sorted(names, key=lambda column: [*_LABELS, names[column]].index(names[column]))
    labels = {column: _LABELS.get(names[column], str(column)) for column in ordered}
    return pd.DataFrame(
        {label: figures[c] * (100 if label.endswith("%") else 1) for c, label in labels.items()}
    )


def _headlines(figures: pd.DataFrame, shown: int) -> Iterator[Table]:
    yield _against_first("", "Figure", figures.head(shown).T)
    if len(figures) > shown:
        leading = {n: figures[n] for name in _LEADING if (n := _LABELS[name]) in figures}
        yield page.table("All runs", {"Run": figures.index, **leading})


def _against_first(title: str, corner: str, values: pd.DataFrame, **more: Any) -> Table:
    """A column for each run, and beside each but the first its difference from the first."""
    rows = []
    for name, own in zip(values.index, values.to_numpy(float), strict=True):
        whole = "EUR" in name + title or all(v == round(v) for v in own if abs(v) < float("inf"))
        digits = 0 if whole else page.decimals(pd.Series(own).abs().max())
        cells = [name, number(own[0], digits)]
        for value in own[1:]:
            difference = number(value - own[0], digits, "+")
            if difference.startswith(("+", "−")) and own[0] and not name.endswith("%"):
                difference += f" ({page.change(value, own[0])})"
            cells += [number(value, digits), difference]
        rows.append(cells)
    first, *others = values.columns
    columns = [corner, first, *(text for label in others for text in (label, "Difference"))]
    return Table(title, columns, [False, *[True] * (len(columns) - 1)], rows, **more)


def _costs(runs: Mapping[str, Run]) -> Iterator[Table | Chart]:
    planned = {n: present_values(run) for n, run in runs.items() if "plan" in run.summary}
    replayed = {
        label: run.table("replay_ledger").groupby("item").replayed.sum()
        for label, run in runs.items()
        if "replay" in run.summary
    }
    proved = {
        label: present_values(run, "study_ledger")
        for label, run in runs.items()
        if "study_ledger" in run.tables
    }
    for title, own in (
        ("The plans' replayed costs, present value in EUR", proved),
        ("The plans' expected costs, present value in EUR", planned),
        ("Replayed costs of operation, EUR, not discounted", replayed),
    ):
        if own:
            eur = money.by_item(pd.DataFrame(own))
            eur.index = money.item_labels(eur.index)
            yield _against_first(title, "Item", eur, totals=1, note="Income is a negative cost.")
            if len(eur) > 1:
                yield Chart("", "", _bars(eur[:-1], list(runs)))


def _bars(eur: pd.DataFrame, labels: list[str]) -> style.Figure:
    scale, unit = money_scale(eur.abs().max().max())
    traces = [
        {
            **{"type": "bar", "orientation": "h", "name": style.plain(label)},
            "x": (own / scale).tolist(),
            "marker": {"color": style.SERIES[labels.index(label)]},
            "hovertemplate": f"%{{x:,.5~r}} {unit}",
        }
        for label, own in eur.items()
    ]
    axes = {"xaxis": style.axis(unit), "yaxis": style.named_rows([*eur.index])}
    height = 110 + len(eur) * (10 + 7 * len(traces))
    return style.figure(traces, height, legend=style.LEGEND_ABOVE, showlegend=True, **axes)


def _differences(title: str, corner: str, cells: Mapping[str, Mapping[str, str]]) -> Table | None:
    """The rows in which the runs do not all agree."""
    rows = pd.DataFrame(cells, dtype=object).fillna(MISSING)
    if (rows := rows[rows.nunique(axis=1) > 1]).empty:
        return None
    note = f"The first {_MOST_ROWS} of {len(rows):,} differences." if len(rows) > _MOST_ROWS else ""
    listed = list(rows.head(_MOST_ROWS).itertuples(name=None))
    return Table(title, [corner, *cells], [False] * (len(cells) + 1), listed, note)


def _plans(runs: Mapping[str, Run]) -> Iterator[Table | str]:
    sizes: dict[str, dict[str, str]] = {label: {} for label in runs}
    items: dict[str, dict[str, str]] = {label: {} for label in runs}
    for label, run in ((n, run) for n, run in runs.items() if "plan" in run.tables):
        for kind, own in run.plan.groupby("kind"):
            sizes[label][labels.kind_label(kind)] = opening.amount(run.case, own)
        for (kind, name, place), own in run.plan.groupby(["kind", "type", "location"]):
            steps = (
                f"{b.count} in year {b.year}" + (f" until {b.last_year}" if b.last_year else "")
                for b in Plan.from_rows(own.to_dict("records")).builds
            )
            items[label][f"{labels.kind_label(kind)}: {name} at {place}"] = ", ".join(steps)
    if totals := _differences("Built over the horizon", "What", sizes):
        yield totals
    yield _differences("Item by item", "What and where", items) or "The plans are the same."


def _inputs(runs: Mapping[str, Run]) -> Table | str:
    given = {label: dict(_given(run)) for label, run in runs.items()}
    return _differences("", "Input", given) or "The inputs are the same."


def _given(run: Run) -> Iterator[tuple[str, str]]:
    case, options = run.case, run.request["options"]
    yield "command", run.summary["command"]
    yield from (
        (f"--{k}", setting_text(v)) for k, v in options.items() if k not in ("plan", "own_code")
    )
    settings = case.settings.model_dump()
    for name in TABLES:
        settings[name] = {f"row {k}": row for k, row in enumerate(settings[name], 1)} or None
    values = ((key, value) for key, value in flatten(settings) if value not in (None, (), {}))
    yield from ((key, setting_text(value)) for key, value in values)
    yield "grid (its fingerprint)", _fingerprint(case.grid_json.encode())
    if case.profiles:
        yield "profiles (their fingerprint)", _fingerprint(case.profiles.digest.encode())
    for name, series in (*case.series.items(), *case.shapes.items()):
        yield f"hourly {name}", f"mean {series.mean():.4g}, {_fingerprint(series.tobytes())}"


def _fingerprint(content: bytes) -> str:
    return f"#{hashlib.sha256(content).hexdigest()[:6]}"
