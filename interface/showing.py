"""How any result is shown, and a checked case. `printing` adds runs, which take long to import."""

import textwrap
from collections.abc import Iterator
from functools import singledispatch
from typing import Any

import pandas as pd

from dcnep.model.io.notebook import number
from dcnep.scenarios.workflows.check import Checked
from dcnep.terminal import printable

MOST_ROWS = 8
WIDTH = 100


def show(result: Any) -> None:
    print(printable("\n".join(lines(result))))


@singledispatch
def lines(result: Any) -> Iterator[str]:
    yield str(result)


def table(frame: pd.DataFrame, most: int | None = MOST_ROWS) -> Iterator[str]:
    shown = frame.head(most or len(frame)).to_string(index=False, float_format=number)
    yield textwrap.indent(shown, "  ")
    if most and len(frame) > most:
        yield f"  ... and {len(frame) - most:,} more"


def wrapped(head: str, text: str) -> str:
    indent = " " * len(head)
    return textwrap.fill(
        text, WIDTH, initial_indent=head, subsequent_indent=indent, break_on_hyphens=False,
        break_long_words=False,
    )  # fmt: skip


@lines.register
def _checked(checked: Checked) -> Iterator[str]:
    yield f"{checked.name}: no problems found"
    yield from (wrapped(f"  {what:<17}", value) for what, value in checked.contents.to_numpy())
    yield "Series"
    for name, origin, synthetic in checked.series.to_numpy():
        mark = " (synthetic)" if synthetic and "synthetic" not in origin else ""
        yield wrapped(f"  {name:<25}", origin + mark)
    yield from (wrapped("Warning: ", warning) for warning in checked.warnings)
