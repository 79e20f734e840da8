"""Reading a case folder: `case.toml`, its grid, its tables and its series."""

import copy
import tomllib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dcnep.model.arrays import Floats
from dcnep.model.case import Case, Origin
from dcnep.model.errors import InputError, Problem, listed, nearest
from dcnep.model.grid.generators import generator_columns, weather_models
from dcnep.model.grid.profiles import ProfileSet
from dcnep.model.io.case.checks import (
    Finding,
    case_problems,
    grid_numbers,
    measure_problems,
    shapes_in_use,
)
from dcnep.model.io.case.folders import CASE_FILE
from dcnep.model.io.case.heat_routes import along_lines
from dcnep.model.io.case.overrides import (
    anchored,
    assign,
    check_depth,
    is_series,
    plain_changes,
    row_names,
)
from dcnep.model.io.case.plausibility import plausibility_warnings
from dcnep.model.io.case.profile_files import add_profile_files
from dcnep.model.io.case.remarks import with_notes
from dcnep.model.io.networks.grid_file import read_grid
from dcnep.model.io.networks.grid_profiles import add_grid_profiles, has_profiles, without_profiles
from dcnep.model.io.tables.rows import read_rows
from dcnep.model.io.tables.sheets import Dialect
from dcnep.model.io.text import read_text
from dcnep.model.io.validation import problems_from
from dcnep.model.recent import Recent
from dcnep.model.series.shapes import STANDARD_SHAPES, standard_shape
from dcnep.model.series.sources import BUILT_IN, SeriesSource, resolve
from dcnep.model.settings import CASE_FORMAT, TABLES, Settings
from dcnep.model.technology import Conductor

_MOST_BYTES = 5_000_000
_passed_grid: Recent[None] = Recent(1)
"""Each variant and each point of a sweep brings the same grid."""


@cache
def default_catalogue() -> dict[str, Any]:
    """The entries that every case starts with."""
    return tomllib.loads((files("dcnep.model") / "catalogue.toml").read_text(encoding="utf-8"))


@dataclass
class _Reading:
    """The state of reading one case. It collects problems, so that all are reported at once."""

    folder: Path
    changed: set[str] = field(default_factory=set)
    """The keys changed from outside the case, as by `--set`."""
    problems: list[Problem] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    rows: dict[str, tuple[str, list[int]]] = field(default_factory=dict)
    """For each table read from a file: that file, and the line number of each row."""
    cells: dict[str, str] = field(default_factory=dict)
    """The changed key behind each changed cell, such as `sites.0.max_count`."""
    unread: set[str] = field(default_factory=set)
    """Keys that could not be read. References to them are not checked, to avoid follow-on
    errors."""

    @property
    def file(self) -> str:
        return str(self.folder / CASE_FILE)

    @contextmanager
    def collecting(self, key: str) -> Iterator[None]:
        """Record an InputError raised while reading `key`, and carry on."""
        try:
            yield
        except InputError as error:
            self.unread.add(key)
            self.problems += [self._located(problem, key) for problem in error.problems]

    def _located(self, problem: Problem, key: str) -> Problem:
        problem = replace(problem, field=problem.field or key)
        if problem.file in ("--set", CASE_FILE):
            return self.attributed(replace(problem, file=self.file))
        return (
            problem if problem.file else replace(problem, file=self.rows.get(key, [self.file])[0])
        )

    def as_problem(self, finding: Finding) -> Problem:
        """A finding with the file and line, or the changed key, that it comes from."""
        problem = Problem(finding.message, finding.remedy, self.file, None, finding.field)
        if finding.table == "grid":
            return replace(problem, file=self.rows["grid"][0])
        if key := self.cells.get(f"{finding.table}.{finding.position}.{finding.field}"):
            return replace(problem, file="--set", field=key)
        if finding.position < len(self.rows.get(finding.table, ((), ()))[1]):
            file, lines = self.rows[finding.table]
            return replace(problem, file=file, row=lines[finding.position])
        if finding.table:
            return replace(
                problem, field=f"{finding.table}[{finding.position + 1}].{finding.field}"
            )
        return self.attributed(problem)

    def attributed(self, problem: Problem) -> Problem:
        """Attribute a problem in a changed key to `--set`, and not to the file."""
        if key := self.cells.get(".".join(problem.field.split(".")[:3])):
            return replace(problem, file="--set", field=key)
        overridden = any(
            f"{key}.".startswith(f"{problem.field}.") or problem.field.startswith(f"{key}.")
            for key in self.changed
        )
        return replace(problem, file="--set") if overridden else problem

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))


def read_case(
    folder: Path,
    changes: Mapping[str, Any] | None = None,
    check_grid: Callable[[Any], None] = lambda net: None,
) -> Case:
    """Read and check the case in `folder`, after `changes` to its dotted keys.

    The key `variant` applies `[variants.NAME]` first. `check_grid` may raise for problems that
    would stop a power flow. Raises InputError with every problem found.
    """
    changes = {k: anchored(k, v, BUILT_IN) for k, v in plain_changes(changes or {}).items()}
    reading = _Reading(folder, set(changes))
    document = _document(reading, changes)
    settings = _settings(reading, document)
    grid_json, net = _grid(reading, folder / settings.grid.file, check_grid)
    if settings.heat.routes == "along_lines":
        settings, unplaced = along_lines(settings, None if "grid" in reading.unread else net)
        reading.problems += map(reading.as_problem, unplaced)
    reading.problems += map(reading.as_problem, case_problems(settings, net, reading.unread))
    series, origins = _series(reading, settings)
    found = ProfileSet()
    if "grid" not in reading.unread:
        origins |= _profiles(reading, settings, net, found)
    reading.raise_problems()
    grid_json = without_profiles(net) if has_profiles(net) else grid_json
    shapes = {name: series.pop(f"shapes.{name}") for name in settings.shapes}
    case = Case(_without_paths(settings), grid_json, series, shapes, origins, (), found.frozen())
    case = with_shapes_in_use(case, case.net if settings.generation else net)
    reading.problems += map(reading.as_problem, measure_problems(case))
    reading.raise_problems()
    warnings = (
        *reading.warnings,
        *(str(reading.as_problem(warning)) for warning in plausibility_warnings(case)),
    )
    return case.with_same_grid(warnings=warnings)


def with_shapes_in_use(case: Case, net: Any) -> Case:
    """The case with exactly the shapes that it uses, and the origins of the synthetic ones."""
    settings, origins, shapes = case.settings, dict(case.origins), {}
    for name in shapes_in_use(settings, net, case.profiles):
        if name in case.shapes:
            shapes[name] = case.shapes[name]
            continue
        shapes[name] = standard_shape(name, settings.calendar, case.series["temperature"])
        if name != "constant":
            origins[f"shapes.{name}"] = Origin(text=STANDARD_SHAPES[name], synthetic=True)
    followed = generator_columns(net, case.profiles).query("in_service")["shape"]
    for name, model in weather_models(settings).items():
        if len(names := followed.index[followed == name].tolist()):
            text = f"{listed(names)} follow the weather ({model.source})"
            origins[f"generators.{name}"] = Origin(text=text, synthetic=True)
    if list(shapes) == list(case.shapes) and list(case.origins) == sorted(origins):
        return case  # unchanged, so its cached properties are kept
    return replace(case, shapes=shapes, origins=dict(sorted(origins.items())))


def with_grid_profiles(case: Case) -> Case:
    """A stored case, ready to run again. Release 1 left the profiles unread in its grid."""
    net = case.net
    if has_profiles(net):
        found, net = ProfileSet(), copy.deepcopy(net)
        taken = add_grid_profiles(found, net, case.settings.calendar)
        case = replace(
            case,
            grid_json=without_profiles(net),
            profiles=found.frozen(),
            origins={**case.origins, **_profile_origins(taken.origins)},
            warnings=(*case.warnings, *taken.notes),
        )
    return with_shapes_in_use(case, net)


def _profiles(
    reading: _Reading, settings: Settings, net: Any, found: ProfileSet
) -> dict[str, Origin]:
    """Add the grid file's profiles to `found`, and then those of the case's tables."""
    taken = add_grid_profiles(found, net, settings.calendar)
    texts = dict(taken.origins)
    reading.warnings += (f"{Path(settings.grid.file).name}: {note}" for note in taken.notes)
    for table, given in settings.profiles.items():
        with reading.collecting(f"profiles.{table}"):
            where = settings.calendar, reading.folder
            text, notes = add_profile_files(found, net, table, given, *where)
            texts[table] = f"{text}; otherwise {texts[table]}" if table in texts else text
            reading.warnings += (f"profiles.{table}: {note}" for note in notes)
    return _profile_origins(texts)


def _profile_origins(texts: Mapping[str, str]) -> dict[str, Origin]:
    return {f"profiles.{name}": Origin(text=text, synthetic=False) for name, text in texts.items()}


def _grid(reading: _Reading, path: Path, check: Callable[[Any], None]) -> tuple[str, Any]:
    """The grid as JSON and as a net, which is None if it cannot be loaded."""
    reading.rows["grid"] = (str(path), [])
    grid_json, net = "", None
    with reading.collecting("grid"):
        grid_json, net = read_grid(path)

        def passes() -> None:
            if problems := [reading.as_problem(finding) for finding in grid_numbers(net)]:
                raise InputError(*problems)
            check(net)

        _passed_grid.get((grid_json, check), passes)
    return grid_json, net


def _document(reading: _Reading, changes: dict[str, Any]) -> dict[str, Any]:
    """`case.toml` as plain data, with the variant, the changes, its tables and the catalogue.

    Changes to single rows are applied last, since a table's file must be read first.
    """
    document = _parse(reading.folder / CASE_FILE)
    variant = _variant(document, changes.pop("variant", None), reading.file)
    steps = [*variant.items(), *changes.items()]
    document.setdefault("name", reading.folder.resolve().name)
    profiles = document.get("profiles")
    by_table = profiles.values() if isinstance(profiles, dict) else ()
    for entries in (document.get("series"), document.get("shapes"), *by_table):
        if isinstance(entries, dict):
            entries.update({name: _as_table(source) for name, source in entries.items()})
    in_rows = {key for key, _ in steps if key.split(".")[0] in TABLES and key not in TABLES}
    for key, value in steps:
        if key not in in_rows:
            with reading.collecting(key):
                assign(document, key, _as_table(value) if is_series(key) else value)
    for name in [name for name in TABLES if name in document]:
        with reading.collecting(name):
            document[name] = _table(reading, name, document.pop(name))
    for key, value in steps:
        if key in in_rows and key.split(".")[0] not in reading.unread:
            with reading.collecting(key):
                _change_rows(reading, document, key, value)
    return _with_catalogue(document)


def _change_rows(reading: _Reading, document: dict[str, Any], key: str, value: Any) -> None:
    table, name, *rest = key.split(".")
    rows = document.setdefault(table, [])
    assign(document, key, value)
    if key in reading.changed and rest and isinstance(rows, list):
        own = (k for k, each in enumerate(row_names(rows)) if each == name)
        reading.cells |= {f"{table}.{k}.{rest[0]}": key for k in own}


def _parse(path: Path) -> dict[str, Any]:
    text = read_text(path, most_bytes=_MOST_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = "Put text in straight quotes, use decimal points, and write paths with /."
        raise InputError(Problem(f"This is not valid TOML: {error}", remedy, str(path))) from None
    check_depth(document, str(path))
    found = document.get("format")
    if found != CASE_FORMAT:
        newer = isinstance(found, int) and found > CASE_FORMAT
        message = f"Format {found} is from a later dcnep" if newer else "It is missing or wrong"
        remedy = "Upgrade dcnep." if newer else f"Start the file with format = {CASE_FORMAT}."
        raise InputError(Problem(message, remedy, str(path), field="format"))
    return document


def variant_names(folder: Path) -> list[str]:
    """The variants of a case that has been read without a problem."""
    return list(_parse(folder / CASE_FILE).get("variants", ()))


def _variant(document: dict[str, Any], name: Any, file: str) -> dict[str, Any]:
    variants = document.pop("variants", {})
    if not isinstance(variants, dict) or not all(isinstance(v, dict) for v in variants.values()):
        remedy = "Write each as [variants.NAME], with the keys it changes below."
        raise InputError(Problem("This is not a set of tables", remedy, file, field="variants"))
    if name is None or (name == "base" and name not in variants):
        return {}
    if str(name) not in variants:
        remedy = nearest(str(name), ["base", *variants])
        raise InputError(Problem(f"There is no variant {name!r}", remedy, file, field="variants"))
    return plain_changes(variants[str(name)], file)


def _as_table(source: Any) -> Any:
    """Expand the short form of a series, a file name or a built-in source, to its table."""
    if isinstance(source, str):
        return {"source" if source.lower() in BUILT_IN else "file": source}
    return source


def _table(reading: _Reading, name: str, given: Any) -> Any:
    """Rows written in place stay as they are; a file, or a file with options, is read."""
    if not isinstance(given, str | dict):
        return given
    options = {"file": given} if isinstance(given, str) else dict(given)
    if not isinstance(file := options.pop("file", None), str):
        remedy = f'Write {name} = "{name}.csv", or give each row under [[{name}]].'
        raise InputError(Problem("This is neither a file nor rows", remedy, reading.file))
    year_unit = str(options.pop("unit", ""))
    try:
        dialect = Dialect.model_validate(options)
    except ValidationError as error:
        raise InputError(*problems_from(error, Dialect, reading.file)) from None
    rows = read_rows(reading.folder / file, with_notes(TABLES[name]), dialect, year_unit)
    reading.rows[name] = (str(reading.folder / file), [line for line, _ in rows])
    return [row.model_dump() for _, row in rows]


def _with_catalogue(document: dict[str, Any]) -> dict[str, Any]:
    """Merge the case's catalogue entries over the defaults, and note the changes in `source`."""
    for section, defaults in copy.deepcopy(default_catalogue()).items():
        own = document.get(section, {})
        if not isinstance(own, dict):
            continue
        for name, entry in own.items():
            if name in defaults and isinstance(entry, dict) and not _is_own(entry, defaults[name]):
                changed = f"{defaults[name]['source']}; {', '.join(entry)} given by the case"
                entry = {**defaults[name], "source": changed, **entry}
            defaults[name] = entry
        document[section] = defaults
    return document


def _is_own(entry: dict[str, Any], default: dict[str, Any]) -> bool:
    """Whether a case describes a whole cable of its own, under a name that release 1 left free."""
    required = {name for name, each in Conductor.model_fields.items() if each.is_required()}
    return "voltage_kv" in default and required <= entry.keys()


def _settings(reading: _Reading, document: dict[str, Any]) -> Settings:
    """The settings. An invalid section is reported and left out, so the rest is still checked."""
    try:
        return Settings.model_validate(document)
    except ValidationError as error:
        found = problems_from(error, Settings, reading.file)
        reading.problems += (
            reading.attributed(_explain_misplaced_table(problem)) for problem in found
        )
        reading.unread |= {str(detail["loc"][0]) for detail in error.errors()}
    if reading.unread & {"grid", "calendar", "format"}:
        reading.raise_problems()
    return Settings.model_validate({k: v for k, v in document.items() if k not in reading.unread})


def _explain_misplaced_table(problem: Problem) -> Problem:
    """A better remedy for `units = ...` at the end of the file, where TOML puts it in a section."""
    section, _, name = problem.field.rpartition(".")
    if section and name in TABLES and problem.message.endswith("is unknown"):
        return replace(problem, remedy="Move it above the first [section].")
    return problem


def _series(reading: _Reading, settings: Settings) -> tuple[dict[str, Floats], dict[str, Origin]]:
    wanted: list[tuple[str, Any, SeriesSource]] = [
        *((name, name, source) for name, source in settings.series),
        *((f"shapes.{name}", "shape", source) for name, source in settings.shapes.items()),
    ]
    values, origins = {}, {}
    for name, quantity, source in wanted:
        key = name if quantity == "shape" else f"series.{name}"
        with reading.collecting(key):
            resolved = resolve(quantity, source, settings.calendar, reading.folder)
            values[name] = resolved.values
            origins[key] = Origin(text=resolved.origin, synthetic=resolved.synthetic)
            reading.warnings += (f"{key}: {note}" for note in resolved.notes)
    return values, origins


def _without_paths(settings: Settings) -> Settings:
    """Reduce file paths to file names, so that the case's digest does not depend on its folder."""
    document = settings.model_dump()
    tables = (entry for given in document["profiles"].values() for entry in given.values() if entry)
    sources = (*document["series"].values(), *document["shapes"].values(), *tables)
    for entry in (document["grid"], *sources):
        entry["file"] = entry["file"] and Path(entry["file"]).name
    return Settings.model_validate(document)
