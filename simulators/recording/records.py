"""The recorder's inputs of many hours, arranged as the columns of the hourly tables."""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.hourly import HOURLY
from dcnep.model.system import System
from dcnep.model.technology import Store
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.messages import TradeOutcomes
from dcnep.operation.restoration.losses import LossBook
from dcnep.operation.violations import Findings
from dcnep.simulators import grid, heat_network
from dcnep.simulators.grid_lists import LOADS
from dcnep.simulators.recording.batch import Batch, Columns
from dcnep.simulators.recording.judge import Judge, SecondRun, findings


class Records:
    """Turns the inputs of one run into table columns, a batch of hours at a time, in order."""

    def __init__(self, system: System, targets: AnnualTargets, written: Collection[str]) -> None:
        self._written = written
        self._system, self._case = system, system.case
        self._pipes = [pipe.route.name for pipe in system.pipes]
        self._judge = Judge(system, targets)
        self.losses = LossBook(system)

    def tables(
        self, batch: Batch, trades: Sequence[TradeOutcomes]
    ) -> Iterator[tuple[str, Columns]]:
        """The columns of each table that is written. The steps of `trades` are hours."""
        found = findings(self._system, batch)
        again = dict(self._judge.second_runs(batch, found))
        self._book_losses(batch, again)
        verdicts = {
            "failed": [hour in found and found[hour].failed for hour in batch.hours],
            "without_outages": [
                again[h].found.to_json() if h in again else None for h in batch.hours
            ],
        }
        yield "system", self._totals(batch) | verdicts
        yield "microgrids", self._microgrids(batch)
        yield "trades", _trades(batch.year, trades)
        yield "violations", _violations(batch.year, found, again)
        for names, tables in (
            (("buses", "branches"), self._grid),
            (("loads", "other_loads", "generators"), self._elements),
            (("units", "storage"), self._units),
            (("heat_nodes", "pipes"), self._heat),
        ):
            if any(name in self._written for name in names):
                yield from (each for each in tables(batch).items() if each[0] in self._written)

    def _book_losses(self, batch: Batch, again: Mapping[int, SecondRun]) -> None:
        """To the hour's own outages or, if it is excused, to those of its second run."""
        unserved_mw = batch.array("node_unserved_mw", len(self._case.heat_nodes))
        shed_mw, damage_eur = batch.array("shed_mw"), batch.array("interruption_eur")
        lost, by_hour = np.asarray(unserved_mw.any(axis=1)), batch.values("outages", ())
        for step, (hour, outages) in enumerate(zip(batch.hours, by_hour, strict=True)):
            blamed = (
                again[hour].outages if hour in again and again[hour].found.passes else [outages]
            )
            if blamed[0] and lost[step]:
                self.losses.book_heat(unserved_mw[step].tolist(), blamed)
            if blamed[0] and not outages:
                self.losses.book_later_shedding(
                    float(shed_mw[step]), float(damage_eur[step]), blamed
                )

    def _totals(self, batch: Batch) -> Columns:
        settings, connected = self._case.settings, self._system.connected
        plain = ("price_eur_per_mwh", "temp_degc", "shed_mw", "interruption_eur")
        totals = (*grid.TOTALS, *grid.FEED_IN_TOTALS, *heat_network.TOTALS)
        heat_mw = batch.array("heat_demand_mw", len(connected))
        broken = [each or (None, None) for each in batch.values("broken_limit")]
        return {
            "year": np.full(len(batch.hours), batch.year),
            "hour": np.array(batch.hours),
            **{name: batch.array(name) for name in (*plain, *totals)},
            "demand_mw": self._by_load(batch, "load_p_mw").sum(axis=1),
            "dlc_mw": batch.array("dlc_mw", len(settings.microgrids)).sum(axis=1),
            "heat_demand_mw": heat_mw @ connected,
            "local_heat_mw": heat_mw @ ~connected,
            "fault": [bool(outages) for outages in batch.values("outages")],
            "broken_limit": [name for name, _ in broken],
            "broken_by_pu": [size for _, size in broken],
            "topology": [each and json.dumps(each) for each in batch.values("topology")],
        }

    def _by_load(self, batch: Batch, name: str) -> Floats:
        """[hour, load], from an attribute and its twin."""
        loads = self._case.loads
        listed = batch.array(name, len(loads.index))
        return np.hstack([listed, batch.array(f"other_{name}", len(loads.bus) - len(loads.index))])

    def _elements(self, batch: Batch) -> dict[str, Columns]:
        loads, generators = self._case.loads, self._case.generators.element
        drawn_pu, listed = self._by_load(batch, "drawn_pu"), len(loads.index)
        p_mw, q_mvar = (self._by_load(batch, name) * drawn_pu for name in LOADS)
        fed = {c: batch.array(f"fed_{c}", len(generators)) for c in list(HOURLY["generators"])[1:]}
        return {
            "loads": batch.long(
                {"load": loads.index.tolist()}, p_mw=p_mw[:, :listed], q_mvar=q_mvar[:, :listed]
            ),
            "other_loads": batch.long(
                {"element": loads.element[listed:]},
                p_mw=p_mw[:, listed:],
                q_mvar=q_mvar[:, listed:],
            ),
            "generators": batch.long({"element": generators}, **fed),
        }

    def _grid(self, batch: Batch) -> dict[str, Columns]:
        buses = self._case.net.bus.index.tolist()
        branches = batch.values("branches", [])[0]
        return {
            "buses": batch.long(
                {"bus": buses},
                vm_pu=batch.array("vm_pu", len(buses)),
                alive=batch.array("alive", len(buses)) > 0,
                p_mw=batch.array("bus_p_mw", len(buses)),
                q_mvar=batch.array("bus_q_mvar", len(buses)),
            ),
            "branches": batch.long(
                {"branch": branches},
                loading_pu=batch.array("loading_pu", len(branches)),
                p_mw=batch.array("branch_p_mw", len(branches)),
            ),
        }

    def _units(self, batch: Batch) -> dict[str, Columns]:
        units = self._system.company_units
        names = [unit.name for unit in units]
        stores = [unit.name for unit in units if isinstance(unit.technology, Store)]
        columns = {name: batch.by_entity(name, names) for name in list(HOURLY["units"])[2:]}
        fed = batch.values("renewable_mw", {})
        for k, name in enumerate(names):
            if name in fed[0]:
                columns["p_mw"][:, k] = [hour[name] for hour in fed]
                columns["curtailed_mw"][:, k] = (
                    batch.by_entity("available_mw", [name])[:, 0] - columns["p_mw"][:, k]
                )
        kinds = [unit.technology.kind for unit in units]
        levels = {name: batch.by_entity(name, stores) for name in list(HOURLY["storage"])[1:]}
        return {
            "units": batch.long({"unit": names, "kind": kinds}, **columns),
            "storage": batch.long({"unit": stores}, **levels),
        }

    def _heat(self, batch: Batch) -> dict[str, Columns]:
        nodes, pipes = self._case.heat_nodes, self._pipes
        by_node = zip(list(HOURLY["heat_nodes"])[1:], heat_network.BY_NODE, strict=True)
        by_pipe = zip(list(HOURLY["pipes"])[1:], heat_network.BY_PIPE, strict=True)
        return {
            "heat_nodes": batch.long(
                {"node": nodes}, **{c: batch.array(a, len(nodes)) for c, a in by_node}
            ),
            "pipes": batch.long(
                {"pipe": pipes}, **{c: batch.array(a, len(pipes)) for c, a in by_pipe}
            ),
        }

    def _microgrids(self, batch: Batch) -> Columns:
        rows, bus = self._case.settings.microgrids, self._case.loads.bus
        names, own = [row.name for row in rows], bus[:, None] == np.array([row.bus for row in rows])
        demand_mw, generation_mw = (
            self._by_load(batch, "load_p_mw"),
            batch.array("microgrid_mw", len(rows)),
        )
        scheduled_mw = batch.by_entity("generation_mw", names)
        extra_mw = (generation_mw - scheduled_mw).clip(0)
        extra_eur = extra_mw * batch.by_entity("extra_eur_per_mwh", names)
        return batch.long(
            {"microgrid": names},
            demand_mw=demand_mw @ own,
            load_mw=(demand_mw * self._by_load(batch, "mean_drawn_pu")) @ own,
            generation_mw=generation_mw,
            dlc_mw=batch.array("dlc_mw", len(rows)),
            own_cost_eur=batch.by_entity("own_cost_eur", names) + extra_eur,
            scheduled_mw=scheduled_mw,
        )


def _trades(year: int, parts: Sequence[TradeOutcomes]) -> Columns:
    hour, *columns = (np.concatenate(column) for column in zip(*parts, strict=True))
    if not len(hour):
        return {}
    names = TradeOutcomes._fields[1:]
    return {
        "year": np.full(len(hour), year),
        "hour": hour,
        **dict(zip(names, columns, strict=True)),
    }


def _violations(
    year: int, found: Mapping[int, Findings], again: Mapping[int, SecondRun]
) -> Columns:
    rows = [
        (year, hour, *each, hour in again and again[hour].found.passes)
        for hour, own in found.items()
        for each in own.violations
    ]
    names = ("year", "hour", *HOURLY["violations"])
    return dict(zip(names, zip(*rows, strict=True), strict=False))
