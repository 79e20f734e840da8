"""Plug flow: the water in the pipes, carried along and cooling towards the ground.

Each pipe holds a row of cells that move with the water, so a front is smeared over one cell
once, as it enters, however short the steps. Water at θ above the ground cools as
θ exp(−U t / C), with C the heat capacity of water and wall. Positions are fractions of the pipe
from its outlet. `cells` are those of one pipe and its return pipe.

The heat that leaves a pipe, counted from the ground's temperature, is `passed` × θ_in +
`released`. `released` comes from the water that was in the pipe. `passed` is zero unless the step
is long enough for water to go right through.
"""

from math import exp

from dcnep.physics.compiled import Record, Records, compiled, record
from dcnep.physics.heat.records import TINY

_CELLS = 12
ROW = _CELLS + 1  # one cell more than fits: those at the ends are partly outside
CELL = record(supply_degc=float, return_degc=float)


@compiled
def _edge(pipe: Record, cell: int) -> float:
    """The position of a cell's side that is nearer to the outlet."""
    return min(max(cell - pipe.gone, 0.0) / _CELLS, 1.0)


@compiled
def mean_k(pipe: Record, cells: Records, ground_degc: float) -> tuple[float, float]:
    """Mean temperatures of the supply and the return pipe."""
    supply_k = return_k = 0.0
    for index in range(ROW):
        width, cell = _edge(pipe, index + 1) - _edge(pipe, index), cells[index]
        supply_k += (cell.supply_degc - ground_degc) * width
        return_k += (cell.return_degc - ground_degc) * width
    return supply_k, return_k


@compiled
def orient(pipe: Record, cells: Records) -> None:
    """Reverse the order of the cells if the flow has reversed. No water moves."""
    if pipe.flow_kg_per_s != 0 and (pipe.flow_kg_per_s < 0) != pipe.backward:
        for index in range(ROW // 2):
            one, other = cells[index], cells[_CELLS - index]
            one.supply_degc, other.supply_degc = other.supply_degc, one.supply_degc
            one.return_degc, other.return_degc = other.return_degc, one.return_degc
        pipe.backward = not pipe.backward
        pipe.gone = 1 - pipe.gone


@compiled
def try_passage(pipe: Record, cells: Records, now: Record) -> None:
    """What would leave the pipe at its present flow. The water does not move yet.

    In the steady state θ_out = θ_in exp(−U L / (m c)).
    """
    pipe.exponent = pipe.loss_mw_per_k / (pipe.rate + TINY)
    if now.steady:
        pipe.kept = exp(-pipe.exponent)
        pipe.passed = pipe.rate * pipe.kept
        pipe.released_supply_mw = pipe.released_return_mw = 0.0
        return
    pipe.flush = pipe.capacity_mj_per_k / now.step_s
    pipe.shift = pipe.rate / pipe.flush
    pipe.standing = pipe.loss_mw_per_k / pipe.flush
    pipe.through = max(pipe.rate - pipe.flush, 0.0)
    pipe.kept = exp(-min(pipe.exponent, pipe.standing))
    pipe.passed = pipe.through * pipe.kept
    supply_k = return_k = lost_k = near = 0.0
    for index in range(ROW):
        far, cell = min(_edge(pipe, index + 1), pipe.shift), cells[index]
        if far > near:
            kept = (far - near) * exp(-0.5 * (far + near) * pipe.exponent)
            supply_k += (cell.supply_degc - now.ground_degc) * kept
            return_k += (cell.return_degc - now.ground_degc) * kept
            both_k = cell.supply_degc + cell.return_degc - 2 * now.ground_degc
            lost_k += both_k * (far - near - kept)
        near = far
    pipe.released_supply_mw = supply_k * pipe.flush
    pipe.released_return_mw = return_k * pipe.flush
    pipe.leaving_lost_k = lost_k


@compiled
def _whole_cells(travelled: float) -> int:
    """No more than a row has, whatever the number: it serves as an index."""
    return int(travelled) if 0 <= travelled < _CELLS else _CELLS


@compiled
def marginal_k(pipe: Record, cells: Records, now: Record, inlet_k: float) -> float:
    """Derivative of the heat leaving the supply pipe with respect to its flow.

    More flow brings out more of the last water to leave, and all of it a little sooner.
    """
    if now.steady:
        return float(inlet_k * pipe.kept * (1 + pipe.exponent))
    last = cells[_whole_cells(pipe.gone + pipe.shift * _CELLS)]
    last_k = inlet_k if pipe.through > 0 else last.supply_degc - now.ground_degc
    sooner = (pipe.passed * inlet_k + pipe.released_supply_mw / 2) / (pipe.rate + TINY)
    return float(last_k * pipe.kept + sooner * min(pipe.exponent, pipe.standing))


@compiled
def fill_steady(
    pipe: Record, cells: Records, now: Record, supply_k: float, return_k: float
) -> None:
    """Fill the pipe with the steady profile behind these inlets, and book its loss."""
    pipe.gone = 0.0
    for index in range(ROW):
        travelled = 1 - (_edge(pipe, index) + _edge(pipe, index + 1)) / 2
        # Standing water has cooled to the ground's temperature.
        kept = exp(-pipe.exponent * travelled) if pipe.rate > 0 else 0.0
        cells[index].supply_degc = now.ground_degc + supply_k * kept
        cells[index].return_degc = now.ground_degc + return_k * kept
    now.loss_mw += (supply_k + return_k) * (pipe.rate - pipe.passed)


@compiled
def move_water(pipe: Record, cells: Records, now: Record, supply_k: float, return_k: float) -> None:
    """Let water enter at these temperatures, and book the loss and the heat stored.

    The loss is summed over the water that left, stayed, entered and passed right through.
    """
    ground_degc, before_k = now.ground_degc, mean_k(pipe, cells, now.ground_degc)
    travelled = pipe.gone + pipe.shift * _CELLS
    moved, pipe.gone = _whole_cells(travelled), travelled % 1.0
    front, stayed_kept = 1 - pipe.shift, exp(-pipe.standing)
    lost_k, after_k = pipe.leaving_lost_k, 0.0
    for index in range(ROW):
        near, far = _edge(pipe, index), _edge(pipe, index + 1)
        entered = max(far, front) - max(near, front)
        kept = entered * exp(-pipe.exponent * (1 - far + entered / 2)) if entered > 0 else 0.0
        origin, stayed = cells[min(index + moved, _CELLS)], far - near - entered
        old_supply_k = (origin.supply_degc - ground_degc) * stayed
        old_return_k = (origin.return_degc - ground_degc) * stayed
        new_supply_k = old_supply_k * stayed_kept + supply_k * kept
        new_return_k = old_return_k * stayed_kept + return_k * kept
        cells[index].supply_degc = ground_degc + new_supply_k / (far - near + TINY)
        cells[index].return_degc = ground_degc + new_return_k / (far - near + TINY)
        after_k += new_supply_k + new_return_k
        lost_k += (old_supply_k + old_return_k) * (1 - stayed_kept)
        lost_k += (supply_k + return_k) * (entered - kept)
    now.loss_mw += lost_k * pipe.flush + (supply_k + return_k) * (pipe.through - pipe.passed)
    now.stored_mw += (after_k - before_k[0] - before_k[1]) * pipe.flush
