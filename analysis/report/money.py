"""The sections on costs and emissions."""

from collections.abc import Iterator

import pandas as pd

from dcnep.analysis import figures
from dcnep.analysis.figures import labels
from dcnep.analysis.figures.money import present_values
from dcnep.analysis.report import page
from dcnep.analysis.report.page import Chart, Section, Table, counted
from dcnep.model.io.run.reader import Run

_MOST_YEAR_COLUMNS = 10


def costs(run: Run) -> Section | None:
    blocks = [
        *(_proved(run) if "study_ledger" in run.tables else ()),
        *(_planned(run) if "plan" in run.summary else ()),
        *(_replayed(run) if "replay" in run.summary else ()),
    ]
    return Section("costs", "Costs", blocks) if blocks else None


def by_item(columns: pd.DataFrame) -> pd.DataFrame:
    """Amounts by ledger item in the usual order, without empty items, and then their total."""
    kept = columns.fillna(0.0).astype(float)
    kept = kept[(kept.abs() >= 0.5).any(axis=1)]
    kept = kept.loc[sorted(kept.index, key=labels.item_rank)]
    kept.loc["total"] = columns.sum()
    return kept


def item_labels(items: pd.Index) -> list[str]:
    return [labels.item(name).label for name in items]


def _meanings(items: pd.Index) -> list[str]:
    return [labels.item(name).meaning for name in items]


def _against_baseline(run: Run, ledger: str, title: str, note: str = "") -> Table:
    eur = _plan_and_baseline(run, ledger)
    columns = {
        "Item": item_labels(eur.index),
        "Plan, EUR": eur.plan,
        "Baseline, EUR": eur.base,
        "Saving, EUR": eur.base - eur.plan,
        "What it is": _meanings(eur.index),
    }
    return page.table(title, columns, note=note, totals=1)


def _plan_and_baseline(run: Run, ledger: str) -> pd.DataFrame:
    both = {"plan": present_values(run, ledger), "base": present_values(run, f"baseline_{ledger}")}
    return by_item(pd.DataFrame(both))


def _proved(run: Run) -> Iterator[Table]:
    note = (
        "Both were replayed over every hour of every year, at the forecast demand and under the "
        "same faults. Interruptions are expected values, from every single fault in turn."
    )
    title = "Plan against baseline as replayed, in present value"
    yield _against_baseline(run, "study_ledger", title, note)


def _planned(run: Run) -> Iterator[str | Table | Chart]:
    rate = page.percent(run.case.settings.economics.discount_rate)
    yield (
        f"Planned costs are present values at {rate} a year, expected over the demand scenarios. "
        "The baseline is the cheapest plan found that builds only networks and gas boilers and may "
        "contract load control. Both serve the same demand, so retail income is left out and only "
        "what is lost of it counts. Income is a negative cost."
    )
    yield _against_baseline(run, "ledger", "Plan against baseline as planned, in present value")
    eur = _plan_and_baseline(run, "ledger")
    if ((eur.base - eur.plan).abs() >= 0.5).any():
        yield Chart("Where the saving comes from", "", figures.savings(run))
    note = "The value that assets have left at the end is credited in the last year."
    yield Chart("Costs year by year", note, figures.costs(run))
    if run.case.years <= _MOST_YEAR_COLUMNS:
        for name, ledger in (("plan", "ledger"), ("baseline", "baseline_ledger")):
            eur = by_item(run.table(ledger).pivot(index="item", columns="year", values="cost"))
            years = {f"Year {year}, EUR": eur[year] for year in eur}
            title = f"The {name}'s costs by year and item, not discounted"
            yield page.table(
                title, {"Item": item_labels(eur.index), **years}, totals=1, folded=True
            )


def _replayed(run: Run) -> Iterator[Table]:
    replay, years = run.summary["replay"], run.table("replay_years")
    eur = by_item(run.table("replay_ledger").groupby("item")[["planned", "replayed"]].sum())
    columns = {"Item": item_labels(eur.index), **_compared(eur.planned, eur.replayed)}
    if not (priced := replay["planned_operating_cost"] is not None):
        columns = {name: columns[name] for name in ("Item", "Replayed, EUR")}
    if "plan" not in run.summary:
        columns["What it is"] = _meanings(eur.index)
    basis = "at the forecast demand, not discounted, and without investment"
    if priced:
        basis = f"like for like: both are {basis}. Only the replay meets faults"
    note = (
        f"The cost of operation over the {counted(replay['hours'], 'replayed hour')}, {basis}. "
        f"Income is a negative cost. Not included: {replay['interruption_cost']:,.0f} EUR of "
        "damage to customers from interruptions"
    )
    heat_eur = replay.get("unserved_heat_cost")
    note += f", and {heat_eur:,.0f} EUR from lost heat." if heat_eur else "."
    yield page.table(
        "Planned against replayed" if priced else "As replayed", columns, note=note, totals=1
    )
    if len(years) > 1:
        compared = _compared(years.planned_operating_cost, years.operating_cost)
        yield page.table("Planned against replayed, by year", {"Year": years.year, **compared})


def _compared(planned: pd.Series, replayed: pd.Series) -> dict[str, object]:
    return {
        "Planned, EUR": planned,
        "Replayed, EUR": replayed,
        "Difference, EUR": replayed - planned,
        "Difference": [page.change(*pair) for pair in zip(replayed, planned, strict=True)],
    }


def emissions(run: Run) -> Section | None:
    columns = {}
    if "plan" in run.summary:
        planned = run.table("planned_emissions").set_index("year")
        columns["Baseline CO₂, t"] = planned.baseline_co2_t
        columns["Plan CO₂, t"] = planned.plan_co2_t
    if "replay" in run.summary:
        replayed = run.table("replay_years").set_index("year")
        if replayed.planned_co2_t.notna().any():
            columns["Planner's estimate, t"] = replayed.planned_co2_t
        columns["Replayed CO₂, t"] = replayed.co2_t
        columns["Replayed NOx, kg"] = replayed.nox_kg
        columns["Replayed SO₂, kg"] = replayed.so2_kg
    if not columns:
        return None
    table = pd.DataFrame(columns)
    text = (
        "CO₂ is that of the company's units, customers' own boilers and imported power; NOx and "
        "SO₂ are those of the gas burnt. The microgrids' own units are not counted."
    )
    if "plan" in run.summary and "replay" in run.summary:
        text += " Baseline and plan are expected values; the other figures are at the forecast."
    if (cap_t := run.case.settings.economics.co2_cap_t_per_yr) is not None:
        text += f" The cap is {cap_t:,.0f} t of CO₂ a year."
    several = len(table) > 1
    if several:
        table.loc["Total"] = table.sum()
    listed = page.table("", {"Year": table.index.astype(str), **table}, totals=int(several))
    charts = [Chart("", "", figures.emissions(run))] if several else []
    return Section("emissions", "Emissions", [text, *charts, listed])
