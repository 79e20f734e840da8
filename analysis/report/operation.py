"""The sections on dispatch, limits, trades and reliability."""

from collections.abc import Callable, Iterator

import pandas as pd

from dcnep.analysis import figures, verdict
from dcnep.analysis.figures import aggregates, labels, places
from dcnep.analysis.figures.hours import has_envelopes, moment
from dcnep.analysis.figures.outages import worst_events
from dcnep.analysis.figures.style import Figure
from dcnep.analysis.figures.trading import trade_totals
from dcnep.analysis.report import page
from dcnep.analysis.report.page import Chart, Hour, Section, Table, counted, number
from dcnep.model.io.run.headlines import replayed_scenarios, unsolved_hours
from dcnep.model.io.run.reader import Run

_MOST_HOURLY_YEARS = 6
_ACCOUNT = {
    "traded_power": "Trades, net",
    "wheeling_income": "Wheeling fees",
    "surplus_purchase": "Surplus sold",
    "retail_sales": "Power bought",
    "dlc_capacity": "Load control, capacity",
    "dlc_energy": "Load control, energy",
    "own_generation": "Own fuel and upkeep",
}
_Blocks = Iterator[str | Table | Chart]


def _hourly(run: Run, make: Callable[[Run, int], Figure], note: str) -> Chart:
    years = aggregates.replayed_years(run)
    shown = aggregates.spread(years, _MOST_HOURLY_YEARS)
    if len(shown) < len(years):
        note += f" {len(shown)} of the {len(years)} years are here; dcnep.figures draws any."
    return Chart("", note, {year: make(run, year) for year in shown})


def _when(run: Run, years: pd.Series, hours: pd.Series) -> list[str | Hour]:
    """Links to the hours that the charts have."""
    shown = aggregates.spread(aggregates.replayed_years(run), _MOST_HOURLY_YEARS)
    cells = (
        Hour(year, int(h), f"year {year}, hour {int(h)} ({moment(run.case, h):%d %b %H:%M})")
        for year, h in zip(years, hours, strict=True)
    )
    return [cell if cell.year in shown else cell.text for cell in cells]


def dispatch(run: Run) -> Section | None:
    if "replay" not in run.summary:
        return None
    note = (
        "Supply lies above zero; exports, charging and power for heat lie below. Long stretches "
        "show daily means: drag across the chart or use the buttons to see single hours. The clock "
        "does not change for summer time."
    )
    if unsolved_hours(run.summary["replay"]):
        note += " Hours that did not converge are blank."
    years = run.table("replay_years")
    columns = {"Year": years.year, **{label: years[name] for name, label in labels.ENERGY.items()}}
    if years.reindex(columns=list(labels.FEED_IN)).fillna(0).to_numpy().any():
        columns |= {label: years[name] for name, label in labels.FEED_IN.items()}
    chart = _hourly(run, figures.dispatch, note)
    return Section("dispatch", "Dispatch", [chart, page.table("Energy replayed", columns)])


def limits(run: Run) -> Section | None:
    if "replay" not in run.summary:
        return None
    replay = run.summary["replay"]
    text = (
        "Every hour was solved by AC power flow, and by the flow in any heat network. A violation "
        "is a broken limit, load shed or heat not delivered. It counts against the plan unless the "
        "hour would have passed without its faults. In the worst hour, sources and sinks differ by "
        f"{replay['power_residual_mw']:.1e} MW of power and {replay['heat_residual_mw']:.1e} MW "
        "of heat."
    )
    note = "Dashed lines are limits. Faults are included. Long stretches show each day's extremes."
    charts = [_hourly(run, figures.envelopes, note)] if has_envelopes(run) else []
    blocks: list[str | Table | Chart] = [text, *charts, *_violations(run)]
    blocks += (*_failed_hours(run), *_other_replays(run), *_rounds(run))
    return Section("limits", "Limits", blocks)


def _violations(run: Run) -> _Blocks:
    rows = run.hourly("violations")
    if rows.fault.all():
        yield "There was no violation outside faults."
    for fault, when in ((False, "outside faults"), (True, "during faults")):
        if (own := rows[rows.fault == fault]).empty:
            continue
        groups = own.sort_values("size", ascending=False).groupby(["element", "limit"], sort=False)
        worst = groups.head(1).assign(hours=groups.size().to_numpy())
        worst = worst.sort_values("hours", ascending=False, kind="stable")
        columns = _violation_columns(run, worst, "At worst by", "Worst hour")
        yield page.table(f"Violations {when}", columns | {"Hours": worst.hours}, 25, folded=fault)
        if not fault:
            columns = _violation_columns(run, own.head(500), "By", "When")
            note = f"All {len(own):,} are in violations.csv."
            yield page.table("Each of them, in order of time", columns, note=note, folded=True)


def _failed_hours(run: Run) -> _Blocks:
    if unsolved_hours(run.summary["replay"]):
        failed = run.hourly("system", columns=["year", "hour", "failed"]).query("failed")
        when_failed = {"When": _when(run, failed.year, failed.hour)}
        yield page.table("Hours that did not converge", when_failed, 25)
    if run.summary["replay"].get("unbalanced_hours"):
        years = run.table("replay_years").query("unbalanced_hours > 0").year.tolist()
        by_year = {year: _out_of_balance(run, year) for year in years}
        rows = pd.concat(by_year, names=["year", "hour"]).reset_index()
        columns = {
            "When": _when(run, rows.year, rows.hour),
            "Power, kW": 1000 * rows.power,
            "Heat, kW": 1000 * rows.heat,
        }
        note = "Sources less sinks. A simulator has lost or made energy; no plan mends that."
        yield page.table("Hours that were out of balance", columns, 25, note=note)


def _out_of_balance(run: Run, year: int) -> pd.DataFrame:
    tables = {name: run.hourly(name, year) for name in verdict.BALANCE_TABLES}
    return verdict.out_of_balance(verdict.residuals_mw(tables))


def _violation_columns(run: Run, rows: pd.DataFrame, size: str, when: str) -> dict[str, object]:
    sizes = zip(rows["size"], rows.unit, rows.limit, strict=True)
    return {
        "Where": places.described(run, rows.element),
        "What": rows.limit,
        size: [
            f"{number(100 * by)} % of its rating" if limit == "loading" else f"{number(by)} {unit}"
            for by, unit, limit in sizes
        ],
        when: _when(run, rows.year, rows.hour),
    }


def _other_replays(run: Run) -> _Blocks:
    if "baseline_replay" not in run.summary:
        return
    rows = [("Baseline, at the forecast demand", "all", run.summary["baseline_replay"])]
    rows += (
        (f"Plan, at {page.percent(each['demand_factor'])} of it", str(each["year"]), each)
        for each in replayed_scenarios(run.summary)
    )
    names, years, found = zip(*rows, strict=True)
    columns = {
        "Replay": names,
        "Year": years,
        "Verdict": ["✓ held" if each["holds"] else "✕ did not hold" for each in found],
        "Hours with a violation": [each["violation_hours"] for each in found],
        "Hours that failed": [each["failed_hours"] for each in found],
    }
    note = "Their violations are in baseline_violations.csv"
    if len(rows) > 1:
        drawn = run.case.settings.uncertainty.demand_samples
        which = "The highest drawn scenario" if drawn else "Each scenario above the forecast"
        note += f" and scenario_violations.csv. {which} is replayed in its hardest year"
    yield page.table("The other replays", columns, note=f"{note}.")


def _rounds(run: Run) -> _Blocks:
    if len(rounds := pd.DataFrame(run.summary.get("study", {}).get("rounds", ()))) > 1:
        columns = {
            "Round": rounds.index + 1,
            "Cost of the plan, EUR": rounds.total_cost,
            "Hours that failed": rounds.failing_hours,
        }
        if replayed_scenarios(run.summary):
            columns["Hours that failed at high demand"] = rounds.scenario_failing_hours
        note = "The days on which a plan failed went back to the planner."
        yield page.table("Rounds of planning and replay", columns, note=note)


def trades(run: Run) -> Section | None:
    blocks: list[str | Table | Chart] = []
    if "transfer_peak" in run.tables:
        blocks += _transfers(run)
    elif "replay" in run.summary and run.case.settings.microgrids:
        blocks += (*_traded(run), *_accounts(run))
    return Section("trades", "Trades", blocks) if blocks else None


def _transfers(run: Run) -> _Blocks:
    rows = run.table("transfer_peak").sort_values("optimal_mw", ascending=False, kind="stable")
    note = "The most that can go from each seller to each buyer, taking one pair at a time."
    yield Chart("What the grid can carry in the peak hour", note, figures.trades(run))
    columns = {
        "Seller": rows.seller,
        "Buyer": [labels.buyer_label(run.case, bus) for bus in rows.buyer_bus],
        "Feasible, MW": rows.feasible_mw,
        "Optimal, MW": rows.optimal_mw,
        "What stops more": rows.limit,
    }
    note = (
        "The optimal transfer is what the seller gains by, the buyer takes and the grid carries. "
        "All pairs are in transfer_peak.csv."
    )
    yield page.table("Transfers in the peak hour", columns, 40, note=note)


def _traded(run: Run) -> _Blocks:
    if (totals := trade_totals(run)).empty:
        yield "No trade was requested."
        return
    yield (
        f"Microgrids asked to trade {number(totals.requested.sum())} MWh. The operator refused "
        f"{number(totals.refused.sum())} MWh and later cancelled {number(totals.cancelled.sum())} "
        f"MWh, which left {number(totals.traded.sum())} MWh traded."
    )
    yield Chart("Energy traded", "", figures.trades(run))
    refused = totals[totals.refused > 1e-9].groupby(["reason", "seller"]).refused.sum()
    if len(refused := refused.sort_values(ascending=False).reset_index()):
        columns = {
            "Limit": refused.reason,
            "Seller": refused.seller,
            "Refused, MWh": refused.refused,
        }
        note = (
            "The limit that would have been broken, or the buyer's demand if that was met already."
        )
        yield page.table("Why trades were refused", columns, 15, note=note)


def _accounts(run: Run) -> _Blocks:
    names = [row.name for row in run.case.settings.microgrids]
    eur = run.table("accounts").groupby(["party", "item"]).income.sum().unstack()
    eur = eur.reindex(names).dropna(axis=1, how="all").fillna(0.0)
    items = sorted(eur.columns, key=lambda name: [*_ACCOUNT, name].index(name))
    columns = {f"{_ACCOUNT.get(name) or labels.item(name).label}, EUR": eur[name] for name in items}
    note = (
        "Over the replayed hours, not discounted. Income is positive. The balance is what a "
        "microgrid's own power and heat cost it after all that it earns."
    )
    columns = {"Microgrid": names, **columns, "Balance, EUR": eur.sum(axis=1)}
    yield page.table("Each microgrid's account", columns, note=note)


def reliability(run: Run) -> Section | None:
    blocks = [*_indices(run), *_components(run)] if "reliability" in run.summary else []
    blocks += _faults(run) if "replay" in run.summary else ()
    return Section("reliability", "Reliability", blocks) if blocks else None


def _indices(run: Run) -> _Blocks:
    terms, rows = run.case.settings.reliability, run.table("reliability")
    yield (
        "Expected values, from every single fault in turn. SAIFI counts a customer's interruptions "
        "in a year and SAIDI its hours without supply. MWRI is "
        f"{terms.saifi_weight:g} × SAIFI + {terms.saidi_weight:g} × SAIDI, both averaged over "
        f"zones, + {1e5 * terms.ensc_weight:g} for each 100,000 EUR of yearly damage."
    )
    if len(rows) > 1:
        yield Chart("", "", figures.reliability(run))
    columns = {"Year": rows.year, "MWRI": rows.mwri.map(lambda index: number(index, 2))}
    if (limit := terms.mwri_limit) is not None:
        columns[f"Limit of {limit:g}"] = ["✓ kept" if v <= limit else "✕ broken" for v in rows.mwri]
    columns |= _index_columns(rows) | {"Heat lost, MWh": rows.unserved_heat_mwh}
    if "unserved_heat_cost" in rows:
        columns["Damage from lost heat, EUR"] = rows.unserved_heat_cost
    yield page.table("", columns)


def _index_columns(rows: pd.DataFrame) -> dict[str, pd.Series]:
    return {
        "SAIFI": rows.saifi,
        "SAIDI, h": rows.saidi_h,
        "Not supplied, MWh": rows.ens_mwh,
        "Damage, EUR": rows.ensc,
    }


def _components(run: Run) -> _Blocks:
    year = run.summary["reliability"]["year"]
    rows = run.table("components").query(f"year == {year:d} and cost_eur > 0")
    if len(rows):
        columns = {
            "Component": places.described(run, rows.element),
            "Faults a year": rows.failure_rate_per_yr,
            "Repair, h": rows.repair_h,
            "Not supplied, MWh a year": rows.ens_mwh,
            "Heat lost, MWh a year": rows.unserved_heat_mwh,
            "Cost, EUR a year": rows.cost_eur,
            "Share": (rows.cost_eur / rows.cost_eur.sum()).map(page.percent),
        }
        note = "Damage to customers and fees for load control. All are in components.csv."
        yield page.table(f"The costliest components in year {year}", columns, 10, note=note)
    zones = run.table("zones").query(f"year == {year:d}").sort_values("saidi_h", ascending=False)
    if len(zones):
        columns = {"Zone": zones.zone, **_index_columns(zones)}
        yield page.table(f"Zones in year {year}, the worst served first", columns, 50, folded=True)


def _faults(run: Run) -> _Blocks:
    count = counted(len(run.events), "fault")
    if (worst := worst_events(run)).empty:
        yield f"The replay met {count}" + (", with no harm done." if len(run.events) else ".")
        return
    note = f"The replay met {count}, drawn at random or scripted. All are in events.csv."
    yield Chart("The worst faults of the replay", note, figures.faults(run))
    columns = {
        "Fault": places.described(run, worst.element),
        "When": _when(run, worst.year, worst.start_h),
        "Customers cut off": worst.customers.round().astype(int),
        "Longest, h": worst.longest_h,
        "Load shed, MWh": worst.shed_mwh,
        "Load control, MWh": worst.dlc_mwh,
        "Heat lost, MWh": worst.unserved_heat_mwh,
        "Damage, EUR": worst.damage_eur,
        "Of that for heat, EUR": worst.heat_cost_eur,
    }
    yield page.table("", columns)
