"""The heat demand for which pipes and plants are sized."""

import numpy as np

from dcnep.model.arrays import Floats, Ints
from dcnep.model.case import Case
from dcnep.model.money import growth
from dcnep.operation.dispatch.heat_layout import loss_drive_k
from dcnep.operation.dispatch.horizon import supply_degc
from dcnep.planner.pricing.periods import scenarios

_SHAPES_WITH_A_DESIGN_HOUR = 2


def heat_factor(case: Case, year: int) -> float:
    """The highest heat demand planned for in `year`, against the forecast for year 1."""
    highest = max(1.0, *(scenario.demand_factor for scenario in scenarios(case)))
    return highest * growth(case.settings.economics.heat_growth, year)


class DesignDemand:
    """Customers of one shape peak together, so any set of them is one peak for each shape.

    Flows are in MW/K: heat over the spread between supply and return. The design hours are those
    of the highest heat and the highest flow of all customers, and of the largest shapes' flows.
    """

    def __init__(self, case: Case) -> None:
        heat, customers = case.settings.heat, case.settings.heat_customers
        names = {name: k for k, name in enumerate(dict.fromkeys(row.shape for row in customers))}
        self.shape = np.array([names[row.shape] for row in customers], dtype=np.intp)
        self.peak_mw, self.shapes = case.heat_peak_mw, tuple(names)
        self.factor = np.array([heat_factor(case, year + 1) for year in range(case.years)])
        water_degc = supply_degc(case, case.series["temperature"])
        spread_k, drive_k = water_degc - heat.return_degc, loss_drive_k(heat, water_degc)
        pu = np.array([case.shapes[name] for name in names]).reshape(len(names), case.hours)
        flow_per_k, total_mw = pu / spread_k, np.bincount(self.shape, self.peak_mw, len(names))
        largest = np.argsort(-total_mw, kind="stable")[:_SHAPES_WITH_A_DESIGN_HOUR]
        peaks = total_mw @ pu, total_mw @ flow_per_k, *flow_per_k[largest]
        hours = list(dict.fromkeys(int(each.argmax()) for each in peaks))
        self.pu, self.spread_k, self.drive_k = pu[:, hours], spread_k[hours], drive_k[hours]
        """In the design hours: demand [shape, hour], and the temperatures of flows and losses."""
        self.most_spread_k, self.least_spread_k = float(spread_k.max()), float(spread_k.min())
        self.loss_per_spread = float((drive_k / spread_k).max())
        self._flow_per_k = flow_per_k[:, _undominated(flow_per_k, hours)]

    def by_node(self, nodes: int, customer_node: Ints, connected: Floats) -> Floats:
        """[node, shape]: year 1's peaks in MW."""
        peak_mw = np.zeros((nodes, len(self.shapes)))
        np.add.at(peak_mw, (customer_node, self.shape), self.peak_mw * connected)
        return peak_mw

    def highest_mw_per_k(self, peak_mw: Floats) -> Floats:
        """The highest flow in any hour of the year, for peaks [..., shape]."""
        return np.asarray((peak_mw @ self._flow_per_k).max(axis=-1))


def _undominated(values: Floats, hours: list[int]) -> Ints:
    """`hours`, and all others in which some row of `values` is higher than in each of them."""
    higher = [(values > values[:, [hour]]).any(axis=0) for hour in hours]
    return np.append(hours, np.flatnonzero(np.all(higher, axis=0)))
