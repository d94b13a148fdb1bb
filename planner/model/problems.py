"""Pydantic's findings in plain words: where, and why."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import PydanticCustomError
from pydantic_core.core_schema import ErrorType

from tightwave.planner.model.errors import InputError, TightwaveError, suggestion

Place = Sequence[str | int]

SECRET_KEYS = ("password", "token")
PROBLEMS_SHOWN = 8

_NUMBER = "must be a number"
_WHOLE = "must be a whole number"
_TRUTH = "must be true or false"
_MAPPING = "must be a mapping of keys to values"
_LIST = "must be a list"
_ABOUT_VALUE = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_parsing": _NUMBER,
    "float_type": _NUMBER,
    "int_parsing": _WHOLE,
    "int_type": _WHOLE,
    "int_from_float": _WHOLE,
    "bool_parsing": _TRUTH,
    "bool_type": _TRUTH,
    "literal_error": "must be {expected}",
}
_ABOUT_SHAPE = {
    "missing": "is missing",
    "string_type": "must be text; put it in quotes",
    "string_unicode": "is not valid Unicode text",
    "string_too_short": "must have at least {min_length} characters",
    "string_too_long": "is longer than the limit of {max_length} characters",
    "path_type": "must be the name of a file; put it in quotes",
    "model_type": _MAPPING,
    "dict_type": _MAPPING,
    "tuple_type": _LIST,
    "list_type": _LIST,
    "too_short": "must list at least {min_length}",
    "too_long": "must list at most {max_length:,}",
}
# The checks that span a whole model put the place in front of their message.
_OWN_PLACE = re.compile(r"([a-z_]+(?:\[\d+\]|\.[a-z_]+)*): (.*)", re.DOTALL)
_HARMLESS_VALUE = re.compile(r"[\w.,+-]{0,30}|[-+.,\d ]{1,20}[a-zA-Z/%]{0,6}")


@dataclass(frozen=True)
class Problem:
    place: Place
    cause: str

    def __str__(self) -> str:
        place = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place).lstrip(".")
        return f"{place}: {self.cause}" if place else self.cause


class RecordError(ValidationError, InputError):
    """Wrong values were given to a record. It is pydantic's error, with the same `errors()`, and also one of ours."""

    message = ""

    def __str__(self) -> str:
        return self.message or super().__str__()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self)!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _record_error, (self.title, self.errors(include_url=False), self.message)


def is_for_the_user(error: BaseException) -> bool:
    """Whether a plug-in raised this on purpose. A record that it filled wrongly is its own fault, not bad input."""
    return isinstance(error, TightwaveError) and not isinstance(error, RecordError)


def as_record_error(model: type[BaseModel], error: ValidationError) -> RecordError:
    problems = [str(problem) for problem in problems_of(model, error)]
    if len(problems) > PROBLEMS_SHOWN:
        problems[PROBLEMS_SHOWN:] = ["and more"]
    text = f" {problems[0]}" if len(problems) == 1 else "".join(f"\n  {problem}" for problem in problems)
    return _record_error(error.title, error.errors(include_url=False), f"{model.__name__}:{text}")


def _record_error(title: str, findings: Sequence[Any], message: str) -> RecordError:
    known = set(get_args(ErrorType))
    details = [
        each
        if each["type"] in known
        else each | {"type": PydanticCustomError(each["type"], each["msg"], each.get("ctx"))}
        for each in findings
    ]
    error = RecordError.from_exception_data(title, details)
    error.message = message
    return error


def problems_of(model: type[BaseModel], error: ValidationError) -> list[Problem]:
    """What is wrong, without what merely follows from it. One more than are shown, if there are more."""
    findings = error.errors(include_url=False)[: 10 * PROBLEMS_SHOWN]
    problems = [_problem(model, finding) for finding in findings if not _follows(model, finding, findings)]
    return problems[: PROBLEMS_SHOWN + 1]


def _follows(model: type[BaseModel], finding: Mapping[str, Any], findings: Sequence[Mapping[str, Any]]) -> bool:
    place = finding["loc"]
    if finding["type"] == "too_short":  # pydantic does not count the faulty items
        return any(other["loc"][: len(place)] == place and other is not finding for other in findings)
    if finding["type"] == "missing":  # the key is there, but misspelt
        strays = [other["loc"] for other in findings if other["type"] == "extra_forbidden"]
        keys = _keys_at(model, place[:-1])
        return any(stray[:-1] == place[:-1] and repr(place[-1]) in _key_hint(stray[-1], keys) for stray in strays)
    return False


def _problem(model: type[BaseModel], finding: Mapping[str, Any]) -> Problem:
    place, kind, value = finding["loc"], finding["type"], finding["input"]
    if kind == "extra_forbidden":
        return _unknown_key(place, value, _keys_at(model, place[:-1]))
    if kind in _ABOUT_VALUE:
        return Problem(place, _ABOUT_VALUE[kind].format(**finding.get("ctx", {})) + _instead(value))
    if kind in ("too_short", "too_long") and isinstance(value, str):  # pydantic counts a SecretStr as a list
        kind = f"string_{kind}"
    if kind in _ABOUT_SHAPE:
        return Problem(place, "has no value" if value is None else _ABOUT_SHAPE[kind].format(**finding.get("ctx", {})))
    cause = finding["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if (own := _OWN_PLACE.fullmatch(cause)) and re.split(r"\W", own[1])[0] in _keys_at(model, place):
        steps = [int(step) if step.isdigit() else step for step in re.findall(r"\w+", own[1])]
        return Problem((*place, *steps), own[2])
    return Problem(place, cause)


def _instead(value: Any) -> str:
    if value is None:
        return ", but has no value"
    if isinstance(value, int | float | str) and _HARMLESS_VALUE.fullmatch(str(value)):
        hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", str(value)) else ""
        if re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", str(value)):
            hint = f"; write thousands without a comma{hint.replace('; write', ', and')}"
        return f", not {value!r}{hint}"
    return ""


def _unknown_key(place: Place, value: Any, keys: list[str]) -> Problem:
    key = str(place[-1])
    is_word = re.fullmatch(r"[\w -]{1,60}", key)
    secret = next((each for each in SECRET_KEYS if each in keys), None)
    if secret and (value is None or not is_word):
        # `{password: ab,cd}` and `{password:abcd}` both turn the secret into a key.
        return Problem(place[:-1], f"an unknown key, not shown as it may be a {secret}; put {secret}s in quotes")
    hint = _key_hint(key, keys) or (f"; the keys are {', '.join(keys)}" if keys else "")
    return Problem((*place[:-1], key if is_word else repr(key[:60])), f"unknown key{hint}")


def _key_hint(key: object, keys: list[str]) -> str:
    word = str(key).strip().casefold()
    with_unit = [known for known in keys if known.startswith(f"{word}_") or word.endswith(f"_{known}")]
    return suggestion(with_unit[0] if len(with_unit) == 1 else word, keys)


def _keys_at(model: type[BaseModel], place: Place) -> list[str]:
    models = [model]
    for step in place:
        if isinstance(step, str):
            fields = [each.model_fields[step] for each in models if step in each.model_fields]
            models = [inner for field in fields for inner in _models_in(field.annotation)]
    return list(dict.fromkeys(key for each in models for key in each.model_fields))


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)
