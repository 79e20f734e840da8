"""Small networks whose answers can be worked out by hand."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

from dcnep.model.errors import InputError
from dcnep.physics.heat import HeatNetwork, Pipes
from support.heat import MJ_PER_KG_K, chain, residual_mw

KG_PER_M = 977.8 * np.pi * 0.05**2  # in a pipe of 0.1 m
TEMPS = 80, 50, 10


def step(network, step_s, demand_mw, feed_mw=None, most_mw=np.inf, temps=TEMPS, closed=()):
    """A step with the balancing plant on node 0."""
    feed_mw = np.zeros(len(demand_mw)) if feed_mw is None else feed_mw
    flow = network.step(step_s, demand_mw, feed_mw, [0], [most_mw], *temps, frozenset(closed))
    assert flow.converged
    assert residual_mw(flow) < 1e-8
    assert all(np.isfinite(value).all() for value in vars(flow).values())
    return flow


@pytest.mark.parametrize("step_s", [None, 3600])
def test_two_plants_share_the_demand(step_s):
    flow = step(HeatNetwork(chain([100, 100], u_w_per_m_k=0)), step_s, [0, 0.3, 0], [0, 0, 0.1])
    assert flow.balancing_mw == approx([0.2, 0, 0])
    assert flow.fed_mw == approx([0, 0, 0.1])
    assert flow.mass_flow_kg_per_s == approx([1.593, -0.796], abs=5e-4)


def test_excess_feed_is_refused_pro_rata():
    flow = step(
        HeatNetwork(chain([100] * 3, u_w_per_m_k=0)), 3600, [0, 0.3, 0, 0], [0, 0, 0.2, 0.4]
    )
    assert flow.fed_mw == approx([0, 0, 0.1, 0.2])
    assert not flow.balancing_mw.any()


@pytest.mark.parametrize("step_s", [None, 3600])
def test_a_plant_at_its_limit_leaves_consumers_short_pro_rata(step_s):
    network = HeatNetwork(chain([500, 800]))
    step(network, step_s, [0, 0.3, 0.6])
    flow = step(network, step_s, [0, 0.3, 0.6], [0, 0.1, 0], most_mw=0.5)
    assert flow.balancing_mw[0] == approx(0.5, abs=1e-9)
    assert flow.fed_mw[1] == approx(0.1, abs=1e-9)
    assert flow.served_mw[2] / flow.served_mw[1] == approx(2, rel=2e-3)
    assert flow.served_mw + flow.unserved_mw == approx([0, 0.3, 0.6])


def test_a_plant_that_cannot_cover_the_losses_still_serves_its_neighbours():
    flow = step(HeatNetwork(chain([5000])), None, [0.1, 0.1], most_mw=0.02)
    assert flow.balancing_mw[0] == approx(0.02, abs=1e-9)
    # Half the flow passes the neighbour, and half comes back at the ground's temperature.
    assert flow.served_mw == approx([0.02 * 30 / (30 + 70), 0], abs=1e-5)


@pytest.mark.parametrize(("kg_per_s", "outlet_degc"), [(1, 75.16), (0.1, 44.19), (1e-6, 10)])
def test_cooling_along_a_pipe_and_heat_that_the_water_cannot_deliver(kg_per_s, outlet_degc):
    flow = step(HeatNetwork(chain([1000]), max_draw_kg_per_s=[0, kg_per_s]), None, [0, 1])
    assert flow.supply_degc[1] == approx(outlet_degc, abs=0.005)
    served_mw = kg_per_s * MJ_PER_KG_K * max(outlet_degc - 50, 0)
    assert flow.unserved_mw[1] == approx(1 - served_mw, abs=3e-5)
    assert flow.return_degc[1] == approx(min(outlet_degc, 50), abs=0.005)


@pytest.mark.parametrize("demand_mw", [1e-9, 1e-6, 1e-3, 0.1])
def test_light_load_draws_the_flow_that_keeps_its_water_warm_enough(demand_mw):
    def surplus_mw(kg_per_s):
        return kg_per_s * MJ_PER_KG_K * (70 * np.exp(-300 / 4186 / kg_per_s) - 40) - demand_mw

    flow = step(HeatNetwork(chain([1000])), None, [0, demand_mw])
    assert flow.mass_flow_kg_per_s[0] == approx(brentq(surplus_mw, 0.01, 10))
    assert not flow.unserved_mw.any()


@pytest.mark.parametrize("step_s", [None, 1, 3600])
def test_no_demand_means_no_flow(step_s):
    flow = step(HeatNetwork(chain([1000])), step_s, [0, 0], [0, 0.5])
    for values in (flow.served_mw, flow.fed_mw, flow.balancing_mw, flow.mass_flow_kg_per_s):
        assert not values.any()
    assert flow.supply_degc == approx([10, 10])


@pytest.mark.parametrize("step_s", [60, 3600, 86400])
@pytest.mark.parametrize("shut", [False, True])
def test_standing_water_cools_alike_at_any_step_length(step_s, shut):
    network = HeatNetwork(chain([1000]))
    network.fill(80, 50)
    closed = [0] if shut else []
    flows = [step(network, step_s, [0, shut], closed=closed) for _ in range(86400 // step_s)]
    mj_per_k = 1000 * KG_PER_M * MJ_PER_KG_K
    kept = np.exp(-300e-6 * 86400 / mj_per_k)
    assert flows[-1].supply_degc[1] == approx(10 + 70 * kept)
    assert sum(flow.loss_mw for flow in flows) * step_s == approx(mj_per_k * 110 * (1 - kept))
    assert flows[-1].unserved_mw[1] == shut


@pytest.mark.parametrize("step_s", [2, 7, 50, 300, 1200, 3600])
def test_a_front_arrives_after_the_water_has_travelled(step_s):
    """Three pipes of 400 s each: the heat delivered is the same whatever the step."""
    kg_per_s = 100 * KG_PER_M / 400
    network = HeatNetwork(chain([100] * 3, u_w_per_m_k=0), max_draw_kg_per_s=[0, 0, 0, kg_per_s])
    network.fill(60, 50)
    time_s = np.arange(1, (2400 if step_s < 100 else 14400) // step_s + 1) * step_s
    temp_degc = np.array([step(network, step_s, [0, 0, 0, 9]).supply_degc[3] for _ in time_s])
    assert ((80 - temp_degc) / 20).sum() * step_s == approx(1200)
    if step_s < 10:
        assert temp_degc[time_s < 1130] == approx(60, abs=0.5)
        assert temp_degc[time_s > 1270] == approx(80, abs=0.5)


def test_reversed_flow_brings_back_the_water_that_went_in_last():
    network = HeatNetwork(chain([100], u_w_per_m_k=0), max_draw_kg_per_s=[KG_PER_M] * 2)  # 1 m/s
    network.fill(60, 50)
    step(network, 25, [0, 9])
    back = [network.step(25, [9, 0], [0, 0], [1], [9], 90, 50, 10) for _ in range(5)]
    assert [flow.supply_degc[0] for flow in back] == approx([80, 60, 60, 60, 90])


def test_a_cold_pipe_is_flushed_before_it_delivers():
    network = HeatNetwork(chain([100], u_w_per_m_k=0))
    network.fill(10, 10)
    flow = step(network, 3600, [0, 0.1])
    warming_mw = 100 * KG_PER_M * MJ_PER_KG_K * (70 + 40) / 3600
    assert not flow.unserved_mw.any()
    assert flow.balancing_mw[0] == approx(0.1 + warming_mw, rel=1e-4)


@pytest.mark.parametrize("step_s", [10, 900, 3600, 86400])
def test_constant_conditions_keep_the_steady_state(step_s):
    pipes, demand_mw = chain([300, 500]), [0, 0.2, 0.1]
    steady, network = step(HeatNetwork(pipes), None, demand_mw), HeatNetwork(pipes)
    for _ in range(20):
        flow = step(network, step_s, demand_mw)
        assert flow.loss_mw == approx(steady.loss_mw, rel=1e-3)
        assert flow.balancing_mw == approx(steady.balancing_mw, rel=5e-3)


def test_each_part_has_its_own_balancing_plant_or_none():
    pipes = Pipes(6, [0, 1, 2], [1, 2, 3], 100, 0.1, 0, 1e-4)
    network, demand_mw = HeatNetwork(pipes), np.full(6, 0.1)
    plants = np.zeros(6), [0, 2, 4], [1, 1, 1], *TEMPS
    assert network.step(None, demand_mw, *plants).balancing_mw == approx([0.4, 0, 0, 0, 0.1, 0])
    closed = frozenset([0, 1])
    assert network.parts(closed).tolist() == [0, 1, 2, 2, 3, 4]
    flow = network.step(3600, demand_mw, *plants, closed)
    assert flow.balancing_mw == approx([0.1, 0, 0.2, 0, 0.1, 0])
    assert flow.unserved_mw == approx([0, 0.1, 0, 0, 0, 0.1])
    assert (flow.pump_mw > 0).tolist() == [True, False, True, False, True, False]


def test_a_network_without_pipes():
    network = HeatNetwork(Pipes(2, [], [], [], [], [], []))
    flow = step(network, 3600, [0.5, 0.3], [0.2, 0.1])
    assert flow.balancing_mw == approx([0.3, 0])
    assert flow.unserved_mw == approx([0, 0.2])
    assert flow.loss_mw == flow.stored_mw == 0


def test_a_network_without_nodes():
    flow = HeatNetwork(Pipes(0, [], [], [], [], [], [])).step(3600, [], [], [], [], *TEMPS)
    assert flow.converged
    assert flow.served_mw.shape == (0,)


def test_a_plant_that_would_have_to_cool_the_water_is_reported():
    network = HeatNetwork(chain([1000]), max_draw_kg_per_s=[0, 1])
    network.fill(95, 90)
    flow = network.step(60, [0, 0.1], [0, 0], [0], [1], *TEMPS)
    assert not flow.converged
    assert flow.balancing_mw[0] < 0
    assert residual_mw(flow) < 1e-8


def test_a_store_that_balances_runs_empty_within_one_call():
    """0.7 MWh serve 0.3 MW for two hours, and leave 0.1 MWh for the third."""
    demand_mw, most_mw = np.tile([0, 0.3], (4, 1)), np.zeros((4, 1))

    def offer_what_is_left(step, balancing_mw):
        most_mw[step] = max(0.7 - balancing_mw[:step].sum(), 0)

    network, none = HeatNetwork(chain([1e-6], u_w_per_m_k=0)), np.zeros((4, 2))
    flows = network.steps(
        3600, demand_mw, none, [0], most_mw, *TEMPS, before_step=offer_what_is_left
    )
    assert flows.converged.all()
    assert flows.balancing_mw[:, 0] == approx([0.3, 0.3, 0.1, 0], abs=1e-8)
    assert flows.unserved_mw[:, 1] == approx([0, 0, 0.2, 0.3], abs=1e-8)


@pytest.mark.parametrize("wrong", [np.nan, np.inf, -1.0])
def test_what_is_written_before_a_step_is_checked_too(wrong):
    network, demand_mw = HeatNetwork(chain([100])), np.zeros((2, 2))
    rest = np.zeros((2, 2)), [0], np.ones((2, 1)), *TEMPS
    with pytest.raises(InputError, match="demand_mw"):
        network.steps(60, demand_mw, *rest, before_step=lambda step, _: demand_mw.fill(wrong))
    with pytest.raises(TypeError, match="before_step"):  # it would write to a copy
        network.steps(60, [[0, 1], [0, 1]], *rest, before_step=print)
    with pytest.raises(InputError, match="one for each step"):
        network.steps([60, 60, 60], np.zeros((2, 2)), *rest)


def test_laminar_flow_through_a_ladder_of_loops_follows_kirchhoffs_laws():
    """Equal pipes are equal resistors, so the flows come from the graph's Laplacian."""
    rails = [(k, k + 2) for k in range(10)]
    start, end = np.array(rails + [(k, k + 1) for k in range(0, 12, 2)]).T
    incidence = np.eye(12)[start] - np.eye(12)[end]
    sent_kg_per_s = 0.01 * (np.eye(12)[0] - np.eye(12)[11])
    expected = incidence @ np.linalg.pinv(incidence.T @ incidence) @ sent_kg_per_s
    network = HeatNetwork(Pipes(12, start, end, 100, 0.1, 0, 1e-4))
    flow = step(network, None, np.eye(12)[11] * 0.01 * MJ_PER_KG_K * 30)
    assert flow.mass_flow_kg_per_s == approx(expected)
