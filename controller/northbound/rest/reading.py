"""The operations that only read."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from aiohttp import web

from tightwave.controller.app import observation, spectrum
from tightwave.controller.app.context import Context
from tightwave.controller.app.inspection import Inspection, inspect_devices
from tightwave.controller.app.results import DiscoveryResult, MeasurementResult
from tightwave.controller.app.views import LightpathView, MapView
from tightwave.controller.daemon import metrics
from tightwave.controller.daemon.snapshot import Lightpaths, Snapshot, Status
from tightwave.controller.northbound.dashboard.report import report_html
from tightwave.controller.northbound.rest import schemas
from tightwave.controller.northbound.rest.operations import API, Call, json_response, operation
from tightwave.controller.northbound.rest.problems import RefusalError
from tightwave.controller.store import readings
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath, Plan

_PATIENCE_S = 3.0
_DECISIONS_IN_REPORT = 200


async def _snapshot(call: Call, limit_s: float = _PATIENCE_S) -> Snapshot:
    """Just after the start it is worth a short wait for the first readings."""
    telemetry = call.runtime.telemetry
    if not telemetry.first_round.is_set():
        with suppress(TimeoutError):
            limit_s = min(limit_s, call.runtime.controller.inventory.waits.connect_s)
            await asyncio.wait_for(telemetry.first_round.wait(), limit_s)
    return telemetry.snapshot


async def discovered(call: Call) -> tuple[Snapshot, Network]:
    snapshot = await _snapshot(call, _PATIENCE_S if call.runtime.telemetry.snapshot.diagnosis.network else float("inf"))
    if snapshot.diagnosis.network is None:
        raise RefusalError(503, f"the network has not been discovered yet: {snapshot.problem}")
    return snapshot, snapshot.diagnosis.network


@contextmanager
def between_changes(call: Call) -> Iterator[Context]:
    """For a request that reads the devices itself. Half of a change would look like drift and foreign channels."""
    runtime, newest = call.runtime, call.runtime.store.newest()
    under_way = RefusalError(409, "a change is under way; ask again when it has ended")
    if runtime.jobs.changing and runtime.store.pending():
        raise under_way
    yield Context(runtime.controller, recovers=False)
    if newest != runtime.store.newest():
        raise under_way


@operation("GET", f"{API}/token")
async def get_token(call: Call) -> schemas.Identity:
    """Whose token this is, and whether it may only read."""
    return schemas.Identity(name=call.token.name, read_only=call.token.read_only)


@operation("GET", f"{API}/status")
async def get_status(call: Call) -> Status:
    """Throughput, margin and what is wrong, in a few figures."""
    return call.runtime.telemetry.snapshot.status


@operation("GET", f"{API}/network", reply=Network)
async def get_network(call: Call) -> web.Response:
    """The discovered network, as a network file."""
    snapshot, _ = await discovered(call)
    return json_response(snapshot.diagnosis.network_json)


@operation("GET", f"{API}/discovery", errors=(404, 409))
async def discover(call: Call, query: schemas.DiscoveryQuery) -> DiscoveryResult:
    """Read the network from the devices now, as `tightwave discover` does."""
    with between_changes(call) as context:
        return await observation.discover(context, calibrated=query.calibrated, draft=query.draft)


@operation("GET", f"{API}/measurement", errors=(409,))
async def measure(call: Call) -> MeasurementResult:
    """Read the receivers and the drift from the devices now, as `tightwave status` does."""
    with between_changes(call) as context:
        return await observation.measure(context)


@operation("GET", f"{API}/spectrum", errors=(404, 409))
async def get_spectrum(call: Call, query: schemas.SpectrumQuery) -> spectrum.SpectrumResult:
    """Read each link's channels and their powers from the devices now, as `tightwave spectrum` does."""
    with between_changes(call) as context:
        return await spectrum.spectrum(context, query.link)


@operation("GET", f"{API}/map")
async def get_map(call: Call) -> MapView:
    """Each node's place, and each link's fill and health."""
    snapshot, _ = await discovered(call)
    assert snapshot.map
    return snapshot.map


@operation("GET", f"{API}/devices")
async def list_devices(call: Call) -> schemas.Devices:
    """The inventory's devices, and whether each answers."""
    return schemas.Devices(devices=tuple((await _snapshot(call)).devices))


@operation("GET", f"{API}/inspection")
async def inspect(call: Call) -> Inspection:
    """What each device offers, as `tightwave inspect` shows it. Those that do not answer are under `errors`."""
    async with call.runtime.inspecting:
        return await inspect_devices(call.runtime.controller.inventory)


@operation("GET", f"{API}/lightpaths", reply=Lightpaths)
async def list_lightpaths(call: Call) -> web.Response:
    """The running lightpaths, with their latest readings."""
    return json_response((await _snapshot(call)).lightpaths_json)


@operation("GET", f"{API}/lightpaths/{{id}}")
async def get_lightpath(call: Call, id: str) -> LightpathView:
    """One running lightpath, with its latest readings."""
    for path in (await _snapshot(call)).lightpaths:
        if path.id == id:
            return path
    raise RefusalError(404, f"no lightpath {id!r} is running")


@operation("GET", f"{API}/lightpaths/{{id}}/readings")
async def list_readings(call: Call, id: str, query: schemas.Newest) -> schemas.Readings:
    """A lightpath's SNR over time, the oldest first. It outlasts the lightpath."""
    points = await asyncio.to_thread(readings.readings, call.runtime.store, id, query.limit) if id.isprintable() else []
    if not points:
        await get_lightpath(call, id)
    return schemas.Readings(readings=tuple(points))


@operation("GET", f"{API}/trend")
async def get_trend(call: Call, query: schemas.TrendQuery) -> schemas.Trend:
    """Throughput and margin over time, the oldest first. Each point keeps the worst of its stretch."""
    points = await asyncio.to_thread(readings.trend, call.runtime.store, time.time() - query.window_s, query.points)
    return schemas.Trend(points=tuple(points))


@operation("GET", f"{API}/history")
async def list_revisions(call: Call, query: schemas.Newest) -> schemas.History:
    """Every change, with who made it and how it ended, the newest first."""
    return schemas.History(revisions=tuple(observation.history(call.runtime.store, query.limit)))


@operation("GET", f"{API}/history/{{revision}}")
async def get_revision(call: Call, revision: int) -> Plan:
    """A revision's plan, as a plan file."""
    return await asyncio.to_thread(observation.revision_plan, call.runtime.store, revision)


@operation("GET", f"{API}/events")
async def list_events(call: Call, query: schemas.EventsQuery) -> schemas.Events:
    """The audit trail, alarms and the closed loop's decisions, the newest first."""
    events = await asyncio.to_thread(call.runtime.store.events, query.limit, query.kind, query.after)
    return schemas.Events(events=tuple(events))


@operation("GET", f"{API}/report", reply="text/html")
async def get_report(call: Call) -> web.Response:
    """The running network as one self-contained page, to be saved."""
    (snapshot, network), store = await discovered(call), call.runtime.store

    def write() -> str:
        paths = [Lightpath(**path.model_dump(include=set(Lightpath.model_fields))) for path in snapshot.lightpaths]
        known = [path for path in paths if path.mode in network.mode_by_id]
        plan = store.plan(snapshot.revision).replace(lightpaths=known, drift=snapshot.diagnosis.drift)
        return report_html(snapshot.diagnosis.model or network, plan, store.events(_DECISIONS_IN_REPORT, "decision"))

    headers = {"Content-Disposition": 'attachment; filename="tightwave-report.html"'}
    return web.Response(text=await asyncio.to_thread(write), content_type="text/html", headers=headers)


@operation("GET", "/metrics", reply="text/plain")
async def get_metrics(call: Call) -> web.Response:
    """Prometheus metrics."""
    text = call.runtime.metrics.text(call.runtime.telemetry.snapshot)
    return web.Response(body=text, headers={"Content-Type": metrics.CONTENT_TYPE})
