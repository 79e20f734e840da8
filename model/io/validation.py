"""pydantic's errors in plain language."""

import types
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError

from dcnep.model.errors import Problem, nearest
from dcnep.model.series.by_year import YearPath

_BOUNDS = {
    "greater_than": ("too small", "above", "gt"),
    "greater_than_equal": ("too small", "of at least", "ge"),
    "less_than": ("too large", "below", "lt"),
    "less_than_equal": ("too large", "of at most", "le"),
}
_KINDS = {
    "int": ("a whole number", "Write one such as 3."),
    "float": ("a number", "Write one such as 12.5, without a unit."),
    "finite": ("a finite number", "Write one such as 12.5."),
    "bool": ("yes or no", "Write true or false."),
    "string": ("text", "Write it in quotation marks."),
    "path": ("a path", "Write it in quotation marks."),
    "tuple": ("a list", "Write one such as [1, 2]."),
    "list": ("a list", "Write one such as [1, 2]."),
    "dict": ("a table of keys", "Write it as a [section] or as { key = value }."),
    "model": ("a table of keys", "Write it as a [section] or as { key = value }."),
}


def problems_from(
    error: ValidationError, model: type[BaseModel], file: str, row: int | None = None
) -> list[Problem]:
    """One problem for each invalid field of `model`, named by its dotted path."""
    found = []
    for detail in error.errors(include_url=False):
        ends_in_key = detail["type"] in ("extra_forbidden", "missing")
        path, owners, expected = _field_path(model, detail["loc"], ends_in_key)
        problem = Problem(*_message_and_remedy(detail, owners, expected), file, row, path)
        found.append((_may_be_follow_on(detail["type"]), problem))
    # A value fails once for each member of a union, and a list is "too short" once its invalid
    # items are dropped. Such errors count only where nothing more specific was found.
    reported = {problem.field for follow_on, problem in found if not follow_on}
    for _, problem in found:
        parts = problem.field.split(".")
        reported.update(".".join(parts[:end]) for end in range(1, len(parts)))
    problems = []
    for follow_on, problem in found:
        if not follow_on or problem.field not in reported:
            problems.append(problem)
            reported.add(problem.field)
    return list(dict.fromkeys(problems))


def split_remedy(text: str) -> tuple[str, str]:
    """Cause and remedy from "cause. Remedy."; a full stop inside quotes does not part them."""
    for at in range(len(text) - 2):
        ends = text[at : at + 2] == ". " and not text[at + 2].islower()
        if ends and not (text[0] in "'\"" and text[:at].count(text[0]) == 1):
            return text[:at], text[at + 2 :]
    return text, "Correct the value."


def members(annotation: Any) -> Iterator[Any]:
    """The plain types that an annotation allows, through unions, aliases and `Annotated`."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from members(get_args(annotation)[0])
    elif origin in (Union, types.UnionType):
        for member in get_args(annotation):
            yield from members(member)
    elif hasattr(annotation, "__value__"):
        yield from members(annotation.__value__)
    elif annotation is not type(None):
        yield annotation


def choices(kinds: list[Any]) -> list[Any]:
    """The values of the `Literal` types among `kinds`."""
    return [value for kind in kinds if get_origin(kind) is Literal for value in get_args(kind)]


def _may_be_follow_on(error_type: str) -> bool:
    return error_type.endswith(("_type", "_parsing")) or error_type in (
        "literal_error",
        "too_short",
    )


def _fields(kind: Any) -> dict[str, Any]:
    if get_origin(kind) is None and isinstance(kind, type) and issubclass(kind, BaseModel):
        return {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    return {}


def _field_path(
    model: Any, location: tuple[int | str, ...], ends_in_key: bool
) -> tuple[str, list[Any], list[Any]]:
    """The dotted path of a location, the types that hold its last key, and the types it takes.

    Between the keys, a location has pydantic's labels for the members of unions.
    """
    path: list[str] = []
    owners: list[Any] = []
    kinds = [model]
    for at, step in enumerate(location, 1):
        named = [kind for kind in kinds if _is_named(kind, step)]
        inner = [member for kind in kinds for member in _inside(kind, step)]
        is_label = not inner or (len(kinds) > 1 and bool(named))
        if step == "[key]":
            kinds = [m for kind in owners for arg in get_args(kind)[:1] for m in members(arg)]
        elif kinds and is_label and not (ends_in_key and at == len(location)):
            kinds = named or kinds
        else:
            path.append(str(step))
            owners, kinds = kinds, inner
    return ".".join(path), owners, kinds


def _is_named(kind: Any, step: int | str) -> bool:
    tags = [tag for field in _fields(kind).values() for tag in choices(list(members(field)))]
    name = getattr(kind, "__name__", "")
    return (
        step in tags or step == name or str(step).startswith(f"{name}[") or f" {name}]" in str(step)
    )


def _inside(kind: Any, step: int | str) -> Iterator[Any]:
    origin, arguments = get_origin(kind), get_args(kind)
    if step in _fields(kind):
        yield from members(_fields(kind)[str(step)])
    elif kind is YearPath:
        yield float
    elif isinstance(origin, type) and issubclass(origin, Mapping):
        yield from members(arguments[1])
    elif arguments and origin is not Literal and isinstance(step, int):
        fixed = origin is tuple and ... not in arguments and step < len(arguments)
        yield from members(arguments[step if fixed else 0])


def _message_and_remedy(
    detail: Mapping[str, Any], owners: list[Any], expected: list[Any]
) -> tuple[str, str]:
    kind, context, given = detail["type"], detail.get("ctx", {}), detail["input"]
    shown = repr(given) if len(repr(given)) <= 60 else repr(given)[:57] + "..."
    if kind == "extra_forbidden":
        name = str(detail["loc"][-1])
        valid = [field for owner in owners for field in _fields(owner)]
        return f"The key {name!r} is unknown", nearest(name, dict.fromkeys(valid))
    if kind == "missing":
        return "A value is required", "Add it."
    if kind in ("value_error", "assertion_error"):
        return split_remedy(str(context["error"]))
    if kind in _BOUNDS:
        cause, relation, bound = _BOUNDS[kind]
        return f"{shown} is {cause}", f"Give a value {relation} {context[bound]}."
    if kind in ("literal_error", "enum"):
        valid = [str(value) for value in choices(expected)]
        remedy = nearest(str(given), valid) if valid else f"Use {context['expected']}."
        return f"{shown} is not a choice here", remedy
    if kind == "union_tag_invalid":
        tags = [tag.strip("' ") for tag in context["expected_tags"].split(",")]
        message = f"{context['tag']!r} is not a choice for {context['discriminator']}"
        return message, nearest(context["tag"], tags)
    if kind == "union_tag_not_found":
        return f"The key {context['discriminator']} is missing", "Add it."
    if kind.endswith(("too_short", "too_long")):
        limit = context.get("min_length", context.get("max_length"))
        length, relation = ("short", "least") if kind.endswith("short") else ("long", "most")
        parts = "character(s)" if kind.startswith("string") else "item(s)"
        return f"{shown} is too {length}", f"Give at {relation} {limit} {parts}."
    if kind.split("_")[0] in _KINDS and kind != "string_pattern_mismatch":
        wanted, remedy = _KINDS[kind.split("_")[0]]
        return f"{shown} is not {wanted}", remedy
    return f"{shown} cannot be used", f"{detail['msg']}."
