"""mosaik simulators, each usable in any scenario.

`SIM_CONFIG` can be given to `mosaik.World` as it is. To run one in its own process, use
`{"cmd": "%(python)s -m dcnep.simulators NAME %(addr)s"}`.
"""

__all__ = ["SIM_CONFIG"]

SIM_CONFIG = {
    name: {"python": f"dcnep.simulators.{name}:{simulator}"}
    for name, simulator in (
        ("conditions", "ConditionsSimulator"),
        ("contingencies", "Contingencies"),
        ("renewables", "Renewables"),
        ("traders", "Traders"),
        ("operator", "Operator"),
        ("plants", "Plants"),
        ("storage", "Storage"),
        ("heat_network", "HeatNetworkSimulator"),
        ("grid", "GridSimulator"),
        ("recorder", "Recorder"),
    )
}
