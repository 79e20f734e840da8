"""Where work runs: in this process, on local cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dcnep.model.errors import InputError, Problem
from dcnep.scenarios import cluster, processes
from dcnep.scenarios.progress import Advance, watched

_T = TypeVar("_T")


@dataclass(frozen=True)
class Workers:
    """Results never depend on this choice."""

    count: int | None = None
    """Local cores to use; by default all."""
    scheduler: str | None = None
    """The address of a Dask scheduler."""

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, int) and self.count >= 1):
            message = f"{self.count!r} is not a number of workers"
            raise InputError(Problem(message, "Give 1 or more.", field="--workers"))

    @property
    def cores(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.count or usable or 1

    @contextmanager
    def for_planning(self) -> Iterator[Executor]:
        """HiGHS releases the interpreter, so threads do, and they keep their models warm."""
        pool = cluster.Lanes(self.scheduler) if self.scheduler else ThreadPoolExecutor(self.cores)
        try:
            with threadpool_limits(1):
                yield pool
        finally:
            pool.shutdown(cancel_futures=True)

    def each(
        self, tasks: Sequence[Callable[[], _T]], advance: Advance | None = None
    ) -> Iterator[tuple[int, _T]]:
        """Run independent tasks, and give each one's position and result as it ends.

        `advance` hears what the tasks tell `progress.watcher`.
        """
        if self.scheduler and tasks:
            return cluster.each(self.scheduler, tasks, advance)
        if min(self.cores, len(tasks)) > 1:
            return processes.each(min(self.cores, len(tasks)), tasks, advance)
        return ((position, watched(task, advance)) for position, task in enumerate(tasks))
