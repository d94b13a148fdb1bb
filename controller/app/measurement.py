"""The use case that measures properly: it waits until the light has settled, and averages."""

import statistics
import time
from collections import Counter
from collections.abc import Sequence

from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpaths import find_circuit
from tightwave.controller.app.observation import measurement_result
from tightwave.controller.app.results import MeasurementResult
from tightwave.controller.app.scan_requests import MeasureRequest
from tightwave.controller.controller import Controller
from tightwave.controller.estimation.batches import average
from tightwave.controller.provisioning.admission import fits
from tightwave.controller.provisioning.heartbeat import repeating
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.readings import ReceiverPoller
from tightwave.controller.state.settling import Disturbance, is_settling
from tightwave.controller.store.store import Store
from tightwave.planner.model.plan import Lightpath, Plan, Reading
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Progress
from tightwave.planner.rmsa.throughput import throughput_gbps
from tightwave.planner.rmsa.verify import list_faults

_ATTEMPTS = 3
"""If someone changes the network during the samples, they are taken again, this many times in all."""
_POLL_S = 0.1


async def measure(context: Context, request: MeasureRequest) -> MeasurementResult:
    """The mean SNR of these lightpaths, or of all, with its spread. It does not need the state folder to itself."""
    controller, store = context.controller, context.controller.store
    await context.recover_if_possible()
    for _ in range(_ATTEMPTS):
        await _await_other_changes(controller, _named(store, request.names))
        newest = store.history(1)
        intent, circuits = store.plan(), _named(store, request.names)
        async with repeating(controller.progress, lambda: "reading the devices"):
            survey = await controller.survey(partial=True)
        await controller.settle([circuit.lightpath for circuit in circuits])
        lightpaths = await _told_means(controller, circuits, request.samples)
        if store.history(1) == newest or not any(map(is_settling, lightpaths)):
            break
        controller.progress("the network was changed meanwhile, so the measurement starts again")
    plan = intent.replace(
        network=survey.network.name,
        lightpaths=lightpaths,
        drift=store.unfinished() + survey.drift(circuits),
        foreign_channels=survey.network.foreign_channels,
    )
    if request.names:  # the figures of the whole plan do not hold for a part of it
        carried_gbps = throughput_gbps(survey.network, [path for path in lightpaths if fits(survey.network, path)])
        plan = plan.replace(throughput_gbps=round(carried_gbps, 3), upper_bound_gbps=None, bound=None, unmet=())
    context.warn(*survey.topology.above_ceiling)
    return measurement_result(context, plan.completed(survey.network)).replace(failure=_failure(lightpaths))


def _named(store: Store, names: Sequence[str]) -> Sequence[Circuit]:
    """The running circuits with these ids, in that order; all of them if there is no name."""
    return [find_circuit(store, name) for name in dict.fromkeys(names)] or store.circuits()


def _under_way(controller: Controller, circuits: Sequence[Circuit]) -> bool:
    changes = [change for change in controller.store.disturbances(time.time()) if change.ended is None]
    return any(change.reaches(circuit.lightpath) for change in changes for circuit in circuits)


async def _await_other_changes(controller: Controller, circuits: Sequence[Circuit]) -> None:
    """Wait, for up to `waits.lock_s`, while another process is changing these circuits' links."""
    limit_s = controller.inventory.waits.lock_s
    if not limit_s or not _under_way(controller, circuits):
        return
    line = f"waiting for a change that is under way, for at most {limit_s:g} s (waits.lock_s)"
    async with repeating(controller.progress, lambda: line) as say:
        say(line)
        for _ in range(round(limit_s / _POLL_S)):
            await controller.pause(_POLL_S)
            if not _under_way(controller, circuits):
                return


async def _told_means(controller: Controller, circuits: Sequence[Circuit], count: int) -> tuple[Lightpath, ...]:
    doing = ["reading the receivers"]
    async with repeating(controller.progress, lambda: doing[-1]):
        return await mean_readings(controller, circuits, count, doing.append)


async def mean_readings(
    controller: Controller,
    circuits: Sequence[Circuit],
    count: int,
    doing: Progress,
    changes: Sequence[Disturbance] | None = None,
) -> tuple[Lightpath, ...]:
    """Sample the receivers of circuits that have had their time to settle, and give each its mean and its spread.

    `doing` hears of each sample, and `changes` is as for `Controller.read`.
    """
    waits = controller.inventory.waits
    poller = ReceiverPoller(controller.fleet, waits)  # its own, so that no count of FEC errors spans the settling

    async def sample() -> Plan:
        return Plan(lightpaths=await controller.read(circuits, poller, changes))

    if not circuits:
        return ()
    samples = [await controller.first_settled(sample)]
    while len(samples) < count:
        doing(f"sample {len(samples) + 1} of {count}")
        await controller.pause(waits.sample_s)
        samples.append(await sample())
    histories = zip(*(each.lightpaths for each in samples), strict=True)
    return tuple(map(_with_spread, average(samples).lightpaths, histories))


def _with_spread(mean: Lightpath, samples: Sequence[Lightpath]) -> Lightpath:
    """The closed loop's mean bridges a missing sample. Here one is enough to leave the lightpath without an SNR."""
    ends = zip(*(each.readings for each in samples), strict=True)
    readings = tuple(map(_summed_up, mean.readings, ends))
    unread = {"snr_db": None, "margin_db": None} if any(each.snr_db is None for each in readings) else {}
    return mean.model_copy(update={"readings": readings, **unread})


def _summed_up(mean: Reading, samples: Sequence[Reading]) -> Reading:
    values_db = [each.snr_db for each in samples if each.snr_db is not None]
    mean = mean.replace(
        samples=len(samples),
        settling=any(each.settling for each in samples),
        saturated=any(each.saturated for each in samples),
        distrusted=sorted({name for each in samples for name in each.distrusted}),
    )
    if missing := len(samples) - len(values_db):
        ((problem, _),) = Counter(each.problem for each in samples if each.snr_db is None).most_common(1)
        share = f" in {missing} of {len(samples)} samples" if values_db else ""
        return mean.replace(snr_db=None, problem=f"{problem}{share}")
    return mean.replace(spread_db=round(statistics.stdev(values_db), 3) if len(values_db) > 1 else None)


def why_unread(path: Lightpath) -> str | None:
    """Why a lightpath's readings give no SNR that can be believed, or None if they give one."""
    problems = [f"{each.node}: {each.problem}" for each in path.readings if each.problem]
    return "; ".join(problems) or ("the light had not settled" if is_settling(path) else None)


def _failure(lightpaths: Sequence[Lightpath]) -> str | None:
    faults = [f"lightpath {path.id}: {why}" for path in lightpaths if (why := why_unread(path))]
    return f"{counted(len(faults), 'lightpath')} could not be measured:{list_faults(faults)}" if faults else None
