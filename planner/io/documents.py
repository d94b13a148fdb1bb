"""JSON and YAML documents, to and from models."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from tightwave.planner.io.layout import json_text, yaml_text
from tightwave.planner.io.storage import read_text, write_atomically
from tightwave.planner.io.syntax import lines_of, parse_json, parse_yaml
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.problems import PROBLEMS_SHOWN, Place, Problem, problems_of

__all__ = [
    "json_text",
    "load_model",
    "parse_document",
    "parse_model",
    "read_document",
    "write_atomically",
    "write_document",
]

Model = TypeVar("Model", bound=BaseModel)
Locate = Callable[[Sequence[Place]], Sequence[int | None]]
"""Gives the line on which each place stands, where that is known."""

FORMAT = 1
_YAML_SUFFIXES = (".yaml", ".yml")


def read_document(path: Path) -> Any:
    return parse_document(read_text(path), path)


def parse_document(text: str, path: Path) -> Any:
    """JSON or YAML, as the file's name says, or else as its text looks."""
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    suffix = path.suffix.lower()
    is_json = suffix == ".json" or (suffix not in _YAML_SUFFIXES and "".join(text[:200].split()).startswith('{"'))
    return (parse_json if is_json else parse_yaml)(text, str(path))


def parse_model(model: type[Model], data: Any, source: str, locate: Locate | None = None) -> Model:
    """Validate `data`, or raise an `InputError` that names the source, the place and the cause."""
    if "format" in model.model_fields and isinstance(data, dict) and "format" in data:
        data = data | {"format": _known_format(data["format"], source)}
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = problems_of(model, error)
    raise InputError(_report(problems, source, locate))


def _known_format(given: Any, source: str) -> int:
    """Judged before all else, because a newer file's new keys are not the user's mistakes."""
    if str(given) in (f"{FORMAT}", f"{FORMAT}.0"):
        return FORMAT
    if str(given).isdecimal() and len(str(given)) < 6 and int(given) > FORMAT:
        raise InputError(f"{source}: format {given} needs a newer Tightwave; this one reads format {FORMAT}")
    raise InputError(f"{source}: format: must be {FORMAT}")


def _report(problems: Sequence[Problem], source: str, locate: Locate | None) -> str:
    shown = problems[:PROBLEMS_SHOWN]
    lines = locate([problem.place for problem in shown]) if locate else [None] * len(shown)
    messages = [f"{source}{f', line {line}' if line else ''}: {each}" for each, line in zip(shown, lines, strict=True)]
    return "\n  ".join(messages + ["and more"] * (len(problems) > len(shown)))


def load_model(model: type[Model], path: Path, screen: Callable[[Any], None] | None = None) -> Model:
    """`screen` sees the data first, and may refuse a file of another kind with better advice."""
    text = read_text(path)
    data = parse_document(text, path)
    if screen:
        screen(data)
    return parse_model(model, data, str(path), lambda places: lines_of(text, places))


def write_document(path: Path, data: Any, *, private: bool = False) -> None:
    """Write YAML or JSON, as the file's name asks."""
    write_atomically(path, (yaml_text if path.suffix.lower() in _YAML_SUFFIXES else json_text)(data), private=private)
