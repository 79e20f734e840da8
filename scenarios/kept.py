"""What one call leaves in the process for the next: its case, and what it needed of whole years.

Results hang on the `Case` object that they came from. That object is used again only while every
byte that it was read from is the same, so no edit can meet a stale result.
"""

import json
import threading
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from dcnep.model.case import Case
from dcnep.model.io.case.overrides import plain_changes
from dcnep.model.io.run.reader import Run
from dcnep.model.io.text import FilesRead, noting_files
from dcnep.model.recent import Recent
from dcnep.model.system import System
from dcnep.operation.dispatch.dispatcher import AnnualTargets
from dcnep.operation.reliability.enumeration import FaultStudy
from dcnep.planner.pricing.all_days import AllDays
from dcnep.scenarios.inputs import CaseLike, case_or_folder, open_case

_TARGETS_KEPT = 1000


@dataclass(frozen=True)
class _OpenedCase:
    asked: str | None
    """The folder and the changes; None if they cannot be compared."""
    files: FilesRead
    case: Case


_latest: list[_OpenedCase] = []


def open_kept_case(given: CaseLike, changes: dict[str, Any]) -> Case:
    """As `open_case`, but the object of the call before if it is equal. Show it to no user."""
    found = case_or_folder(given)
    asked = _asked(found, changes) if isinstance(found, Path) else None
    for before in _latest[:]:
        if asked is not None and asked == before.asked and before.files.are_unchanged():
            return before.case
    with noting_files() as files:
        case = open_case(found, changes)
    if case is found and isinstance(given, Case | Run):
        return case  # the user's own object
    case = next((each.case for each in _latest[:] if each.case.digest == case.digest), case)
    _latest[:] = [_OpenedCase(asked, files, case)]
    return case


def _asked(folder: Path, changes: dict[str, Any]) -> str | None:
    places = [str(path) for path in (folder, folder.resolve(), Path.cwd())]
    try:
        return json.dumps([places, plain_changes(changes)])
    except TypeError:
        return None


class KeptYears:
    """One case's enumerations and surveys."""

    def __init__(self, case: Case) -> None:
        self.faults = FaultStudy(case)
        self.pricing = lru_cache(1)(partial(AllDays, case))
        """By year, and by whether units can fail."""
        self._targets: Recent[AnnualTargets] = Recent(_TARGETS_KEPT)

    def targets(self, system: System, faults: bool) -> AnnualTargets:
        work = partial(self.pricing(system.year, faults).targets, system.standing)
        return self._targets.get((system.year, faults, *system.standing.items()), work)


def kept_years(case: Case) -> KeptYears:
    """Those of the latest case. Threads do not share them, since grids are not made for that."""
    return _kept_years(case, threading.get_ident())


@lru_cache(1)
def _kept_years(case: Case, thread: int) -> KeptYears:
    return KeptYears(case)
