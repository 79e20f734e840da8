"""Values by calendar year, and demand and generation that follow them."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import dcnep
from dcnep.model.case import Case
from dcnep.model.conditions import conditions, extreme_years
from dcnep.model.errors import InputError
from dcnep.model.io.case.case_file import read_case
from dcnep.model.io.case.overrides import parse_value
from dcnep.model.system import System, existing_units
from dcnep.operation.reliability.enumeration import enumerate_faults
from dcnep.physics.feed_in import feed_in
from dcnep.scenarios.high_demand import with_demand
from dcnep.scenarios.inputs import open_case
from support.cases import chain
from support.commands import feeder
from support.plans import NO_FAULTS, builds, planned

FIVE_YEARS = {"years": 5, "first_year": 2030, "load_growth": 0.1}
RISE_AND_FALL = {"2031": 1.0, "2033": 3.0, "2036": 0.0}
FIRST_HOUR = np.zeros(1, np.intp)


def by_year(case, read):
    return np.array([read(conditions(case, y + 1, FIRST_HOUR))[0] for y in range(case.years)]).T


def demand_mw(case):
    return by_year(case, lambda hours: hours.load_p_mw)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    net = chain(0.5, 2.0)
    net.load["q_mvar"] = 0.25
    pp.create_sgens(net, [2, 2], [0.1, 0.3], shape="constant")
    keys = {
        "loads": [{"bus": 1, "peak_mw": RISE_AND_FALL}],
        "generation": [
            {"bus": 2, "installed_mw": 0.05, "shape": "constant"},
            {"bus": 2, "installed_mw": {"2030": 0.0, "2034": 1.6}},
        ],
    }
    return feeder(tmp_path_factory.mktemp("case"), net, economics=FIVE_YEARS, **keys)


def test_a_path_is_linear_between_its_years_and_overrides_growth(folder):
    case = read_case(folder)
    assert demand_mw(case) == pytest.approx(np.array([[1, 1, 2, 3, 2], 2 * 1.1 ** np.arange(5)]))
    assert by_year(case, lambda hours: hours.load_q_mvar)[0] == pytest.approx([0.5, 0.5, 1, 1.5, 1])


def test_generation_is_scaled_or_added(folder):
    case = read_case(folder)
    fed_mw = by_year(case, lambda hours: feed_in(case, hours).p_mw)
    assert fed_mw == pytest.approx(np.array([0.1 * np.arange(5), 0.3 * np.arange(5), [0.05] * 5]))


def test_a_stored_case_and_a_high_scenario_keep_the_paths(folder):
    case = read_case(folder)
    assert Case.from_dict(case.to_dict()).settings == case.settings
    high = with_demand(case, 1.5)
    assert demand_mw(high) == pytest.approx(1.5 * demand_mw(case))
    assert len(high.generators) == 3


@pytest.mark.parametrize("resolved", [False, True])
def test_set_replaces_a_whole_path_or_one_year(folder, resolved):
    case = read_case(folder) if resolved else folder
    whole = open_case(case, {"loads.1.peak_mw": parse_value("{2030=4, 2034=0}")})
    assert demand_mw(whole)[0] == pytest.approx([4, 3, 2, 1, 0])
    one = open_case(case, {"loads.1.peak_mw.2033": 5, "economics.first_year": 2029})
    assert demand_mw(one)[0] == pytest.approx([1, 1, 1, 3, 5])


def test_the_replay_and_its_price_follow_the_year(folder, tmp_path):
    """In 2033 the loads take 3 + 2.662 MW, and 1.2 + 0.05 MW are fed in."""
    run = dcnep.simulate(folder, year=4, hours=2, faults=False, report=False, out=tmp_path)
    assert run.hourly("system").import_mw.tolist() == pytest.approx([4.412] * 2, abs=1e-4)
    assert run.summary["replay"]["planned_operating_cost"] == pytest.approx(
        2 * 50 * 5.662, rel=1e-4
    )


def test_the_extremes_are_where_paths_turn(folder):
    case, years = read_case(folder, {"generation": [], "economics.load_growth": 0}), range(1, 6)
    assert extreme_years(case, years, highest=True) == [4]
    assert extreme_years(case, years, highest=False) == [2]
    # Bus 2 now peaks in the last year, and bus 1 still in the fourth.
    assert extreme_years(read_case(folder, {"generation": []}), years, highest=True) == [4, 5]


def test_the_planner_meets_a_peak_in_a_middle_year(tmp_path):
    """The line carries 20 kV x 0.06 kA x √3 = 2.08 MVA, and the load is 1, 1, 3 and 1 MW."""
    keys = {
        "economics": {"years": 4, "first_year": 2030},
        "loads": [{"bus": 1, "peak_mw": {"2031": 1, "2032": 3, "2033": 1}}],
        "reconductoring": [{"line": 0, "conductors": ["mv_cable_185"]}],
    }
    case = read_case(feeder(tmp_path, chain(1.0, max_i_ka=0.06), reliability=NO_FAULTS, **keys))
    assert builds(planned(case).chosen) == {(3, "mv_cable_185", "line:0"): 1}


def test_a_bus_has_no_customers_until_it_has_demand(tmp_path):
    """Each line fails 0.065 times a year, for 5 h. Bus 1 is back after 1 h if line 1 fails."""
    loads = [{"bus": 2, "annual_mwh": {"2030": 0, "2031": 8760}, "customers": 3}]
    net = chain(1.0, 2.0)
    pp.create_switch(net, 1, 1, "l")
    case = read_case(feeder(tmp_path, net, economics=FIVE_YEARS, loads=loads))
    assert demand_mw(case)[1] == pytest.approx([0, 1, 1, 1, 1])
    first, second = (enumerate_faults(System(case, year, {})).summary() for year in (1, 2))
    assert first["saidi_h"] == pytest.approx(0.065 * (5 + 1))
    assert second["saidi_h"] == pytest.approx(0.065 * (1 * (5 + 1) + 3 * (5 + 5)) / 4)


def test_the_first_year_dates_existing_units(tmp_path):
    unit = {"name": "roof", "type": "pv_100kw", "bus": 1, "built_year": 2032}
    case = read_case(feeder(tmp_path, economics=FIVE_YEARS, units=[unit]))
    assert [len([*existing_units(case, year)]) for year in (2, 3)] == [0, 1]


TABLES = {
    "named": "bus,peak_mw_2030,peak_mw_2032,peak_mw_2034\n1,0.5,,1.5\n",
    "unit in brackets": "Forecast of demand\n\nBus;2034 [kW];2030 [kW]\n1;1.500,0;500,0\n",
    "words": "bus\tPeak 2030 (kW)\tPeak in kW (2034)\tnote\n1\t500\t1500\tschool\n",
    "row of units": "bus,2030,2034\n,kW,kW\n1,500,1500\n",
    "column of units": "bus,Unit,2030.0,2034.0\n1,GWh/a,4.38,13.14\n2,MW,2,2\n",
    "units in cells": "bus,X2030,X2034\n1,500 kW,1.5 MW\n",
}


@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_has_years_as_columns(tmp_path, text):
    (tmp_path / "loads.csv").write_text(text)
    case = read_case(feeder(tmp_path, economics=FIVE_YEARS, loads="loads.csv"))
    assert demand_mw(case)[0] == pytest.approx([0.5, 0.75, 1, 1.25, 1.5])


def test_a_workbook_with_bare_years_takes_its_unit_from_the_case(tmp_path):
    table = pd.DataFrame({"bus": [1], "shape": "constant", 2030: [100], 2034: [500]})
    table.to_excel(tmp_path / "pv.xlsx", index=False)
    feeder(tmp_path, economics=FIVE_YEARS, generation={"file": "pv.xlsx", "unit": "kWp"})
    case = read_case(tmp_path)
    assert by_year(case, lambda h: feed_in(case, h).p_mw)[0] == pytest.approx(
        [0.1, 0.2, 0.3, 0.4, 0.5]
    )


@pytest.mark.parametrize(
    "text, words",
    [
        ("bus,2030,2034\n1,1,2\n", "The columns of years give no unit"),
        ("bus,2030 [MVA]\n1,1\n", "'\\[MVA\\]' does not fit peak_mw or annual_mwh"),
        ("bus,unit,2030 MW\n1,kW,1\n", "does not fit"),
        ("bus,peak_mw,peak_mw 2030\n1,1,2\n", "peak_mw is given twice for 2030"),
        ("bus,PV 2030 [kW]\n1,1\n", "This column is unknown"),
        ("bus,2030 MW\n1,-1\n", "row 2, peak_mw.2030: -1.0 is too small"),
    ],
)
def test_a_doubtful_table_is_refused(tmp_path, text, words):
    (tmp_path / "loads.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_case(feeder(tmp_path, loads="loads.csv"))


@pytest.mark.parametrize(
    "keys, words",
    [
        ({"loads": [{"bus": 1, "peak_mw": {"1": 1, "5": 2}}]}, "'1' is not a calendar year"),
        ({"loads": [{"bus": 1, "peak_mw": 1, "annual_mwh": 1}]}, "given twice"),
        ({"generation": [{"bus": 1, "installed_mw": 1}]}, "no generator with power at bus 1"),
        ({"generation": [{"bus": 1, "installed_mw": 1, "shape": "vp"}]}, "no shape 'vp'"),
    ],
)
def test_wrong_values_are_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        read_case(feeder(tmp_path, **keys))
