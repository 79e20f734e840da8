"""District heating networks: flows, pressures and temperatures, step by step."""

from dcnep.physics.heat.network import HeatFlow, HeatFlows, HeatNetwork
from dcnep.physics.heat.pipes import Pipes, Water, pipe_capacity_mw, supply_temp_degc

__all__ = [
    "HeatFlow",
    "HeatFlows",
    "HeatNetwork",
    "Pipes",
    "Water",
    "pipe_capacity_mw",
    "supply_temp_degc",
]
