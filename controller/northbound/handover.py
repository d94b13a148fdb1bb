"""The use cases that change a testbed, for the command line and `Lab`.

Each runs in this process if it can have the state folder. While `serve` holds that, it is handed over as a job, and
gives the same result. A dry run needs no state folder, and so always runs here.
"""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING, NoReturn, TypeVar
from urllib.parse import quote

from tightwave.controller.app import adoption, changes, lightpaths, requests, restoration, services
from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest
from tightwave.controller.app.lightpaths import LightpathResult
from tightwave.controller.app.results import AdoptResult, ChangeResult, RestoreResult, Result, ServiceResult, TuneResult
from tightwave.controller.app.scan_requests import ScanRequest
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.model.plan import Plan
from tightwave.planner.rmsa.options import PlanOptions

if TYPE_CHECKING:
    from tightwave.controller.app.scan import OnRow
    from tightwave.controller.app.scan_result import ScanResult
    from tightwave.controller.northbound.rest.client import Client

R = TypeVar("R", bound=Result)


def _runs_here(context: Context, *, dry_run: bool = False) -> bool:
    return dry_run or context.controller.store.claim()


def _client(context: Context) -> AbstractAsyncContextManager["Client"]:
    from tightwave.controller.northbound.rest.client import connected  # aiohttp is slow to import

    return connected(context)


def _path(collection: str, name: str) -> str:
    return f"{collection}/{quote(name, safe='')}"


async def _hand_over(
    context: Context, kind: type[R], method: str, path: str, request: requests.ChangeRequest, plan: Plan | None = None
) -> R:
    """A job cannot ask the user. So the question comes first, from a dry run."""
    async with _client(context) as client:
        body = request.model_dump(mode="json", exclude_unset=True)
        if plan:
            body["plan"] = await client.upload(plan)
        if context.confirm:
            preview = await client.run(kind, method, path, body | {"dry_run": True}, quietly=True)
            _confirm(context, preview)
            if plan and isinstance(preview, ChangeResult):
                body["base"] = preview.base
        return await client.run(kind, method, path, body)


def _confirm(context: Context, preview: Result) -> None:
    change = preview if isinstance(preview, ChangeResult) else getattr(preview, "change", None)
    if change and change.changes:
        context.ask(changes.question(change.tally, change.interrupted), change.changes)
    elif isinstance(preview, AdoptResult) and preview.lightpaths:
        context.ask(adoption.QUESTION, preview.lightpaths)


async def apply(context: Context, plan: Plan, options: requests.ApplyOptions) -> ChangeResult:
    if _runs_here(context, dry_run=options.dry_run or options.xml):
        return await changes.apply(context, plan, options)
    return await _hand_over(context, ChangeResult, "POST", "jobs/apply", options, plan)


async def rollback(context: Context, request: requests.RollbackRequest) -> ChangeResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await changes.rollback(context, request)
    return await _hand_over(context, ChangeResult, "POST", "jobs/rollback", request)


async def teardown(context: Context, request: requests.TeardownRequest) -> ChangeResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await changes.teardown(context, request)
    return await _hand_over(context, ChangeResult, "POST", "jobs/teardown", request)


async def restore(context: Context, options: requests.AdditionOptions) -> RestoreResult:
    if _runs_here(context, dry_run=options.dry_run):
        return await restoration.restore(context, options)
    return await _hand_over(context, RestoreResult, "POST", "jobs/restore", options)


async def adopt(context: Context, request: requests.ChangeRequest) -> AdoptResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await adoption.adopt(context, request)
    return await _hand_over(context, AdoptResult, "POST", "jobs/adopt", request)


async def add_service(context: Context, request: requests.ServiceRequest) -> ServiceResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await services.add_service(context, request)
    return await _hand_over(context, ServiceResult, "POST", "services", request)


async def release_service(context: Context, name: str, request: requests.ChangeRequest) -> ServiceResult:
    services.find_service(context.controller.store, name)
    if _runs_here(context, dry_run=request.dry_run):
        return await services.release_service(context, name, request)
    return await _hand_over(context, ServiceResult, "DELETE", _path("services", name), request)


async def add_lightpath(context: Context, request: LightpathRequest) -> LightpathResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await lightpaths.add_lightpath(context, request)
    return await _hand_over(context, LightpathResult, "POST", "lightpaths", request)


async def set_lightpath(context: Context, name: str, request: LightpathChange) -> LightpathResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await lightpaths.set_lightpath(context, name, request)
    lightpaths.find_circuit(context.controller.store, name)  # not every text can be part of a URL
    return await _hand_over(context, LightpathResult, "PATCH", _path("lightpaths", name), request)


async def remove_lightpath(context: Context, name: str, request: requests.ChangeRequest) -> LightpathResult:
    if _runs_here(context, dry_run=request.dry_run):
        return await lightpaths.remove_lightpath(context, name, request)
    lightpaths.find_circuit(context.controller.store, name)
    return await _hand_over(context, LightpathResult, "DELETE", _path("lightpaths", name), request)


async def scan(context: Context, request: ScanRequest, on_row: "OnRow" = lambda _: None) -> "ScanResult":
    from tightwave.controller.app import scan as scanning
    from tightwave.controller.app.scan_result import ScanResult

    if _runs_here(context, dry_run=request.dry_run):
        return await scanning.scan(context, request, on_row)
    seen = 0

    def pass_on(so_far: ScanResult) -> None:
        nonlocal seen
        new, seen = so_far.points[seen:], max(seen, len(so_far.points))
        for point in new:
            on_row(point)

    async with _client(context) as client:
        body = request.model_dump(mode="json", exclude_unset=True)
        if context.confirm:
            planned = await client.run(ScanResult, "POST", "jobs/scan", body | {"dry_run": True}, quietly=True)
            if any(point.state == "planned" for point in planned.points):
                context.ask(scanning.question(planned))
        return await client.run(ScanResult, "POST", "jobs/scan", body, on_partial=pass_on)


async def tune(context: Context, options: PlanOptions, settings: TuneSettings) -> TuneResult:
    from tightwave.controller.app import tuning  # SciPy is slow to import

    if _runs_here(context):
        return await tuning.tune(context, options, settings)
    async with _client(context) as client:
        context.ask("This may change any lightpath that is not pinned. Go ahead?")
        return await client.run(TuneResult, "POST", "jobs/tune", _tune_body(options, settings))


async def watch(
    context: Context,
    options: PlanOptions,
    settings: TuneSettings,
    on_end: Callable[[TuneResult], None] = lambda _: None,
) -> NoReturn:
    from tightwave.controller.app import tuning

    if _runs_here(context):
        await tuning.watch(context, options, settings, on_end)
    async with _client(context) as client:
        context.ask(tuning.WATCH_QUESTION)
        body = _tune_body(options, settings) | {"watch": True}
        await client.run(TuneResult, "POST", "jobs/tune", body, on_partial=on_end)
    raise AssertionError("a watch ends only by failing or by being cancelled")


def _tune_body(options: PlanOptions, settings: TuneSettings) -> dict[str, object]:
    return options.model_dump(mode="json", exclude_unset=True) | settings.model_dump(mode="json", exclude_unset=True)
