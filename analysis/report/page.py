"""The parts that a page is made of, and their rendering as HTML.

All text is escaped by the template. Figures travel as compressed JSON, so no name can end a script.
"""

import base64
import gzip
import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from dcnep.analysis.figures.style import Figure

_FOLDER = Path(__file__).parent
MISSING = "–"


class Hour(NamedTuple):
    """A cell that takes the reader to that hour in the charts."""

    year: int
    hour: int
    text: str


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    numeric: Sequence[bool]
    rows: Sequence[Sequence[str | Hour]]
    note: str = ""
    totals: int = 0
    """How many of the last rows are sums."""
    folded: bool = False
    colours: Sequence[str] = ()
    """A swatch for each of the first rows."""


@dataclass(frozen=True)
class Chart:
    title: str
    note: str
    figure: "Figure | Mapping[int, Figure]"
    """One figure, or an hourly one for each year."""


@dataclass(frozen=True)
class Section:
    id: str
    title: str
    blocks: Sequence[str | Table | Chart]


class Value(NamedTuple):
    """A figure of `summary.json` as it is shown; `key` is such as `plan.total_cost`."""

    key: str
    text: str


@dataclass(frozen=True)
class Card:
    question: str
    answer: Sequence[str | Value]
    lines: Sequence[Sequence[str | Value]]
    good: bool | None = None


@dataclass(frozen=True)
class Head:
    """The first screen."""

    title: str
    subtitle: str
    cards: Sequence[Card] = ()
    alarms: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def number(value: float | None, digits: int | None = None, sign: str = "") -> str:
    """By default three significant digits, or all those before the point."""
    if value is None or math.isnan(value):
        return MISSING
    if math.isinf(value):
        return "no limit"
    if abs(value) < 1e-9:
        return "0"
    digits = decimals(abs(value)) if digits is None else digits
    return f"{value:{sign if round(value, digits) else ''}z,.{digits}f}".replace("-", "−")


def decimals(size: float) -> int:
    """As many as give a number of this size three significant digits."""
    return min(max(2 - math.floor(math.log10(size)), 0), 6) if 0 < size < math.inf else 0


def percent(share: float | None, digits: int = 1, sign: str = "") -> str:
    if share is None or not math.isfinite(share):
        return MISSING
    text = number(100 * share, digits, sign)
    return f"{f'{0:.{digits}f}' if text == '0' else text}\u00a0%"


def change(value: float, reference: float) -> str:
    return percent((value - reference) / abs(reference), sign="+") if reference else MISSING


def counted(count: float, noun: str, plural: str = "") -> str:
    return f"{count:,.0f} {noun if count == 1 else plural or noun + 's'}"


def table(title: str, columns: Mapping[str, Any], most: int = 0, **more: Any) -> Table:
    """A table from columns by their headings. Numbers in a column get the same decimals."""
    whole = [pd.Series(list(values)) for values in columns.values()]
    if 0 < most < len(whole[0]):
        cut = f"The first {most:,} of {len(whole[0]):,} rows."
        more["note"], whole = f"{cut} {more.get('note', '')}", [own[:most] for own in whole]
    cells = [_cells(name, own) for name, own in zip(columns, whole, strict=True)]
    numeric = [pd.api.types.is_numeric_dtype(own) or _are_figures(own) for own in whole]
    return Table(title, list(columns), numeric, list(zip(*cells, strict=True)), **more)


def _are_figures(cells: pd.Series) -> bool:
    """Whether these texts are numbers that were formatted already."""
    return all(isinstance(c, str) and not c.strip("0123456789,.+−–%\u00a0") for c in cells)


def _cells(heading: str, values: pd.Series) -> list[Any]:
    if not pd.api.types.is_numeric_dtype(values):
        return [v if isinstance(v, Hour) else "" if pd.isna(v) else str(v) for v in values]
    whole = values.dtype.kind in "iu" or heading.endswith(("EUR", "EUR a year"))
    digits = 0 if whole else decimals(values.abs().replace(math.inf, 0).max())
    least = 10.0**-digits
    return [f"<{least:.{digits}f}" if 1e-6 < v < least / 2 else number(v, digits) for v in values]


def _packed(figure: Figure) -> str:
    text: str = figure.to_json(validate=False)
    return base64.b64encode(gzip.compress(text.encode(), 4, mtime=0)).decode()


def render(head: Head, sections: Sequence[Section]) -> bytes:
    """The page may run its own two scripts and nothing else, and may reach no network."""
    from jinja2 import Environment, FileSystemLoader, StrictUndefined
    from plotly.offline import get_plotlyjs

    scripts = [get_plotlyjs(), (_FOLDER / "page.js").read_text(encoding="utf-8")]
    scripts = [script.replace("\r\n", "\n") for script in scripts]  # as browsers do before hashing
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; style-src 'unsafe-inline'; "
        "img-src data: blob:; script-src " + " ".join(f"'sha256-{d}'" for d in digests)
    )
    jinja = Environment(
        loader=FileSystemLoader(_FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters["packed"] = _packed
    jinja.tests["a"] = lambda thing, name: type(thing).__name__ == name
    page = jinja.get_template("page.html")
    text = page.render(head=head, sections=sections, scripts=scripts, policy=policy)
    return text.encode(errors="replace")
