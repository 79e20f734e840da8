"""Plans, replays and enumerations as the tables and summary sections of a run folder."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from dcnep.analysis.verdict import total
from dcnep.model.case import Case
from dcnep.model.grid.held_constant import held_constant
from dcnep.model.io.case.connectivity import connectivity_warnings
from dcnep.model.io.case.plan_file import plan_table
from dcnep.model.io.run.headlines import gap_is_negative, unsolved_hours
from dcnep.model.money import present_worth
from dcnep.model.plan import Plan
from dcnep.operation.rates import OPERATING_ITEMS
from dcnep.operation.reliability.enumeration import Reliability
from dcnep.operation.reliability.indices import sampled_indices
from dcnep.operation.restoration.event_log import EVENT_COLUMNS
from dcnep.planner.appraisal import Appraisal
from dcnep.planner.planning import PlanningResult
from dcnep.planner.pricing.investment import asset_ledger, present_value
from dcnep.scenarios.cosim.replay import ReplayResult

_ITEM_ORDER = (
    *("investment", "replacement", "residual_value", "fixed_om", "local_boilers", "dlc_capacity"),
    *(*OPERATING_ITEMS, "interruptions", "heat_interruptions", "risk_premium"),
)
_VERDICT = ("holds", "violation_hours", "failed_hours", "unbalanced_hours")


class ScenarioReplay(NamedTuple):
    """A year that was replayed at a demand above the forecast."""

    demand_factor: float
    year: ReplayResult
    violations: pd.DataFrame


@dataclass
class Results:
    """The summary, tables and warnings of a run, collected as its steps finish."""

    case: Case
    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.warnings += self.case.warnings
        self.summary["held_constant"] = [held._asdict() for held in held_constant(self.case)]
        self.summary["widened_limits"] = widened = self.case.settings.grid.widened()
        if widened:
            self.warnings.append(f"Every verdict is at widened limits: {'; '.join(widened)}.")
        self.tables["events"] = pd.DataFrame(columns=["year", *EVENT_COLUMNS])
        self.tables["ledger"] = self._ledger({})

    def _ledger(self, by_year: Mapping[int, Mapping[str, float]]) -> pd.DataFrame:
        rate = self.case.settings.economics.discount_rate
        rows = [
            (year, item, costs[item], costs[item] * present_worth(rate, year))
            for year, costs in by_year.items()
            for item in dict.fromkeys([*_ITEM_ORDER, *costs])
            if costs.get(item)
        ]
        return pd.DataFrame(rows, columns=["year", "item", "cost", "present_value"])

    def skip(self, *names: str) -> None:
        """Note steps or hourly tables that the user has asked to leave out."""
        if names:
            self.summary.setdefault("skipped", []).extend(names)

    def add_plan(self, plan: Plan) -> None:
        """Add a plan's table and the cost of its assets."""
        self.tables["plan"] = plan_table(plan)
        self.warnings += connectivity_warnings(self.case, plan)
        assets_eur = present_value(self.case, asset_ledger(self.case, plan))
        self.summary["assets"] = {
            "investment": sum(self.tables["plan"].cost),
            "present_cost": assets_eur,
        }

    def add_planning(self, planned: PlanningResult, given: bool = False) -> None:
        """Add the chosen or `given` plan, the baseline and their ledgers."""
        chosen, baseline = planned.chosen, planned.baseline
        self.add_plan(chosen.plan)
        self.summary["plan"] = {
            "method": self.case.settings.planning.method,
            "given": given,
            "total_cost": chosen.cost_eur,
            "lower_bound": chosen.bound_eur,
            "gap": chosen.gap,
            "gap_eur": chosen.gap_eur,
            "baseline_cost": baseline.cost_eur,
            "baseline_gap": baseline.gap,
            "baseline_gap_eur": baseline.gap_eur,
            "saving": planned.saving,
            "seconds": planned.seconds,
            "stopped": planned.stopped,
            "keeps_limits": not chosen.breaks_limits,
            "shortfalls": [asdict(shortfall) for shortfall in chosen.shortfalls],
        }
        self.tables["baseline_plan"] = plan_table(baseline.plan)
        self.tables["ledger"] = self._ledger(_by_year(chosen))
        self.tables["baseline_ledger"] = self._ledger(_by_year(baseline))
        years = range(1, self.case.years + 1)
        co2_t = {"year": years, "plan_co2_t": chosen.co2_t, "baseline_co2_t": baseline.co2_t}
        self.tables["planned_emissions"] = pd.DataFrame(co2_t)
        self._warn_of_planning(planned, given)

    def _warn_of_planning(self, planned: PlanningResult, given: bool) -> None:
        chosen, wanted = planned.chosen, self.case.settings.planning.gap
        self.warnings += planned.notes
        if planned.stopped:
            best = "the baseline is the best found" if given else "this is its best plan"
            self.warnings.append(f"The search was cut short ({planned.stopped}); {best}.")
        elif wanted and chosen.gap is not None and chosen.gap > wanted:
            self.warnings.append(f"The gap is {chosen.gap:.2%}; {wanted:.2%} was asked for.")
        for name, each in (("plan", chosen), ("baseline", planned.baseline)):
            if each.gap_eur is not None and gap_is_negative(each.gap):
                self.warnings.append(
                    f"The {name} costs {-each.gap_eur:,.0f} EUR less than its lower bound, so that "
                    "bound is not to be trusted."
                )
        if planned.baseline.breaks_limits:
            first = planned.baseline.shortfalls[0]
            self.warnings.append(
                f"No baseline keeps every limit ({first}), so it is not like for like."
            )

    def add_replay(self, years: Sequence[ReplayResult], seconds: float) -> None:
        """Add the replayed years and their totals."""
        rows = [row for each in years for row in each.interruptions]
        section, by_year = _totals(years), _figures_by_year(years)
        sampled = sampled_indices(
            self.case, rows, section["hours"] / self.case.hours, years[-1].year
        )
        self.summary["replay"] = section | {"seconds": seconds, "sampled": sampled.summary()}
        self.tables |= {"replay_years": by_year, **_replay_tables(years)}
        if "plan" not in self.summary:
            self.tables["ledger"] = self._ledger({each.year: each.costs_eur for each in years})
        self.warnings += (note for each in years for note in each.notes)
        self._warn_of_replay(by_year)

    def add_baseline_replay(self, years: Sequence[ReplayResult], violations: pd.DataFrame) -> None:
        """Add the baseline's replayed years, under keys and tables of their own."""
        self.summary["baseline_replay"] = section = _totals(years)
        self.tables |= {
            "baseline_replay_years": _figures_by_year(years),
            "baseline_replay_ledger": _replay_tables(years)["replay_ledger"],
            "baseline_violations": violations,
        }
        if not section["holds"]:
            self.warnings.append(
                f"The baseline did not hold in its replay (violating hours: "
                f"{section['violation_hours']:,}, failed: {section['failed_hours']:,}), so the "
                "replayed saving is not like for like. See baseline_violations.csv."
            )

    def replayed_ledger(
        self, plan: Plan, years: Sequence[ReplayResult], faults: Sequence[Reliability]
    ) -> pd.DataFrame:
        """A plan's assets, its replayed operation and its expected interruptions.

        The damage of the replayed faults is left out: a few draws say little about its mean.
        """
        assets = asset_ledger(self.case, plan)
        heat_eur_per_mwh, by_year = self.case.settings.heat.unserved_eur_per_mwh, {}
        for replayed, expected in zip(years, faults, strict=True):
            by_year[replayed.year] = {
                **{item: float(eur[replayed.year - 1]) for item, eur in assets.items()},
                **replayed.costs_eur,
                "interruptions": expected.ensc,
                "heat_interruptions": expected.summary()["unserved_heat_mwh"] * heat_eur_per_mwh,
            }
        return self._ledger(by_year)

    def add_study(
        self,
        planned: PlanningResult,
        ledger: pd.DataFrame,
        baseline_ledger: pd.DataFrame,
        scenarios: Sequence[ScenarioReplay],
        rounds: list[dict[str, float]],
    ) -> None:
        """Add the verdict on a study, and the saving by its two replayed ledgers."""
        cost_eur, baseline_eur = (
            float(sum(each.present_value)) for each in (ledger, baseline_ledger)
        )
        verdicts = [_scenario_verdict(each) for each in scenarios]
        held = all(each["holds"] for each in (self.summary["replay"], *verdicts))
        self.summary["study"] = {
            "holds": held and not planned.chosen.breaks_limits,
            "replayed_cost": cost_eur,
            "replayed_baseline_cost": baseline_eur,
            "replayed_saving": (baseline_eur - cost_eur) / (abs(baseline_eur) or 1.0),
            "planned_cost": planned.chosen.forecast_eur,
            "planned_baseline_cost": planned.baseline.forecast_eur,
            "planned_saving": planned.forecast_saving,
            "scenarios": verdicts,
            "rounds": rounds,
        }
        self.tables |= {"study_ledger": ledger, "baseline_study_ledger": baseline_ledger}
        if scenarios:
            self.tables |= _scenario_tables(scenarios)

    def _warn_of_replay(self, by_year: pd.DataFrame) -> None:
        replay = self.summary["replay"]
        if unsolved := unsolved_hours(replay):
            self.warnings.append(
                f"A flow did not converge in {unsolved:,} of the hours. Costs leave out their "
                "imports."
            )
        if unbalanced := replay["unbalanced_hours"]:
            self.warnings.append(
                f"Power or heat was out of balance in {unbalanced:,} of the hours. A simulator "
                "has lost or made energy, so the costs are not to be trusted."
            )
        if (cap_t := self.case.settings.economics.co2_cap_t_per_yr) is not None:
            for row in by_year[by_year.co2_t > cap_t].itertuples():
                self.warnings.append(
                    f"Year {row.year} emitted {row.co2_t:,.0f} t of CO2; the cap is {cap_t:,.0f} t."
                )

    def add_reliability(self, years: Sequence[Reliability]) -> None:
        """Add the indices of each year. The summary gives the year with the highest MWRI."""
        rows = [{"year": each.year, **each.summary()} for each in years]
        self.summary["reliability"] = max(rows, key=lambda row: row["mwri"])
        self.tables["reliability"] = pd.DataFrame(rows)
        for name in ("load_points", "zones", "components"):
            parts = {each.year: getattr(each, name) for each in years}
            self.tables[name] = (
                pd.concat(parts, names=["year"]).reset_index(0).reset_index(drop=True)
            )


def _by_year(appraisal: Appraisal) -> dict[int, dict[str, float]]:
    years = range(len(appraisal.co2_t))
    return {y + 1: {item: eur[y] for item, eur in appraisal.ledger.items()} for y in years}


def _year_figures(replayed: ReplayResult) -> dict[str, Any]:
    planned_eur = replayed.planned_eur
    return {
        "operating_cost": sum(replayed.costs_eur.values()),
        "planned_operating_cost": None if planned_eur is None else sum(planned_eur.values()),
        "wheeling_income": abs(replayed.costs_eur["wheeling_income"]),
        **replayed.figures,
        "planned_co2_t": replayed.planned_co2_t,
    }


def _figures_by_year(years: Sequence[ReplayResult]) -> pd.DataFrame:
    return pd.DataFrame([{"year": each.year, **_year_figures(each)} for each in years])


def _totals(years: Sequence[ReplayResult]) -> dict[str, Any]:
    sums = total([_year_figures(each) for each in years]) if years[1:] else _year_figures(years[0])
    holds = not (sums["violation_hours"] or sums["failed_hours"])
    return {**sums, "years": [each.year for each in years], "holds": holds}


def _scenario_verdict(scenario: ScenarioReplay) -> dict[str, Any]:
    """`limits` names the violations outside faults, then the limits for which load was shed."""
    sums, broken = _totals([scenario.year]), scenario.violations.query("not fault")
    limits = [" ".join(each) for each in broken.value_counts(["element", "limit"]).index]
    causes = {trouble.limit for trouble in scenario.year.troubles} - {"", *limits, *broken.element}
    return {
        "demand_factor": scenario.demand_factor,
        "year": scenario.year.year,
        **{name: sums[name] for name in _VERDICT},
        "limits": [*limits, *sorted(causes)],
    }


def _scenario_tables(scenarios: Sequence[ScenarioReplay]) -> dict[str, pd.DataFrame]:
    factors = [each.demand_factor for each in scenarios]
    parts = {
        "scenario_replay_years": [_figures_by_year([each.year]) for each in scenarios],
        "scenario_violations": [each.violations for each in scenarios],
    }
    return {
        name: pd.concat(own, keys=factors, names=["demand_factor"])
        .reset_index(0)
        .reset_index(drop=True)
        for name, own in parts.items()
    }


def _planned_eur(replayed: ReplayResult, item: str) -> float | None:
    return None if replayed.planned_eur is None else replayed.planned_eur.get(item, 0.0)


def _replay_tables(years: Sequence[ReplayResult]) -> dict[str, pd.DataFrame]:
    costs = [
        (each.year, item, _planned_eur(each, item), each.costs_eur[item])
        for each in years
        for item in OPERATING_ITEMS
    ]
    accounts = [(each.year, *row) for each in years for row in each.accounts]
    events = [{"year": each.year, **row} for each in years for row in each.events]
    return {
        "replay_ledger": pd.DataFrame(costs, columns=["year", "item", "planned", "replayed"]),
        "accounts": pd.DataFrame(accounts, columns=["year", "party", "item", "income"]),
        "events": pd.DataFrame(events, columns=["year", *EVENT_COLUMNS]),
    }
