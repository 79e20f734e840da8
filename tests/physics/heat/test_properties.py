"""What must hold on any network, tried on synthetic ones."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dcnep.physics.heat import HeatNetwork, Pipes
from support.heat import MJ_PER_KG_K, random_network, residual_mw

SEEDS = st.integers(0, 2**32 - 1)
STEPS = st.sampled_from([None, 1, 60, 900, 3600, 86400])
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


def loss_mw(pipes):
    """Roughly, with supply at 70 K and return at 35 K above the ground."""
    return pipes.u_w_per_m_k @ pipes.length_m * 105e-6


def heat_mj(network):
    pipes, cells = network._pipes, network._cells
    widths = np.diff(np.clip((np.arange(14) - pipes["gone"][:, None]) / 12, 0, 1))
    both_degc = cells["supply_degc"] + cells["return_degc"]
    return (both_degc * widths).sum(axis=1) @ pipes["capacity_mj_per_k"]


@quick
@given(
    SEEDS,
    STEPS,
    st.sampled_from([0, 3]),
    st.sampled_from([0.003, 0.03, 1]),
    st.sampled_from([0, 0.3, 9]),
)
def test_energy_is_conserved_and_results_stay_physical(seed, step_s, n_loops, load, reserve):
    rng = np.random.default_rng(seed)
    pipes, peak_mw = random_network(rng, 12, n_loops)
    pipes = replace(pipes, wall_j_per_m_k=pipes.diameter_m * 4e4)
    network = HeatNetwork(pipes, max_draw_kg_per_s=peak_mw / (MJ_PER_KG_K * 30))
    network.fill(60, 40)
    most_mw = reserve * peak_mw.sum()
    for _ in range(6):
        demand_mw = load * peak_mw * rng.choice([0, 1e-6, 0.1, 1, 1], 12)
        feed_mw = np.where(rng.random(12) < 0.2, (demand_mw.sum() + loss_mw(pipes)) / 2, 0.0)
        closed = frozenset(rng.choice(11, rng.integers(3)).tolist())
        before_mj, temps = heat_mj(network), (rng.uniform(60, 95), 45, 10)
        flow = network.step(step_s, demand_mw, feed_mw, [0], [most_mw], *temps, closed)
        assert flow.converged
        assert residual_mw(flow) < 1e-8
        if step_s:
            assert flow.stored_mw == pytest.approx(
                (heat_mj(network) - before_mj) / step_s, abs=1e-9
            )
        for part, whole in [
            (flow.served_mw, demand_mw),
            (flow.fed_mw, feed_mw),
            (flow.balancing_mw, most_mw),
        ]:
            assert ((part >= 0) & (part <= whole + 1e-12)).all()
        for temp_degc in (flow.supply_degc, flow.return_degc):
            assert ((temp_degc > 10 - 0.03) & (temp_degc < 95)).all()
        assert not flow.mass_flow_kg_per_s[list(closed)].any()
        assert flow.loss_mw >= -1e-6


@quick
@given(SEEDS, STEPS, st.sampled_from([0, 3]))
def test_relabelling_changes_nothing(seed, step_s, n_loops):
    """Nodes renumbered, pipes shuffled, and some pipes drawn the other way."""
    rng = np.random.default_rng(seed)
    pipes, peak_mw = random_network(rng, 12, n_loops)
    new, order = rng.permutation(12), rng.permutation(11 + n_loops)
    old, sign = np.argsort(new), rng.choice([1, -1], len(order))
    ends = new[np.array([pipes.from_node, pipes.to_node])[:, order]]
    sizes = np.array([pipes.length_m, pipes.diameter_m, pipes.u_w_per_m_k, pipes.roughness_m])
    other = HeatNetwork(Pipes(12, *np.where(sign > 0, ends, ends[::-1]), *sizes[:, order]))
    network = HeatNetwork(pipes)
    for _ in range(4):
        demand_mw = peak_mw * rng.uniform(0.2, 1, 12)
        feed_mw = np.where(rng.random(12) < 0.2, demand_mw.sum() / 3, 0.0)
        rest = [np.inf], rng.uniform(70, 90), 45, 10
        first = network.step(step_s, demand_mw, feed_mw, [0], *rest)
        second = other.step(step_s, demand_mw[old], feed_mw[old], [new[0]], *rest)
        for name in (
            "served_mw",
            "fed_mw",
            "balancing_mw",
            "pump_mw",
            "supply_degc",
            "return_degc",
        ):
            assert getattr(second, name)[new] == pytest.approx(getattr(first, name), abs=1e-6), name
        assert second.mass_flow_kg_per_s * sign == pytest.approx(
            first.mass_flow_kg_per_s[order], abs=1e-6
        )
        assert second.loss_mw == pytest.approx(first.loss_mw)


def test_a_varying_day_gives_the_same_energy_at_any_step_length():
    pipes, peak_mw = random_network(np.random.default_rng(1), 15, 1)
    totals = []
    for per_hour in (1, 4, 30):
        network, total = HeatNetwork(pipes), np.zeros(2)
        for hour in np.repeat(np.arange(24), per_hour):
            wave = np.sin(hour * np.pi / 12)
            inputs = peak_mw * (0.3 + 0.2 * wave), 0 * peak_mw, [0], [np.inf], 80 + 8 * wave, 45, 10
            flow = network.step(3600 / per_hour, *inputs)
            total += np.array([flow.balancing_mw[0], flow.loss_mw]) / per_hour
        totals.append(total)
    for total in totals[:-1]:
        assert total == pytest.approx(totals[-1], rel=2e-3)


@pytest.mark.parametrize(
    ("hours", "n_loops"),
    [
        (365, 0),
        (365, 2),
        pytest.param(8760, 0, marks=pytest.mark.slow),
        pytest.param(8760, 2, marks=pytest.mark.slow),
    ],
)
def test_a_year_converges_and_serves_everyone_who_is_connected(hours, n_loops):
    """Down to 3 % load, with plants covering 90-110 % of the need, and pipes shut and reopened."""
    rng = np.random.default_rng(hours + n_loops)
    pipes, peak_mw = random_network(rng, 30, n_loops)
    network, closed = HeatNetwork(pipes), frozenset()
    for hour in range(hours):
        winter = max(np.cos(2 * np.pi * hour / hours), 0)
        demand_mw = peak_mw * (0.03 + 0.6 * winter) * (1.3 + 0.3 * np.sin(hour * np.pi / 12))
        feed_mw = np.zeros(30)
        feed_mw[[9, 22]] = (demand_mw.sum() + loss_mw(pipes)) * rng.uniform(0.9, 1.1) / 2
        if hour % 12 == 0:
            closed = frozenset() if closed else frozenset([int(rng.integers(29))])
        temps = 70 + 20 * winter + rng.uniform(-3, 3), 45, 12 - 6 * winter
        flow = network.step(3600, demand_mw, feed_mw, [0], [np.inf], *temps, closed)
        assert flow.converged, hour
        assert residual_mw(flow) < 1e-8
        assert flow.unserved_mw[network.parts(closed) == 0].sum() < 1e-9


def _hours(rng, count=30):
    """A meshed network with a varying load, a plant on set points and a short balancing plant."""
    pipes, peak_mw = random_network(rng, 12, 2)
    demand_mw = peak_mw * rng.uniform(0.05, 1, (count, 12))
    feed_mw = np.zeros_like(demand_mw)
    feed_mw[:, 7] = rng.uniform(0, 0.6, count) * peak_mw.sum()
    most_mw = rng.choice([0.1, 9], (count, 1)) * peak_mw.sum()
    return pipes, demand_mw, feed_mw, most_mw, rng.uniform(70, 95, count)


@pytest.mark.parametrize("seed", range(3))
def test_steps_give_the_same_bits_however_they_are_split(seed):
    rng = np.random.default_rng(seed)
    pipes, demand_mw, feed_mw, most_mw, supply_degc = _hours(rng)
    step_s, single, together = rng.choice([60.0, 3600.0], 30), *map(HeatNetwork, [pipes] * 2)
    for span, closed in [(slice(0, 11), ()), (slice(11, 11), ()), (slice(11, 30), [seed])]:
        together = pickle.loads(pickle.dumps(together))
        heats = demand_mw[span], feed_mw[span], [0], most_mw[span]
        flows = together.steps(step_s[span], *heats, supply_degc[span], 45, 10, frozenset(closed))
        for row, k in enumerate(range(30)[span]):
            given = step_s[k], demand_mw[k], feed_mw[k], [0], most_mw[k], supply_degc[k], 45, 10
            for name, value in vars(single.step(*given, frozenset(closed))).items():
                assert np.array_equal(getattr(flows, name)[row], value), (k, name)
