"""The use cases of services: a rate between two nodes, on lightpaths of its own, beside whatever is running."""

import time

from tightwave.controller.app.changes import ServiceLoss, carry_out
from tightwave.controller.app.context import Context
from tightwave.controller.app.planning import options_beside, plan_for_service
from tightwave.controller.app.requests import ChangeRequest, ServiceRequest
from tightwave.controller.app.results import ServiceResult
from tightwave.controller.controller import Controller
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.services import Booking, Service
from tightwave.controller.store.store import Store
from tightwave.planner.model.errors import InputError, PlanningError
from tightwave.planner.model.network import Network, pair_of, suggestion
from tightwave.planner.model.plan import Plan


class UnknownServiceError(InputError):
    pass


def list_services(store: Store) -> list[Service]:
    """Those that have been lit and have not ended, the oldest first. It touches no device."""
    return store.services()


def find_service(store: Store, name: str) -> Service:
    by_name = {service.name: service for service in store.services()}
    if name not in by_name:
        raise UnknownServiceError(f"there is no service {name!r}{suggestion(name, by_name)}")
    return by_name[name]


def new_booking(network: Network, request: ServiceRequest, actor: str) -> Booking:
    a, b = pair_of(network.find_node(request.a), network.find_node(request.b))
    if a == b:
        raise InputError(f"there is no way from {a!r} to itself")
    return Booking(request.name or f"{a}-{b}-{request.gbps:g}G".lstrip("."), a, b, request.gbps, actor, time.time())


async def add_service(context: Context, request: ServiceRequest) -> ServiceResult:
    """Light all of the rate or none. A service that is there already needs no change, or only what it has lost."""
    controller, store = context.controller, context.controller.store
    await context.begin_change(dry_run=request.dry_run)
    survey, intent = await controller.survey(), store.plan()
    booking = new_booking(survey.network, request, controller.actor)
    service = next((each for each in store.services() if each.name == booking.name), None)
    if service and service.booking.id != booking.id:
        raise InputError(
            f"service {service.name!r} is {service.gbps:g} Gb/s between {service.a} and {service.b}; "
            "release it, or choose another name"
        )
    plan = intent
    if service is None or service.state != "active":
        lacking_gbps = booking.gbps - (service.provisioned_gbps if service else 0)
        plan = await _with_more(controller, survey, booking, lacking_gbps, request)
    new_ids = [path.id or "" for path in plan.lightpaths[len(intent.lightpaths) :]]
    changes = await controller.preview(plan, survey=survey)
    change = await carry_out(
        context, changes, "add-service", dry_run=request.dry_run, on_consent=lambda: store.book(booking, new_ids)
    )
    if request.dry_run:
        return ServiceResult(summary=change.summary, warnings=change.warnings, service=service, change=change)
    service = find_service(store, booking.name)
    summary = f"{service}. In all, {change.headline}"
    return ServiceResult(summary=summary, warnings=change.warnings, service=service, change=change)


async def _with_more(
    controller: Controller, survey: Survey, booking: Booking, gbps: float, request: ServiceRequest
) -> Plan:
    """The intent, and after its lightpaths new ones that give the service this much more."""
    intent, measured = controller.store.plan(), await controller.measure()
    failed = await controller.failed_links(survey, measured)
    if any(set(failed).intersection(path.links) for path in intent.lightpaths):
        raise PlanningError(f"lightpaths are down on the cut links {', '.join(failed)}; restore those first")
    network = controller.best_model(survey).with_links_down(failed)
    options = options_beside(intent, request.time_limit_s, request.margin_db)
    plan = await plan_for_service(controller, network, intent.lightpaths, measured, booking, gbps, options)
    if plan.unmet:
        asked = f"{booking.gbps:g} Gb/s between {booking.a} and {booking.b}"
        raise PlanningError(f"no room for {asked}: {plan.unmet[0].reason}")
    return plan if intent.guard_db is None else plan.replace(guard_db=min(intent.guard_db, options.margin_db))


async def release_service(context: Context, name: str, request: ChangeRequest) -> ServiceResult:
    """End a service, and remove its lightpaths."""
    controller, store = context.controller, context.controller.store
    await context.begin_change(dry_run=request.dry_run)
    service, intent = find_service(store, name), store.plan()
    staying = [path for path in intent.lightpaths if path.id not in service.lightpaths]
    changes = await controller.preview(intent.replace(lightpaths=staying, unmet=()))
    if changes.empty and not request.dry_run:
        context.ask(f"{service}. Release it?")
    losses = [ServiceLoss(service, whole=True, foreseen=True)]
    change = await carry_out(context, changes, "release-service", dry_run=request.dry_run, losses=losses)
    if request.dry_run:
        return ServiceResult(summary=change.summary, warnings=change.warnings, service=service, change=change)
    summary = f"Released {name}: {change.tally}. In all, {change.headline}"
    return ServiceResult(summary=summary, warnings=change.warnings, service=None, change=change)
