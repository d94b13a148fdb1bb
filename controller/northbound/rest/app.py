"""The web application: the operations behind their guards, and the few routes that need no token."""

import logging
import time
from collections.abc import Sequence
from functools import cache
from importlib import import_module

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic_core import to_json

from tightwave.controller.daemon.logs import log
from tightwave.controller.daemon.runtime import Runtime
from tightwave.controller.northbound.dashboard import STATIC
from tightwave.controller.northbound.rest.guards import SECURITY_HEADERS, authorise, refuse_other_sites
from tightwave.controller.northbound.rest.openapi import describe
from tightwave.controller.northbound.rest.operations import JSON, OPERATIONS, Call, Operation
from tightwave.controller.northbound.rest.problems import problem, status_of
from tightwave.controller.northbound.rest.tokens import Token
from tightwave.planner.model.errors import TightwaveError

for _module in ("reading", "stream", "changing"):
    import_module(f"{__package__}.{_module}")

_TOKEN = web.RequestKey("token", Token)
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}


def build_app(runtime: Runtime, tokens: Sequence[Token], extra: Sequence[Operation] = ()) -> web.Application:
    """`extra` are operations that only this server has."""
    operations = (*OPERATIONS, *extra)
    public = _public_routes(runtime, operations)

    @web.middleware
    async def guarded(request: web.Request, handler: Handler) -> web.StreamResponse:
        started = time.perf_counter()
        resource = request.match_info.route.resource
        route = resource.canonical if resource else "none"
        try:
            refuse_other_sites(request, runtime.settings)
            if request.path not in public:
                request[_TOKEN] = authorise(request, tokens)
            response = await handler(request)
        except Exception as error:
            response = _problem(request, error)
        taken_s = time.perf_counter() - started
        runtime.metrics.requests.labels(route, response.status).observe(taken_s)
        log(
            "request",
            logging.DEBUG if request.method == "GET" and response.status < 400 else logging.INFO,
            method=request.method,
            route=route,  # never the URL, in which a careless client may put its token
            status=response.status,
            ms=round(taken_s * 1e3, 1),
            actor=request[_TOKEN].name if _TOKEN in request else None,
            client=request.remote,
        )
        return response

    def handler_of(operation: Operation) -> Handler:
        async def handle(request: web.Request) -> web.StreamResponse:
            return await operation.answer(Call(request, runtime, request[_TOKEN]))

        return handle

    app = web.Application(middlewares=[guarded], client_max_size=runtime.settings.max_body_mb << 20)
    app.on_response_prepare.append(_add_security_headers)
    app.add_routes(web.get(path, handler) for path, handler in public.items())
    app.add_routes(web.route(each.method, each.pattern, handler_of(each), **_no_head(each)) for each in operations)
    return app


def _no_head(operation: Operation) -> dict[str, bool]:
    return {"allow_head": False} if operation.method == "GET" else {}


def _public_routes(runtime: Runtime, operations: tuple[Operation, ...]) -> dict[str, Handler]:
    def fixed(content: bytes, media_type: str) -> Handler:
        async def handle(_: web.Request) -> web.Response:
            return web.Response(body=content, content_type=media_type, charset=None if media_type == JSON else "utf-8")

        return handle

    files = {
        f"/static/{path.relative_to(STATIC).as_posix()}": fixed(path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for path in STATIC.rglob("*")
        if path.suffix in _MEDIA_TYPES
    }
    return files | {
        "/": fixed((STATIC / "dashboard.html").read_bytes(), "text/html"),
        "/healthz": fixed(b'{"status":"ok"}', JSON),
        "/openapi.json": fixed(_description(operations, runtime.settings.max_body_mb), JSON),
    }


@cache
def _description(operations: tuple[Operation, ...], max_body_mb: int) -> bytes:
    return to_json(describe(operations, max_body_mb))


def _problem(request: web.Request, error: Exception) -> web.Response:
    if isinstance(error, TightwaveError):
        return problem(status_of(error), str(error))
    if isinstance(error, web.HTTPException):
        response = problem(error.status, f"there is no such operation for {request.method}; /openapi.json lists them")
        if "Allow" in error.headers:
            response.headers["Allow"] = error.headers["Allow"]
        return response
    log("a request failed unexpectedly", logging.ERROR, error=error)
    return problem(500, "internal error; the service's log has more")


async def _add_security_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(SECURITY_HEADERS)
    response.headers["Server"] = "tightwave"
