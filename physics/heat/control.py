"""Flow control: the flows at which consumers get their heat and plants keep their limits.

The network runs at a set supply temperature and variable flow. A consumer's valve draws

    flow = demand / (arriving temperature − return temperature),

and a plant injects

    flow = heat / (supply temperature − temperature of the returning water).

Those temperatures depend on all flows, through losses and delay in the pipes, so the equations are
iterated: Newton's method for the consumers, and substitution for the plants. Where a part (a
connected set of open pipes) lacks heat, all its consumers get the same share φ of their demand.

The unknowns are the flow that each consumer has `asked` for, and each plant's `lift_k`.
"""

from dcnep.model.arrays import Floats
from dcnep.physics.compiled import Record, Records, compiled
from dcnep.physics.heat.hydraulics import close_loops, find_radial_flows
from dcnep.physics.heat.mixing import correct_supply, mix_return, mix_supply, order_pipes
from dcnep.physics.heat.records import TINY

# A consumer takes exactly its demand once its outlet is this close to the return temperature.
_TOLERANCE_K = 0.02
_STEADY_TOLERANCE_K = 1e-7
_LIMIT_TOLERANCE_MW = 1e-10
_ROUNDING_MW = 1e-13
_NEGLIGIBLE_MW = 1e-10
_LEAST_SPREAD_K = 1e-3
_MOST_GROWTH = 3.0
_STARVED_SHARE = 0.02

# Most steps converge in three iterations. After these many, slower but surer methods take over.
_DAMP_AFTER = 3  # damp the flows that oscillate
_RATION_AFTER = 8  # in starved parts, share out flow instead of heat
_DECOUPLE_AFTER = 20  # drop the coupling between consumers from Newton's step
_RELAX_AFTER = 60  # give the steady state the looser tolerance of a time step
_OPEN_ONLY_AFTER = 100  # let valves open, but no longer close
_MOST_ITERATIONS = 300


@compiled
def find_flows(
    nodes: Records,
    pipes: Records,
    parts: Records,
    cells: Records,
    members: Records,
    loops: Records,
    jacobian: Floats,
    now: Record,
) -> tuple[bool, bool]:
    """Iterate one step's flows. Returns whether they settled, and whether the loops closed."""
    _first_guess(nodes, parts, now)
    converged = loops_closed = False
    for iteration in range(1, _MOST_ITERATIONS + 1):
        if iteration == _RELAX_AFTER:
            now.tolerance_k = _TOLERANCE_K
        open_only = iteration > _OPEN_ONLY_AFTER
        _share_flow(nodes, parts)
        find_radial_flows(nodes, pipes, now)
        loops_closed = close_loops(pipes, members, loops, jacobian)
        order_pipes(nodes, pipes, now)
        mix_supply(nodes, pipes, cells, now)
        _share_heat(nodes, parts, now)
        settled = _serve(nodes, parts, now, open_only)
        mix_return(nodes, pipes, now)
        converged = _plants_settled(nodes, parts, now) and settled
        if converged:
            break
        # Converged consumers keep their flows while the plants meet their tighter tolerance.
        if not settled or iteration <= _RATION_AFTER or _short_with_flow_to_spare(parts):
            _newton_step(nodes, parts)
            if iteration <= _DECOUPLE_AFTER:
                correct_supply(nodes, pipes, cells, now)
            _next_draws(nodes, parts, now, iteration)
        _next_plants(nodes, parts, iteration)
    return converged, loops_closed


@compiled
def _first_guess(nodes: Records, parts: Records, now: Record) -> None:
    """From how far supply and return arrived below their set temperatures in the last step."""
    now.set_supply_k = now.supply_degc - now.ground_degc
    now.set_return_k = now.return_degc - now.ground_degc
    now.spread_k = spread_k = now.supply_degc - now.return_degc
    now.tolerance_k = _STEADY_TOLERANCE_K if now.steady else _TOLERANCE_K
    for node in nodes:
        part = parts[node.part]
        part.rationed = False
        if min(part.feed_mw + part.reserve_mw, node.demand_mw) <= _NEGLIGIBLE_MW or node.valve == 0:
            node.demand_mw = 0.0
        arriving_k = max(spread_k - node.supply_drop_k, spread_k / 4)
        node.asked = min(node.demand_mw / arriving_k, node.valve)
        node.lift_k = max(spread_k + node.return_drop_k, spread_k / 4)
        node.asked_damping = node.lift_damping = 1.0
        node.asked_change = node.lift_change = 0.0


@compiled
def _share_flow(nodes: Records, parts: Records) -> None:
    """Share the flow that the consumers ask for among the plants.

    Plants on set points come first, then the balancing plant. If both together cannot heat the
    flow, all draws are scaled down.
    """
    for part in parts:
        part.offer = part.reserve = part.wanted = 0.0
    for node in nodes:
        part = parts[node.part]
        node.draw = node.most = min(node.asked, node.valve)
        part.offer += node.feed_mw / node.lift_k
        part.reserve += node.reserve_mw / node.lift_k
        part.wanted += node.draw
    for part in parts:
        part.budget = part.offer + part.reserve
        part.total = min(part.wanted, part.budget)
        part.spare = part.budget - part.total
        part.sharing = part.rationed and part.wanted > part.budget
        part.wanted = 0.0
    _fair_share(nodes, parts)
    for node in nodes:
        part = parts[node.part]
        node.ceiling = min(node.demand_mw * part.level, node.valve) if part.sharing else node.valve
        node.draw = min(node.draw, node.ceiling)
        part.wanted += node.draw
    for node in nodes:
        part = parts[node.part]
        accepted = min(part.total, part.offer)
        balanced = (part.total - accepted) / (part.reserve + TINY)
        node.inject = node.feed_mw / node.lift_k * (accepted / (part.offer + TINY))
        node.inject += node.reserve_mw / node.lift_k * balanced
        node.draw *= part.total / (part.wanted + TINY)


@compiled
def _share_heat(nodes: Records, parts: Records, now: Record) -> None:
    """Each part's φ solves Σ min(φ demand, heat within the valve's reach) = what plants allow."""
    for part in parts:
        part.budget = part.reachable_mw = 0.0
    for node in nodes:
        node.taken_mw = node.draw * (node.supply_k - now.set_return_k)
        node.most = node.taken_mw + (node.ceiling - node.draw) * now.spread_k
        parts[node.part].budget += node.taken_mw
        parts[node.part].reachable_mw += min(node.demand_mw, node.most)
    for part in parts:
        part.budget += part.spare * now.spread_k
        part.sharing = part.reachable_mw > part.budget + _ROUNDING_MW and not part.rationed
    _fair_share(nodes, parts)
    for node in nodes:
        part = parts[node.part]
        part.share = min(part.level, 1.0) if part.sharing else 1.0
        node.deficit_mw = min(node.demand_mw * part.share, node.most) - node.taken_mw
        node.tolerance_mw = now.tolerance_k * node.draw + _ROUNDING_MW


@compiled
def _fair_share(nodes: Records, parts: Records) -> None:
    """The `level` φ ≥ 0 at which Σ min(φ demand, `most`) = `budget`, in each part that is sharing.

    By water-filling: consumers that reach their most are fixed there, and the rest of the budget
    is shared again among the others.
    """
    more = False
    for part in parts:
        part.level = 0.0
        more |= part.sharing
    for node in nodes:
        node.limited = node.most <= 0
    while more:
        for part in parts:
            part.weight, part.rest = 0.0, part.budget
        for node in nodes:
            parts[node.part].rest -= node.most if node.limited else 0.0
            parts[node.part].weight += 0.0 if node.limited else node.demand_mw
        more = False
        for node in nodes:
            part = parts[node.part]
            if part.sharing and part.weight > 0:
                part.level = max(part.level, part.rest / part.weight)
                if node.most < node.demand_mw * part.level and not node.limited:
                    node.limited = more = True


@compiled
def _serve(nodes: Records, parts: Records, now: Record, open_only: bool) -> bool:
    """The consumers' heat and outlet temperatures; true if all have their share within tolerance.

    Until their flows are final the outlet is taken at its set value, so that their errors
    do not disturb the plants. Water that arrives colder than that passes unchanged.
    """
    settled = True
    for node in nodes:
        settled &= (node.deficit_mw if open_only else abs(node.deficit_mw)) <= node.tolerance_mw
    for node in nodes:
        if settled or open_only:
            met = node.taken_mw + node.tolerance_mw >= node.demand_mw
            if met and parts[node.part].share == 1:
                node.served_mw = node.demand_mw
            else:
                node.served_mw = min(max(node.taken_mw, 0.0), node.demand_mw)
            node.outlet_k = node.supply_k - node.served_mw / (node.draw + TINY)
        else:
            node.served_mw, node.outlet_k = node.taken_mw, min(node.supply_k, now.set_return_k)
    return settled


@compiled
def _plants_settled(nodes: Records, parts: Records, now: Record) -> bool:
    """Find the heat that the plants give; true if it suits their flows and meets their limits."""
    settled = True
    for part in parts:
        part.given_mw = 0.0
    for node in nodes:
        node.found_lift_k = now.set_supply_k - node.return_k if node.inject > 0 else node.lift_k
        parts[node.part].given_mw += node.inject * node.found_lift_k
        settled &= abs(node.found_lift_k - node.lift_k) <= now.tolerance_k
    for part in parts:
        over_mw = part.given_mw - (part.feed_mw + part.reserve_mw)
        at_limit = part.spare == 0 or part.share < 1
        settled &= (abs(over_mw) if at_limit else over_mw) <= _LIMIT_TOLERANCE_MW
    return settled


@compiled
def _short_with_flow_to_spare(parts: Records) -> bool:
    found = False
    for part in parts:
        found |= part.spare > 0 and part.share < 1
    return found


@compiled
def _newton_step(nodes: Records, parts: Records) -> None:
    """For draw × (T_supply − T_return) = φ demand: `extra` − `relief` × δT_supply more flow."""
    for node in nodes:
        target_mw = node.demand_mw * parts[node.part].share
        slope_k = max(max(node.taken_mw, target_mw) / (node.draw + TINY), _LEAST_SPREAD_K)
        node.extra = (target_mw - node.taken_mw) / slope_k
        free = node.draw < node.ceiling * (1 - 1e-9) or node.extra < 0
        node.gathered_extra = node.extra if free else 0.0
        node.gathered_relief = node.relief = node.draw / slope_k if free else 0.0
        node.correction_k = 0.0


@compiled
def _next_draws(nodes: Records, parts: Records, now: Record, iteration: int) -> None:
    """Take Newton's step, within bounds.

    In later iterations each consumer corrects its flow alone, as its valve would. In the last
    ones valves only open: where more flow brings colder water, they could hunt for ever. Heat
    that a consumer then does not need goes into the return.
    """
    for node in nodes:
        draw, share = node.draw, parts[node.part].share
        new = draw + node.extra - node.relief * node.correction_k
        new = min(max(new, draw / _MOST_GROWTH), draw * _MOST_GROWTH)
        new = max(new, node.demand_mw * share / max(now.spread_k, node.supply_k - now.set_return_k))
        if share < 1:  # a little extra holds the plants at their limit
            new *= 1 + now.tolerance_k / now.spread_k / 10
        if iteration > _OPEN_ONLY_AFTER:
            new = max(new, draw * 1.01) if node.deficit_mw > node.tolerance_mw else draw
        elif iteration > _DAMP_AFTER:
            node.asked_damping = _damping(node.asked_damping, new - draw, node.asked_change)
            node.asked_change = new - draw
            new -= (1 - node.asked_damping) * node.asked_change
        node.asked = new


@compiled
def _next_plants(nodes: Records, parts: Records, iteration: int) -> None:
    """Substitute the lifts, and mark parts in which flow is shared by demand, instead of heat.

    Plants that barely cover the losses cannot keep every consumer's water warm, so no common
    share of heat exists there.
    """
    for node in nodes:
        new_k = max(node.found_lift_k, _LEAST_SPREAD_K)
        if iteration > _DECOUPLE_AFTER:
            node.lift_damping = _damping(node.lift_damping, new_k - node.lift_k, node.lift_change)
            node.lift_change = new_k - node.lift_k
            new_k -= (1 - node.lift_damping) * node.lift_change
        node.lift_k = new_k
    starved_share = 1.0 if iteration > _OPEN_ONLY_AFTER else _STARVED_SHARE
    for part in parts:
        if iteration > _RATION_AFTER and part.spare == 0 and part.share < starved_share:
            part.rationed = True


@compiled
def _damping(factor: float, change: float, last_change: float) -> float:
    """Adaptive under-relaxation: halves an unknown's step when it changes sign, then recovers."""
    return min(factor * (0.5 if change * last_change < 0 else 1.25), 1.0)
