"""Fill the generated parts of the manual from the code: `python docs/generate.py`.

A part stands between `<!-- generated: NAME -->` and `<!-- end -->`. The rest of a page is prose.
"""

import ast
import inspect
import json
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, get_args

import dcnep
from dcnep.model import technology
from dcnep.model.hourly import HOURLY
from dcnep.model.io.case.case_file import default_catalogue
from dcnep.model.io.timeseries.single import RawSeries
from dcnep.model.plan import Build
from dcnep.model.record import Record
from dcnep.model.series.shapes import STANDARD_SHAPES
from dcnep.model.series.sources import SeriesSource
from dcnep.model.settings import TABLES, DemandScenario, Settings

DOCS = Path(__file__).parent
_PART = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.S)
_TYPES = {"string": "text", "boolean": "true, false", "integer": "whole", "number": "number"}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def _table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [
        "| " + " | ".join(" ".join(cell.split()) for cell in row) + " |" for row in (head, *rows)
    ]
    return "\n".join([lines[0], "|---" * len(head) + "|", *lines[1:]])


def _values(schema: dict[str, Any]) -> str:
    """What a field takes, from its JSON schema."""
    if "$ref" in schema:
        return "series" if schema["$ref"].endswith(SeriesSource.__name__) else "table"
    if "anyOf" in schema:
        return " or ".join(_values(each) for each in schema["anyOf"] if each.get("type") != "null")
    if "enum" in schema or "const" in schema:
        return ", ".join(_literal(each) for each in schema.get("enum") or [schema["const"]])
    if schema["type"] == "array":
        return f"list: {_values(schema['items'])}" if "items" in schema else "pair"
    bounds = [f"{sign} {schema[key]:g}" for key, sign in _BOUNDS.items() if key in schema]
    by_year = ", or [by year](#values-by-year)" if schema.get("by_year") else ""
    return f"{_TYPES[schema['type']]} {', '.join(bounds)}".strip() + by_year


def _literal(value: Any) -> str:
    if isinstance(value, SeriesSource):
        value = value.source
    if value in (None, "", ()):
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value:.6g}" if abs(value) < 1e6 else f"{value:.0f}"
    return f"`{json.dumps(value, default=Record.model_dump)}`"


def _meanings(record: type[Record]) -> dict[str, str]:
    """The docstring under each field. pydantic could read them, but at every start."""
    found = {}
    for owner in (each for each in reversed(record.__mro__) if issubclass(each, Record)):
        for field, after in pairwise([*ast.parse(inspect.getsource(owner)).body[0].body, None]):
            if isinstance(field, ast.AnnAssign):
                found.pop(field.target.id, None)
                if isinstance(after, ast.Expr):
                    found[field.target.id] = inspect.cleandoc(after.value.value)
    return found


def _fields(record: type[Record], without: Iterable[str] = ()) -> str:
    schemas, skipped = record.model_json_schema()["properties"], set(without)
    meanings = _meanings(record)
    rows = [
        (
            f"`{name}`",
            _values(schemas[name]),
            "required" if field.is_required() else _literal(field.default),
            meanings[name],
        )
        for name, field in record.model_fields.items()
        if name in meanings and name not in skipped
    ]
    return _table(("Key", "Values", "Default", "Meaning"), rows)


def _section(title: str, record: type[Record], without: Iterable[str] = ()) -> str:
    return f"### {title}\n\n{record.__doc__}\n\n{_fields(record, without)}"


def settings() -> Iterator[str]:
    yield _fields(Settings)
    for name, field in Settings.model_fields.items():
        if isinstance(field.default, Record):
            yield _section(f"`[{name}]`", type(field.default))
        if name == "uncertainty":
            yield f"Each entry of `demand`:\n\n{_fields(DemandScenario)}"


def series() -> Iterator[str]:
    yield _fields(SeriesSource)


def shapes() -> Iterator[str]:
    yield _table(("Shape", "For"), ((f"`{n}`", text) for n, text in STANDARD_SHAPES.items()))


def tables() -> Iterator[str]:
    return (_section(f"`{name}`", row) for name, row in TABLES.items())


def _entries(record: type[Record], entries: dict[str, Any]) -> str:
    """The default entries of one kind. What they all share is said once."""
    rows = {n: record.model_validate(entry).model_dump() for n, entry in entries.items()}
    given = [key for key in record.model_fields if any(key in e for e in entries.values())]
    keys = [key for key in given if key not in ("kind", "source")]
    varying = [key for key in keys if len({row[key] for row in rows.values()}) > 1]
    first = next(iter(rows.values()))
    shared = ", ".join(f"`{key}` {_literal(first[key])}" for key in keys if key not in varying)
    by_source: dict[str, list[str]] = {}
    for name, row in rows.items():
        by_source.setdefault(row["source"], []).append(f"`{name}`")
    if len(by_source) == 1:
        sources = f"Source: {first['source']}."
    else:
        sources = " ".join(f"Source of {', '.join(n)}: {text}." for text, n in by_source.items())
    if len(rows) == 1:
        return f"The default entry `{next(iter(rows))}` has {shared}. {sources}"
    cells = ((f"`{n}`", *(_literal(row[key]) for key in varying)) for n, row in rows.items())
    table = _table(("Default entry", *(f"`{key}`" for key in varying)), cells)
    return f"{table}\n\nAll have {shared}. {sources}" if shared else f"{table}\n\n{sources}"


def catalogue() -> Iterator[str]:
    defaults, entry, module = default_catalogue(), technology.Entry, technology.Module
    yield f"Every entry but a damage function has these keys:\n\n{_fields(entry)}"
    yield _section("`[technology.NAME]`", module, entry.model_fields)
    for kind, record in technology.KINDS.items():
        yield _section(f'`kind = "{kind}"`', record, module.model_fields)
        own = {n: e for n, e in defaults["technology"].items() if e["kind"] == kind}
        yield _entries(record, own)
    for name in (name for name in defaults if name != "technology"):
        record = get_args(Settings.model_fields[name].annotation)[1]
        shared = entry.model_fields if issubclass(record, entry) else ()
        yield _section(f"`[{name}.NAME]`", record, shared)
        yield _entries(record, defaults[name])


def plan() -> Iterator[str]:
    yield _fields(Build)


def hourly() -> Iterator[str]:
    rows = (
        ("" if position else f"`{name}`", f"`{column}`", meaning)
        for name, columns in HOURLY.items()
        for position, (column, meaning) in enumerate(columns.items())
    )
    yield _table(("Table", "Column", "Meaning"), rows)


def _public() -> dict[str, dict[str, Any]]:
    """Everything public by its name, in the groups of the API reference."""
    named = {f"dcnep.{n}": getattr(dcnep, n) for n in dcnep.__all__ if n != "figures"}
    classes = {n: each for n, each in named.items() if inspect.isclass(each)}
    errors = {n: each for n, each in classes.items() if issubclass(each, Exception)}
    return {
        "Functions": {n: each for n, each in named.items() if n not in classes},
        "Classes": {n: c for n, c in classes.items() if n not in errors} | {"RawSeries": RawSeries},
        "Errors": errors,
        "Figures": {f"dcnep.figures.{n}": getattr(dcnep.figures, n) for n in dcnep.figures.__all__},
    }


def _members(kind: type) -> dict[str, Any]:
    """What a class has from dcnep under a public name, inherited or not."""
    bases = (base for base in reversed(kind.__mro__) if base.__module__.startswith("dcnep"))
    return {n: getattr(kind, n) for base in bases for n in vars(base) if not n.startswith("_")}


def _signature(name: str, function: Any) -> str:
    """Without annotations, since the table of parameters gives the types."""
    given = inspect.signature(function).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in given if each.name != "self"]
    text = textwrap.fill(f"{name}{inspect.Signature(bare)}", 96, subsequent_indent="    ")
    return f"```text\n{text}\n```"


def _described(body: str) -> Iterator[tuple[str, str, str]]:
    """Name, type (or nothing) and description of each entry in a section of a docstring."""
    for head, text in re.findall(r"^(\S.*)\n((?:    .*\n?)+)", body, re.M):
        name, _, kind = head.partition(" : ")
        yield name, kind, " ".join(text.split())


def _example(paragraph: str) -> str:
    return f"```pycon\n{paragraph}\n```" if paragraph.startswith(">>>") else paragraph


def _docstring(thing: Any) -> Iterator[str]:
    """A docstring in NumPy's style, as Markdown. A class's properties join its attributes."""
    opening, *rest = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(thing))
    yield opening.replace("::\n", ":\n")
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        if title == "Examples":
            yield from map(_example, body.split("\n\n"))
        elif title in ("Parameters", "Attributes"):
            rows = [(f"`{name}`", kind, text) for name, kind, text in _described(body)]
            if title == "Attributes":
                rows += (
                    (f"`{name}`", _property_type(member), inspect.getdoc(member))
                    for name, member in _members(thing).items()
                    if isinstance(member, property | cached_property)
                )
            yield _table((title.removesuffix("s"), "Type", "Meaning"), rows)
        else:
            for name, kind, text in _described(body):
                yield f"**{title}** `{f'{name}: {kind}' if kind else name}`. {text}"


def _property_type(member: property | cached_property) -> str:
    getter = member.fget if isinstance(member, property) else member.func
    name = inspect.signature(getter).return_annotation.__name__
    return "pandas.DataFrame" if name == "DataFrame" else name


def _reference(name: str, thing: Any, level: str) -> Iterator[str]:
    yield f"{level} `{name}`"
    if not inspect.isclass(thing) or "\nParameters\n" in inspect.getdoc(thing):
        yield _signature(name, thing)
    yield from _docstring(thing)
    for own, member in _members(thing).items() if inspect.isclass(thing) else ():
        if callable(member):
            yield from _reference(f"{thing.__name__}.{own}", member, f"{level}#")


def api() -> Iterator[str]:
    groups = _public()
    links = {
        title: ", ".join(f"[`{n.split('.')[-1]}`](#{n.replace('.', '').lower()})" for n in group)
        for title, group in groups.items()
    }
    yield _table(("Group", "Names"), links.items())
    for title, group in groups.items():
        yield f"## {title}"
        for name, thing in group.items():
            yield from _reference(name, thing, "###")


_MAKERS = {f.__name__: f for f in (settings, series, shapes, tables, catalogue, plan, hourly, api)}


def filled(page: str) -> str:
    """The page with its generated parts up to date."""
    return _PART.sub(lambda part: "\n\n".join([part[1][:-1], *_MAKERS[part[2]](), part[3]]), page)


if __name__ == "__main__":
    for path in sorted(DOCS.glob("*.md")):
        if (text := filled(old := path.read_text(encoding="utf-8"))) != old:
            path.write_text(text, encoding="utf-8")
