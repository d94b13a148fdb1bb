"""The paper's margin loop, judged by measured SNR. All lightpaths share one margin, lowered until a reading fails."""

import asyncio
import threading
from collections.abc import Sequence

from tightwave.controller.controller import without_new_ports
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.state.reserved_channels import UNREAD_DOUBT_DB
from tightwave.controller.tuning.fixed_lightpaths import around_cut, with_pins
from tightwave.controller.tuning.plant_access import PlantAccess
from tightwave.controller.tuning.result import TuningError
from tightwave.controller.tuning.steps import carrying_traffic, interruptions_of, worth
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.paper.method import MARGIN_STEP_DB, MOST_RAISE_DB, deepest_reduction_db, plan_at_margin
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.throughput import Worth
from tightwave.planner.rmsa.verify import list_faults


async def run_paper_loop(plant: PlantAccess) -> None:
    """Lower the margin from the worst case in steps, and go back to the last plan whose readings kept the guard."""
    if not (job := _job(plant)).may_leave_out:
        await asyncio.to_thread(Candidates(job).require_reachable)
    if not await _is_a_start(plant) and await _find_a_margin_that_holds(plant) < 0:
        return
    deepest_db = 0.0 if plant.options.worst_case else await asyncio.to_thread(deepest_reduction_db, _job(plant))
    reduction_db = -MARGIN_STEP_DB
    while reduction_db < deepest_db:
        reduction_db += MARGIN_STEP_DB
        good = plant.measured
        plan = await _plan(plant, reduction_db)
        if plan is None or _worth(plant, plan.lightpaths)[1:] <= _worth(plant, good.lightpaths)[1:]:
            continue
        held = await _try(plant, plan, reduction_db)
        if held is False:
            await plant.undo(good.lightpaths)
            plant.record("undo", "went back to the last plan that kept its guard")
        if not held:
            return
    plant.record(
        "stop", "stopped: " + ("the worst-case margin holds" if not deepest_db else "no margin is left to cut")
    )


def _worth(plant: PlantAccess, lightpaths: Sequence[Lightpath]) -> Worth:
    return worth(plant.survey.network, carrying_traffic(lightpaths, plant.cut), plant.options)


async def _is_a_start(plant: PlantAccess) -> bool:
    """Whether what is lit keeps its guard, and serves as many pairs as the plan with the worst-case margin would."""
    lit = _worth(plant, plant.lit)
    if not (holds(plant) and lit.gbps):
        return False
    if plant.measured.throughput_gbps or (plan := await _plan(plant, 0.0)) is None:
        return True
    return lit.pairs >= _worth(plant, plan.lightpaths).pairs


async def _find_a_margin_that_holds(plant: PlantAccess) -> float:
    """Provision with the worst-case margin, and raise the margin until the readings keep the guard.

    Returns the reduction from the worst case, which is zero or negative.
    """
    first, reduction_db = plant.lit, 0.0
    tried = None
    while reduction_db >= -MOST_RAISE_DB and (plan := await _plan(plant, reduction_db)):
        if _worth(plant, plan.lightpaths).pairs < _worth(plant, first).pairs:
            break  # A pair that is served now is not given up for the sake of the guard.
        if plan.lightpaths != tried:
            tried = plan.lightpaths
            if await _try(plant, plan, reduction_db):
                return reduction_db
            if _unread(plant):
                break
        reduction_db -= MARGIN_STEP_DB
    faults = _unread(plant)
    await plant.undo(first)
    plant.record("undo", "no margin holds, so the network is as it was", accepted=False)
    raise TuningError(f"no plan of the paper's method keeps its guard; the network is as it was{list_faults(faults)}")


def _job(plant: PlantAccess) -> Job:
    """The planning job on the documented network, around the cut links and the fixed lightpaths."""
    pinned = tuple(path for path in with_pins(carrying_traffic(plant.lit, plant.cut), plant.fixed_ids()) if path.pinned)
    stranded, guard_db = plant.stranded(), plant.options.margin_db
    network = around_cut(plant.survey.network, plant.cut, plant.lit, stranded, guard_db, lambda _: UNREAD_DOUBT_DB)
    return Job(network, plant.options, pinned, stop=threading.Event())


async def _plan(plant: PlantAccess, reduction_db: float) -> Plan | None:
    """The paper's plan at this reduction from the worst-case margin, or None if there is none."""
    job = _job(plant)
    try:
        plan = await asyncio.to_thread(plan_at_margin, job, reduction_db)
    finally:
        job.stop.set()
    if plan is None:
        return None
    return plan.replace(lightpaths=plant.with_user_pins([*without_new_ports(plan).lightpaths, *plant.stranded()]))


def _unread(plant: PlantAccess) -> list[str]:
    return plant.unread({path.id for path in plant.stranded()})


def holds(plant: PlantAccess) -> bool:
    """Whether every lightpath, apart from probes and stranded ones, has readings that keep the guard."""
    stranded = plant.stranded()
    least_db = Plan(
        lightpaths=tuple(path for path in carrying_traffic(plant.lit) if path not in stranded)
    ).least_margin_db
    return least_db is not None and least_db >= plant.options.margin_db


def _allowance_db(plant: PlantAccess) -> float:
    """The least amount by which a lit lightpath has measured better than the documents predict, or zero."""
    expected_db = noise_budget(plant.survey.network, plant.lit).snr_db
    pairs = zip(plant.lit, expected_db.tolist(), strict=True)
    return max(0.0, min((path.snr_db - db for path, db in pairs if path.snr_db is not None), default=0.0))


async def _try(plant: PlantAccess, plan: Plan, reduction_db: float) -> bool | None:
    """Light the plan, and return whether its readings keep the guard. Returns None if it was not lit."""
    name = f"the worst-case margin {0 - reduction_db:+.1f} dB"
    try:
        changes = await plant.preview(plan, plant.survey.network, _allowance_db(plant))
    except MisfitError as error:
        plant.record("stop", f"{name} was not tried: {error}")
        return None
    if interruptions_of(changes, plant.cut) > plant.interruptions_left:
        plant.record("stop", f"{name} was not tried: it would interrupt too many lightpaths")
        return None
    async with plant.trial(changes):
        held = holds(plant)
        verdict = "keeps the guard" if held else "leaves a reading missing" if _unread(plant) else "misses the guard"
        plant.record("step", f"{name} {verdict}", accepted=held, margin_reduction_db=reduction_db)
    return held
