"""The use cases that make the devices match a plan: preview, apply, roll back and tear down."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from tightwave.controller.app.context import Context
from tightwave.controller.app.health import Capacity
from tightwave.controller.app.requests import ApplyOptions, RollbackRequest, TeardownRequest
from tightwave.controller.app.results import ChangeResult, Edit
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.preparation import at_present_levels
from tightwave.controller.state.circuit import is_probe
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.services import Service
from tightwave.controller.store.store import Revision, Store
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import counted


async def preview(
    context: Context, plan: Plan, *, force: bool = False, xml: bool = False, survey: Survey | None = None
) -> ChangeResult:
    """What applying a plan would change. A plan that `apply` would refuse is refused here too."""
    return await apply(context, plan, ApplyOptions(dry_run=True, force=force, xml=xml), survey=survey)


async def apply(context: Context, plan: Plan, options: ApplyOptions, *, survey: Survey | None = None) -> ChangeResult:
    """Make the devices match a plan, all or nothing. Lightpaths of ours that the plan lacks are removed."""
    controller, dry_run = context.controller, options.dry_run or options.xml
    await context.begin_change(dry_run=dry_run)
    if options.base not in (None, controller.store.newest("applied")):
        raise TightwaveError("the network was changed after the preview; nothing was done")
    changes = await controller.preview(plan, survey=survey, force=options.force)
    losses = _service_losses(controller.store, changes.plan)
    if losses and not (options.end_services or dry_run):
        names = ", ".join(loss.service.name for loss in losses)
        raise TightwaveError(f"the plan lacks the services {names}; plan again, or set end_services")
    result = await carry_out(context, changes, "apply", dry_run=dry_run, losses=losses)
    if options.xml:
        return result.replace(edits=[Edit(device=device, xml=xml) for device, xml in changes.edits()])
    return result


async def rollback(context: Context, request: RollbackRequest) -> ChangeResult:
    """Return to a plan that was applied earlier, with the services that it had."""
    controller, store = context.controller, context.controller.store
    await context.begin_change(dry_run=request.dry_run)
    target = _revision_before(store) if request.revision is None else _applied(store, request.revision)
    id_, since = (target.id, target.time) if target else (0, 0.0)
    if target and request.revision is not None and (end := store.end_of_run(target.run)) != id_:
        context.warn(f"revision {id_} was only a step of a run of tuning, which ended with revision {end}")
    survey = await controller.survey()
    circuits = [circuit for circuit in store.circuits(id_) if not is_probe(circuit.id)]
    plan = store.plan(id_).replace(lightpaths=at_present_levels(survey.topology, circuits, store.circuits()))
    changes = await controller.preview(plan, survey=survey, allowance_db=store.allowance_db(id_), force=request.force)
    losses = _service_losses(store, changes.plan, booked_after=since)
    preface = f"Back to revision {id_} ({target.action})" if target else "Back to the dark network"
    return await carry_out(context, changes, "rollback", dry_run=request.dry_run, losses=losses, preface=[preface])


def _revision_before(store: Store) -> Revision | None:
    """What ran before the last thing that was asked for; None if that was a dark network.

    All the steps of a run of tuning count as one, and so do all the restorations since the last chosen plan.
    """
    running, chosen = store.revision(store.newest("applied")), store.revision(store.last_chosen())
    if running and chosen and chosen != running:
        return chosen
    if running and ((before := store.applied_before(running.run)) or running.action.startswith("tune")):
        return before
    raise InputError(f"{store.folder}: there is no earlier plan to return to")


def _applied(store: Store, id_: int) -> Revision:
    revision = store.revision(id_)
    if revision is None or revision.outcome != "applied":
        raise InputError(f"revision {id_} was never applied; `tightwave history` lists those that were")
    return revision


async def teardown(context: Context, request: TeardownRequest) -> ChangeResult:
    """Remove every lightpath that Tightwave made, end every service, and put the ports back as they were."""
    controller = context.controller
    if request.dry_run:
        await context.begin_change(dry_run=True)
    else:
        controller.claim()
        if context.confirm:  # with consent, an unfinished change is simply removed with the rest
            await context.recover_if_possible()
    changes = await controller.preview_teardown()
    losses = [ServiceLoss(service, whole=True, foreseen=True) for service in controller.store.services()]
    return await carry_out(context, changes, "teardown", dry_run=request.dry_run, losses=losses)


@dataclass(frozen=True)
class ServiceLoss:
    """A service that a change ends or, if the loss is not `whole`, weakens. One that is `foreseen` needs no warning."""

    service: Service
    whole: bool
    foreseen: bool = False

    def __str__(self) -> str:
        return f"this {'ends' if self.whole else 'removes or unpins a lightpath of'} the service {self.service.name!r}"


def _service_losses(store: Store, plan: Plan, booked_after: float = math.inf) -> list[ServiceLoss]:
    """The services that would lose a lightpath or its pin, and those that are down and were booked after a time."""
    staying = {path.id for path in plan.lightpaths}
    pinned = {path.id for path in plan.lightpaths if path.pinned}
    return [
        ServiceLoss(service, whole=staying.isdisjoint(service.lightpaths))
        for service in store.services()
        if (service.time > booked_after if service.state == "down" else not pinned.issuperset(service.lightpaths))
    ]


def confirm_changes(context: Context, changes: Changes, preface: Sequence[str] = ()) -> None:
    if context.confirm and not changes.empty:
        context.ask(question(changes.summary, len(changes.interrupted)), [*preface, *changes.lines()])


def question(tally: str, interrupted: int) -> str:
    return f"{tally}; {counted(interrupted, 'live lightpath')} interrupted. Go ahead?"


async def carry_out(
    context: Context,
    changes: Changes,
    action: str,
    *,
    dry_run: bool,
    losses: Sequence[ServiceLoss] = (),
    preface: Sequence[str] = (),
    on_consent: Callable[[], None] = lambda: None,
    measures: bool = True,
) -> ChangeResult:
    """The end of every change: warn, ask, make it, and say what it did. `preface` comes before the question.

    Unless it `measures`, the result does not say how much of the capacity works.
    """
    controller, store = context.controller, context.controller.store
    base, capacity = store.newest("applied"), None
    context.warn(*changes.warnings, *(str(loss) for loss in losses if not loss.foreseen))
    if not dry_run:
        confirm_changes(context, changes, preface)
        changes = await controller.with_measured_spans(changes)
        context.warn(*changes.warnings)
        on_consent()
        # With no edit to make, the history must still show that a service, or what a cut has taken, is given up.
        gives_up = bool(losses) or (action == "teardown" and store.last_chosen() != base)
        await controller.execute(changes, action, always_record=gives_up)
        for loss in losses:
            store.end_service_if_down(loss.service.name)
        context.warn(*await controller.first_light_warnings())
    if measures and not dry_run:
        # Lightpaths that the change did not touch may be dark, so only the receivers can tell what works.
        capacity = Capacity.measured(await controller.measure() if changes.circuits else changes.plan, changes.circuits)
    result = ChangeResult(
        summary="",
        warnings=tuple(context.warnings),
        dry_run=dry_run,
        base=base,
        revision=None if dry_run or store.newest("applied") == base else store.newest("applied"),
        tally=changes.summary,
        changes=tuple(changes.lines()),
        interrupted=len(changes.interrupted),
        ended_services=tuple(loss.service.name for loss in losses),
        plan=changes.plan,
        capacity_gbps=2 * sum(circuit.mode.rate_gbps for circuit in changes.circuits),
        working_capacity_gbps=capacity.working_gbps if capacity else None,
        settling_capacity_gbps=capacity.settling_gbps if capacity else None,
    )
    return result.replace(summary=f"{result.tally}; {result.headline}")
