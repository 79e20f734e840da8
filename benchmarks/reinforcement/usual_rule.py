"""The usual rule: replace what is overloaded, then split the feeders with voltage problems.

It works on a pandapower grid by `runpp`, and takes from dcnep only the case's data. A feeder is
split two thirds of the way to its worst bus. Where no split is left, cables are laid along the way.
"""

import copy
from typing import Any

import networkx as nx
import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.topology import create_nxgraph

from benchmarks.reinforcement.cases import VM_MAX_PU, VM_MIN_PU
from dcnep.model.case import Case
from dcnep.model.conditions import year_in_parts
from dcnep.physics.feed_in import feed_in

_MOST_ROUNDS = 60
_LINE_FIGURES = ("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka")
_TRAFO_FIGURES = ("sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent")


class UsualRule:
    def __init__(self, case: Case) -> None:
        self._case, self._net = case, copy.deepcopy(case.net)
        self._built: dict[tuple[str, str], str] = {}
        self._added: dict[tuple[str, int], tuple[str, int]] = {}
        """The kind and place that each added line or transformer has in a plan."""
        self._ways = self._read_ways()
        self._demand_mva = self._design_hours()
        net = self._net
        for table in ("load", "sgen", "storage"):
            net[table]["in_service"] = False
        self._loads = pp.create_loads(net, net.bus.index, 0.0)

    def _read_ways(self) -> dict[int, list[tuple[int, int, int]]]:
        """By bus: each line from its busbar on, with the line's upper and lower bus."""
        net, graph = self._net, create_nxgraph(self._net, include_trafos=False)
        paths = nx.multi_source_dijkstra_path(graph, set(net.trafo.lv_bus))
        return {
            bus: [
                (int(index), a, b)
                for a, b in nx.utils.pairwise(path)
                for table, index in list(graph[a][b])[:1]
                if table == "line"
            ]
            for bus, path in paths.items()
        }

    def _design_hours(self) -> np.ndarray:
        """[hour, bus] at the highest and lowest net load of the whole grid, and of each feeder."""
        case, buses = self._case, self._net.bus.index
        heads = pd.Series({bus: way[0][0] for bus, way in self._ways.items() if way})
        member = np.c_[pd.get_dummies(heads).reindex(buses, fill_value=False), np.ones(len(buses))]
        extremes = []
        for part in year_in_parts(case, 1):
            fed_mw, fed_mvar = feed_in(case, part).by_bus(case)
            mva = -(fed_mw + 1j * fed_mvar)
            drawn = part.load_p_mw + 1j * part.load_q_mvar
            np.add.at(mva.T, buses.get_indexer(case.loads.bus), drawn.T)
            extremes.append(_extremes(mva, member))
        return _extremes(np.vstack(extremes), member)

    def _worst(self) -> tuple[pd.Series, pd.Series, pd.Series]:
        """Over the design hours: the loading of transformers and lines, and voltages' excess."""
        net, found = self._net, []
        for mva in self._demand_mva:
            net.load.loc[self._loads, ["p_mw", "q_mvar"]] = np.c_[mva.real, mva.imag]
            pp.runpp(net, numba=False, max_iteration=50)
            outside_pu = np.maximum(VM_MIN_PU - net.res_bus.vm_pu, net.res_bus.vm_pu - VM_MAX_PU)
            loadings = net.res_trafo.loading_percent / 100, net.res_line.loading_percent / 100
            found.append((*loadings, outside_pu))
        return tuple(pd.concat(each, axis=1).max(axis=1) for each in zip(*found, strict=True))

    def plan(self) -> pd.DataFrame:
        for _ in range(_MOST_ROUNDS):
            before, (trafos, lines, outside_pu) = dict(self._built), self._worst()
            for trafo, loading in trafos[trafos > 1].items():
                self._relieve_transformer(trafo, loading)
            for line, loading in lines[lines > 1].items():
                self._relieve_line(line, loading)
            if self._built == before:
                self._mend_voltages(outside_pu[outside_pu > 0].sort_values(ascending=False))
            if self._built == before:
                break
        rows = [(1, kind, name, place) for (kind, place), name in self._built.items()]
        return pd.DataFrame(rows, columns=["year", "kind", "type", "location"])

    def _cables(self, line: int) -> dict[str, Any]:
        """Cheapest first."""
        vn_kv, types = (
            self._net.bus.vn_kv[self._net.line.from_bus[line]],
            self._case.settings.conductor,
        )
        own = [
            n
            for n, c in types.items()
            if c.voltage_kv and c.voltage_kv[0] <= vn_kv <= c.voltage_kv[1]
        ]
        return {n: types[n] for n in sorted(own, key=lambda n: types[n].capex_eur_per_km)}

    def _string(self, line: int, name: str) -> None:
        kind, place = self._added.get(("line", line), ("conductor", line))
        self._built[kind, f"line:{place}"] = name
        for column in _LINE_FIGURES:
            self._net.line.loc[line, column] = getattr(self._case.settings.conductor[name], column)

    def _lay(self, kind: str, place: int, ends: tuple[int, int], km: float, name: str) -> int:
        line = pp.create_line_from_parameters(self._net, *ends, km, 1, 1, 0, 1)
        self._added["line", line] = kind, place
        self._string(line, name)
        return int(line)

    def _lay_beside(self, line: int, name: str) -> None:
        row = self._net.line.loc[line]
        if ("line", line) not in self._added and (
            "parallel_line",
            f"line:{line}",
        ) not in self._built:
            self._lay("parallel_line", line, (row.from_bus, row.to_bus), row.length_km, name)

    def _relieve_line(self, line: int, loading: float) -> None:
        """By the cheapest cable that carries the current, or by two of the largest."""
        cables, needed_ka = self._cables(line), loading * self._net.line.max_i_ka[line]
        enough = [name for name, each in cables.items() if each.max_i_ka >= needed_ka]
        self._string(line, name := enough[0] if enough else list(cables)[-1])
        if not enough:
            self._lay_beside(line, name)

    def _relieve_transformer(self, trafo: int, loading: float) -> None:
        """Those in parallel alike: by the cheapest type that carries the load, or one more."""
        net, types = self._net, self._case.settings.transformer
        row = net.trafo.loc[trafo]
        voltages = net.bus.vn_kv[row.hv_bus], net.bus.vn_kv[row.lv_bus]
        plain = [
            n for n, t in types.items() if t.lv_kv and t.suits(*voltages) and not t.is_regulated
        ]
        plain.sort(key=lambda name: types[name].capex_eur)
        enough = [name for name in plain if types[name].sn_mva >= loading * row.sn_mva]
        rows = [trafo]
        has_second = ("second_transformer", f"trafo:{trafo}") in self._built
        if not (enough or has_second or ("trafo", trafo) in self._added):
            net.trafo.loc[second := net.trafo.index.max() + 1] = row
            net.trafo = net.trafo.astype(self._case.net.trafo.dtypes)
            self._added["trafo", second] = "second_transformer", trafo
            rows.append(second)
        name = enough[0] if enough else plain[-1]
        for each in rows:
            kind, place = self._added.get(("trafo", each), ("transformer", each))
            self._built[kind, f"trafo:{place}"] = name
            for column in _TRAFO_FIGURES:
                net.trafo.loc[each, column] = getattr(types[name], column)

    def _mend_voltages(self, outside_pu: pd.Series) -> None:
        """One step for each feeder, at its worst bus."""
        done = set()
        for way in (self._ways[bus] for bus in outside_pu.index if self._ways.get(bus)):
            splits = [
                k
                for k, step in enumerate(way)
                if ("split_feeder", f"line:{step[0]}") in self._built
            ]
            first = splits[-1] + 1 if splits else 0
            if (head := way[max(first - 1, 0)][0]) not in done:
                done.add(head)
                if not self._split(way, first):
                    self._double(way, first)

    def _split(self, way: list[tuple[int, int, int]], first: int) -> bool:
        """Each feeder once. Its new part is as long as the old, so a second split gains little."""
        net, km = self._net, np.cumsum([self._net.line.length_km[step[0]] for step in way])
        here = int(np.searchsorted(km, 2 / 3 * km[-1]))
        if first or not here:
            return False
        line, _, lower = way[here]
        beside = [k[1] for k, added in self._added.items() if added == ("parallel_line", line)]
        net.line.loc[[line, *beside], "in_service"] = False
        for kind in ("conductor", "parallel_line"):
            self._built.pop((kind, f"line:{line}"), None)
        self._lay(
            "split_feeder", line, (way[0][1], lower), km[here], next(iter(self._cables(line)))
        )
        return True

    def _double(self, way: list[tuple[int, int, int]], first: int) -> None:
        """The largest cable for the split, and then beside one line after another."""
        largest = list(self._cables(way[0][0]))[-1]
        if first and self._built["split_feeder", f"line:{way[first - 1][0]}"] != largest:
            added = ("split_feeder", way[first - 1][0])
            self._string(next(k[1] for k, each in self._added.items() if each == added), largest)
            return
        for line, *_ in way[first:]:
            if ("parallel_line", f"line:{line}") not in self._built:
                self._lay_beside(line, largest)
                return


def _extremes(mva: np.ndarray, member: np.ndarray) -> np.ndarray:
    p_mw = mva.real @ member
    lightest = p_mw.argmin(axis=0)[p_mw.min(axis=0) < 0]
    return mva[np.union1d(p_mw.argmax(axis=0), lightest)]
