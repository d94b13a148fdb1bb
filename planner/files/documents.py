"""JSON and YAML documents, to and from models."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ValidationError

from tightwave.planner.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def read_document(path: Path) -> Any:
    try:
        text = path.read_text(encoding="utf-8-sig")
        return json.loads(text) if path.suffix.lower() == ".json" else yaml.safe_load(text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise InputError(f"{path}: {error}") from None


def parse_model(model: type[Model], data: Any, source: str) -> Model:
    """Validate `data`, or raise an `InputError` that names the source, the place and the cause."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [f"{'.'.join(map(str, problem['loc']))}: {problem['msg']}" for problem in error.errors()]
        raise InputError(f"{source}: {'; '.join(problems)}") from None


def load_model(model: type[Model], path: Path) -> Model:
    return parse_model(model, read_document(path), str(path))


def write_atomically(path: Path, text: str, *, private: bool = False) -> None:
    """Readers see the old file or the whole new one. A private file is never readable by others."""
    try:
        descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}.")
        with os.fdopen(descriptor, "w", encoding="utf-8") as file:
            file.write(text)
        os.chmod(temporary, 0o600 if private else 0o644)
        os.replace(temporary, path)
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror}") from None


def write_document(path: Path, data: Any, *, private: bool = False) -> None:
    """Write YAML or JSON, as the file's name asks."""
    as_yaml = path.suffix.lower() in (".yaml", ".yml")
    text = yaml.safe_dump(data, sort_keys=False, allow_unicode=True) if as_yaml else json_text(data)
    write_atomically(path, text, private=private)


def json_text(data: Any) -> str:
    return json.dumps(data, indent=1, ensure_ascii=False) + "\n"
