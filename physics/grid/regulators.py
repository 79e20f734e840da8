"""The voltage-regulating transformers, and their admittances at every tap."""

from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Complexes, Floats, Ints
from dcnep.model.errors import InputError, Problem, listed
from dcnep.model.grid.transformers import VoltageTarget, voltage_targets
from dcnep.physics.grid.stamps import Net, Stamps

_MOST_TAPS = 201
_SET_POINT_RANGE_PU = (0.5, 1.5)
_Targets = dict[tuple[str, int], VoltageTarget]  # by table and index


@dataclass(frozen=True)
class Regulators:
    """The controlled transformers. A tap is known by its step, counted from `tap_min`.

    Shorter ranges are padded with their last tap. One further step, the last, stands for the
    position in the table, which a regulator keeps while its taps cannot move its bus's voltage.
    """

    elements: tuple[tuple[str, int], ...]
    bus: Ints  # position of the bus that each holds
    vm_set_pu: Floats
    neutral: Ints  # step at which control starts
    top: Ints  # step of tap_max
    tap_pos: Floats  # [regulator, step]
    log_ratio: Floats  # [regulator, step]: ln of the no-load voltage ratio
    edges: Ints  # the edges that they change
    owner: Ints  # the regulator of each of those edges
    change: Complexes  # [edge, step, 2, 2]: admittance less that at the table's position

    def __len__(self) -> int:
        return len(self.elements)


def read_regulators(
    net: Net, stamps: Stamps, edges_of: dict[str, list[int]], notes: list[str]
) -> Regulators:
    """Find the set points in `net`; add to `notes` what cannot be controlled as it asks."""
    targets = voltage_targets(net, notes)
    _check(net, targets)
    usable = {key: target for key, target in targets.items() if len(_taps(net, *key)) > 1}
    found = _tabulate(net, stamps, edges_of, usable)
    moves = np.ptp(found.log_ratio, axis=1) > 1e-6
    working = {key: usable[key] for key, move in zip(usable, moves, strict=True) if move}
    if idle := [f"{table}:{index}" for table, index in targets if (table, index) not in working]:
        notes.append(
            "These transformers have a voltage set point but no tap changer that alters their "
            f"ratio (see tap_changer_type, tap_step_percent, tap_min, tap_max): {listed(idle)}."
        )
    return found if moves.all() else _tabulate(net, stamps, edges_of, working)


def _check(net: Net, targets: _Targets) -> None:
    low, high = _SET_POINT_RANGE_PU
    problems = []
    for (table, index), (_, vm_set_pu) in targets.items():
        if not low <= vm_set_pu <= high:
            message = f"The voltage set point of {table}:{index} is not within {low} to {high}"
            problems.append(Problem(message, "Give it in per unit.", field=f"{table}.vm_set_pu"))
        if len(_taps(net, table, index)) > _MOST_TAPS:
            message = f"{table}:{index} has more than {_MOST_TAPS} taps"
            problems.append(Problem(message, "Correct tap_min and tap_max.", field=table))
    if problems:
        raise InputError(*problems)


def _taps(net: Net, table: str, index: int) -> range:
    low, high = net[table].loc[index, ["tap_min", "tap_max"]].astype(float)
    return (
        range(int(np.ceil(low)), int(np.floor(high)) + 1) if np.isfinite(low + high) else range(0)
    )


def _tabulate(
    net: Net, stamps: Stamps, edges_of: dict[str, list[int]], targets: _Targets
) -> Regulators:
    ranges = [_taps(net, *key) for key in targets]
    rows = [net[table].loc[index] for table, index in targets]
    steps = max(map(len, ranges), default=0)
    tap_pos = np.empty((len(targets), steps + 1))
    for positions, taps, row in zip(tap_pos, ranges, rows, strict=True):
        positions[:] = [*np.minimum(taps[0] + np.arange(steps), taps[-1]), row.tap_pos]
    owned = [edges_of[f"{table}:{index}"] for table, index in targets]
    edges = np.array([edge for group in owned for edge in group], dtype=np.intp)
    owner = np.repeat(np.arange(len(owned)), np.array(list(map(len, owned)), dtype=np.intp))
    admittance = np.array(
        [stamps.admittance_at(dict(zip(targets, at, strict=True)))[..., edges] for at in tap_pos.T]
    ).transpose(3, 0, 1, 2)
    log_ratio = np.zeros_like(tap_pos)
    np.add.at(log_ratio, owner, np.log(np.abs(admittance[..., 1, 0] / admittance[..., 1, 1])))
    held = [row[f"{side}_bus"] for row, (side, _) in zip(rows, targets.values(), strict=True)]
    neutral = [
        np.argmin(np.abs(np.array(taps) - np.nan_to_num(row.tap_neutral)))
        for taps, row in zip(ranges, rows, strict=True)
    ]
    return Regulators(
        elements=tuple(targets),
        bus=net.bus.index.get_indexer(held),
        vm_set_pu=np.array([value for _, value in targets.values()]),
        neutral=np.array(neutral, dtype=np.intp),
        top=np.array([len(taps) - 1 for taps in ranges], dtype=np.intp),
        tap_pos=tap_pos,
        log_ratio=log_ratio,
        edges=edges,
        owner=owner,
        change=admittance - admittance[:, -1:],
    )
