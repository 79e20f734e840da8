"""The grid measures that a case's tables list."""

from collections.abc import Iterator
from typing import NamedTuple

from dcnep.model.case import Case
from dcnep.model.options import MOVES_TO, switch_location
from dcnep.model.plan import Key


class Listing(NamedTuple):
    """An option, and the cell that offers it."""

    key: Key
    table: str
    position: int
    column: str


def listed_measures(case: Case) -> Iterator[Listing]:
    """Every grid option of the case's tables. `option` gives a key its usual spelling."""
    for kind, table, column, location in (
        ("feeder", "feeders", "conductors", lambda row: row.name),
        ("conductor", "reconductoring", "conductors", lambda row: f"line:{row.line}"),
        ("transformer", "transformer_upgrades", "sizes", lambda row: f"trafo:{row.trafo}"),
        ("tie", "ties", "switches", lambda row: row.name),
        ("switch", "switch_sites", "types", lambda row: switch_location(case.net, row)),
        ("parallel_line", "parallel_lines", "conductors", lambda row: f"line:{row.line}"),
        ("split_feeder", "feeder_splits", "conductors", lambda row: f"line:{row.line}"),
        ("second_transformer", "second_transformers", "sizes", lambda row: f"trafo:{row.trafo}"),
        ("open_point", "open_points", "switches", lambda row: _move(row.closes, row.opens)),
        ("substation", "substations", "sizes", lambda row: row.name),
        ("second_transformer", "substations", "second_sizes", lambda row: row.name),
    ):
        for position, row in enumerate(getattr(case.settings, table)):
            for name in getattr(row, column):
                yield Listing(Key(kind, name, location(row)), table, position, column)


def _move(*places: str | None) -> str:
    return MOVES_TO.join(f"line:{each}" if each.isdigit() else each for each in places if each)
