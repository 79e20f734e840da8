"""What a grid costs to run, in forms that a designer can sum over subtrees."""

import numpy as np

from dcnep.model.arrays import Bools, Complexes, Floats
from dcnep.model.case import Case
from dcnep.model.money import present_worths
from dcnep.operation.restoration.damage import DamageCurves
from dcnep.operation.restoration.sections import SectionGraph
from dcnep.physics.grid import Grid
from dcnep.planner.pricing.periods import Periods
from dcnep.planner.reinforcement.areas import GridAreas
from dcnep.planner.reinforcement.hours import IdleHours

_MODES = 3


class RunningCosts:
    """Present values by year, at the forecast demand.

    A branch's losses cost r Σ w |S|², where S is the demand beyond it and w the worth of power in
    each step. The few leading singular vectors of √w S, its `modes`, give nearly the same sum.
    """

    def __init__(
        self, case: Case, grid: Grid, areas: GridAreas, idle: IdleHours, steps: Periods
    ) -> None:
        self._areas, self._curves, self._load_bus = areas, DamageCurves(case), grid.load_bus
        self._worth = present_worths(case.settings.economics)
        modes, idle_eur, load_mw = [], [], []
        for year, worth in enumerate(self._worth, 1):
            horizon = steps.horizon(case, year, 1.0)
            hours, rates = horizon.conditions, horizon.rates
            demand_mva, price = idle.demand_mva(year, hours, 1.0)[0], hours.price_eur_per_mwh
            import_mw, bought = demand_mva.real.sum(axis=1), sum(rates.imports(price).values())
            eur_per_mw = horizon.weight * np.where(import_mw > 0, bought, rates.exports(price))
            eur_per_mw[import_mw.argmax()] += rates.peak_eur_per_mw
            modes.append(_modes(np.sqrt(worth * eur_per_mw.clip(0))[:, None] * demand_mva))
            idle_eur.append(worth * eur_per_mw.sum())
            load_mw.append(horizon.weight @ hours.load_p_mw.clip(0) / horizon.weight.sum())
        self.modes = areas.at_nodes(np.vstack(modes), np.arange(len(grid.buses)))
        """[node, year and mode]"""
        self.idle_eur_per_mw: Floats = np.array(idle_eur)
        """By year: of a loss that is there in every hour."""
        self._load_mw, defaults = np.array(load_mw), case.settings.reliability
        self.switching_h, self.repair_h = defaults.switching_h, defaults.line_repair_h
        self.until_switched_eur = self.damage_eur(min(self.switching_h, self.repair_h))
        self.until_repaired_eur = self.damage_eur(self.repair_h)
        self._read_devices(grid)

    def damage_eur(self, duration_h: float) -> Floats:
        """[node, year]: of one interruption a year."""
        by_load = self._worth[:, None] * self._load_mw * self._curves.eur_per_mw(0.0, duration_h)
        return self._areas.at_nodes(by_load, self._load_bus).real

    def _read_devices(self, grid: Grid) -> None:
        """A switch between two buses is taken as one at each line that ends there."""
        net, areas = grid.state().topology.circuit.net, self._areas
        self.faults_per_yr: Floats = np.zeros(areas.edges)
        self.faults_per_yr[: len(net.line)] = net.line.failure_rate_per_km_yr * net.line.length_km
        self.has_switch: Bools = np.arange(areas.edges) >= len(areas.ends)
        self.has_breaker: Bools = self.has_switch.copy()
        ends = net.line[["from_bus", "to_bus"]].to_numpy()
        for device in (each for each in SectionGraph(net).devices if each.switch is not None):
            at: int | Bools | None = areas.edge.get(device.element)
            if at is None:
                buses = net.switch.loc[device.switch, ["bus", "element"]].to_numpy(int)
                at = np.pad(np.isin(ends, buses).any(axis=1), (0, areas.edges - len(ends)))
            self.has_switch[at] = True
            self.has_breaker[at] |= device.clears_faults


def _modes(weighted_mva: Complexes) -> Complexes:
    """[mode, bus]: real mixtures of the steps."""
    _, vectors = np.linalg.eigh((weighted_mva @ weighted_mva.conj().T).real)
    return np.asarray(vectors[:, -_MODES:].T @ weighted_mva)
