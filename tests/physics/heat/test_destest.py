"""The DESTEST exercises: sixteen buildings in steady state (CE0) and through a week (CE1).

The buildings there cool the water by a set amount; ours cool it to a set temperature. The tests
give ours the temperature to which the exercise's buildings cool it on average.
"""

import numpy as np
import pandas as pd
import pytest

from dcnep.physics.heat import HeatNetwork, Water
from support import reference
from support.heat import MJ_PER_KG_K, bounds, numbered, residual_mw


def table(name, index=None):
    return pd.read_csv(reference(f"destest/{name}.csv"), index_col=index)


def buildings(node):
    return np.array([name.startswith("SimpleDistrict") for name in node])


@pytest.fixture(scope="module")
def ce0():
    value = table("ce0_boundary_conditions", "parameter").value
    rows = table("pipes_16_ce0")
    sizes = rows.inner_diameter_m, rows.u_derived_w_per_m_k, value.pipe_roughness / 1e3
    pipes, node = numbered(rows, *sizes)
    density = value.water_density
    water = Water(value.water_heat_capacity, density, value.water_dynamic_viscosity / density)
    network, at = HeatNetwork(pipes, water), buildings(node)
    mw_per_k = value.building_mass_flow / 3600 * value.water_heat_capacity / 1e6
    supply_degc, ground_degc = value.supply_temperature, value.insulation_surface_temperature
    arriving_degc = np.full(len(node), supply_degc)
    for _ in range(8):  # the demands at which every building draws the set flow
        return_degc = arriving_degc[at].mean() - value.building_temperature_drop
        demand_mw = at * mw_per_k * (arriving_degc - return_degc)
        plant = [node["i"]], [np.inf]
        flow = network.step(
            None, demand_mw, 0 * demand_mw, *plant, supply_degc, return_degc, ground_degc
        )
        arriving_degc = flow.supply_degc
    pipe = {
        start + end: row
        for row, (start, end) in enumerate(zip(rows.from_node, rows.to_node, strict=True))
    }

    def drop_pa(path):
        return (
            sum(flow.pressure_drop_bar[pipe[path[k : k + 2]]] for k in range(len(path) - 1)) * 1e5
        )

    kg_per_s = flow.mass_flow_kg_per_s[[pipe["ih"], pipe["id"]]]
    cooling_k = supply_degc - flow.supply_degc[node["h"]]
    return {
        "mass_flow_i_kg_per_h": kg_per_s.sum() * 3600,
        "dp_supply_i_e_pa": drop_pa("ihgfe"),
        "dp_return_a_i_pa": drop_pa("idcba"),
        "dp_return_i_h_pa": drop_pa("ih"),
        **{f"t_supply_{name}_degc": flow.supply_degc[node[name]] for name in "hgfe"},
        "t_supply_building_1_degc": flow.supply_degc[node["SimpleDistrict_1"]],
        **{f"t_return_{name}_degc": flow.return_degc[node[name]] for name in "ihgfe"},
        "t_return_building_1_degc": flow.return_degc[node["SimpleDistrict_1"]],
        "heat_loss_supply_i_h_w": kg_per_s[0] * value.water_heat_capacity * cooling_k,
        "heat_supplied_w": flow.balancing_mw.sum() * 1e6,
    }


def test_ce0_lies_inside_the_participants_range(ce0):
    results = table("ce0_results", "participant")
    # One participant gives this loss in kW, which would widen the range down to nothing.
    results.loc["trnsys_tud_2021", "heat_loss_supply_i_h_w"] *= 1e3
    for name, ours in ce0.items():
        print(f"{name}: {ours:.3f} in {results[name].min()} to {results[name].max()}")
        assert results[name].min() <= ours <= results[name].max(), name


def ce1_loss_kwh(trickle_mw):
    """The week's loss with a bypass, while there is no demand, that could carry `trickle_mw`."""
    value = table("ce1_boundary_conditions", "parameter").value
    rows = table("pipes_16_original_sizing")
    widening = 1 + 2 * rows.insulation_thickness_m / rows.inner_diameter_m
    u_w_per_m_k = 2 * np.pi * rows.insulation_conductivity_w_per_m_k / np.log(widening)
    pipes, node = numbered(rows, rows.inner_diameter_m, u_w_per_m_k, 1e-5)
    network, at = HeatNetwork(pipes), buildings(node)
    supply_degc, drop_k = value.supply_temperature, value.building_temperature_drop
    trickle_kg_per_s = at * trickle_mw / (MJ_PER_KG_K * drop_k * at.sum())
    plant = np.zeros(len(node)), [node["i"]], [np.inf], supply_degc
    ground_degc = value.insulation_surface_temperature
    demand = table("ce1_building_heat_demand")
    loss_kwh = 0.0
    for demand_w in demand.heat_demand_w[demand.time_s < value.duration]:
        # A consumer that wants hotter water than arrives opens fully and takes nothing: a bypass.
        network.max_draw_kg_per_s = None if demand_w else trickle_kg_per_s
        return_degc = supply_degc - (drop_k if demand_w else 1)
        flow = network.step(600, at * (demand_w / 1e6 or 1.0), *plant, return_degc, ground_degc)
        assert flow.converged
        assert flow.served_mw.sum() == pytest.approx(
            at.sum() * demand_w / 1e6, abs=1e-9 if demand_w else 5e-5
        )
        assert residual_mw(flow) < 1e-8
        loss_kwh += flow.loss_mw * 1e3 / 6
    return loss_kwh


def test_ce1_weekly_loss():
    """The exercise's minimum flow is not recorded, but shows in the participants' supply.

    Three of them still feed in about 0.94 kW just after demand stops, while the return is still
    at its usual temperature. The figure with no flow at all is printed beside ours.
    """
    results = table("ce1_results_original_sizing")
    demand = table("ce1_building_heat_demand")
    stop_s = demand.time_s[demand.heat_demand_w == 0].iloc[0]
    just_after = results[results.time_s > stop_s].groupby("participant").first()
    trickle_mw = just_after.heat_injection_w.median() / 1e6
    theirs = [
        np.trapezoid(run.heat_loss_w, run.time_s) / 3.6e6
        for _, run in results.groupby("participant")
    ]
    ours, standing = ce1_loss_kwh(trickle_mw), ce1_loss_kwh(0.0)
    print(f"{ours:.1f} kWh, without bypass {standing:.1f}; theirs {np.round(theirs, 1)}")
    margin = bounds("destest")["weekly_loss_relative"]
    assert min(theirs) * (1 - margin) <= ours <= max(theirs) * (1 + margin)
    assert standing < ours
