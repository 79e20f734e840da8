"""The inverse of the basis in product form (Dantzig and Orchard-Hays 1954), kept as a graph.

Each factor, an eta, is a node: it takes the value in its pivot row and passes multiples of it on to
later nodes. The last nodes, one for each row, are the result. Hours hardly affect each other, so a
solve visits only the few nodes that it reaches, forwards for B⁻¹ a and backwards for a B⁻¹.
"""

import numpy as np

from dcnep.operation.lp.simplex.records import Inverse, Lp
from dcnep.physics.compiled import Records, compiled

_NOISE = 1e-13
_ONE = np.uint64(1)
_DE_BRUIJN, _TOP_SIX = np.uint64(0x03F79D71B4CB0A89), np.uint64(58)
_BIT_AT = np.argsort([(int(_DE_BRUIJN) << bit) % 2**64 >> 58 for bit in range(64)])
"""A power of two times the de Bruijn number has six top bits of its own."""


@compiled
def make_identity(inverse: Inverse) -> None:
    state, results = inverse.state[0], len(inverse.nodes) - len(inverse.entry)
    state.etas = state.edges = 0
    for row in range(len(inverse.entry)):
        inverse.entry[row] = results + row
        node = inverse.nodes[results + row]
        node.last_in, node.row = -1, row


@compiled
def has_room(inverse: Inverse, entries: int) -> bool:
    """For one more eta."""
    state, results = inverse.state[0], len(inverse.nodes) - len(inverse.entry)
    return bool(state.etas < results and state.edges + entries <= len(inverse.edges))


@compiled
def add_eta(inverse: Inverse, column: Records, row: int, pivot: float) -> None:
    """Let the variable whose B⁻¹ a is `column` become the basic one of `row`."""
    nodes, edges, state = inverse.nodes, inverse.edges, inverse.state[0]
    eta, results, edge = state.etas, len(nodes) - len(inverse.entry), state.edges
    node, result = nodes[eta], nodes[results + row]
    # The eta takes over what has led to the row's result so far.
    node.last_in, node.row, result.last_in, result.row = result.last_in, result.row, -1, -1
    if node.row >= 0:
        inverse.entry[row] = eta
    earlier = node.last_in
    while earlier >= 0:
        edges[earlier].target = eta
        earlier = edges[earlier].earlier
    node.start, per_pivot = edge, 1 / pivot
    for entry in column:
        new, target = edges[edge], results + entry.index
        new.weight = per_pivot if entry.index == row else -entry.value * per_pivot
        new.source, new.target, new.earlier = eta, target, nodes[target].last_in
        nodes[target].last_in = edge
        edge += 1
    node.end, state.edges, state.etas = edge, edge, eta + 1


@compiled
def feed_column(inverse: Inverse, lp: Lp, index: int, factor: float) -> None:
    """Add a multiple of a variable's column to the vector that `forwards` will take."""
    variable = lp.variables[index]
    for entry in lp.by_column[variable.start : variable.end]:
        node = inverse.entry[entry.index]
        inverse.nodes[node].value += factor * entry.value
        _mark(inverse.marks, node)


@compiled
def forwards(inverse: Inverse, room: Records) -> int:
    """B⁻¹ a, for the a that has been fed. Returns how many entries it has put into `room`."""
    nodes, edges, marks = inverse.nodes, inverse.edges, inverse.marks
    results, count = len(nodes) - len(inverse.entry), 0
    for word in range(len(marks)):
        while marks[word]:
            index = _take_lowest(marks, word)
            node = nodes[index]
            value, node.value = node.value, 0.0
            if abs(value) <= _NOISE:
                continue
            if index >= results:
                room[count].index, room[count].value = index - results, value
                count += 1
                continue
            for edge in edges[node.start : node.end]:
                nodes[edge.target].value += value * edge.weight
                _mark(marks, edge.target)
    return count


@compiled
def feed_row(inverse: Inverse, row: int, value: float) -> None:
    """Set an entry of the vector that `backwards` will take. Its marks count from the end."""
    from_end = len(inverse.entry) - 1 - row
    inverse.nodes[len(inverse.nodes) - 1 - from_end].value = value
    _mark(inverse.marks, from_end)


@compiled
def backwards(inverse: Inverse, room: Records) -> int:
    """a B⁻¹, for the a that has been fed. Returns how many entries it has put into `room`."""
    nodes, edges, marks = inverse.nodes, inverse.edges, inverse.marks
    last, count = len(nodes) - 1, 0
    for word in range(len(marks)):
        while marks[word]:
            node = nodes[last - _take_lowest(marks, word)]
            value, node.value = node.value, 0.0
            if abs(value) <= _NOISE:
                continue
            if node.row >= 0:
                room[count].index, room[count].value = node.row, value
                count += 1
            earlier = node.last_in
            while earlier >= 0:
                edge = edges[earlier]
                nodes[edge.source].value += value * edge.weight
                _mark(marks, last - edge.source)
                earlier = edge.earlier
    return count


@compiled
def _mark(marks: np.ndarray, place: int) -> None:
    marks[np.uint64(place >> 6)] |= _ONE << np.uint64(place & 63)


@compiled
def _take_lowest(marks: np.ndarray, word: int) -> int:
    bits = marks[word]
    marks[word] = rest = bits & (bits - _ONE)
    return 64 * word + int(_BIT_AT[(bits ^ rest) * _DE_BRUIJN >> _TOP_SIX])
