"""Sets of nodes that the master's fractional pipes reach less than they claim.

    pipes into the set + roots in it >= reached, for each node of the set

These are the directed cuts of the Steiner tree problem (Wong 1984), found by maximum flow.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from dcnep.model.arrays import Bools, Floats, Ints

_UNITS = 1_000_000
"""Of one pipe, since scipy's maximum flow takes integers."""
_LEAST_VIOLATION = 0.01


def violated_cuts(
    tail: Ints, head: Ints, laid: Floats, reached: Floats
) -> Iterator[tuple[int, Bools]]:
    """Each is a node, and by node whether it is in the set. Arcs from the last node are roots.

    A node with one arc into it is reached as well as that arc's tail, by the master's own rows.
    So chains count as one arc: only nodes where arcs meet are tried, and those on a detached loop.
    """
    nodes = len(reached) + 1
    units, origin = (laid * _UNITS).round().astype(np.int32), nodes - 1
    used = units > 0
    # A unit on every arc makes the cut with the fewest arcs the least (Koch and Martin 1998).
    capacity = sparse.csr_array((units + 1, (tail, head)), shape=(nodes, nodes))
    support = sparse.csr_array((units[used], (tail[used], head[used])), shape=(nodes, nodes))
    entries = np.bincount(head[used], minlength=nodes)
    waiting = (entries > 1) | ((entries == 1) & ~reachable(support, origin))
    for node in np.argsort(-reached, kind="stable").tolist():
        if not waiting[node] or reached[node] < _LEAST_VIOLATION:
            continue
        flow, inside = sink_side(capacity, origin, node)
        if flow < (reached[node] - _LEAST_VIOLATION) * _UNITS:
            yield node, inside[:-1]
            waiting &= ~inside


def sink_side(capacity: sparse.csr_array, origin: int, sink: int) -> tuple[int, Bools]:
    """The maximum flow, and the nodes behind the minimum cut that is nearest to the sink."""
    found = maximum_flow(capacity, origin, sink)
    residual = capacity - found.flow
    residual.eliminate_zeros()
    return int(found.flow_value), reachable(residual.T.tocsr(), sink)


def reachable(arcs: sparse.csr_array, start: int) -> Bools:
    found = np.zeros(arcs.shape[0], dtype=bool)
    found[breadth_first_order(arcs, start, return_predecessors=False)] = True
    return found
