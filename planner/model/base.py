"""The base class and field types that all file models share."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
)

from tightwave.planner.model.problems import as_record_error

_CONTROL = r"\x00-\x1f\x7f-\x9f\ufffe\uffff"
_CONTROL_CHARACTER = re.compile(f"[{_CONTROL}]")


class Record(BaseModel):
    """A frozen value that refuses unknown keys, NaN and infinity. It does so with a `RecordError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    if not TYPE_CHECKING:  # Type checkers must go on seeing pydantic's own signatures.

        def __init__(self, /, **data):
            try:
                super().__init__(**data)
            except ValidationError as error:
                raise as_record_error(type(self), error) from None

        # Without this mark, pydantic would call `__init__` for every nested record, which is several times slower.
        __init__.__pydantic_base_init__ = True

        @classmethod
        def model_validate(cls, obj, **options):
            try:
                return super().model_validate(obj, **options)
            except ValidationError as error:
                raise as_record_error(cls, error) from None

        @classmethod
        def model_validate_json(cls, json_data, **options):
            try:
                return super().model_validate_json(json_data, **options)
            except ValidationError as error:
                raise as_record_error(cls, error) from None

    def replace(self, **changes: Any) -> Self:
        """A validated copy. Unlike `model_copy`, it carries no stale cached property along."""
        return type(self)(**{name: getattr(self, name) for name in self.model_fields_set} | changes)

    def __getstate__(self) -> dict[Any, Any]:
        """Without the cached properties, which another thread may be filling."""
        return super().__getstate__() | {"__dict__": {name: getattr(self, name) for name in type(self).model_fields}}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _printable(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be empty")
    if not text.isprintable() and _CONTROL_CHARACTER.search(text):
        raise ValueError("must not hold control characters")
    return text


def unless_empty(value: Any, validate: ValidatorFunctionWrapHandler) -> Any:
    return value if value == "" else validate(value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("must be [lowest, highest]")
    return pair


def given_in_schema(key: str) -> dict[str, Any]:
    """The JSON schema of a record that has this key, and not as null."""
    return {"required": [key], "properties": {key: {"not": {"type": "null"}}}}


def refuse_repeats(what: str, names: Iterable[Hashable]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{what} {name!r} appears {count} times")


_SPACE = r" \xa0\u1680\u2000-\u200a\u2028\u2029\u202f\u205f\u3000"
_PRINTABLE_IN_SCHEMA = Field(json_schema_extra={"pattern": f"^[{_SPACE}]*[^{_SPACE}{_CONTROL}][^{_CONTROL}]*$"})

Name = Annotated[str, Field(max_length=200), AfterValidator(_printable), _PRINTABLE_IN_SCHEMA]
LinkId = Annotated[str, Field(max_length=410), AfterValidator(_printable), _PRINTABLE_IN_SCHEMA]
"""It has room for the id that two of the longest names give."""
Number = Annotated[float, BeforeValidator(_not_boolean)]
Count = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Decibels = Annotated[Number, Field(ge=-100, le=100)]
GuardDb = Annotated[Number, Field(ge=0, le=30)]
LossDb = Annotated[Number, Field(ge=0, le=100)]
FrequencyThz = Annotated[Number, Field(ge=150, le=250)]
WidthGhz = Annotated[Number, Field(ge=1, le=20_000)]
Psd = Annotated[Number, Field(ge=1e-6, le=1e5)]
FrequencyRange = Annotated[tuple[FrequencyThz, FrequencyThz], AfterValidator(_ascending)]
PowerRange = Annotated[tuple[Decibels, Decibels], AfterValidator(_ascending)]
PsdRange = Annotated[tuple[Psd, Psd], AfterValidator(_ascending)]
