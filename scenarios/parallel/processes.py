"""Tasks on local processes, which end when their parent does."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import contextmanager, suppress
from importlib import import_module
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, TypeVar

from dcnep.model.errors import DcnepError
from dcnep.model.grid.lean_imports import keep_imports_lean, spare_imports_from_collection
from dcnep.model.io.storing import storing
from dcnep.scenarios.parallel.progress import Advance, watcher

_T = TypeVar("_T")
_POLL_S = 0.25


def each(
    count: int, tasks: Sequence[Callable[[], _T]], advance: Advance | None
) -> Iterator[tuple[int, _T]]:
    """Run tasks on `count` processes, and give each one's position and result as it ends."""
    receiver, sender = Pipe(duplex=False)
    with receiver, sender, _pool(count, sender if advance else None) as pool:
        try:
            with _ignoring_sigint():
                running = {pool.submit(task): position for position, task in enumerate(tasks)}
            while running:
                ended = wait(running, _POLL_S, FIRST_COMPLETED).done
                while advance and receiver.poll():
                    advance(receiver.recv())
                # Results come before failures, so that none is lost to another task's error.
                for future in sorted(ended, key=lambda future: future.exception() is not None):
                    yield running.pop(future), future.result()
        except BrokenExecutor as error:
            raise DcnepError(
                "A worker process was lost, most often for lack of memory. Repeat the command, "
                "with fewer --workers if it happens again: finished parts are kept."
            ) from error


@contextmanager
def _pool(count: int, sender: Any) -> Iterator[Any]:
    import loky  # unlike multiprocessing, it does not run the user's script again

    with storing(Path(tempfile.gettempdir())):
        scratch = tempfile.TemporaryDirectory(prefix="dcnep-", ignore_cleanup_errors=True)
    parent_pipe, parent_end = Pipe(duplex=False)
    with scratch, parent_pipe, parent_end:
        initargs = (parent_pipe, sender, scratch.name)
        pool = loky.ProcessPoolExecutor(count, initializer=_init_worker, initargs=initargs)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


@contextmanager
def _ignoring_sigint() -> Iterator[None]:
    """Workers inherit this, so a terminal's Ctrl-C reaches only the parent, which ends them."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _init_worker(parent_pipe: Any, sender: Any, scratch: str) -> None:
    tempfile.tempdir = scratch
    keep_imports_lean()
    spare_imports_from_collection()
    # mosaik's bars would make a semaphore, which is reported as leaked when a worker is ended.
    import_module("tqdm").tqdm.set_lock(threading.RLock())
    watcher.set(sender.send if sender else None)
    threading.Thread(target=_end_with_parent, args=(parent_pipe, scratch), daemon=True).start()


def _end_with_parent(parent_pipe: Any, scratch: str) -> None:
    """Exit when the parent dies. It never writes to the pipe, so `recv` returns only then."""
    with suppress(EOFError, OSError):
        parent_pipe.recv()
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(1)
