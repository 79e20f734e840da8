"""What the public functions do with the arguments that they share."""

import logging
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dcnep.model.io.run.reader import Run
from dcnep.model.io.storing import user_path
from dcnep.scenarios.parallel.progress import Progress

if TYPE_CHECKING:
    from dcnep.scenarios.job import Setup

Changes = Mapping[str, Any] | None
Out = str | Path | None
RunLike = Run | str | Path
_KEYS = {"method": "planning.method", "gap": "planning.gap", "time_limit": "planning.time_limit_s"}


def changes(given: Changes, **shorthand: Any) -> dict[str, Any]:
    """`set`, with the arguments that are short for one of its keys."""
    short = {_KEYS.get(name, name): value for name, value in shorthand.items() if value is not None}
    return {**(given or {}), **short}


def as_run(run: RunLike) -> Run:
    return run if isinstance(run, Run) else Run(run)


def as_path(out: Out) -> Path | None:
    return None if out is None else user_path(out)


def _progress() -> AbstractContextManager[Progress]:
    """Bars are drawn only on a terminal."""
    if not sys.stderr.isatty():
        return nullcontext(Progress())
    from dcnep.bars import bars

    return bars(sys.stderr)


@contextmanager
def setup(
    out: Out,
    overwrite: bool,
    workers: int | None = None,
    scheduler: str | None = None,
    inputs: frozenset[Path] = frozenset(),
) -> Iterator["Setup"]:
    """Where and how a command runs. Shows progress bars, and after Ctrl-C how to resume."""
    from dcnep.scenarios.job import Setup
    from dcnep.scenarios.parallel.workers import Workers

    try:
        with _progress() as progress:
            yield Setup(out, overwrite, Workers(workers, scheduler), progress, inputs=inputs)
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", [""])
        logging.getLogger("dcnep").warning("Interrupted. %s", notes[-1])
        raise
