"""Plans as people edit them."""

import pandas as pd
import pytest

import dcnep
from dcnep.model.errors import InputError
from dcnep.model.io.case.case_file import read_case
from dcnep.model.io.case.plan_file import plan_from_table, read_plan
from dcnep.model.plan import PLAN_COLUMNS
from dcnep.planner.pricing.investment import asset_ledger
from support.commands import feeder
from support.villages import plan_of, plan_rows

EDITED = pd.DataFrame(
    {
        "Year": [1, 2],
        "Kind": ["PV", "Switch"],
        "Type": ["PV_100kW", "Remote"],
        "Location": ["Yard", "Line: 1"],
        "Count": [3, None],
        "Cost": ["1.234,00 €", None],
        "Notes": ["ask the owner, first", None],
    }
)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    keys = {
        "sites": [{"name": "yard", "bus": 1, "types": ["pv_100kw"]}],
        "technology": {"pv_100kw": {"capex_eur_per_kw": 500}},
        "switch": {"remote": {"capex_eur": 7000}},
    }
    return read_case(feeder(tmp_path_factory.mktemp("case"), economics={"years": 2}, **keys))


@pytest.mark.parametrize("form", ["csv", "xlsx", "table"])
def test_an_edited_plan_is_read_and_priced_anew(case, tmp_path, form):
    EDITED.to_csv(tmp_path / "plan.csv", sep=";", decimal=",", index=False, encoding="utf-16")
    EDITED.to_excel(tmp_path / "plan.xlsx", index=False)
    path = tmp_path / f"plan.{form}"
    plan = read_plan(path, case) if path.exists() else plan_from_table(EDITED, case)
    assert [tuple(row.values()) for row in plan.rows()] == [
        (1, "pv", "pv_100kw", "yard", 3, 150_000),
        (2, "switch", "remote", "line:1/bus:1", 1, 7000),
    ]


def test_every_invalid_row_is_named(case, tmp_path):
    rows = ["year,kind,type,location", "3,pv,pv_100kw,yard", "1,pv,pv_100kw,yrd", "1,pv,pv,yard"]
    (tmp_path / "plan.csv").write_text("\n".join(rows))
    with pytest.raises(InputError) as caught:
        read_plan(tmp_path / "plan.csv", case)
    places = [(problem.row, problem.field) for problem in caught.value.problems]
    assert places == [(2, "year"), (3, "location"), (4, "type")]


def test_a_row_that_ends_saves_upkeep_and_replacements_but_no_investment(tmp_path):
    figures = {"capex_eur_per_kw": 500, "fixed_om_eur_per_kw_yr": 10, "lifetime_yr": 2}
    economics = {"years": 6, "discount_rate": 0, "residual_value": "linear"}
    case = read_case(feeder(tmp_path, economics=economics, technology={"pv_100kw": figures}))
    ended, kept = (plan_of(case, ("pv", "pv_100kw", "bus:1", 2, last)) for last in (4, 6))
    assert [len(ended.standing(year)) for year in range(1, 7)] == [0, 1, 1, 1, 0, 0]
    ledger = asset_ledger(case, ended)
    assert ledger["investment"].tolist() == [0, 50_000, 0, 0, 0, 0]
    assert ledger["replacement"].tolist() == [0, 0, 0, 50_000, 0, 0]
    assert ledger["fixed_om"].tolist() == [0, 1000, 1000, 1000, 0, 0]
    assert not ledger["residual_value"].any()
    assert asset_ledger(case, kept)["residual_value"][-1] == -25_000


def test_a_run_keeps_the_ends_and_reasons_of_its_plan(case, tmp_path):
    rows = plan_rows(("pv", "pv_100kw", "yard", 1, 1), ("switch", "remote", "line:1"))
    rows["reason"] = ["until the yard is sold", None]
    run = dcnep.simulate(case, plan=rows, year=2, hours=1, faults=False, out=tmp_path)
    assert run.plan.columns.tolist() == [*PLAN_COLUMNS, "last_year"]
    assert run.table("plan").format.tolist() == [2, 2]
    assert run.hourly("units").empty
    assert read_plan(tmp_path, case) == plan_from_table(rows, case)
    assert plan_from_table(run.plan, case).standing(2) == {("switch", "remote", "line:1/bus:1"): 1}
    assert "until the yard is sold" in (tmp_path / "report.html").read_text(encoding="utf-8")
