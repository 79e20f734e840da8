"""Where work runs: in this process, on local cores, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TypeVar

from threadpoolctl import threadpool_limits

from dcnep.model.errors import InputError, Problem

_T = TypeVar("_T")


@dataclass(frozen=True)
class Workers:
    """Results never depend on this choice."""

    count: int | None = None
    """Local cores to use; by default all."""
    scheduler: str | None = None
    """The address of a Dask scheduler."""

    def __post_init__(self) -> None:
        if self.count is not None and self.count < 1:
            raise InputError(Problem(f"{self.count} workers", "Give 1 or more.", field="--workers"))

    @property
    def cores(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.count or usable or 1

    @contextmanager
    def for_planning(self) -> Iterator[Executor]:
        """HiGHS releases the interpreter, so threads do, and they keep their models warm."""
        pool = ThreadPoolExecutor(self.cores)
        try:
            with threadpool_limits(1):
                yield pool
        finally:
            pool.shutdown(cancel_futures=True)

    def each(self, tasks: Sequence[Callable[[], _T]]) -> Iterator[tuple[int, _T]]:
        """Run independent tasks, and give each one's position and result as it ends."""
        if min(self.cores, len(tasks)) <= 1:
            yield from ((position, task()) for position, task in enumerate(tasks))
            return
        import loky  # unlike multiprocessing, it does not run the user's script again

        pool = loky.ProcessPoolExecutor(min(self.cores, len(tasks)))
        try:
            running = {pool.submit(task): position for position, task in enumerate(tasks)}
            for future in as_completed(list(running)):
                yield running.pop(future), future.result()
        finally:
            pool.shutdown(kill_workers=True)
