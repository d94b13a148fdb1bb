"""The use cases that only look: discover, measure and history."""

from tightwave.controller.app.context import Context
from tightwave.controller.app.results import DiscoveryResult, MeasurementResult
from tightwave.controller.controller import Controller
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.store import Revision, Store, UnknownRevisionError
from tightwave.controller.topology.discovery import with_drafted_network
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import counted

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
    plan = await context.controller.status(survey)
    unread = sum(path.snr_db is None for path in plan.lightpaths)
    summary = f"{plan.throughput_gbps / 1e3:g} Tb/s provisioned on {counted(len(plan.lightpaths), 'lightpath')}"
    if plan.least_margin_db is not None:
        summary += f", least margin {plan.least_margin_db:.2f} dB"
    if unread:
        summary += f", {unread} without a reading"
    return MeasurementResult(summary=summary, warnings=tuple(context.warnings), plan=plan)


def history(store: Store, limit: int | None = None) -> list[Revision]:
    """Every change, with who made it and how it ended, the newest first. It needs no device and no inventory."""
    return store.history(limit)


def revision_plan(store: Store, revision: int) -> Plan:
    if not 0 < revision <= store.newest():
        raise UnknownRevisionError(f"{store.folder}: there is no revision {revision}; `tightwave history` lists them")
    return store.plan(revision)
