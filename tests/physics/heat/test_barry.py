"""Barry Island: a looped heat network and a grid, joined by three CHP units."""

import numpy as np
import pandas as pd
import pytest

from dcnep.physics.grid import Grid
from dcnep.physics.heat import HeatNetwork, Water
from support import reference
from support.heat import bounds, numbered

BOUNDS = bounds("barry")


def table(name, index=None):
    return pd.read_csv(reference(f"barry/{name}.csv"), index_col=index)


def electric_grid():
    """The grid, in which the two generators hold their voltage and get their power later."""
    import pandapower as pp

    net = pp.create_empty_network()
    bus = {}
    for row in table("electric_buses").itertuples():
        bus[row.bus] = index = pp.create_bus(net, row.nominal_kv)
        if row.kind == "slack":
            pp.create_ext_grid(net, index, vm_pu=row.voltage_setpoint_pu)
        elif row.kind == "pv":
            pp.create_gen(net, index, 0.0, vm_pu=row.voltage_setpoint_pu)
        else:
            pp.create_load(net, index, row.load_mw, row.load_mvar)
    for row in table("electric_lines").itertuples():
        ends, km = (bus[row.from_bus], bus[row.to_bus]), row.length_m / 1e3
        pp.create_line_from_parameters(net, *ends, km, row.r_ohm_per_km, row.x_ohm_per_km, 0, 1)
    trafo = table("electric_transformer").iloc[0]
    vk = trafo.impedance_percent
    vkr = vk / np.hypot(1, trafo.x_to_r_ratio)
    # The published results hold at the nominal ratio, 33/11 kV, not the nameplate's 33/11.5 kV.
    ends = bus[trafo.hv_bus], bus[trafo.lv_bus]
    pp.create_transformer_from_parameters(net, *ends, trafo.rating_mva, 33, 11, vkr, vk, 0, 0)
    return Grid(net), bus


@pytest.fixture(scope="module")
def solved():
    """Source 1 balances power and source 2 heat, so each one's other output moves the other."""
    value = table("parameters", "parameter").value
    rows = table("heat_pipes")
    pipes, node = numbered(rows, rows.diameter_mm / 1e3, rows.u_w_per_m_k, rows.roughness_mm / 1e3)
    water = Water(value.water_heat_capacity, value.water_density, value.water_kinematic_viscosity)
    network = HeatNetwork(pipes, water)
    demand_mw = table("heat_nodes", "node").heat_load_mw[list(node)].to_numpy()
    temps = value[["source_supply_temperature", "load_outlet_temperature", "ambient_temperature"]]
    grid, bus = electric_grid()
    turbine, steam, engine = table("chp").itertuples()
    power_mw = np.array([0.0, 0.0, engine.fixed_power_mw])
    for _ in range(50):
        before = power_mw.copy()
        unit_mw = np.zeros((1, len(bus)))
        unit_mw[0, [bus[steam.bus], bus[engine.bus]]] = power_mw[1:]
        loads = grid.load_p_mw[None], grid.load_q_mvar[None]
        power_mw[0] = grid.state().solve(*loads, unit_mw, 0 * unit_mw).import_mw[0]
        feed_mw = np.zeros(len(node))
        feed_mw[node[turbine.heat_node]] = power_mw[0] * turbine.heat_to_power_ratio
        feed_mw[node[engine.heat_node]] = power_mw[2] * engine.heat_to_power_ratio
        flow = network.step(None, demand_mw, feed_mw, [node[steam.heat_node]], [np.inf], *temps)
        power_mw[1] = steam.condensing_power_mw - flow.balancing_mw.sum() / steam.z_ratio
        if np.abs(power_mw - before).max() < 1e-7:
            assert flow.converged
            sources = [node[unit.heat_node] for unit in (turbine, steam, engine)]
            return flow, node, power_mw, (flow.fed_mw + flow.balancing_mw)[sources]
    pytest.fail("the two networks did not agree")


def test_chp_outputs(solved):
    _, _, power_mw, heat_mw = solved
    published = table("results_chp").query("case == 'power_flow'")
    error = np.abs(np.array([power_mw / published.power_mw, heat_mw / published.heat_mw]) - 1).max()
    print(f"CHP outputs {error:.3%}")
    assert error < BOUNDS["chp_relative"]


def test_mass_flows(solved):
    published = table("results_mass_flow")
    ours = solved[0].mass_flow_kg_per_s[published["pipe"] - 1]
    error = np.abs(ours / published.mass_flow_kg_per_s - 1).max()
    print(f"flows {error:.3%}")
    assert error < BOUNDS["flow_relative"]


def test_temperatures(solved):
    flow, node, _, _ = solved
    published = table("results_temperature")
    at = published.node.map(node)
    supply_k = np.abs(flow.supply_degc[at] - published.t_supply_degc).max()
    return_k = np.abs(flow.return_degc[at] - published.t_return_degc).max()
    print(f"supply {supply_k:.3f} K, return {return_k:.3f} K")
    assert max(supply_k, return_k) < BOUNDS["temperature_k"]
