"""The base of every input record."""

from functools import cache
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from dcnep.model.io.tables.yes_no import parse_yes_no
from dcnep.model.io.validation import members


class Record(BaseModel):
    """Frozen, finite and closed to unknown keys. A field's docstring is its manual entry."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        defer_build=True,  # most records are only ever validated as parts of others
    )

    @model_validator(mode="before")
    @classmethod
    def _yes_or_no(cls, given: Any) -> Any:
        """Accept words for yes and no in every boolean field, in a table or in `case.toml`."""
        if not isinstance(given, dict):
            return given
        parsed = {name: parse_yes_no(given[name]) for name in _yes_no_keys(cls) if name in given}
        return given | {name: answer for name, answer in parsed.items() if answer is not None}


@cache
def _yes_no_keys(record: type[BaseModel]) -> tuple[str, ...]:
    return tuple(
        field.alias or name
        for name, field in record.model_fields.items()
        if list(members(field.annotation)) == [bool]
    )
