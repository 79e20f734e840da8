"""Where buses and heat nodes lie on the map."""

import json
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from dcnep.analysis.figures.aggregates import plan_of
from dcnep.model.case import Case
from dcnep.model.grid.additions import AddedBranch, added_branches
from dcnep.model.grid.listed import listed_measures
from dcnep.model.io.run.reader import Run
from dcnep.model.plan import Plan

Node: TypeAlias = int | str
"""A bus by its index, or a heat node by its name."""
Points: TypeAlias = dict[Node, complex]
_ENDS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_OWN_PLACE = ("feeder", "tie", "substation")


def possible_branches(case: Case, plan: Plan) -> dict[str, AddedBranch]:
    """The lines and transformers that the case's routes and sites, or the plan, would add."""
    sites = (each.key for each in listed_measures(case) if each.key.kind in _OWN_PLACE)
    keys = (*sites, *(build.key for build in plan.builds))
    return {added.element: added for _, added in added_branches(case, keys)}


def branch_ends(case: Case, plan: Plan) -> dict[str, tuple[int, int]]:
    """The buses of each branch, built or possible, by its name in the hourly tables."""
    net, ends = case.net, {}
    for table, (start, end) in _ENDS.items():
        for index, a, b in net[table][[start, end]].itertuples():
            ends[f"{table}:{index}"] = (int(a), int(b))
    for row in net.trafo3w.itertuples():
        for side, other in (("hv", row.mv_bus), ("mv", row.mv_bus), ("lv", row.lv_bus)):
            ends[f"trafo3w:{row.Index}:{side}"] = (int(row.hv_bus), int(other))
    for row in net.switch[net.switch.et == "b"].itertuples():
        ends[f"switch:{row.Index}"] = (int(row.bus), int(row.element))
    return ends | {name: added.ends for name, added in possible_branches(case, plan).items()}


def described(run: Run, elements: Iterable[str]) -> list[str]:
    """Names such as `line:7`, each with the buses that find it on the map."""
    case, plan = run.case, plan_of(run)
    ends = {name: f"bus {a}–{b}" for name, (a, b) in branch_ends(case, plan).items()}
    for name, added in possible_branches(case, plan).items():
        ends[name] = f"{added.title}, {ends[name]}"
    return [f"{name} ({ends[name]})" if name in ends else name for name in elements]


def open_branches(net: Any) -> set[str]:
    """The branches that are open or out of service."""
    tables = {"l": "line", "t": "trafo"}
    names = {f"{t}:{index}" for t in _ENDS for index in net[t].index[~net[t].in_service]}
    for row in net.switch[~net.switch.closed].itertuples():
        names.add(f"{tables[row.et]}:{row.element}" if row.et in tables else f"switch:{row.Index}")
    return names


def given_points(case: Case) -> Points:
    """The case's own coordinates, as x + jy."""
    points: Points = {node.name: complex(node.x, node.y) for node in case.settings.heat_nodes}
    for bus, geo in case.net.bus.get("geo", {}).items():
        try:
            x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
            points[int(bus)] = complex(x, y)
        except (TypeError, ValueError, KeyError):
            continue  # Such a bus is placed like one with no coordinates.
    points = {node: z for node, z in points.items() if np.isfinite(z)}
    return points if len(set(points.values())) > 1 else {}


def positions(case: Case) -> Points:
    """A point for every node. Those that the case does not place are drawn as trees."""
    import networkx as nx

    graph, points = _graph(case), _to_scale(given_points(case))
    lengths = [abs(points[a] - points[b]) for a, b in graph.edges if a in points and b in points]
    step = float(np.median([each for each in lengths if each] or [1.0]))
    sources = [*case.net.ext_grid.bus, *(unit.heat_node for unit in case.settings.units)]
    order = {node: k for k, node in enumerate(dict.fromkeys([*sources, *graph]))}
    unplaced = graph.subgraph(node for node in graph if node not in points)
    for part in sorted(
        nx.connected_components(unplaced), key=lambda p: min(map(order.__getitem__, p))
    ):
        nodes = sorted(part, key=order.__getitem__)
        anchors = [
            (node, points[other]) for node in nodes for other in graph[node] if other in points
        ]
        tree = _tree(graph.subgraph(nodes).copy(), anchors[0][0] if anchors else nodes[0])
        if anchors:
            between = np.mean([z for _, z in anchors]) if len(nodes) == 1 else anchors[0][1]
            corner, scale = between + step * (0.2 - 0.4j), 0.5 * step
        else:
            taken = np.array([*points.values()] or [0j])
            corner, scale = complex(taken.real.min(), taken.imag.min() - step), step
        points |= {node: complex(corner + scale * z) for node, z in tree.items()}
    return points


def _to_scale(points: Points) -> Points:
    """Longitudes are shortened by the cosine of the latitude, if the points look like degrees."""
    z = np.array([*points.values()] or [0j])
    degrees = max(np.ptp(z.real), np.ptp(z.imag)) < 3 and 10 < abs(z.imag.mean()) < 80
    squeeze = np.cos(np.radians(z.imag.mean())) if degrees else 1.0
    return {node: complex(squeeze * p.real, p.imag) for node, p in points.items()}


def _graph(case: Case) -> Any:
    """All nodes and edges. Open or unbuilt branches weigh more, so a spanning tree avoids them."""
    import networkx as nx

    graph = nx.Graph()
    graph.add_nodes_from([*map(int, case.net.bus.index), *case.heat_nodes])
    spare = open_branches(case.net) | set(possible_branches(case, Plan()))
    for name, ends in sorted(
        branch_ends(case, Plan()).items(), key=lambda pair: pair[0] not in spare
    ):
        graph.add_edge(*ends, weight=1e6 if name in spare else 1)
    graph.add_edges_from((pipe.from_node, pipe.to_node) for pipe in case.settings.heat_pipes)
    return graph


def _tree(graph: Any, root: Node) -> Points:
    """Lay out a spanning tree, with depth from left to right.

    The longest path from a node stays in its row. Each side branch takes the first row below
    that is free over its length, so that nothing overlaps.
    """
    import networkx as nx

    tree = nx.bfs_tree(nx.minimum_spanning_tree(graph), root)
    reach: dict[Node, int] = {}
    for node in reversed(list(tree)):
        reach[node] = 1 + max((reach[child] for child in tree[node]), default=0)
    points: Points = {}
    taken_from = [0]
    """By row: the least depth in use. Rows fill from the right."""
    waiting = [(root, 0, 0, True)]
    while waiting:
        node, depth, row, level = waiting.pop()
        if not level:
            blocked = (k for k, first in enumerate(taken_from) if first < depth + reach[node])
            row = max([row, *blocked]) + 1
            taken_from += [len(tree)] * (row + 1 - len(taken_from))
        taken_from[row] = min(taken_from[row], depth)
        points[node] = complex(depth, -row)
        children = sorted(tree[node], key=reach.__getitem__)
        waiting += [(child, depth + 1, row, child == children[-1]) for child in children]
    rows, depth = len(taken_from), reach[root]
    stretch = max(1.0, 1.6 * rows / depth)  # a bushy tree would otherwise be a tall sliver
    return {node: complex(stretch * z.real, z.imag) for node, z in points.items()}
