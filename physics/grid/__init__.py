"""AC power flow of any balanced pandapower network, over many hours and switching states."""

from dcnep.physics.grid.flow import Flow
from dcnep.physics.grid.grid import Grid, GridState
from dcnep.physics.grid.sensitivity import Sensitivity

__all__ = ["Flow", "Grid", "GridState", "Sensitivity"]
