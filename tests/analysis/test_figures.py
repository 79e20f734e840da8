import itertools
import json

import numpy as np
import pandapower as pp
import pandas as pd
import pyarrow.parquet as pq
import pytest

import dcnep
from dcnep.analysis.figures import aggregates, labels, places, style
from dcnep.model.errors import InputError
from dcnep.model.hourly import table
from dcnep.model.io.run.reader import Draft
from dcnep.operation.rates import OPERATING_ITEMS
from support.cases import chain, make_case
from support.reported import HOSTILE, made


@pytest.fixture
def run(tmp_path_factory):
    return made(tmp_path_factory, "simulate")


@pytest.fixture
def planned(tmp_path_factory):
    return made(tmp_path_factory, "plan")


def trace(figure, name, **more):
    return next(figure.select_traces({"name": name, **more}))


def test_public_names_are_kept():
    names = "costs dispatch emissions envelopes faults network_map reliability savings trades"
    assert dcnep.figures.__all__ == names.split()


@pytest.mark.parametrize("name", dcnep.figures.__all__)
def test_the_report_gets_the_same_figure_without_plotlys_checks(run, planned, name):
    make, own = getattr(dcnep.figures, name), planned if name in ("costs", "savings") else run
    with style.unvalidated():
        quick = make(own).to_json(validate=False)
    assert json.loads(quick) == json.loads(make(own).to_json())


@pytest.mark.parametrize("axis", ["y", "y2"])
def test_stacks_add_up_to_demand_in_every_hour(run, axis):
    figure = dcnep.figures.dispatch(run)
    layers = [each.y for each in figure.data if each.yaxis == axis and each.stackgroup]
    demand = trace(figure, "Demand and losses", yaxis=axis).y
    assert len(layers) >= 4
    assert demand.min() > 0.1
    np.testing.assert_allclose(np.sum(layers, axis=0), demand, atol=1e-4)


def test_dispatch_starts_at_the_first_hour_and_keeps_one_colour_a_technology(run):
    figure = dcnep.figures.dispatch(run, year=2)
    price = trace(figure, "Wholesale price")
    assert price.x0 == "2025-01-01T03:00:00"
    np.testing.assert_allclose(price.y[:-1], run.hourly("system").price_eur_per_mwh, rtol=1e-6)
    chp = {each.fillcolor for each in figure.select_traces({"name": "CHP"})}
    assert chp == {trace(dcnep.figures.network_map(run), "CHP, new").marker.color}


def test_voltage_envelope_of_a_two_bus_line(tmp_path_factory):
    # |V|^4 - (1 - 2rp)|V|^2 + (r^2 + x^2)p^2 = 0, with rp = xp = 10 ohm * 1 MW / (20 kV)^2
    rp = 10 / 400
    expected_pu = np.roots([1, 2 * rp - 1, 2 * rp**2]).max() ** 0.5
    figure = dcnep.figures.envelopes(made(tmp_path_factory, "bare"))
    np.testing.assert_allclose(trace(figure, "Lowest voltage").y, expected_pu, atol=1e-6)
    np.testing.assert_allclose(trace(figure, "Highest voltage").y, 1, atol=1e-6)


def test_failed_hours_are_gaps(tmp_path_factory):
    figure = dcnep.figures.dispatch(made(tmp_path_factory, "collapsed"))
    assert np.flatnonzero(np.isnan(trace(figure, "Demand and losses").y)).tolist() == [5, 6]


def test_map_shows_each_year_what_stands_then(run):
    figure = dcnep.figures.network_map(run)
    first, second = (
        {each.name for each, on in zip(figure.data, step.args[0]["visible"], strict=True) if on}
        for step in figure.layout.sliders[0].steps
    )
    assert {"CHP, new", "Gas boilers, existing", "New switch"} <= first & second
    assert {"Solar PV, new", "Heat pipe, new", "Loaded below 50 %"} <= second - first


def test_map_marks_a_voltage_past_its_limit(tmp_path_factory):
    figure = dcnep.figures.network_map(made(tmp_path_factory, "sagging"))
    assert [text[:5] for text in trace(figure, "Voltage past its limit").hovertext] == ["bus:1"]


def test_cost_figures_add_up_to_the_summary(planned):
    summary = planned.summary["plan"]
    totals = dcnep.figures.costs(planned).select_traces({"name": "Total"})
    worth_eur = [1e3 * (total.y[0] + total.y[1] / 1.125) for total in totals]
    assert worth_eur == pytest.approx([summary["total_cost"], summary["baseline_cost"]])
    net = dcnep.figures.savings(planned).data[0].hovertext[-1]
    assert net == f"Net saving: {summary['baseline_cost'] - summary['total_cost']:+,.0f} EUR"


def test_trade_matrix_adds_up_to_the_summary(run):
    traded_mwh = run.summary["replay"]["traded_mwh"]
    assert traded_mwh > 0
    assert np.nansum(dcnep.figures.trades(run).data[0].z) == pytest.approx(traded_mwh)


def test_timeline_shows_the_scripted_fault_and_its_switching(run):
    figure = dcnep.figures.faults(run)
    assert figure.layout.yaxis.ticktext[0].startswith("line:2, year 2, 02 Jan 06:30")
    assert trace(figure, "Out of service").x[0] == 3
    assert trace(figure, "Switch opened").x[0] == pytest.approx(5 / 60, abs=1e-3)


@pytest.mark.parametrize("name", ["network_map", "trades"])
def test_names_reach_plotly_as_text(run, name):
    text = json.dumps(json.loads(getattr(dcnep.figures, name)(run).to_json()))
    assert "&lt;/script&gt;" in text
    assert not [raw for raw in ("<img", "</script", "$", "%{y}") if raw in text]
    assert style.plain(HOSTILE).endswith("&#36;x&#36;&lt;/b&gt;&#37;{y}&amp;amp;")


@pytest.mark.parametrize("name", sorted({*dcnep.figures.__all__} - {"network_map", "reliability"}))
def test_a_figure_without_its_data_says_so(tmp_path_factory, name):
    with pytest.raises(InputError, match="The run has no"):
        getattr(dcnep.figures, name)(made(tmp_path_factory, "reliability"))


def test_a_year_that_was_not_replayed_is_refused(run):
    with pytest.raises(InputError, match="It replayed year 2"):
        dcnep.figures.dispatch(run, 1)


def test_every_operating_item_has_labels():
    assert set(OPERATING_ITEMS) <= set(labels.ITEMS)


def test_batches_that_split_hours_give_the_extremes_of_the_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(aggregates, "_BATCH_ROWS", 7)
    index = pd.MultiIndex.from_product(
        [[1, 2], range(6), [*"abc"]], names=["year", "hour", "branch"]
    )
    rows = pd.DataFrame({"loading_pu": np.random.default_rng(0).random(36), "p_mw": 0.0}, index)
    rows.iloc[20, 0] = np.nan
    (tmp_path / "hourly").mkdir()
    whole = table("branches", rows.reset_index().to_dict("list"))
    pq.write_table(whole, tmp_path / "hourly/branches.parquet", row_group_size=9)
    hours = pd.DataFrame({"year": 2, "hour": range(6), "topology": [None] * 4 + ["[]"] * 2})
    hours.to_parquet(tmp_path / "hourly/system.parquet")
    by_hour, by_place = aggregates.extremes(
        Draft(tmp_path, {}), "branches", 2, "branch", "loading_pu"
    )
    second = rows.loading_pu[2].unstack().to_numpy()
    assert by_hour["max"].tolist() == np.nanmax(second, axis=1).tolist()
    assert by_place["min"].tolist() == np.nanmin(second[:4], axis=0).tolist()


def test_long_horizons_are_thinned_to_both_ends():
    assert aggregates.spread(range(1, 52), 6) == [1, 11, 21, 31, 41, 51]
    assert aggregates.spread([3], 6) == [3]


def test_automatic_layout_gives_each_bus_its_own_place(tmp_path):
    net, rng = chain(1.0), np.random.default_rng(1)
    buses = pp.create_buses(net, 300, 20.0)
    parents = [int(rng.integers(max(1, bus - 12), bus)) for bus in buses]
    pp.create_lines_from_parameters(net, parents, buses, 1.0, 0.1, 0.1, 0.0, 1.0)
    points = places.positions(make_case(tmp_path, net))
    assert min(abs(a - b) for a, b in itertools.combinations(points.values(), 2)) >= 1
    assert all(points[a].real < points[b].real for a, b in zip(parents, buses, strict=True))


def test_given_coordinates_are_kept_and_a_gap_is_filled_nearby(tmp_path):
    net = chain(1.0, 1.0, 1.0)
    for bus in (0, 1, 3):
        net.bus.loc[bus, "geo"] = json.dumps({"type": "Point", "coordinates": [100 * bus, 7]})
    points = places.positions(make_case(tmp_path, net))
    assert [points[bus] for bus in (0, 1, 3)] == [7j, 100 + 7j, 300 + 7j]
    assert abs(points[2] - (200 + 7j)) < 50
