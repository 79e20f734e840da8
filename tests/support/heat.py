"""Heat networks for the tests."""

import tomllib

import numpy as np

from dcnep.physics.heat import Pipes, pipe_capacity_mw
from support import ROOT

MJ_PER_KG_K = 4186e-6


def chain(lengths_m, diameter_m=0.1, u_w_per_m_k=0.3):
    """Nodes 0, 1, 2... in a row."""
    nodes = np.arange(len(lengths_m) + 1)
    return Pipes(len(nodes), nodes[:-1], nodes[1:], lengths_m, diameter_m, u_w_per_m_k, 1e-4)


def random_network(rng, n_nodes, n_loops=0):
    """Synthetic pipes, sized for 1.5 m/s and 40 K from node 0, and each node's peak in MW."""
    end = list(range(1, n_nodes))
    start = [int(rng.integers(max(0, node - 6), node)) for node in end]
    peak_mw = rng.uniform(0.02, 0.4, n_nodes)
    peak_mw[0] = 0
    beyond_mw = peak_mw.copy()
    for node in reversed(end):
        beyond_mw[start[node - 1]] += beyond_mw[node]
    diameter_m = np.sqrt(beyond_mw[1:] / pipe_capacity_mw(1, 1.5, 40)).clip(0.025)
    for _ in range(n_loops):
        first, second = rng.choice(n_nodes, 2, replace=False)
        start.append(first)
        end.append(second)
    diameter_m = np.append(diameter_m, [0.05] * n_loops)
    length_m = rng.uniform(30, 400, len(end))
    return Pipes(n_nodes, start, end, length_m, diameter_m, 0.15 + 1.5 * diameter_m, 1e-4), peak_mw


def residual_mw(flow):
    """How far the heat balance is from closing."""
    given = flow.fed_mw.sum() + flow.balancing_mw.sum()
    return abs(given - flow.served_mw.sum() - flow.loss_mw - flow.stored_mw)


def numbered(table, *sizes):
    """`Pipes` from a table with named `from_node` and `to_node`, and the number of each name."""
    names = dict.fromkeys([*table.from_node, *table.to_node])
    node = {name: number for number, name in enumerate(names)}
    ends = table.from_node.map(node), table.to_node.map(node)
    return Pipes(len(node), *ends, table.length_m, *sizes), node


def bounds(name):
    """The source and the tolerances of an outside reference."""
    return tomllib.loads((ROOT / "tests/physics/heat/references.toml").read_text())[name]
