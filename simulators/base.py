"""What all of dcnep's mosaik simulators share."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar
from weakref import WeakKeyDictionary

import mosaik_api_v3
import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.io.case.case_file import read_case
from dcnep.model.io.case.folders import case_folder
from dcnep.model.io.case.plan_file import read_plan
from dcnep.model.plan import Plan
from dcnep.model.system import System, Unit
from dcnep.model.tables import Microgrid
from dcnep.operation.limits import shared_grid
from dcnep.operation.outages import Outages
from dcnep.physics.grid import Grid
from dcnep.simulators.blocks import (
    Block,
    BlockValues,
    Inputs,
    Outputs,
    as_block,
    as_plain,
    next_block,
)

_Named = TypeVar("_Named", Unit, Microgrid)
_HOUR_S = 3600
_GRIDS: WeakKeyDictionary[System, Grid] = WeakKeyDictionary()


def model(
    inputs: Iterable[str] = (), outputs: Iterable[str] = (), params: Iterable[str] = ()
) -> dict[str, Any]:
    """A model's entry in a simulator's description."""
    return {"public": True, "params": [*params], "attrs": [*dict.fromkeys((*inputs, *outputs))]}


def one(inputs: Inputs, attribute: str, default: Any = None) -> Any:
    """The value from an attribute's only source; `default` if it is not connected or is None."""
    sources = inputs.get(attribute)
    if not sources:
        return default
    if len(sources) > 1:
        message = f"{attribute!r} is connected to {', '.join(sources)}"
        raise InputError(Problem(message, "Connect it to one source."))
    (value,) = sources.values()
    return default if value is None else value


def by_entity(inputs: Inputs, attribute: str) -> dict[str, Any]:
    """An attribute's values by the id of the entity that sent each."""
    return {source.partition(".")[2]: value for source, value in inputs.get(attribute, {}).items()}


def outages_in(inputs: Inputs, hours: range) -> list[Outages]:
    """The input `outages`, by hour."""
    return [each or () for each in one(inputs, "outages", [()] * len(hours))]


def limit_in(limits_mw: Sequence[Mapping[str, float]], name: str, hours: range) -> Floats:
    """By hour: what the input `limits_mw` allows one unit or generator."""
    if any(limits_mw):
        return np.array([own.get(name, np.inf) for own in limits_mw], dtype=float)
    return np.full(len(hours), np.inf)


def grid_of(system: System) -> Grid:
    """A grid is never changed, so the simulators of one system build it once."""
    if system not in _GRIDS:
        _GRIDS[system] = shared_grid(system.net)
    return _GRIDS[system]


class HourlySimulator(mosaik_api_v3.Simulator):
    """A time-based simulator of one year of one case, hour by hour.

    A subclass lists its `models`, and implements `add` and `advance_block`. In lockstep, each step
    is a block of one hour, whose values come and go as JSON-able data.
    """

    models: ClassVar[dict[str, dict[str, Any]]]
    extra_methods: ClassVar[tuple[str, ...]] = ()
    system: System
    start_hour: int

    def __init__(self) -> None:
        meta: Any = {"api_version": "3.0", "type": "time-based", "models": self.models}
        meta["extra_methods"] = list(self.extra_methods)
        super().__init__(meta)  # type: ignore[no-untyped-call]
        self._outputs: dict[str, Outputs] = {}

    @classmethod
    def of(cls, system: System) -> Self:
        """One outside any world, to be stepped by `advance_block`."""
        simulator = cls()
        simulator.system = system
        return simulator

    def init(  # type: ignore[override]
        self,
        sid: str,
        time_resolution: float = _HOUR_S,
        *,
        case: System | Case | str | Path | Mapping[str, Any],
        plan: str | Path | Iterable[Mapping[str, Any]] = (),
        year: int = 1,
        start_hour: int = 0,
        blocks_until: int | None = None,
    ) -> Any:
        """`case` is a case, its `to_dict()`, its folder or bundled name; `plan` is a file or rows.

        The world's time 0 is `start_hour` of `year`. Its time resolution must divide an hour.
        With `blocks_until`, the hour at which the world ends, steps carry blocks of hours; all of
        the world's simulators then need it. A `System` as `case` stands for the plan as well.
        """
        self._ticks = round(_HOUR_S / time_resolution)
        if abs(self._ticks * time_resolution - _HOUR_S) > 1e-6:
            message = f"A time resolution of {time_resolution} s does not divide an hour"
            raise InputError(Problem(message, "Use mosaik.World(..., time_resolution=3600)."))
        self.start_hour, self._blocks_until = start_hour, blocks_until
        if isinstance(case, System):
            self.system = case
            return self.meta
        if isinstance(case, Mapping):
            case = Case.from_dict(case)
        own = case if isinstance(case, Case) else read_case(case_folder(case))
        built = read_plan(Path(plan), own) if isinstance(plan, str | Path) else Plan.from_rows(plan)
        self.system = System(own, year, built.standing(year))
        return self.meta

    def create(self, num: int, model: str, **model_params: Any) -> Any:
        entities = []
        for _ in range(num):
            eid = self.add(model, **model_params)
            if eid in self._outputs:
                raise InputError(Problem(f"{eid!r} exists already", "Create each entity once."))
            self._outputs[eid] = {}
            entities.append({"eid": eid, "type": model})
        return entities

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        hour = self.start_hour + time // self._ticks
        if self._blocks_until is not None:
            self._block = self.advance_block(*next_block(hour, self._blocks_until, inputs))
            return time + len(self._block.hours) * self._ticks
        self.prepare(hour, inputs)
        for eid in self._outputs:
            self._outputs[eid] = self.advance(eid, hour, inputs.get(eid, {}))
        return time + self._ticks

    def get_data(self, outputs: Any) -> Any:
        if self._blocks_until is not None:
            hours, known = self._block
            return {
                e: {n: BlockValues(hours, known[e][n]) for n in own} for e, own in outputs.items()
            }
        known = self._outputs
        return {eid: {name: known[eid][name] for name in names} for eid, names in outputs.items()}

    def add(self, model: str, **params: Any) -> str:
        """Make one entity and return its id."""
        raise NotImplementedError

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        """Run all entities through `hours` of the year, or through the first of them.

        Inputs are by entity, and are not changed. Nor are outputs, once they are given.
        """
        raise NotImplementedError

    def prepare(self, hour: int, inputs: Mapping[str, Inputs]) -> None:
        """In lockstep: run all entities through `hour`."""
        block = {
            eid: {
                name: {source: as_block(name, value) for source, value in sources.items()}
                for name, sources in own.items()
            }
            for eid, own in inputs.items()
        }
        self._block = self.advance_block(range(hour, hour + 1), block)

    def advance(self, eid: str, hour: int, inputs: Inputs) -> Outputs:
        """In lockstep: one entity's outputs in the prepared hour."""
        return {name: self.plain(name, each) for name, each in self._block.outputs[eid].items()}

    def plain(self, name: str, values: Any) -> Any:
        """An output's block of one hour as JSON-able data."""
        return as_plain(values)


def named(things: Iterable[_Named], name: str, what: str) -> _Named:
    """The unit or microgrid of that name."""
    known = {thing.name: thing for thing in things}
    if name not in known:
        raise InputError(Problem(f"There is no {what} {name!r}", nearest(name, known)))
    return known[name]


def check_sources(attribute: str, sources: Iterable[str], known: Collection[str]) -> None:
    """Refuse a value from an entity whose id does not tell where it feeds in."""
    for source in sources:
        if source not in known:
            message = f"{attribute!r} comes from {source!r}, which is not a unit on this network"
            raise InputError(Problem(message, nearest(source, known)))
