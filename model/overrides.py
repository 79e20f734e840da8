"""Changing single keys of a case: `--set KEY=VALUE` and named variants."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

from dcnep.model.errors import InputError, Problem, nearest
from dcnep.model.settings import TABLES


def parse_assignments(texts: Iterable[str], option: str = "--set") -> dict[str, str]:
    """`KEY=VALUE` texts as a mapping, with the values still as text."""
    parsed = {}
    for text in texts:
        key, sign, value = text.partition("=")
        if not sign or not key.strip():
            remedy = f"Write it as {option} economics.years=3."
            raise InputError(Problem(f"{text!r} is not KEY=VALUE", remedy, file=option))
        parsed[key.strip()] = value.strip()
    return parsed


def parse_value(text: str) -> Any:
    """A TOML value if the text is one, else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text


def flatten(nested: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys."""
    for key, value in nested.items():
        if isinstance(value, Mapping) and value:
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def anchored(key: str, value: Any, built_in: Iterable[str]) -> Any:
    """A value given outside the case, with any file in it taken from the working directory."""
    parts = key.split(".")
    if isinstance(value, Mapping):
        return {name: anchored(f"{key}.{name}", item, built_in) for name, item in value.items()}
    names_series = len(parts) == 2 and parts[0] in ("series", "shapes") and value not in built_in
    names_file = parts[-1] == "file" or key in TABLES or names_series
    if isinstance(value, PurePath) or (names_file and isinstance(value, str)):
        return str(Path(value).expanduser().absolute())
    return value


def assign(document: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. A table's row is picked by its name, as in `sites.north.max_count`."""
    *path, last = key.split(".")
    nodes: list[Any] = [document]
    for part in path:
        nodes = [child for node in nodes for child in _children(node, part, key)]
    for node in nodes:
        if not isinstance(node, dict):
            remedy = "Name a row and a column, as in microgrids.north.dlc_mw."
            raise InputError(Problem("This key has no single value", remedy, "--set", field=key))
        node[last] = value


def _children(node: Any, part: str, key: str) -> list[Any]:
    if isinstance(node, dict):
        return [node.setdefault(part, {})]
    if not isinstance(node, list) or not all(isinstance(row, dict) for row in node):
        remedy = "End the key one part earlier."
        raise InputError(Problem(f"There is nothing under {part!r}", remedy, "--set", field=key))
    rows = [row for row in node if row.get("name") == part]
    if not rows:
        remedy = nearest(part, (row["name"] for row in node if "name" in row))
        raise InputError(Problem(f"No row is named {part!r}", remedy, "--set", field=key))
    return rows
