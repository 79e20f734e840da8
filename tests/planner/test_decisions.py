"""Each kind of decision and rule, on cases whose best plan can be worked out by hand."""

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.errors import InputError, NoPlanError
from support.cases import chain, constant
from support.plans import NO_FAULTS, NO_RESERVE, builds, planned, present
from support.replays import BOILER, ENGINE, PIPE, heat_line, tiny, with_hours

MVA = 1 / 20 / 3**0.5
"""kA for each MVA at 20 kV."""
CABLE = {"r_ohm_per_km": 1e-4, "x_ohm_per_km": 1e-4, "max_i_ka": 10 * MVA, "capex_eur_per_km": 1e4}
PAYING = ENGINE | {"capex_eur_per_kw": 100, "lifetime_yr": 1}
"""At 150 EUR/MWh a module gains 438,000 EUR a year and costs 100,000."""


def plan(folder, net, price=50.0, **keys):
    keys["reliability"] = NO_FAULTS | keys.get("reliability", {})
    keys["planning"] = {"gap": 0} | keys.get("planning", {})
    return planned(tiny(folder, net, price, **keys))


def engines(most=3, **keys):
    site = {"name": "yard", "types": ["engine"], "bus": 1, "max_count": most}
    return {"technology": {"engine": PAYING}, "sites": [site], "price": 150, **keys}


def test_units_are_built_in_the_year_that_needs_them(tmp_path):
    """4 MW now and 9 MW five years on; 5 MW units at 1000; 5 %: 1000 + 1000 / 1.05^5."""
    net = chain(4.0, 5.0)
    unit = ENGINE | {"size_mw": 5, "capex_eur_per_kw": 0.2}
    result = plan(
        tmp_path,
        net,
        economics={"years": 6, "discount_rate": 0.05, "residual_value": "none"},
        grid={"import_limit_mw": 0.01},
        loads=[{"bus": 2, "from_year": 6}],
        technology={"unit": unit},
        sites=[{"name": "yard", "types": ["unit"], "bus": 1, "max_count": 3}],
    )
    assert builds(result.chosen) == {(1, "unit", "yard"): 1, (6, "unit", "yard"): 1}
    assert present(result.chosen, 0.05, "investment") == pytest.approx(1783.53, abs=0.005)


def test_cost_baseline_and_saving_are_those_worked_out_by_hand(tmp_path):
    result = plan(tmp_path, chain(2.0), **engines(most=1))
    assert result.baseline.cost_eur == pytest.approx(2 * 8760 * 150, rel=1e-5)
    assert result.chosen.cost_eur == pytest.approx(8760 * (150 + 100) + 100_000, rel=1e-5)
    assert result.saving == pytest.approx(338_000 / 2_628_000, rel=1e-4)
    assert result.chosen.bound_eur == pytest.approx(result.chosen.cost_eur, rel=1e-6)


def test_a_unit_that_is_needed_a_little_is_paid_in_full(tmp_path):
    huge = ENGINE | {"size_mw": 40, "capex_eur_per_kw": 25, "lifetime_yr": 1}
    site = {"name": "yard", "types": ["huge"], "bus": 1}
    keys = {"technology": {"huge": huge}, "sites": [site], "grid": {"import_limit_mw": 0.01}}
    assert plan(tmp_path, chain(1.0), **keys).chosen.ledger["investment"] == [1e6]


def pipe_for(capacity_mw, eur_per_m):
    """Eq. 11 at 1 m/s and the 30 K of these cases."""
    area_m2 = capacity_mw * 1e6 / (977.8 * 4186 * 30)
    diameter_m = (4 * area_m2 / np.pi) ** 0.5
    return PIPE | {
        "diameter_m": diameter_m,
        "max_velocity_m_per_s": 1,
        "capex_eur_per_m": eur_per_m,
    }


def district(supply, **heat):
    return {
        "heat": {"cold_supply_degc": 80, "warm_supply_degc": 80, "return_degc": 50, **heat},
        "pipe": {"small": pipe_for(1, 300), "large": pipe_for(3, 500)},
        "technology": {"boiler": BOILER},
        "units": [{"name": "boiler", "type": "boiler", "heat_node": "plant", "count": 3}],
        "heat_pipes": [
            {
                "name": "main",
                "from_node": "plant",
                "to_node": "a",
                "length_m": 50,
                "existing": "large",
            },
            {
                "name": "new",
                "from_node": "a",
                "to_node": "b",
                "length_m": 100,
                "options": ["small", "large"],
            },
        ],
        "heat_customers": [
            {"name": "works", "node": "b", "peak_mw": 1.5, "shape": "constant", "supply": supply}
        ],
    }


def test_one_large_pipe_is_laid_and_the_old_one_costs_nothing(tmp_path):
    result = plan(tmp_path, chain(0.1), **district("required", connection_eur_per_kw=0))
    assert builds(result.chosen) == {(1, "large", "new"): 1, (1, "substation", "works"): 1}
    assert result.chosen.ledger["investment"] == [50_000]


@pytest.mark.parametrize(("markup", "connected"), [(0.3, False), (0.4, True)])
def test_a_customer_keeps_its_boiler_unless_the_pipe_pays(tmp_path, markup, connected):
    """The pipe's annuity is 5606 EUR; the markup costs 1.5 * 8760 / 0.8 = 16,425 times itself."""
    heat = {
        "connection_eur_per_kw": 0,
        "local_boiler_eur_per_kw": 0,
        "local_boiler_efficiency": 0.8,
    }
    keys = district("optional", local_gas_markup_eur_per_mwh=markup, **heat)
    assert bool(plan(tmp_path, chain(0.1), **keys).chosen.plan.builds) == connected


def test_of_two_routes_one_is_laid(tmp_path):
    keys = district("required")
    other = {"name": "short", "from_node": "plant", "to_node": "b", "length_m": 60}
    keys["heat_pipes"].append(other | {"options": ["small", "large"]})
    assert set(builds(plan(tmp_path, chain(0.1), **keys).chosen)) == {
        (1, "large", "short"),
        (1, "substation", "works"),
    }


def test_missing_heat_is_named_by_node_hour_and_size(tmp_path):
    boiler = {"name": "boiler", "type": "boiler", "heat_node": "n0", "count": 5}
    keys = {"technology": {"boiler": BOILER}, "units": [boiler], "heat": NO_RESERVE}
    case = tiny(tmp_path, chain(0.1), reliability=NO_FAULTS, **keys, **heat_line(7.0))
    result = planned(with_hours(case, "constant", [0.5, 0.5, 0.5, 1, 0.5])).chosen
    assert result.breaks_limits
    assert str(result.shortfalls[0]) == "node:n0, year 1, hour 3: heat falls short by 2 MW"


def new_bus(folder, from_year, **keys):
    net = chain(1.0)
    pp.create_load(net, pp.create_bus(net, 20.0), 1.0)
    loads = [{"bus": 2, "from_year": from_year}]
    return plan(
        folder, net, economics={"years": 2}, loads=loads, conductor={"cable": CABLE}, **keys
    ).chosen


def route(name, from_bus, length_km, to_bus=2, **more):
    return {"name": name, "from_bus": from_bus, "to_bus": to_bus, "length_km": length_km, **more}


def test_a_new_bus_gets_its_cheapest_feeder_when_its_load_comes(tmp_path):
    feeders = [
        route("long", 0, 3, conductors=["cable"]),
        route("short", 1, 1, conductors=["cable"]),
    ]
    result = new_bus(tmp_path, 2, feeders=feeders)
    assert builds(result) == {(2, "cable", "short"): 1}
    assert not result.shortfalls


def test_load_that_comes_before_its_feeder_is_named(tmp_path):
    late = [{"kind": "feeder", "to_year": 1, "at_most": 0}]
    result = new_bus(tmp_path, 1, feeders=[route("f", 1, 1, conductors=["cable"])], choices=late)
    assert [(s.year, s.limit, s.size) for s in result.shortfalls] == [(1, "connection of load", 1)]


def test_a_line_is_reconductored_when_growth_reaches_its_rating(tmp_path):
    """1.8 MW growing by 8 % passes 2 MVA in year 3."""
    keys = {"conductor": {"cable": CABLE}, "reconductoring": [{"line": 0, "conductors": ["cable"]}]}
    result = plan(
        tmp_path, chain(1.8, max_i_ka=2 * MVA), economics={"years": 4, "load_growth": 0.08}, **keys
    )
    assert builds(result.chosen) == {(3, "cable", "line:0"): 1}


def test_a_transformer_is_replaced_by_the_smallest_that_is_enough(tmp_path):
    net = pp.create_empty_network()
    high, low = pp.create_bus(net, 110), pp.create_bus(net, 20)
    pp.create_ext_grid(net, high)
    pp.create_transformer_from_parameters(net, high, low, 10, 110, 20, 0.3, 10, 0, 0)
    pp.create_load(net, low, 12)
    upgrades = [{"trafo": 0, "sizes": ["trafo_25mva", "trafo_40mva"]}]
    result = plan(tmp_path, net, transformer_upgrades=upgrades)
    assert builds(result.chosen) == {(1, "trafo_25mva", "trafo:0"): 1}


def test_a_new_feeder_takes_over_load_and_keeps_the_grid_radial(tmp_path):
    net = chain(1.5, 1.5, max_i_ka=2 * MVA)
    keys = {"conductor": {"cable": CABLE}}
    result = plan(tmp_path, net, feeders=[route("f", 0, 2, conductors=["cable"], opens=1)], **keys)
    assert builds(result.chosen) == {(1, "cable", "f"): 1}
    assert not result.chosen.shortfalls
    with pytest.raises(InputError, match="would close a loop"):
        plan(tmp_path, net, feeders=[route("f", 0, 2, conductors=["cable"])], **keys)


def faulty(folder, eur_per_kw_h, **reliability):
    """Two loads of 1 MW; line 1 fails once a year for 4 h. A recloser there spares bus 1."""
    net = chain(1.0, 1.0)
    net.line["failure_rate_per_km_yr"], net.line["repair_h"] = [0.0, 1.0], 4.0
    return plan(
        folder,
        net,
        damage={"flat": {"duration_h": [1], "eur_per_kw": [eur_per_kw_h]}},
        reliability={"sector": "flat", "ensc_weight": 0, **reliability},
        switch={"recloser": {"capex_eur": 4000, "lifetime_yr": 1}},
        switch_sites=[{"line": 1, "types": ["recloser"]}],
    ).chosen


@pytest.mark.parametrize(("eur_per_kw_h", "built"), [(0.99, False), (1.01, True)])
def test_a_recloser_is_built_if_the_outage_cost_that_it_spares_pays(tmp_path, eur_per_kw_h, built):
    assert bool(faulty(tmp_path, eur_per_kw_h).plan.builds) == built


def test_the_mwri_limit_forces_a_recloser_or_says_by_how_much_it_is_missed(tmp_path):
    """MWRI is 1 + 4 without it, and half of that with it."""
    assert faulty(tmp_path, 0.1, mwri_limit=3).plan.builds
    missed = faulty(tmp_path, 0.1, mwri_limit=2)
    assert [(s.limit, s.size) for s in missed.shortfalls] == [("MWRI limit", pytest.approx(0.5))]


def test_outage_cost_pays_for_a_battery_that_holds_an_island(tmp_path):
    """The supply fails once a year for an hour, at 50 EUR/kW. The battery costs 10 EUR/kW."""
    net = chain(0.5)
    net.ext_grid["failure_rate_per_yr"], net.ext_grid["repair_h"] = 1.0, 1.0
    net.switch["switching_h"] = 0.0
    battery = {"kind": "battery", "size_mw": 1, "energy_mwh": 4, "grid_forming": True}
    result = plan(
        tmp_path,
        net,
        damage={"flat": {"duration_h": [1], "eur_per_kw": [50]}},
        reliability={"sector": "flat"},
        technology={"cell": battery | {"capex_eur_per_kw": 5, "lifetime_yr": 1}},
        sites=[{"name": "yard", "types": ["cell"], "bus": 1}],
    )
    assert builds(result.chosen) == {(1, "cell", "yard"): 1}


def test_dlc_is_contracted_to_shave_a_short_peak(tmp_path):
    """A block saves 120 EUR/kW for 30 and one hour's energy fee; 30 % of 1 MW is controllable."""
    keys = {"microgrids": [{"name": "works", "bus": 1}], "dlc": {"block_mw": 0.1}}
    case = tiny(
        tmp_path, chain(1.0), prices={"peak_eur_per_kw_yr": 120}, reliability=NO_FAULTS, **keys
    )
    result = planned(with_hours(case, "constant", [0.5, 1, 0.5])).chosen
    assert builds(result) == {(1, "contract", "works"): 3}
    assert result.ledger["peak_charge"] == pytest.approx([0.7 * 120_000], rel=1e-4)


def test_the_budget_spreads_what_pays_over_the_years(tmp_path):
    keys = engines(economics={"years": 3, "budget_eur_per_yr": 150_000})
    assert builds(plan(tmp_path, chain(5.0), **keys).chosen) == {
        (y, "engine", "yard"): 1 for y in (1, 2, 3)
    }


def test_the_co2_cap_holds_back_an_engine(tmp_path):
    """It emits 0.198 / 0.4 t/MWh, and here imports emit nothing."""
    keys = engines(
        economics={"co2_cap_t_per_yr": 8760 * 0.495 * 1.5}, prices={"import_co2_t_per_mwh": 0}
    )
    result = plan(tmp_path, chain(5.0), **keys).chosen
    assert builds(result) == {(1, "engine", "yard"): 2}
    assert result.co2_t == pytest.approx([8760 * 0.495 * 1.5])


def test_choices_force_and_forbid(tmp_path):
    def count(price, **choice):
        keys = engines(choices=[{"type": "engine", **choice}]) | {"price": price}
        return sum(builds(plan(tmp_path, chain(5.0), **keys).chosen).values())

    assert (count(150, at_most=1), count(50, at_least=2)) == (1, 2)
    with pytest.raises(NoPlanError, match=r"choice 1 \(at least 4\)"):
        count(50, at_least=4)
    with pytest.raises(InputError, match="Did you mean 'yard'"):
        count(50, location="yart")


def test_the_noise_limit_caps_the_turbines(tmp_path):
    """One turbine gives 36.9 dB(A) at 60 m, so 45 dB(A) leaves room for 10^0.81 = 6.4."""
    site = {
        "name": "hill",
        "types": ["wind_3500w"],
        "bus": 1,
        "max_count": 20,
        "noise_limit_dba": 45,
    }
    result = plan(tmp_path, chain(1.0), 500, sites=[site], series={"wind_speed": constant(12)})
    assert builds(result.chosen) == {(1, "wind_3500w", "hill"): 6}


def test_a_unit_at_the_end_of_its_life_is_replaced(tmp_path):
    old = {"name": "old", "type": "boiler", "heat_node": "n0", "built_year": 2007}
    result = plan(
        tmp_path,
        chain(0.1),
        economics={"years": 4},
        technology={"boiler": BOILER | {"lifetime_yr": 20, "capex_eur_per_kw": 60}},
        units=[old],
        sites=[{"name": "house", "types": ["boiler"], "heat_node": "n0"}],
        **heat_line(0.8),
    )
    assert builds(result.chosen) == {(3, "boiler", "house"): 1}


@pytest.mark.parametrize(("level", "cvar"), [(0.8, 550), (0.9, 1000)])
def test_cvar_weighs_the_costly_scenario(tmp_path, level, cvar):
    """A year costs 100 with probability 0.9, and else 1000."""
    demand = [{"factor": 1, "probability": 0.9}, {"factor": 10, "probability": 0.1}]
    risk = {"demand": demand, "cvar_weight": 1, "cvar_level": level}
    result = plan(tmp_path, chain(0.1), 1000 / 8760, uncertainty=risk).chosen
    assert result.ledger["power_import"] == pytest.approx([190], rel=1e-5)
    assert (result.cost_eur, result.bound_eur) == pytest.approx((cvar, cvar), rel=1e-5)


def test_cvar_of_a_case_with_no_running_cost_is_zero(tmp_path):
    result = plan(tmp_path, chain(0.1), 0.0, uncertainty={"cvar_weight": 0.5})
    assert (result.chosen.cost_eur, result.chosen.gap, result.saving) == (0, 0, 0)
