"""Timing work in a process of its own, and printing what was found."""

import logging
import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_spent_s = [0.0, 0.0]
"""CPU and wall time inside `timed`, in this process."""


@contextmanager
def timed() -> Iterator[None]:
    """Time the enclosed block, which leaves out imports, reading the case and checking answers."""
    cpu_s, wall_s = time.process_time(), time.monotonic()
    yield
    _spent_s[0] += time.process_time() - cpu_s
    _spent_s[1] += time.monotonic() - wall_s


@dataclass(frozen=True)
class Measured:
    answer: Any
    cpu_s: float
    wall_s: float
    peak_mb: float

    def scaled(self, factor: float) -> "Measured":
        return replace(self, cpu_s=self.cpu_s * factor, wall_s=self.wall_s * factor)


def measure(work: Callable[..., Any], *args: Any) -> Measured:
    """Call `work` in a fresh process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_call, work, args).result()


def measure_within(limit_s: float, work: Callable[..., Any], *args: Any) -> Measured | None:
    """Call `work` in a fresh process that is ended, with no result, after `limit_s`."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(_call, (work, args)).get(limit_s)
        except multiprocessing.TimeoutError:
            return None


def _call(work: Callable[..., Any], args: tuple[Any, ...]) -> Measured:
    import pandapower  # noqa: F401  (dcnep imports it late, which would be timed)

    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS prints a banner on each linopy call
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    return Measured(work(*args), *_spent_s, peak_mb())


def peak_mb() -> float:
    """Peak memory. On Linux `ru_maxrss` starts from the parent's size, so VmHWM is read."""
    if (status := Path("/proc/self/status")).is_file():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return megabytes(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def megabytes(ru_maxrss: int) -> float:
    return ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


@dataclass
class Bench:
    """How much work to do, and whether all answers have agreed so far."""

    hours: int
    peer_hours: int
    multiple: float
    limit_s: float
    release: Path | None = None
    """A checkout of release 1; by default it is taken from git."""
    agreed: bool = field(default=True, init=False)

    def say(self, text: str) -> None:
        print(f"  {text}", flush=True)

    def show(self, who: str, run: Measured) -> None:
        times = f"{run.cpu_s:,.5g} s CPU, {run.wall_s:,.5g} s wall"
        self.say(f"{who}: {times}, peak {run.peak_mb:,.0f} MB")

    def ratio(self, what: str, ratio: float, aim: str = "") -> None:
        self.say(
            f"=> {what}: {ratio:,.{2 if ratio >= 0.1 else 3}f}x" + (f" (aim: {aim})" if aim else "")
        )

    def check(self, what: str, difference: float, most: float) -> None:
        agrees = abs(difference) <= most
        self.agreed &= bool(agrees)
        verdict = "agree" if agrees else "DISAGREE"
        self.say(f"{verdict}: {what}: {difference:.2g}, allowed {most:.2g}")

    def has(self, *modules: str) -> bool:
        """Whether a peer is installed; says so if not."""
        if missing := [name for name in modules if not _installed(name)]:
            self.say(f"not measured: {', '.join(missing)} is missing; install dcnep[benchmarks]")
        return not missing


def _installed(module: str) -> bool:
    try:
        return find_spec(module) is not None
    except ModuleNotFoundError:
        return False
