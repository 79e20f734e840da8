"""Progress bars for a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from rich import progress as rich
from rich.console import Console

from dcnep.scenarios.parallel.progress import Progress


class _Bars(Progress):
    shown = True

    def __init__(self, display: rich.Progress) -> None:
        self._display = display

    def stage(self, name: str, steps: int | None = None) -> None:
        for task in self._display.task_ids:
            self._display.remove_task(task)
        self._task = self._display.add_task(name, total=steps, status="")

    def advance(self, steps: int = 1) -> None:
        self._display.advance(self._task, steps)

    def status(self, text: str) -> None:
        self._display.update(self._task, status=text)


@contextmanager
def bars(stream: TextIO) -> Iterator[Progress]:
    columns = (
        rich.TextColumn("{task.description}", markup=False),
        rich.BarColumn(24),
        rich.TaskProgressColumn(),
        rich.TimeElapsedColumn(),
        rich.TextColumn("{task.fields[status]}", markup=False),
    )
    console = Console(file=stream)
    with rich.Progress(*columns, console=console, transient=True, refresh_per_second=2) as display:
        yield _Bars(display)
