"""The closed loop's entry points. Both report through `controller.progress`, and store each decision as an event.

Cancelling either is safe: a change that is under way or not yet verified is undone, and probes are removed.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import NoReturn

from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.session import Pause
from tightwave.controller.tuning.calibrated_loop import CalibratedLoop
from tightwave.controller.tuning.paper_loop import holds, run_paper_loop
from tightwave.controller.tuning.plant_access import PlantAccess
from tightwave.controller.tuning.result import Approve, TuningError, TuningResult
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.controller.tuning.steps import carrying_traffic
from tightwave.controller.tuning.watcher import Watcher
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job, Progress
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.outlook import find_shortage, refusal
from tightwave.planner.rmsa.verify import list_faults


async def tune(
    controller: Controller,
    options: PlanOptions | None = None,
    settings: TuneSettings | None = None,
    *,
    approve: Approve | None = None,
    warn: Progress | None = None,
    ask: Callable[[str], None] | None = None,
) -> TuningResult:
    """Turn spare margin into capacity, from a dark network or a lit one. Without `warn`, warnings are progress.

    `ask` is called before degrees are prepared for measuring, and refuses by raising an exception.
    """
    async with _open_plant(controller, options, settings, approve, warn, ask) as plant:
        before = plant.measured
        if plant.settings.loop == "paper":
            await run_paper_loop(plant)
            return plant.outcome(before, plant.survey.network, keeps_guard=holds(plant))
        await (loop := CalibratedLoop(plant)).run()
        return loop.outcome(before)


async def watch(
    controller: Controller,
    options: PlanOptions | None = None,
    settings: TuneSettings | None = None,
    *,
    on_end: Callable[[TuningResult], None] | None = None,
    idle: Pause | None = None,
    warn: Progress | None = None,
) -> NoReturn:
    """Tune, and then follow the plant until cancelled. All its waiting is done in `controller.pause`.

    If it is cancelled after the tuning, `on_end` is called with the result so far. `idle` replaces the pause between
    readings, during which no step is under way and others may change the network.
    """
    if settings and settings.loop == "paper":
        raise InputError("--watch needs the calibrated loop, not --loop paper")
    async with _open_plant(controller, options, settings, None, warn) as plant:
        before = plant.measured
        await (loop := CalibratedLoop(plant)).run()
        try:
            await Watcher(loop).run(idle or controller.pause)
        except asyncio.CancelledError:
            if on_end:
                on_end(loop.outcome(before))
            raise


@asynccontextmanager
async def _open_plant(
    controller: Controller,
    options: PlanOptions | None,
    settings: TuneSettings | None,
    approve: Approve | None,
    warn: Progress | None,
    ask: Callable[[str], None] | None = None,
) -> AsyncIterator[PlantAccess]:
    """Claim the state folder and take the first readings. If the run fails, its probes are removed."""
    options, settings = options or PlanOptions(), settings or TuneSettings()
    if settings.loop == "paper" and options.method == "search":
        options = options.replace(method="paper")
    controller.claim()
    plant = PlantAccess(controller, options, settings, approve, warn)
    await plant.refresh()
    if degrees := plant.survey.unmonitored():
        if ask:
            ask(f"To measure the span losses, {counted(len(degrees), 'degree')} will get an OTS interface. Go ahead?")
        await controller.monitor(degrees)
        await plant.refresh()
    serving = {path.id for path in carrying_traffic(plant.lit, plant.cut)}
    if missing := plant.unread({path.id for path in plant.lit} - serving):
        raise TuningError(
            f"nothing was changed, since readings are missing; see `tightwave status`:{list_faults(missing)}"
        )
    if plant.cut:
        controller.progress(f"planning around the cut links: {', '.join(plant.cut)}")
    if not carrying_traffic(plant.lit, plant.cut):
        await _look_ahead(plant)
    try:
        yield plant
    except BaseException:
        if plant.rounds:
            await plant.clean_up(plant.remove_probes())
        raise


async def _look_ahead(plant: PlantAccess) -> None:
    """Before anything is lit on a dark network: warn if not all pairs can be served, or refuse if no plan can exist."""
    job = Job(plant.survey.network.with_links_down(plant.cut), plant.options)
    if (shortage := await asyncio.to_thread(find_shortage, job)) is None:
        return
    if not (job.may_leave_out and shortage.most):
        await asyncio.to_thread(Candidates(job).require_reachable)
        if not job.network.demands:  # Those are still worth lighting.
            raise await asyncio.to_thread(refusal, job, shortage)
    plant.warn(str(shortage))
