"""Columns in which people keep their own remarks beside a table's rows."""

from functools import cache
from typing import Any, TypeVar

from pydantic import Field, create_model

from dcnep.model.record import Record

_R = TypeVar("_R", bound=Record)
_COLUMNS = ("note", "notes", "comment", "comments", "remark", "remarks", "reason", "description")


@cache
def _extended(row_type: Any) -> Any:
    names = (name for name in _COLUMNS if name not in row_type.model_fields)
    fields: dict[str, Any] = {name: (str | None, Field(None, exclude=True)) for name in names}
    return create_model(row_type.__name__, __base__=row_type, **fields)


def with_notes(row_type: type[_R]) -> type[_R]:
    """The row type with optional remark columns, which `model_dump` leaves out."""
    extended: type[_R] = _extended(row_type)
    return extended
