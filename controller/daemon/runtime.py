"""The parts of the daemon, put together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path

from tightwave.controller.controller import Controller
from tightwave.controller.daemon.broadcast import Broadcast
from tightwave.controller.daemon.jobs import Jobs, report_progress
from tightwave.controller.daemon.metrics import Metrics
from tightwave.controller.daemon.planning import ServedController
from tightwave.controller.daemon.settings import Settings
from tightwave.controller.daemon.telemetry import Telemetry
from tightwave.controller.store.store import Store
from tightwave.controller.topology.inventory import Inventory


@dataclass(frozen=True)
class Runtime:
    settings: Settings
    controller: Controller
    store: Store
    broadcast: Broadcast
    jobs: Jobs
    telemetry: Telemetry
    metrics: Metrics
    inspecting: asyncio.Lock = field(default_factory=asyncio.Lock)
    """An inspection opens a further session on every device, and devices allow only a few."""


@asynccontextmanager
async def open_runtime(inventory: Inventory, state: Path, settings: Settings) -> AsyncIterator[Runtime]:
    """It takes the state folder, and waits for no device."""
    async with ServedController(inventory, state, progress=report_progress) as controller:
        controller.store.announce("`tightwave serve`")
        controller.claim()
        broadcast = Broadcast(controller.store)
        jobs = Jobs(controller, broadcast)
        telemetry = Telemetry(controller, settings, jobs, broadcast)
        jobs.after_change = telemetry.catch_up
        polling = asyncio.create_task(telemetry.run())
        try:
            yield Runtime(settings, controller, controller.store, broadcast, jobs, telemetry, Metrics(jobs.ended))
        finally:
            polling.cancel()
            await asyncio.wait([polling])
