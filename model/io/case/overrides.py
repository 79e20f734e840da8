"""Changing single keys of a case: `--set KEY=VALUE` and named variants."""

import copy
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.series.by_year import is_by_year
from dcnep.model.settings import TABLES

_MOST_DEPTH = 8
_ROW_NAMES = ("name", "line", "trafo", "bus", "seller", "element")


def parse_assignments(texts: Iterable[str], option: str = "--set") -> dict[str, str]:
    """`KEY=VALUE` texts as a mapping, with the values still as text."""
    parsed = {}
    for text in texts:
        key, sign, value = text.partition("=")
        if not sign or not key.strip():
            remedy = f"Write it as {option} economics.years=3."
            raise InputError(Problem(f"{text!r} is not KEY=VALUE", remedy, file=option))
        if option == "--vary" and key.strip() in parsed:
            remedy = "Give all its values at once, with commas between."
            raise InputError(Problem("This key is given twice", remedy, option, field=key.strip()))
        parsed[key.strip()] = value.strip()
    return parsed


def parse_value(text: str) -> Any:
    """A TOML value if the text is one, else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def parse_values(text: str) -> list[Any]:
    """Values with commas between. Lists, tables and quoted text may hold commas of their own."""
    if isinstance(values := parse_value(f"[{text}]"), list):
        return values
    return [parse_value(item.strip()) for item in text.split(",") if item.strip()]


def check_depth(value: Any, file: str, left: int = _MOST_DEPTH) -> None:
    """No key of a case lies deep, so deep nesting is refused before anything walks it."""
    if not left:
        remedy = "Look for brackets or dots that do not belong."
        raise InputError(Problem(f"Values are nested over {_MOST_DEPTH} deep", remedy, file))
    if isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            check_depth(item, file, left - 1)


def plain_changes(changes: Mapping[str, Any], file: str = "--set") -> dict[str, Any]:
    """Changes as dotted keys with plain values, shorter keys first.

    A table of keys changes only the keys that it names. A series or a table's file is replaced
    together with its options, and a value by year with all its years.
    """
    check_depth(changes, file)
    if deep := [str(key) for key in changes if str(key).count(".") >= _MOST_DEPTH]:
        raise InputError(
            Problem("The key has too many parts", "Shorten it.", file, field=deep[0][:60])
        )
    return dict(sorted(_dotted(changes, ""), key=lambda pair: pair[0].count(".")))


def _dotted(changes: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, value in changes.items():
        key = f"{prefix}{name}"
        is_table = isinstance(value, Mapping)
        is_whole = is_table and (is_series(key) or key in TABLES) and {"file", "source"} & {*value}
        if is_table and value and not (is_whole or is_by_year(value)):
            yield from _dotted(value, f"{key}.")
        elif not is_table or value:
            yield key, _plain(value)


def _plain(value: Any) -> Any:
    """A DataFrame as a list of rows, and NumPy values as Python values."""
    if hasattr(value, "columns"):
        rows = value.astype(object).where(value.notna(), None).to_dict("records")
        return [{name: cell for name, cell in row.items() if cell is not None} for row in rows]
    return value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)


def is_series(key: str) -> bool:
    """Whether a key names a source of hourly values, which is a file or a table of options."""
    section, *rest = key.split(".")
    return len(rest) == {"series": 1, "shapes": 1, "profiles": 2}.get(section)


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys."""
    for key, value in nested.items():
        if isinstance(value, Mapping) and value and not is_by_year(value):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def anchored(key: str, value: Any, built_in: Iterable[str]) -> Any:
    """A value given outside the case, with its file paths resolved from the working directory."""
    if isinstance(value, Mapping):
        return {name: anchored(f"{key}.{name}", item, built_in) for name, item in value.items()}
    names_series = is_series(key) and str(value).lower() not in built_in
    names_file = key.endswith(".file") or key in TABLES or names_series
    if isinstance(value, PurePath) or (names_file and isinstance(value, str)):
        return str(Path(value).expanduser().absolute())
    return value


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A table's row is picked by name, line or bus: `sites.north.max_count`."""
    *path, last = key.split(".")
    nodes: list[Any] = [document]
    for part in path:
        nodes = [child for node in nodes for child in _children(node, part, key)]
    for node in nodes:
        if not isinstance(node, dict):
            remedy = "Name a row and a column, as in microgrids.north.dlc_mw."
            raise InputError(Problem("This key has no single value", remedy, "--set", field=key))
        if is_series(".".join(path)) and last in ("file", "source"):
            node.pop("source" if last == "file" else "file", None)
        node[last] = value


def row_names(rows: Iterable[Mapping[str, Any]]) -> list[str]:
    """The name by which a dotted key selects each row."""
    return [next((str(row[n]) for n in _ROW_NAMES if n in row), "") for row in rows]


def _children(node: Any, part: str, key: str) -> list[Any]:
    if isinstance(node, dict):
        return [node.setdefault(part, {})]
    if not isinstance(node, list) or not all(isinstance(row, dict) for row in node):
        remedy = "End the key one part earlier."
        raise InputError(Problem(f"There is nothing under {part!r}", remedy, "--set", field=key))
    names = row_names(node)
    rows = [row for row, name in zip(node, names, strict=True) if name == part]
    if not rows:
        remedy = nearest(part, dict.fromkeys(filter(None, names)))
        raise InputError(Problem(f"No row is named {part!r}", remedy, "--set", field=key))
    return rows
