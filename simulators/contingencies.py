"""Faults on the grid, units and heat pipes: drawn at random, or scripted."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from math import ceil, floor
from typing import Any, ClassVar

from pydantic import ValidationError

from dcnep.model.errors import InputError
from dcnep.model.io.validation import problems_from
from dcnep.model.tables import Outage
from dcnep.operation.outages import OutageEvent
from dcnep.operation.reliability.components import check_outages, components
from dcnep.operation.reliability.draws import year_of_faults
from dcnep.simulators.base import HourlySimulator, model
from dcnep.simulators.blocks import PACE, Block, Inputs


class Contingencies(HourlySimulator):
    """`outages` lists the faults that overlap the hour, in order of their start.

    Each has `id`, `element`, `start_h`, `end_h` and `modules`: how many modules of a unit have
    failed, or None for the whole unit or element.
    """

    models: ClassVar = {"Faults": model([PACE], ["outages"], ["random", "scripted"])}

    def add(  # type: ignore[override]
        self, model: str, random: bool = True, scripted: Iterable[Mapping[str, Any]] = ()
    ) -> str:
        """`scripted` holds rows like those of the case's `outages`, and adds to them."""
        system, case = self.system, self.system.case
        try:
            outages = [*case.settings.outages, *map(Outage.model_validate, scripted)]
        except ValidationError as error:
            raise InputError(*problems_from(error, Outage, "scripted outages")) from None
        check_outages(system, outages)
        failing = components(system) if random else ()
        # No fault depends on how the system is run, so the whole year is drawn at once.
        self._by_hour: dict[int, list[OutageEvent]] = defaultdict(list)
        for fault in year_of_faults(failing, outages, case.settings.seed, system.year, case.hours):
            for hour in range(floor(fault.start_h), min(ceil(fault.end_h), case.hours)):
                self._by_hour[hour].append(fault)
        return "faults"

    def advance_block(self, hours: range, inputs: Mapping[str, Inputs]) -> Block:
        return Block(hours, {"faults": {"outages": [self._by_hour.get(h, ()) for h in hours]}})

    def plain(self, name: str, values: Any) -> Any:
        return [fault.to_dict() for fault in values[0]]
