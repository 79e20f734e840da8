"""The contingency simulator, through mosaik's API."""

import json

import pytest

from dcnep.model.errors import InputError
from dcnep.simulators.contingencies import Contingencies
from support.cases import chain, make_case


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    outages = [
        {"element": "line:0", "hour": 5, "duration_h": 2},
        {"element": "line:0", "hour": 1, "duration_h": 2, "year": 2},
    ]
    rates = {"line_failure_rate_per_km_yr": 30}
    folder = tmp_path_factory.mktemp("case")
    return make_case(folder, chain(1.0, 1.0), outages=outages, reliability=rates).to_dict()


def outages_by_hour(case, hours, start_hour=0, **params):
    simulator = Contingencies()
    simulator.init("faults", 3600, case=case, start_hour=start_hour)
    (entity,) = simulator.create(1, "Faults", **params)
    found = {}
    for time in range(hours):
        simulator.step(time, {}, hours)
        outputs = simulator.get_data({entity["eid"]: ["outages"]})[entity["eid"]]
        if outputs["outages"]:
            found[start_hour + time] = json.loads(json.dumps(outputs["outages"]))
    return found


def test_scripted_faults_show_in_exactly_their_hours(case):
    scripted = [{"element": "line:1", "hour": 23.5, "duration_h": 1}]
    found = outages_by_hour(case, 48, random=False, scripted=scripted)
    first = {"id": 1, "element": "line:0", "start_h": 5, "end_h": 7, "modules": None}
    second = {"id": 2, "element": "line:1", "start_h": 23.5, "end_h": 24.5, "modules": None}
    assert found == {5: [first], 6: [first], 23: [second], 24: [second]}


def test_a_part_of_the_year_has_the_whole_years_faults(case):
    whole, part = outages_by_hour(case, 8760), outages_by_hour(case, 4000, start_hour=3000)
    assert len(part) > 20
    assert part == {hour: faults for hour, faults in whole.items() if 3000 <= hour < 7000}


@pytest.mark.parametrize(
    ("row", "words"),
    [({"element": "line:11"}, "Did you mean 'line:1'"), ({"duration_h": -1}, "duration_h")],
)
def test_a_bad_outage_is_refused(case, row, words):
    with pytest.raises(InputError, match=words):
        outages_by_hour(case, 1, scripted=[{"element": "line:1", "hour": 0, "duration_h": 1} | row])
