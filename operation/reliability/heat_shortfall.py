"""Heat that single faults leave unserved, by a capacity balance in each connected network."""

from functools import cached_property

import numpy as np

from dcnep.model.arrays import Bools, Floats
from dcnep.model.system import System
from dcnep.operation.balancing import system_layout
from dcnep.operation.rates import Rates
from dcnep.operation.reliability.components import Component, unit_and_pipe_components
from dcnep.operation.reliability.levels import HeatLevels, heat_demand_mw, heat_networks


class HeatShortfall:
    """Mean MW unserved over the heat levels, beyond what the intact system lacks.

    Stores, losses and the pipes' capacity are left out.
    """

    def __init__(self, system: System, levels: HeatLevels) -> None:
        self._system, self._levels = system, levels
        self.plants = [unit for unit in system.company_units if unit.heat_node is not None]
        self._module_mw = np.array([unit.technology.heat_max_mw for unit in self.plants])
        self._modules = np.array([unit.count for unit in self.plants], dtype=float)
        self._without_power: dict[bytes, float] = {}
        self._networks = heat_networks(system)
        self._intact_mw = self._short_mw(self._networks, self._modules)

    def lost_mwh(self, failed: Component) -> float:
        """In one outage of a pipe, or of a unit's module."""
        if failed.kind == "pipe":
            return failed.repair_h * self.without_pipe(failed.element.removeprefix("pipe:"))
        return failed.repair_h * self.without_module(failed.element)

    def without_pipe(self, name: str) -> float:
        if name in self._without_branch:
            return self._without_branch[name]
        return self._short_mw(heat_networks(self._system, name), self._modules) - self._intact_mw

    @cached_property
    def _without_branch(self) -> dict[str, float]:
        """By pipe with no plant behind it: the demand behind it, less what the rest then gains."""
        system, networks, lost_mw = self._system, self._networks, {}
        number = {node: k for k, node in enumerate(system.case.heat_nodes)}
        own_mw = np.zeros((len(number), len(self._levels.share)))
        nodes = np.array([number[row.node] for row in system.case.settings.heat_customers], np.intp)
        np.add.at(own_mw, nodes[system.connected], self._levels.demand_mw.T[system.connected])
        short_mw = self._balance_mw(networks, self._modules).T
        for branch in system_layout(system).branches:
            behind_mw = own_mw[sorted(number[node] for node in branch.nodes_behind)].sum(axis=0)
            spared_mw = short_mw[networks[branch.near_node]].clip(0, behind_mw)
            lost_mw[branch.pipe.route.name] = float(self._levels.share @ (behind_mw - spared_mw))
        return lost_mw

    def without_module(self, name: str) -> float:
        failed = [unit.name == name for unit in self.plants]
        modules = np.where(failed, self._modules - 1, self._modules)
        return self._short_mw(self._networks, modules) - self._intact_mw

    def without_power(self, dead: Bools) -> float:
        """`dead` is by plant: those on a dead bus stop, and take their heat with them."""
        if not dead.any():
            return 0.0
        if (key := dead.tobytes()) not in self._without_power:
            short_mw = self._short_mw(self._networks, np.where(dead, 0.0, self._modules))
            self._without_power[key] = short_mw - self._intact_mw
        return self._without_power[key]

    def _short_mw(self, networks: dict[str, int], modules: Floats) -> float:
        short_mw = self._balance_mw(networks, modules).clip(0)
        return float(self._levels.share @ short_mw.sum(axis=1))

    def _balance_mw(self, networks: dict[str, int], modules: Floats) -> Floats:
        """[level, network]: demand less capacity."""
        demand_mw = heat_demand_mw(self._system, self._levels.demand_mw, networks)
        homes = np.array([networks[unit.heat_node or ""] for unit in self.plants], dtype=np.intp)
        capacity_mw = np.bincount(homes, modules * self._module_mw, demand_mw.shape[1])
        return np.asarray(demand_mw - capacity_mw)


def unmade_heat_eur(system: System, levels: HeatLevels) -> dict[str, float]:
    """By ledger item: what a year saves, as heat that failed plants and pipes lose is not made."""
    heat, lost_mwh = HeatShortfall(system, levels), 0.0
    for each in unit_and_pipe_components(system):
        lost_mwh += each.failure_rate_per_yr * each.modules * heat.lost_mwh(each)
    return unmade_eur(system, lost_mwh)


def unmade_eur(system: System, lost_mwh: float) -> dict[str, float]:
    """By ledger item: the running cost of so much heat."""
    rates = Rates(system.case.settings, system.year)
    return {item: eur * lost_mwh for item, eur in rates.unmade_heat().items()}
