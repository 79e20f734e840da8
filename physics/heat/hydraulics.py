"""Mass flows and pressures in the supply pipes. The return pipes mirror them."""

from math import inf, log, log10

from dcnep.model.arrays import Floats
from dcnep.physics.compiled import Record, Records, compiled

_LAMINAR_RE = 2000.0
_TURBULENT_RE = 2300.0  # the critical Reynolds number
_LOOP_ROUNDS = 60
_LOOP_TOLERANCE = 1e-6  # last Newton step over the largest flow; the error is about its square
_LN_10 = log(10)


@compiled
def find_friction(pipe: Record) -> None:
    """Darcy-Weisbach, Δp = λ (L / d) ρ v² / 2, as Δp / flow and dΔp / dflow in Pa s/kg.

    Both are positive even at rest. λ is 64 / Re in laminar flow and Colebrook's in turbulent
    flow. A linear blend joins them, since a jump would leave some loops without a solution.
    """
    re = abs(pipe.flow_kg_per_s) * pipe.re_per_flow
    lambda_re, rise = 64.0, 0.0  # λ Re, and Re × d(λ Re) / dRe
    if re > _LAMINAR_RE:
        viscous, gain = 2.51 / max(re, _TURBULENT_RE), 0.0
        root = -2 * log10(pipe.roughness + 4.1 * viscous**0.9)  # 1 / √λ, first guess
        for _ in range(2):  # Newton's method on Colebrook's equation
            inner = pipe.roughness + viscous * root
            gain = 2 / _LN_10 * viscous / inner
            root -= (root + 2 * log10(inner)) / (1 + gain)
        band, excess = _TURBULENT_RE - _LAMINAR_RE, re / (root * root) - 64
        blend = min((re - _LAMINAR_RE) / band, 1.0)
        lambda_re += blend * excess
        if blend < 1:
            rise = blend * (excess + 64) + excess * re / band
        else:
            rise = lambda_re * (1 - gain) / (1 + gain)
    pipe.resistance = pipe.friction_scale * lambda_re
    pipe.slope = pipe.friction_scale * (lambda_re + rise)


@compiled
def find_radial_flows(nodes: Records, pipes: Records, now: Record) -> None:
    """Let the forest alone carry the nodes' net withdrawals, which meets every mass balance."""
    for pipe in pipes:
        pipe.flow_kg_per_s = pipe.radial_kg_per_s = 0.0
    for node in nodes:
        node.carried_kg_per_s = (node.draw - node.inject) / now.mj_per_kg_k
    for place in range(len(nodes)):
        node = nodes[nodes[len(nodes) - 1 - place].from_root]
        if node.parent >= 0:
            nodes[node.parent].carried_kg_per_s += node.carried_kg_per_s
            pipe = pipes[node.parent_pipe]
            pipe.flow_kg_per_s = pipe.radial_kg_per_s = node.parent_sign * node.carried_kg_per_s


@compiled
def close_loops(pipes: Records, members: Records, loops: Records, jacobian: Floats) -> bool:
    """Add a circulation in each loop so that its pressure drops add up to zero; true if found.

    That leaves the mass balances as they are. Newton's method starts from the last circulations.
    """
    largest = 0.0
    for pipe in pipes:
        largest = max(largest, abs(pipe.radial_kg_per_s))
    if len(loops) == 0 or largest == 0:
        return True
    closed = False
    for done in range(_LOOP_ROUNDS + 1):
        for member in members:
            pipe = pipes[member.pipe]
            pipe.flow_kg_per_s = pipe.radial_kg_per_s
        if done == _LOOP_ROUNDS and not closed:
            break
        for member in members:
            pipes[member.pipe].flow_kg_per_s += (
                member.sign * loops[member.loop].circulation_kg_per_s
            )
        if closed:
            break
        _linearise_loops(pipes, members, loops, jacobian)
        _eliminate(loops, jacobian)
        closed = True
        for loop in loops:
            # Full steps can cycle at the kinks of the friction law, so later ones are halved.
            loop.circulation_kg_per_s -= loop.change if done < 10 else loop.change / 2
            closed &= abs(loop.change) <= _LOOP_TOLERANCE * largest
    return closed


@compiled
def _linearise_loops(pipes: Records, members: Records, loops: Records, jacobian: Floats) -> None:
    """Each loop's pressure drop, into `change`, and the upper half of its derivatives."""
    for row in range(len(loops)):
        loops[row].change = 0.0
        for column in range(len(loops)):
            jacobian[row, column] = 0.0
    first = 0  # of the members that are the same pipe
    for index in range(len(members)):
        member = members[index]
        pipe = pipes[member.pipe]
        if index == 0 or member.pipe != members[first].pipe:
            first = index
            find_friction(pipe)
        loops[member.loop].change += member.sign * pipe.resistance * pipe.flow_kg_per_s
        for earlier in range(first, index + 1):
            other = members[earlier]
            jacobian[other.loop, member.loop] += other.sign * member.sign * pipe.slope


@compiled
def _eliminate(loops: Records, upper: Floats) -> None:
    """Solve for `change` in place. The matrix is symmetric and positive, so it needs no pivots."""
    count = len(loops)
    for pivot in range(count):
        for row in range(pivot + 1, count):
            factor = upper[pivot, row] / upper[pivot, pivot]
            if factor != 0:
                loops[row].change -= factor * loops[pivot].change
                for column in range(row, count):
                    upper[row, column] -= factor * upper[pivot, column]
    for done in range(count):
        row = count - 1 - done
        for column in range(row + 1, count):
            loops[row].change -= upper[row, column] * loops[column].change
        loops[row].change /= upper[row, row]


@compiled
def find_pump_power(
    nodes: Records, pipes: Records, parts: Records, now: Record, results: Records
) -> None:
    """P = Σ volume flow × pressure difference / η over the plants of a part, given the friction.

    It is booked at the part's balancing node, or else at each plant.
    """
    for part in parts:
        part.worst_pa = inf
    for place in range(len(nodes)):
        node = nodes[nodes[place].from_root]
        node.pressure_pa = results[place].pump_mw = 0.0  # supply over return, against the root's
        if node.parent >= 0:
            pipe = pipes[node.parent_pipe]
            drop_pa = node.parent_sign * pipe.resistance * pipe.flow_kg_per_s
            node.pressure_pa = nodes[node.parent].pressure_pa - 2 * drop_pa
        if node.draw > 0:
            parts[node.part].worst_pa = min(parts[node.part].worst_pa, node.pressure_pa)
    for index in range(len(nodes)):
        node = nodes[index]
        part = parts[node.part]
        head_pa = max(node.pressure_pa - part.worst_pa + now.least_pa, 0.0)
        booked = results[index if part.balancing < 0 else part.balancing]
        booked.pump_mw += node.inject * head_pa * now.pump_mw_per_flow_pa
