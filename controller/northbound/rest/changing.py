"""The operations on plans, jobs, lightpaths and services. Each job is one call of a use case."""

import asyncio
from collections.abc import Callable
from typing import Any

from aiohttp import web

from tightwave.controller.app import adoption, changes, lightpaths, measurement, planning, restoration, scan, services
from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest
from tightwave.controller.app.requests import (
    AdditionOptions,
    ChangeRequest,
    PlanRequest,
    RollbackRequest,
    ServiceRequest,
    TeardownRequest,
    TuneRequest,
)
from tightwave.controller.app.results import Result
from tightwave.controller.app.scan_requests import MeasureRequest, ScanRequest
from tightwave.controller.app.scan_result import ScanPoint, ScanResult
from tightwave.controller.app.views import picture
from tightwave.controller.daemon.jobs import Work
from tightwave.controller.daemon.tuning import submit_tune
from tightwave.controller.northbound.rest import schemas
from tightwave.controller.northbound.rest.operations import API, Call, json_response, operation
from tightwave.controller.northbound.rest.problems import RefusalError
from tightwave.controller.northbound.rest.reading import between_changes, discovered
from tightwave.controller.store import plans
from tightwave.controller.store.jobs import KEPT_RESULTS, Job, JobKind, find_result
from tightwave.controller.store.services import Service
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.plan import Plan


def _starts_job(method: str, path: str, *errors: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    return operation(method, API + path, status=202, errors=(409, 429, *errors), reply=Job)


def _request(body: Record, **more: str) -> dict[str, Any]:
    """As the job keeps it, and as it reads back from the store."""
    return more | body.model_dump(mode="json", exclude_unset=True)


def _submit(call: Call, kind: JobKind, body: Record, work: Work, **more: str) -> web.Response:
    return _accepted(
        call.runtime.jobs.submit(kind, call.token.name, _request(body, **more), work, call.idempotency_key)
    )


def _accepted(job: Job) -> web.Response:
    response = json_response(job.model_dump_json().encode(), 202)
    response.headers["Location"] = f"{API}/jobs/{job.id}"
    return response


async def _stored_plan(call: Call, id_: int) -> Plan:
    plan = await asyncio.to_thread(plans.find_plan, call.runtime.store, id_)
    if plan is None:
        raise RefusalError(404, f"there is no plan {id_}; the newest {plans.KEPT_PLANS} are kept")
    return plan


@operation("GET", f"{API}/plans")
async def list_plans(call: Call, query: schemas.Newest) -> schemas.Plans:
    """The plans that were computed or uploaded, the newest first."""
    return schemas.Plans(plans=tuple(plans.newest_plans(call.runtime.store, query.limit)))


@operation("POST", f"{API}/plans", status=201)
async def upload_plan(call: Call, body: Plan) -> plans.PlanEntry:
    """Store a plan file, so that it can be previewed and applied.

    With `Content-Type: application/yaml`, the body may be any plan file that the command line reads.
    """
    entry = await asyncio.to_thread(plans.add_plan, call.runtime.store, body, call.token.name)
    call.runtime.broadcast.note("audit", call.token.name, f"uploaded plan {entry.id}", {"plan": entry.id})
    return entry


@operation("GET", f"{API}/plans/{{id}}")
async def get_plan(call: Call, id: int) -> Plan:
    """A stored plan, as a plan file."""
    return await _stored_plan(call, id)


@operation("GET", f"{API}/plans/{{id}}/preview", errors=(409,))
async def preview_plan(call: Call, id: int, query: schemas.PreviewQuery) -> schemas.Preview:
    """What applying a plan would change. It reads the devices, and changes nothing."""
    controller, plan = call.runtime.controller, await _stored_plan(call, id)
    with between_changes(call) as context:
        try:
            survey = await controller.survey()
        except TightwaveError as error:
            raise RefusalError(503, str(error)) from None
        try:
            result = await changes.preview(context, plan, force=query.force, survey=survey)
        except TightwaveError as error:
            raise RefusalError(409, str(error)) from None
    return schemas.Preview(
        base=result.base,
        summary=result.tally,
        throughput_gbps=result.plan.throughput_gbps,
        upper_bound_gbps=result.plan.upper_bound_gbps,
        interrupted=result.interrupted,
        changes=result.changes,
        warnings=result.warnings,
        ended_services=result.ended_services,
        unmet=result.plan.unmet,
        picture=await asyncio.to_thread(lambda: picture(controller.best_model(survey), result.plan)),
    )


@_starts_job("POST", "/jobs/plan")
async def start_plan(call: Call, body: PlanRequest) -> web.Response:
    """Compute a plan for the network as it is, and store it. Pinned lightpaths and services stay."""
    return _submit(
        call, "plan", body, lambda context: planning.plan(context, body.options, from_scratch=body.from_scratch)
    )


@_starts_job("POST", "/jobs/apply", 404)
async def start_apply(call: Call, body: schemas.ApplyRequest) -> web.Response:
    """Make the devices match a stored plan, all or nothing."""
    if job := call.runtime.jobs.repeated(call.idempotency_key, "apply", _request(body)):
        return _accepted(job)  # its plan may be gone by now
    plan = await _stored_plan(call, body.plan)
    return _submit(call, "apply", body, lambda context: changes.apply(context, plan, body))


@_starts_job("POST", "/jobs/tune")
async def start_tune(call: Call, body: TuneRequest) -> web.Response:
    """Turn spare margin into capacity, in closed loop. Its decisions become events."""
    return _accepted(submit_tune(call.runtime, call.token.name, body, call.idempotency_key))


@_starts_job("POST", "/jobs/rollback")
async def start_rollback(call: Call, body: RollbackRequest) -> web.Response:
    """Return to a plan that was applied earlier, with the services that it had."""
    return _submit(call, "rollback", body, lambda context: changes.rollback(context, body))


@_starts_job("POST", "/jobs/restore")
async def start_restore(call: Call, body: AdditionOptions) -> web.Response:
    """Find cut fibres, and restore what the remaining links can carry. The job fails if any capacity stays lost."""
    return _submit(call, "restore", body, lambda context: restoration.restore(context, body))


@_starts_job("POST", "/jobs/adopt")
async def start_adopt(call: Call, body: ChangeRequest) -> web.Response:
    """Take back lightpaths that carry Tightwave's label but are not in the state folder. No device is changed."""
    return _submit(call, "adopt", body, lambda context: adoption.adopt(context, body))


@_starts_job("POST", "/jobs/teardown")
async def start_teardown(call: Call, body: TeardownRequest) -> web.Response:
    """Remove everything that Tightwave made, services too. It ends a watch."""

    async def work(context: Context) -> Result:
        if not body.dry_run and (watching := call.runtime.jobs.watching):
            call.runtime.jobs.cancel(watching.id, call.token.name)
        return await changes.teardown(context, body)

    return _submit(call, "teardown", body, work)


@_starts_job("POST", "/jobs/measure")
async def start_measure(call: Call, body: MeasureRequest) -> web.Response:
    """Wait until the light has settled, and give each lightpath's mean SNR with its spread. It holds up no change."""
    return _submit(call, "measure", body, lambda context: measurement.measure(context, body))


@_starts_job("POST", "/jobs/scan")
async def start_scan(call: Call, body: ScanRequest) -> web.Response:
    """Step a lightpath's power or frequency, measure it at each point, and put it back."""
    points: list[ScanPoint] = []

    def keep(point: ScanPoint) -> None:
        points.append(point)
        call.runtime.jobs.keep_partial(ScanResult.of(body.name, body.stepped, points))

    return _submit(call, "scan", body, lambda context: scan.scan(context, body, keep))


@_starts_job("POST", "/lightpaths")
async def add_lightpath(call: Call, body: LightpathRequest) -> web.Response:
    """Light one lightpath beside what runs, and pin it. What is not given is chosen."""
    return _submit(call, "add-lightpath", body, lambda context: lightpaths.add_lightpath(context, body))


@_starts_job("PATCH", "/lightpaths/{id}")
async def set_lightpath(call: Call, id: str, body: LightpathChange) -> web.Response:
    """Change a lightpath's mode, frequency or power, and pin it. It keeps what is not given."""
    if not call.runtime.jobs.repeated(call.idempotency_key, "set-lightpath", _request(body, id=id)):
        lightpaths.find_circuit(call.runtime.store, id)
    return _submit(call, "set-lightpath", body, lambda context: lightpaths.set_lightpath(context, id, body), id=id)


@_starts_job("DELETE", "/lightpaths/{id}")
async def remove_lightpath(call: Call, id: str, query: ChangeRequest) -> web.Response:
    """Remove one lightpath, and put its ports back as they were."""
    if not call.runtime.jobs.repeated(call.idempotency_key, "remove-lightpath", _request(query, id=id)):
        lightpaths.find_circuit(call.runtime.store, id)
    return _submit(
        call, "remove-lightpath", query, lambda context: lightpaths.remove_lightpath(context, id, query), id=id
    )


@operation("GET", f"{API}/jobs")
async def list_jobs(call: Call, query: schemas.Newest) -> schemas.JobList:
    """Jobs, the newest first."""
    return schemas.JobList(jobs=tuple(call.runtime.jobs.newest(query.limit)))


@operation("GET", f"{API}/jobs/{{id}}")
async def get_job(call: Call, id: int, query: schemas.WaitQuery) -> Job:
    """One job, with its progress."""
    await call.runtime.jobs.wait(id, query.wait_s)
    job = call.runtime.jobs.find(id)
    if job is None:
        raise RefusalError(404, f"there is no job {id}")
    return job


@operation("GET", f"{API}/jobs/{{id}}/result", reply=schemas.JobResult)
async def get_job_result(call: Call, id: int) -> web.Response:
    """What a job gave, if it ran to its end."""
    result = await asyncio.to_thread(find_result, call.runtime.store, id)
    if result is None:
        raise RefusalError(404, f"job {id} has no result; the newest {KEPT_RESULTS} jobs that ran to their end do")
    return json_response(result)


@operation("GET", f"{API}/jobs/{{id}}/partial-result", reply=schemas.JobResult)
async def get_partial_result(call: Call, id: int) -> web.Response:
    """What a scan has measured so far, or how things stood when a watch was cancelled. A restart forgets it."""
    result = call.runtime.jobs.partial(id)
    if result is None:
        raise RefusalError(404, f"job {id} has no partial result")
    return json_response(result.model_dump_json().encode())


@operation("POST", f"{API}/jobs/{{id}}/cancel")
async def cancel_job(call: Call, id: int, query: schemas.WaitQuery) -> Job:
    """Stop a job. A change under way is undone first; a job that has ended stays as it is."""
    call.runtime.jobs.cancel(id, call.token.name)
    return await get_job(call, id, query)


@operation("GET", f"{API}/services")
async def list_services(call: Call) -> schemas.Services:
    """The services, the oldest first."""
    return schemas.Services(services=tuple(services.list_services(call.runtime.store)))


@_starts_job("POST", "/services", 404)
async def add_service(call: Call, body: ServiceRequest) -> web.Response:
    """Ask for a rate between two nodes, beside what is running. Asking again for the same service adds nothing."""
    _, network = await discovered(call)
    try:
        services.new_booking(network, body, call.token.name)
    except InputError as error:
        raise RefusalError(404, str(error)) from None
    return _submit(call, "add-service", body, lambda context: services.add_service(context, body))


@operation("GET", f"{API}/services/{{name}}")
async def get_service(call: Call, name: str) -> Service:
    """One service, with its state and the ids of its lightpaths."""
    return services.find_service(call.runtime.store, name)


@_starts_job("DELETE", "/services/{name}")
async def release_service(call: Call, name: str, query: ChangeRequest) -> web.Response:
    """Release a service, and remove its lightpaths."""
    if not call.runtime.jobs.repeated(call.idempotency_key, "release-service", _request(query, name=name)):
        services.find_service(call.runtime.store, name)
    return _submit(
        call, "release-service", query, lambda context: services.release_service(context, name, query), name=name
    )
