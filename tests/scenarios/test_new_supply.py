"""Given plans with new substations, and with routes through buses that nothing reaches yet."""

import pandapower as pp
import pytest

import dcnep
from dcnep.model.errors import InputError
from dcnep.planner.pricing.investment import asset_ledger
from support import node24
from support.cases import chain
from support.commands import feeder
from support.plans import NO_FAULTS
from support.villages import plan_of, plan_rows, village, village_case

SUBSTATION = ("substation", "mv_lv_400kva", "east")
SECOND = ("second_transformer", "mv_lv_630kva", "east")
OPENED = ("open_point", "lv_link", "line:1")
EAST = {"name": "east", "bus": 4, "sizes": ["mv_lv_400kva"], "site_eur": 30_000}
QUICK = {"hours": 2, "faults": False, "report": False}


def layout_warnings(run):
    return [text for text in run.summary["warnings"] if ", the plan " in text]


def test_a_substation_on_a_given_bus_takes_over_part_of_a_street(tmp_path):
    case = village_case(tmp_path / "case", substations=[EAST | {"hv_bus": 0}])
    plan = plan_rows(SUBSTATION, SECOND, OPENED)
    run = dcnep.simulate(case, plan=plan, out=tmp_path / "run", **QUICK | {"report": True})
    net = village()
    pp.create_transformer(net, 0, 4, "0.4 MVA 20/0.4 kV")
    pp.create_transformer(net, 0, 4, "0.63 MVA 20/0.4 kV")
    pp.create_switch(net, 2, 1, "l", closed=False)
    pp.runpp(net, numba=False)
    found = run.hourly("buses").query("hour == 0").vm_pu
    assert found.tolist() == pytest.approx(net.res_bus.vm_pu.tolist(), abs=1e-7)
    assert run.summary["assets"]["investment"] == (30_000 + 8000) + (10_000 + 15_000) + 1500
    replay = run.summary["replay"]
    assert replay["holds"]
    assert replay["planned_operating_cost"] == pytest.approx(2 * 50 * net.res_ext_grid.p_mw[0])
    assert not layout_warnings(run)
    drawn = {trace.name: trace for trace in dcnep.figures.network_map(run).data}
    assert len(drawn["New or reinforced"].x) == 2 * 3
    assert len(drawn["New open point"].x) == 1


def test_a_site_and_its_transformer_each_have_their_own_life(tmp_path):
    economics = {"years": 4, "discount_rate": 0, "residual_value": "linear"}
    keys = {
        "substations": [EAST | {"hv_kv": 20}],
        "transformer": {"mv_lv_400kva": {"lifetime_yr": 3}},
    }
    case = village_case(tmp_path, economics=economics, **keys)
    ledger = asset_ledger(case, plan_of(case, SUBSTATION))
    assert ledger["investment"].tolist() == [38_000, 0, 0, 0]
    assert ledger["replacement"].tolist() == [0, 0, 0, 8000]
    assert ledger["residual_value"][-1] == pytest.approx(-30_000 * 56 / 60 - 8000 * 2 / 3)


def test_a_plan_says_what_it_leaves_unconnected_or_joins(tmp_path):
    case = village_case(tmp_path, economics={"years": 4}, substations=[EAST | {"hv_kv": 20}])
    warnings = dcnep.check(case, plan=plan_rows((*OPENED, 1, 3), (*SUBSTATION, 3))).warnings
    assert warnings[-2:] == [
        "In years 1 to 2, the plan leaves load unconnected, at bus 3, 4.",
        "In year 4, the plan closes a loop, or joins two supply points, through line:2, line:1, "
        "line:0. Unless that is meant, add an open_point.",
    ]
    with pytest.raises(InputError, match="In year 1, there is no substation at east"):
        plan_of(case, SECOND, (*SUBSTATION, 2))


def new_estate(folder, *ends):
    """Bus 1 has a supply. Bus 2 is a junction, and bus 3 has 1 MW."""
    net = chain(1.0)
    pp.create_buses(net, 2, 20)
    pp.create_load(net, 3, 1.0)
    feeders = [
        {"name": f"{a}-{b}", "from_bus": a, "to_bus": b, "length_km": 1, "conductors": ["cable_95"]}
        for a, b in ends
    ]
    return feeder(folder, net, feeders=feeders, reliability=NO_FAULTS)


def test_a_chain_and_a_mesh_are_planned(tmp_path):
    run = dcnep.plan(new_estate(tmp_path / "chain", (1, 2), (2, 3)), out=tmp_path / "a")
    assert run.plan.location.tolist() == ["1-2", "2-3"]
    mesh = new_estate(tmp_path / "mesh", (1, 2), (3, 2), (0, 3))
    assert dcnep.plan(mesh, out=tmp_path / "b").plan.location.tolist() == ["0-3"]
    run = dcnep.simulate(
        mesh, plan=plan_rows(("feeder", "cable_95", "1-2")), out=tmp_path / "c", **QUICK
    )
    assert layout_warnings(run) == ["In year 1, the plan leaves load unconnected, at bus 3."]
    assert not run.summary["replay"]["holds"]


@pytest.fixture(scope="module")
def case24(tmp_path_factory):
    folder = tmp_path_factory.mktemp("node24")
    return feeder(folder, node24.grid(), operation={"shedding": False}, **node24.keys())


def by_hand(plan, stage):
    """Only the lines that carry power in that stage, straight from the source's tables."""
    net, steps = node24.nodes_and_old_substations(), node24.steps(plan).query("stage <= @stage")
    routes, conductors = node24.routes(), node24.types("conductors")
    lines = dict.fromkeys(routes.query("kind != 'candidate'").index, "existing_1")
    for step in steps.itertuples():
        if step.action == "new_substation":
            size = node24.types("transformers").loc[f"new_{step.alternative}"]
            node24.add_substation(net, int(step.location), size)
        elif step.action != "open_this_stage":
            lines[step.location] = f"{step.action.removesuffix('_line')}_{step.alternative}"
        elif step.stage == stage:
            del lines[step.location]
    for name, conductor in lines.items():
        figures = node24.line_figures(conductors.loc[conductor])
        pp.create_line_from_parameters(net, *routes.loc[name].iloc[:3], **figures)
    peak_mva = node24.table("nodes")[f"peak_stage{stage}_mva"]
    pp.create_loads(
        net, range(1, 25), (node24.COS * peak_mva).tolist(), (node24.SIN * peak_mva).tolist()
    )
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("stage", node24.STAGES)
@pytest.mark.parametrize("plan", ["a", "b"])
def test_node24_replays_as_runpp_solves_it(case24, tmp_path, plan, stage):
    run = dcnep.simulate(case24, plan=node24.plan_rows(plan), year=stage, out=tmp_path, **QUICK)
    net, vm_pu = by_hand(plan, stage), run.hourly("buses").query("hour == 0").vm_pu
    assert vm_pu[:24].tolist() == pytest.approx(
        net.res_bus.vm_pu[:24].tolist(), abs=1e-7, nan_ok=True
    )
    assert run.hourly("system").import_mw[0] == pytest.approx(net.res_ext_grid.p_mw.sum(), abs=1e-5)
    assert not layout_warnings(run)


def test_node24_costs_what_its_tables_say(case24):
    """Stage 1 of plan a: 1-21 strung anew, three light and three heavy lines, and substation 23."""
    checked = dcnep.check(case24, plan=node24.plan_rows("a"))
    rows = node24.plan_rows("a").query("year == 1")[["kind", "type", "location"]].to_numpy()
    lines = 2.2 * 29_870 + (2.22 + 1.2 + 1.2) * 15_020 + (1.2 + 0.9 + 1.3) * 25_030
    ledger = asset_ledger(checked.case, plan_of(checked.case, *rows))
    assert ledger["investment"][0] == pytest.approx(lines + 140_000 + 950_000)
