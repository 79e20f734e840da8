"""The 24-node expansion system (Munoz-Delgado, Contreras and Arroyo 2015) as a case.

A stage is a year, USD count as EUR, and every hour is a peak hour. The source gives only the size
of each impedance, so its angle is assumed to be that of the loads.
"""

import pandapower as pp
import pandas as pd

from support import reference

FIRST_YEAR, KV, HV_KV, VM_PU, COS, SIN = 2025, 20.0, 110.0, 1.05, 0.9, 0.19**0.5
STAGES = (1, 2, 3)


def table(name):
    return pd.read_csv(reference(f"node24/{name}.csv"))


def routes():
    rows = table("branches")
    return rows.set_index(rows.from_node.astype(str) + "-" + rows.to_node.astype(str))


def types(name):
    rows = table(name)
    return rows.set_index(rows.use + "_" + rows.alternative.astype(str))


def line_figures(conductor):
    return {
        "r_ohm_per_km": COS * conductor.z_ohm_per_km,
        "x_ohm_per_km": SIN * conductor.z_ohm_per_km,
        "c_nf_per_km": 0.0,
        "max_i_ka": conductor.capacity_mva / 3**0.5 / KV,
    }


def trafo_figures(size):
    vk_percent = 100 * size.z_ohm * size.capacity_mva / KV**2
    losses = {"vkr_percent": vk_percent / 10, "pfe_kw": 0.0, "i0_percent": 0.0}
    return {"sn_mva": float(size.capacity_mva), "vk_percent": vk_percent, **losses}


def add_substation(net, node, size):
    supply = pp.create_bus(net, HV_KV)
    pp.create_ext_grid(net, supply, VM_PU)
    figures = trafo_figures(size)
    pp.create_transformer_from_parameters(net, supply, node, vn_hv_kv=HV_KV, vn_lv_kv=KV, **figures)


def nodes_and_old_substations():
    net = pp.create_empty_network()
    pp.create_buses(net, 24, KV, index=range(1, 25))
    for node in table("substations").query("existing == 1").node:
        add_substation(net, node, types("transformers").loc["existing_1"])
    return net


def grid():
    net = nodes_and_old_substations()
    pp.create_loads(net, range(1, 21), COS, SIN)
    figures = line_figures(types("conductors").loc["existing_1"])
    for name, row in routes().query("kind != 'candidate'").iterrows():
        ends = row.from_node, row.to_node
        pp.create_line_from_parameters(net, *ends, row.length_km, name=name, **figures)
    return net


def keys():
    """Of `case.toml`."""
    conductors, sizes = (types(n).drop("existing_1") for n in ("conductors", "transformers"))
    peaks_mw = COS * table("nodes").set_index("node").filter(like="peak")[:20]
    return {
        "economics": {"years": 3, "first_year": FIRST_YEAR, "discount_rate": 0.071},
        "grid": {"vm_min_pu": 0.95, "vm_max_pu": 1.05},
        "conductor": {
            name: line_figures(row) | {"capex_eur_per_km": row.investment_usd_per_km}
            for name, row in conductors.iterrows()
        },
        "transformer": {
            name: trafo_figures(row) | {"capex_eur": row.investment_usd}
            for name, row in sizes.iterrows()
        },
        "switch": {"manual": {"capex_eur": 0}},
        "loads": [
            {"bus": node, "peak_mw": {str(FIRST_YEAR + k): mw for k, mw in enumerate(row)}}
            for node, row in peaks_mw.iterrows()
        ],
        "feeders": [
            {"name": name, "from_bus": row.from_node, "to_bus": row.to_node}
            | {"length_km": row.length_km, "conductors": ["new_1", "new_2"]}
            for name, row in routes().query("kind == 'candidate'").iterrows()
        ],
        "substations": [
            {"name": f"s{row.node}", "bus": row.node, "sizes": list(sizes.index)}
            | {"site_eur": row.investment_usd, "hv_kv": HV_KV, "vm_pu": VM_PU}
            for row in table("substations").query("existing == 0").itertuples()
        ],
    }


def steps(plan):
    """The source's rows for the grid. Its generators are left out."""
    rows = table("plans").query("plan == @plan and action not in ('wind', 'conventional')")
    return rows.assign(alternative=rows.alternative.fillna(0).astype(int))


def plan_rows(plan):
    """As a dcnep plan."""
    old = {name: f"line:{n}" for n, name in enumerate(routes().query("kind != 'candidate'").index)}
    rows = []
    for step in steps(plan).itertuples():
        place, new = old.get(step.location, step.location), f"new_{step.alternative}"
        kind, name, location, last_year = {
            "new_line": ("feeder", new, place, None),
            "replacement": ("conductor", f"replacement_{step.alternative}", place, None),
            "new_substation": ("substation", new, f"s{place}", None),
            "open_this_stage": ("open_point", "manual", place, step.stage),
        }[step.action]
        rows.append((step.stage, kind, name, location, last_year))
    return pd.DataFrame(rows, columns=["year", "kind", "type", "location", "last_year"])
