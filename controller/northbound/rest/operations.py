"""An operation is a typed function. Its signature drives both the checks on its input and the API's description."""

import asyncio
import codecs
import inspect
import re
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from pydantic import BaseModel, ValidationError
from pydantic_core import from_json, to_json

from tightwave.controller.app.requests import LARGEST_ID
from tightwave.controller.app.scan_requests import StepsError
from tightwave.controller.daemon.runtime import Runtime
from tightwave.controller.northbound.rest.problems import RefusalError
from tightwave.controller.northbound.rest.tokens import Token
from tightwave.planner.io.documents import parse_document, parse_model
from tightwave.planner.io.storage import decode
from tightwave.planner.io.syntax import lines_of
from tightwave.planner.model.problems import problems_of

JSON = "application/json"
YAML = "application/yaml"
API = "/api/v1"
KEY_PATTERN = r"^[!-~]{1,200}$"

Function = TypeVar("Function", bound=Callable[..., Awaitable[Any]])
_PARAMETER = re.compile(r"\{(\w+)\}")


@dataclass(frozen=True)
class Call:
    """The first argument of every operation. The others are `query`, `body`, and the path's parameters."""

    request: web.Request
    runtime: Runtime
    token: Token

    @property
    def idempotency_key(self) -> str | None:
        """Each token has keys of its own."""
        key = self.request.headers.get("Idempotency-Key")
        if key is not None and not re.fullmatch(KEY_PATTERN, key):
            raise RefusalError(422, "Idempotency-Key: must be up to 200 printable ASCII characters, with no space")
        return key and f"{key} {self.token.name}"


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    function: Callable[..., Awaitable[Any]]
    status: int
    errors: tuple[int, ...]
    """Beyond those that follow from its method and its arguments."""
    reply: type[BaseModel] | str | None
    """A model or a media type, for a function that makes its own response."""

    @cached_property
    def types(self) -> dict[str, Any]:
        return get_type_hints(self.function)

    @property
    def path_types(self) -> dict[str, type]:
        return {name: self.types[name] for name in _PARAMETER.findall(self.path)}

    @property
    def pattern(self) -> str:
        """The path as the router wants it."""
        shapes = {int: f"[0-9]{{1,{len(str(LARGEST_ID))}}}", str: "[^/]+"}
        return _PARAMETER.sub(lambda found: f"{{{found[1]}:{shapes[self.types[found[1]]]}}}", self.path)

    @property
    def text(self) -> str:
        return inspect.getdoc(self.function) or ""

    async def answer(self, call: Call) -> web.StreamResponse:
        request = call.request
        arguments = {name: kind(request.match_info[name]) for name, kind in self.path_types.items()}
        if "query" in self.types:
            given = {name: request.query.getall(name) for name in request.query}
            values = {name: each[0] if len(each) == 1 else each for name, each in given.items()}
            arguments["query"] = parse_model(self.types["query"], values, "query")
        elif request.query:
            raise RefusalError(422, "query: this operation takes no parameters")
        if "body" in self.types:
            arguments["body"] = await _body(call, self.types["body"])
        result = await self.function(call, **arguments)
        if isinstance(result, web.StreamResponse):
            return result
        return json_response(result.model_dump_json().encode(), self.status)


OPERATIONS: list[Operation] = []
"""Filled by importing the modules that define them."""


def operation(
    method: str,
    path: str,
    *,
    status: int = 200,
    errors: tuple[int, ...] = (),
    reply: type[BaseModel] | str | None = None,
) -> Callable[[Function], Function]:
    def register(function: Function) -> Function:
        OPERATIONS.append(Operation(method, path, function, status, errors, reply))
        return function

    return register


def json_response(body: bytes, status: int = 200) -> web.Response:
    return web.Response(body=body, status=status, content_type=JSON)


async def _body(call: Call, model: type[BaseModel]) -> BaseModel:
    try:
        raw = await asyncio.wait_for(call.request.read(), call.runtime.settings.body_s)
    except TimeoutError:
        raise RefusalError(408, f"body: it did not arrive within {call.runtime.settings.body_s:g} s") from None
    except web.HTTPRequestEntityTooLarge:
        raise RefusalError(413, f"body: larger than the limit of {call.runtime.settings.max_body_mb} MB") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise RefusalError(400, "body: it broke off, or is not encoded as its headers say") from None
    if call.request.content_type == YAML:
        return await asyncio.to_thread(_read_as_file, model, raw)
    try:
        data = _whole_numbers(from_json(raw.removeprefix(codecs.BOM_UTF8) or b"{}"))
    except ValueError as error:
        raise RefusalError(400, f"body: not JSON: {error}") from None
    try:
        return model.model_validate_json(to_json(data), strict=True)
    except ValidationError as error:
        # 422 is for what the OpenAPI description forbids, and no schema can compare one field with another.
        in_conflict = all(isinstance(each.get("ctx", {}).get("error"), StepsError) for each in error.errors())
        raise RefusalError(
            409 if in_conflict else 422, "\n".join(f"body: {each}" for each in problems_of(model, error))
        ) from None


def _read_as_file(model: type[BaseModel], raw: bytes) -> BaseModel:
    """Read YAML or JSON as the command line reads a file: in any encoding, and with line numbers in the errors."""
    text = decode(raw, "body")
    return parse_model(model, parse_document(text, Path("body")), "body", lambda places: lines_of(text, places))


def _whole_numbers(value: Any) -> Any:
    """In JSON 3.0 is an integer, which pydantic's strict mode does not grant."""
    if isinstance(value, dict):
        return {key: _whole_numbers(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_whole_numbers(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
