"""The use cases that only look: discover, measure and history."""

from dataclasses import dataclass, fields
from typing import Any

from tightwave.controller.app.context import Context
from tightwave.controller.app.health import Capacity, troubles
from tightwave.controller.app.results import DiscoveryResult, MeasurementResult
from tightwave.controller.controller import Controller
from tightwave.controller.state.survey import Survey
from tightwave.controller.store import descriptions
from tightwave.controller.store.store import Revision, Store, UnknownRevisionError
from tightwave.controller.topology.discovery import with_drafted_network
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import counted, headline

_DRAFT = (
    "the inventory has no `network`, so the link lengths are guesses. Correct them and put the links into the "
    "inventory; until then no command will change a device"
)


class NoCalibrationError(InputError):
    """The state folder holds no fit that applies to this network."""


async def discover(context: Context, *, calibrated: bool = False, draft: bool = False) -> DiscoveryResult:
    """The network as the devices have it now, with the fibre data of the inventory or of the last calibration.

    With `draft`, an inventory that documents no network gets one whose link lengths are guessed.
    """
    controller = context.controller
    await context.recover_if_possible()
    survey = await (_survey_of_draft(context) if draft and not controller.inventory.network else controller.survey())
    network = controller.calibrated(survey.network, context.warn) if calibrated else survey.network
    if network is None:
        raise NoCalibrationError(f"{controller.store.folder} has no calibration of this network; run `tune` first")
    ports = sum(group.size for node in network.nodes for group in node.ports or ())
    counts = {
        "node": len(network.node_by_name),
        "link": len(network.links),
        "mode": len(network.modes) if ports else 0,
        "port": ports,
        "foreign channel": len(network.foreign_channels),
    }
    return DiscoveryResult(
        summary=", ".join(counted(count, what) for what, count in counts.items()),
        warnings=tuple(context.warnings),
        network=network,
        notes=tuple(survey.topology.notes),
    )


async def _survey_of_draft(context: Context) -> Survey:
    """The guessed lengths go to a controller of their own, so that no change can ever be judged by them."""
    controller = context.controller
    inventory = await with_drafted_network(controller.inventory, controller.fleet)
    async with Controller(inventory, controller.store.folder) as drafting:
        survey = await drafting.survey()
    context.warn(_DRAFT)
    return survey


async def measure(context: Context) -> MeasurementResult:
    """What the devices carry, with fresh readings, drift and foreign channels."""
    await context.recover_if_possible()
    survey = await context.controller.survey(partial=True)
    context.warn(*survey.topology.above_ceiling)
    return measurement_result(context, await context.controller.status(survey))


def measurement_result(context: Context, plan: Plan) -> MeasurementResult:
    """Sum up running lightpaths with their readings."""
    capacity = Capacity.measured(plan, context.controller.store.circuits())
    parts = [
        headline(
            capacity.provisioned_gbps,
            len(plan.lightpaths),
            plan.throughput_gbps,
            working_gbps=capacity.working_gbps,
            settling_gbps=capacity.settling_gbps,
        ),
        troubles(plan),
    ]
    if plan.least_margin_db is not None and not capacity.settling_gbps:
        parts.append(f"least margin {plan.least_margin_db:.2f} dB")
    plan = plan.replace(
        capacity_gbps=capacity.provisioned_gbps,
        working_capacity_gbps=capacity.working_gbps,
        settling_capacity_gbps=capacity.settling_gbps,
    )
    return MeasurementResult(summary="; ".join(filter(None, parts)), warnings=tuple(context.warnings), plan=plan)


@dataclass(frozen=True, slots=True)
class HistoryEntry(Revision):
    """One change of the intent, whether or not it succeeded, with what it changed.

    `capacity_gbps` is the sum of its lightpaths' rates, both directions counted. `changes` says how it differs from
    the revision that ran before it, and `run_changes` from the one that ran before its whole group. Both are empty
    once its plan is no longer kept.
    """

    capacity_gbps: float | None
    changes: tuple[str, ...]
    run_changes: tuple[str, ...]


def history(store: Store, limit: int | None = None) -> list[HistoryEntry]:
    """Every change, with who made it and how it ended, the newest first. It needs no device and no inventory."""
    revisions = store.history(limit)
    with store.sql() as database:
        described = descriptions.read(database, [each.id for each in revisions])
    return [HistoryEntry(**_values(each), **_values(described[each.id])) for each in revisions]


def _values(record: Revision | descriptions.Description) -> dict[str, Any]:
    """`asdict` would copy each value, which takes most of the time on a long history."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def revision_plan(store: Store, revision: int) -> Plan:
    if not 0 < revision <= store.newest():
        raise UnknownRevisionError(f"{store.folder}: there is no revision {revision}; `tightwave history` lists them")
    return store.plan(revision)
