"""The benchmark's own equations, which price any plan. Nothing here comes from dcnep.

Munoz-Delgado, Contreras and Arroyo, IEEE Trans. Power Systems 30(5),
doi 10.1109/TPWRS.2014.2364960. Flows are in MVA, have no reactive part, and never run towards a
substation. Losses are priced but not carried, and a transformer's are taken at its own voltage.
"""

from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import highspy
import networkx as nx
import numpy as np
import pandas as pd

_LOSS_PIECES = 3
STAGES = (1, 2, 3)


class Infeasible(Exception):
    """The plan breaks one of the benchmark's constraints."""


class Step(NamedTuple):
    """A row of a plan, as in `plans.csv`. `transformer` adds one to an old substation."""

    stage: int
    action: str
    location: str
    alternative: int


class StageCost(NamedTuple):
    investment_annuity_usd: float
    maintenance_usd: float
    energy_usd: float
    losses_usd: float
    present_value_usd: float


class Benchmark:
    """The tables of one folder."""

    def __init__(self, folder: Path) -> None:
        def table(name: str, *index: str) -> Any:
            rows = pd.read_csv(folder / f"{name}.csv")
            return rows.set_index(list(index)) if index else rows

        self.given = table("parameters").iloc[0]
        self.nodes, self.substations = table("nodes", "node"), table("substations", "node")
        self.conductors = table("conductors", "use", "alternative")
        self.transformers = table("transformers", "use", "alternative")
        self.generators = table("generators", "kind", "alternative")
        self.levels, self.curves = table("load_levels"), table("wind_curves", "alternative")
        rows = table("branches")
        self.branches = rows.set_index(rows.from_node.astype(str) + "-" + rows.to_node.astype(str))
        self.computed, self._plans = table("computed", "plan", "stage"), table("plans")
        self.rate = self.given.interest_percent_per_yr / 100

    def published(self, name: str) -> list[Step]:
        rows = self._plans[self._plans.plan == name].fillna(0).itertuples()
        return [Step(r.stage, r.action, r.location, int(r.alternative)) for r in rows]

    def wind_mva(self, alternative: int, speed: float) -> float:
        """Between whole speeds n and n + 1, the mean of v P(n) / n and v P(n + 1) / (n + 1)."""
        curve = self.curves.loc[alternative].set_index("wind_m_per_s").power_kw
        return float(np.mean([speed * curve[n] / n for n in (int(speed), int(speed) + 1)])) / 1000

    def annuity(self, life_yr: float) -> float:
        return float(self.rate / (1 - (1 + self.rate) ** -life_yr))

    def _purchases(self, step: Step) -> list[tuple[float, float]]:
        """Each price, with its life. A substation's site lasts for ever."""
        if step.action in ("new_line", "replacement"):
            own = self.conductors.loc[step.action.removesuffix("_line"), step.alternative]
            return [
                (own.investment_usd_per_km * self.branches.length_km[step.location], own.life_yr)
            ]
        if step.action in ("new_substation", "transformer"):
            own = self.transformers.loc["new", step.alternative]
            site_usd = self.substations.investment_usd[int(step.location)]
            return [(own.investment_usd, own.life_yr), (site_usd, np.inf)]
        if step.action in ("wind", "conventional"):
            own = self.generators.loc[step.action, step.alternative]
            size_mw = self.given.power_factor * own.capacity_mva
            return [(own.investment_usd_per_mva * size_mw, own.life_yr)]
        return []

    def price(self, plan: list[Step]) -> list[StageCost]:
        """Stage t adds annuity (1 + i)^-t / i + operation (1 + i)^-t. The last runs for ever."""
        self._check_places(plan)
        found = []
        for stage in STAGES:
            bought = [
                each for step in plan if step.stage == stage for each in self._purchases(step)
            ]
            if sum(usd for usd, _ in bought) > self.given.budget_usd_per_stage:
                raise Infeasible(f"Stage {stage} is over the budget.")
            annuity_usd = sum(usd * self.annuity(life_yr) for usd, life_yr in bought)
            system = _System(self, plan, stage)
            energy_usd, losses_usd = np.sum(
                [system.run(k) for k in self.levels.itertuples()], axis=0
            )
            running_usd = system.maintenance_usd() + energy_usd + losses_usd
            running_usd *= 1 + 1 / self.rate if stage == STAGES[-1] else 1
            present_usd = (annuity_usd / self.rate + running_usd) * (1 + self.rate) ** -stage
            found.append(
                StageCost(
                    annuity_usd, system.maintenance_usd(), energy_usd, losses_usd, present_usd
                )
            )
        return found

    def _check_places(self, plan: list[Step]) -> None:
        built = [(s.action, s.location) for s in plan if s.action != "open_this_stage"]
        if len(set(built)) < len(built) or any(step.stage not in STAGES for step in plan):
            raise Infeasible("Something is built twice at one place, or after the last stage.")
        kinds = {"new_line": "candidate", "replacement": "existing_replaceable"}
        for action, place in built:
            if action in kinds:
                is_offered = self.branches.kind[place] == kinds[action]
            elif action in ("wind", "conventional"):
                is_offered = self.nodes[f"{action}_dg_candidate"][int(place)]
            else:
                is_offered = self.substations.existing[int(place)] == (action == "transformer")
            if not is_offered:
                raise Infeasible(f"There is no {action} on offer at {place}.")


class _System:
    """What stands and is in use in one stage."""

    def __init__(self, data: Benchmark, plan: list[Step], stage: int) -> None:
        self._data, self._stage = data, stage
        old = data.branches.index[data.branches.kind != "candidate"]
        self._lines = dict.fromkeys(old, data.conductors.loc["existing", 1])
        old = data.substations.index[data.substations.existing == 1]
        self._transformers = [(node, data.transformers.loc["existing", 1]) for node in old]
        self._units = []
        for step in (step for step in plan if step.stage <= stage):
            if step.action in ("new_line", "replacement"):
                use = step.action.removesuffix("_line")
                self._lines[step.location] = data.conductors.loc[use, step.alternative]
            elif step.action in ("new_substation", "transformer"):
                own = data.transformers.loc["new", step.alternative]
                self._transformers.append((int(step.location), own))
            elif step.action in ("wind", "conventional"):
                self._units.append((step, data.generators.loc[step.action, step.alternative]))
        for step in plan:
            if (step.stage, step.action) == (stage, "open_this_stage"):
                del self._lines[step.location]

    def maintenance_usd(self) -> float:
        own = (*self._lines.values(), *(each for _, each in (*self._transformers, *self._units)))
        return float(sum(each.maintenance_usd_per_yr for each in own))

    def _tree(self) -> list[tuple[int, int, str]]:
        """Each line in use, from its parent to its child."""
        graph = nx.Graph((0, node) for node, _ in self._transformers)
        for name in self._lines:
            graph.add_edge(*map(int, name.split("-")), name=name)
        if not nx.is_forest(graph):
            raise Infeasible(f"Stage {self._stage} is not radial.")
        return [(a, b, graph[a][b]["name"]) for a, b in nx.bfs_edges(graph, 0) if a]

    def run(self, level: Any) -> tuple[float, float]:
        """The least cost of energy and of losses at one load level. No load may be shed."""
        data, given, lp = self._data, self._data.given, highspy.Highs()
        lp.silent()
        net: dict[int, Any] = defaultdict(highspy.highs_linear_expression)
        energy, losses, made = (highspy.highs_linear_expression() for _ in range(3))

        def flow(capacity_mva: float, z_ohm: float, kv: float) -> Any:
            nonlocal losses
            width = capacity_mva / _LOSS_PIECES
            pieces = [lp.addVariable(0, width) for _ in range(_LOSS_PIECES)]
            for k, piece in enumerate(pieces):
                losses += level.energy_usd_per_mwh * z_ohm / kv**2 * (2 * k + 1) * width * piece
            return lp.qsum(pieces)

        voltage = {}
        for node, own in self._transformers:
            bought = flow(own.capacity_mva, own.z_ohm, given.v_substation_pu * given.base_kv)
            net[node] += bought
            energy += level.energy_usd_per_mwh * bought
            voltage[node] = lp.addVariable(given.v_substation_pu, given.v_substation_pu)
        for parent, child, name in self._tree():
            z_ohm = self._lines[name].z_ohm_per_km * data.branches.length_km[name]
            carried = flow(self._lines[name].capacity_mva, z_ohm, given.base_kv)
            net[parent] -= carried
            net[child] += carried
            voltage[child] = lp.addVariable(given.v_min_pu, given.v_max_pu)
            lp.addConstr(voltage[parent] - voltage[child] == z_ohm / given.base_kv**2 * carried)
        for step, own in self._units:
            node, most_mva = int(step.location), own.capacity_mva
            if step.action == "wind":
                speed = getattr(level, f"wind_{data.nodes.wind_zone[node].lower()}_m_per_s")
                most_mva = min(most_mva, data.wind_mva(step.alternative, speed))
            output = lp.addVariable(0, most_mva)
            net[node] += output
            made += output
            energy += own.energy_usd_per_mwh * output
        demand_mva = level.load_factor_pu * data.nodes[f"peak_stage{self._stage}_mva"]
        for node, mva in demand_mva.items():
            lp.addConstr(net[node] == mva)
        lp.addConstr(made <= given.dg_penetration_limit_pu * demand_mva.sum())
        lp.minimize(energy + losses)
        if lp.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise Infeasible(f"Stage {self._stage} cannot serve load level {level.level}.")
        mwh = given.power_factor * level.duration_h_per_yr
        return mwh * lp.val(energy), mwh * lp.val(losses)
