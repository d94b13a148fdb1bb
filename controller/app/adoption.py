"""The use case that takes back our own lightpaths after the state folder was lost."""

from collections.abc import Sequence

from tightwave.controller.app.context import Context
from tightwave.controller.app.requests import ChangeRequest
from tightwave.controller.app.results import AdoptResult
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import fits
from tightwave.controller.state.adoption import recognise
from tightwave.controller.state.circuit import Circuit
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.throughput import throughput_gbps

QUESTION = "These could be another Tightwave's. Are they yours?"


async def adopt(context: Context, request: ChangeRequest) -> AdoptResult:
    """Enter in the intent the lightpaths that carry Tightwave's label but are not in it. No device is changed."""
    await context.begin_change(dry_run=request.dry_run)
    survey = await context.controller.survey()
    known_ids = (circuit.id for circuit in survey.known)
    circuits, broken = recognise(survey.topology, survey.device_state, survey.foreign, known_ids)
    for label in broken:
        context.warn(f"the connections labelled {label!r} form no whole lightpath, and stay foreign")
    if broken and not circuits:
        raise TightwaveError("no lightpath could be adopted")
    lines = tuple(f"adopt {circuit}" for circuit in circuits)
    if circuits and not request.dry_run:
        context.ask(QUESTION, lines)
        _enter(context.controller, survey.topology.network, circuits)
    return AdoptResult(
        summary=f"{counted(len(circuits), 'lightpath')} {'can be ' * request.dry_run}adopted",
        warnings=tuple(context.warnings),
        dry_run=request.dry_run,
        lightpaths=lines,
    )


def _enter(controller: Controller, network: Network, adopted: Sequence[Circuit]) -> None:
    store = controller.store
    circuits = [*store.circuits(), *adopted]
    lightpaths = [circuit.lightpath for circuit in circuits]
    carried_gbps = throughput_gbps(network, [path for path in lightpaths if fits(network, path)])
    plan = Plan(network=network.name, throughput_gbps=round(carried_gbps, 3), lightpaths=tuple(lightpaths))
    plan = plan.completed(network)
    store.commit(store.begin(plan, circuits, action="adopt", actor=controller.actor, summary=f"{len(adopted)} adopted"))
