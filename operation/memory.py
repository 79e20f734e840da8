"""What the operator carries from one day into the next."""

from collections.abc import Mapping

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.system import System
from dcnep.model.technology import Chp
from dcnep.operation.dlc_calls import CallLog

_LONGEST_RUN_TIME_H = 168
_TINY_MW = 1e-7
_PEAK_DECIMALS = 6
"""A flow's last digits depend on the hours solved with it, and must not steer a schedule."""


class OperatorMemory:
    """The year's peak import and DLC calls so far, and each CHP unit's latest hours."""

    def __init__(self, system: System) -> None:
        settings = system.case.settings
        chps = (unit for unit in system.company_units if isinstance(unit.technology, Chp))
        self.peak_import_mw = 0.0
        self.modules_on: dict[str, tuple[int, ...]] = {unit.name: (0,) for unit in chps}
        self.calls = [CallLog(settings.dlc) for _ in settings.microgrids]

    def note_readings(
        self, hours: int, import_mw: Floats | None, modules_on: Mapping[str, Floats]
    ) -> None:
        """Add the `hours` that have just ended. What was not measured in them counts as 0."""
        if import_mw is not None:
            peak_mw = float(np.fmax.reduce(import_mw, initial=self.peak_import_mw))
            self.peak_import_mw = round(peak_mw, _PEAK_DECIMALS)
        for name, past in self.modules_on.items():
            running = map(round, modules_on[name].tolist()) if name in modules_on else [0] * hours
            self.modules_on[name] = (*past, *running)[-_LONGEST_RUN_TIME_H - 1 :]

    def note_calls(self, hour: int, dlc_mw: Floats) -> None:
        """Add the load that is switched off from `hour` on [hour, microgrid]."""
        for step, position in zip(*np.nonzero(dlc_mw > _TINY_MW), strict=True):
            self.calls[position].use(hour + int(step))
