"""The headers of a table with years as columns, such as `2030`, `2030 [kW]` or `peak_kw_2030`."""

import re

from dcnep.model.series.by_year import CALENDAR_YEAR

UNIT_HEADERS = frozenset({"unit", "units", "einheit", "eenheid", "unité", "unidad", "enhed"})
"""Of a column that gives the unit of each row's years."""
# pandas writes 2030.0 where the years were floats, and R puts an X before a number.
_YEAR = re.compile(
    rf"(?:(?<![a-z])(?:in|year|jahr|fy|x|y)[ _]?)?(?<![0-9])({CALENDAR_YEAR})(?:[.,]0+)?(?![0-9])",
    re.IGNORECASE,
)


def split_year(header: str) -> tuple[int, str] | None:
    """The one calendar year in a header, and the header without it."""
    found = list(_YEAR.finditer(header[:200]))
    if len(found) != 1:
        return None
    rest = (
        f"{header[: found[0].start()].rstrip(' _-:,')} {header[found[0].end() :].lstrip(' _-:,')}"
    )
    return int(found[0][1]), re.sub(r"\(\s*\)|\[\s*\]", "", rest).strip(" '")
