"""What has been released must stay. More may be added."""

import inspect
import pkgutil
import subprocess
import sys
from importlib import import_module

import pytest
import typer

import dcnep
from dcnep.cli import app
from dcnep.simulators import SIM_CONFIG

RUNS = "set variant seed out overwrite workers scheduler"
SPAN = "plan year start hours"
FUNCTIONS = {
    "study": f"case method gap time_limit {RUNS}",
    "plan": f"case method gap time_limit {RUNS}",
    "simulate": f"case {SPAN} faults outages strategies {RUNS}",
    "reliability": f"case plan year {RUNS}",
    "trades": f"case {SPAN} {RUNS}",
    "sweep": f"case vary seeds command {SPAN} faults outages {RUNS}",
    "snapshot": "run hour year out overwrite",
    "compare": "runs out overwrite",
    "report": "run out overwrite",
    "new": "folder source heat",
    "check": "case plan set variant seed",
    "series": "file column time_zone",
    "World": f"case {SPAN} faults outages strategies simulators set variant seed",
}
FLAGS = {
    "study": f"method gap time-limit {RUNS}",
    "plan": f"method gap time-limit {RUNS}",
    "simulate": f"{SPAN} no-faults outage {RUNS}",
    "reliability": f"plan year {RUNS}",
    "trades": f"{SPAN} {RUNS}",
    "sweep": f"vary seeds command {SPAN} no-faults outage {RUNS}",
    "snapshot": "hour year out overwrite",
    "compare": "out overwrite",
    "report": "out overwrite",
    "new": "from heat",
    "check": "plan set variant seed",
    "series": "column time-zone set json",
}
MEMBERS = {
    "Run": "finished request case plan ledger events tables table hourly",
    "World": "start bus connect run close",
    "Sweep": "folder table results runs warnings",
    "Comparison": "runs table inputs warnings report",
    "Checked": "name contents series warnings case",
    "Strategy": "requests",
    "Request": "buyer_bus p_mw price_eur_per_mwh",
    "Outlook": "hour wholesale_eur_per_mwh retail_eur_per_mwh wheeling_eur_per_mwh supply buyers",
    "InputError": "",
    "NoPlanError": "",
    "DcnepError": "",
}
MODELS = {
    ("conditions", "Conditions"): (
        "price_eur_per_mwh temp_degc irradiance_w_per_m2 wind_m_per_s load_p_mw load_q_mvar "
        "heat_demand_mw microgrid_heat_mw forecast"
    ),
    ("contingencies", "Faults"): ("random scripted outages"),
    ("renewables", "Renewable"): (
        "unit temp_degc irradiance_w_per_m2 wind_m_per_s forecast outages available_mw forecast_mw"
    ),
    ("traders", "Microgrid"): (
        "name strategy forecast available_mw forecast_mw offer generation_mw own_cost_eur "
        "extra_eur_per_mwh"
    ),
    ("operator", "Operator"): (
        "peak_import_mw co2_eur_per_t forecast load_p_mw load_q_mvar outages available_mw "
        "forecast_mw offer generation_mw level_mwh modules_on import_mw unserved_heat_mw "
        "limits_mw microgrid_mw served_pu segments dlc_mw shed_mw interruption_eur trades "
        "broken_limit"
    ),
    ("operator", "SetPoint"): ("unit p_set_mw heat_set_mw cooling_set_mw modules_set"),
    ("plants", "Plant"): (
        "unit p_set_mw heat_set_mw cooling_set_mw modules_set temp_degc outages p_mw heat_mw "
        "fuel_mw cooling_mw modules_on missed_mw"
    ),
    ("storage", "Store"): (
        "unit level_mwh p_set_mw heat_set_mw outages p_mw heat_mw charge_mw discharge_mw "
        "level_mwh missed_mw"
    ),
    ("heat_network", "HeatNetwork"): (
        "heat_demand_mw temp_degc heat_mw outages limits_mw heat_served_mw unserved_heat_mw "
        "heat_loss_mw heat_stored_mw heat_refused_mw supply_degc return_degc node_unserved_mw "
        "mass_flow_kg_per_s pipe_loading_pu pressure_drop_bar pump_mw heat_converged"
    ),
    ("heat_network", "Balancing"): ("unit p_mw heat_mw fuel_mw"),
    ("grid", "Grid"): (
        "load_p_mw load_q_mvar p_mw available_mw pump_mw limits_mw microgrid_mw served_pu "
        "segments import_mw consumed_mw loss_mw fixed_mw external_mw pumps_mw island_slack_mw "
        "spilled_mw unsupplied_mw vm_pu alive bus_p_mw bus_q_mvar loading_pu branch_p_mw "
        "branches drawn_pu mean_drawn_pu renewable_mw topology converged violations"
    ),
    ("grid", "Bus"): ("bus p_mw q_mvar vm_pu"),
    ("recorder", "Recorder"): ("folder"),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_keep_their_arguments(name):
    kept, given = FUNCTIONS[name].split(), inspect.signature(getattr(dcnep, name)).parameters
    assert next(iter(given)) == kept[0]
    assert set(kept) <= set(given)


@pytest.mark.parametrize("name", FLAGS)
def test_commands_keep_their_flags(name):
    options = typer.main.get_command(app).commands[name].params
    assert {f"--{flag}" for flag in FLAGS[name].split()} <= {o for p in options for o in p.opts}


@pytest.mark.parametrize("name", MEMBERS)
def test_classes_keep_their_members(name):
    kind = getattr(dcnep, name)
    assert set(MEMBERS[name].split()) <= {*dir(kind), *inspect.get_annotations(kind)}


@pytest.mark.parametrize(("simulator", "model"), MODELS)
def test_simulators_keep_their_attributes(simulator, model):
    module, _, name = SIM_CONFIG[simulator]["python"].partition(":")
    described = getattr(import_module(module), name)().meta["models"][model]
    assert set(MODELS[simulator, model].split()) <= {*described["attrs"], *described["params"]}


def test_each_command_is_a_function_that_no_module_hides():
    assert set(typer.main.get_command(app).commands) <= set(dcnep.__all__)
    assert not {module.name for module in pkgutil.iter_modules(dcnep.__path__)} & {*dcnep.__all__}
    assert dcnep.figures is import_module("dcnep.analysis.figures")


def test_help_imports_nothing_heavy():
    words = [sys.executable, "-X", "importtime", "-m", "dcnep", "--help"]
    done = subprocess.run(words, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert "simulate" in done.stdout
    assert not imported & {"highspy", "mosaik", "numpy", "pandapower", "pandas", "scipy"}
