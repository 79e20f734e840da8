"""The base of every input record."""

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """Frozen, finite and closed to unknown keys. A field's docstring is its manual entry."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
        use_attribute_docstrings=True,
    )
