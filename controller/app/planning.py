"""Planning for the testbed as it is: the whole network, or only some lightpaths beside those that run."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

from tightwave.controller.app.context import Context
from tightwave.controller.app.results import PlanResult
from tightwave.controller.controller import Controller
from tightwave.controller.store.services import Booking
from tightwave.planner.model.network import Demand, Network, Pair, Route
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.wording import headline
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair, throughput_gbps

_READING_NOISE_DB = 0.35


async def plan(context: Context, options: PlanOptions, *, from_scratch: bool = False) -> PlanResult:
    """Plan with the best model that we have, around cut links and others' channels. No device is changed.

    Pinned lightpaths and services stay. So do as many other running lightpaths as can, unless `from_scratch`.
    """
    controller = context.controller
    async with context.turn():
        await context.recover_if_possible()
        survey, measured = await controller.survey(), await controller.measure()
        failed = await controller.failed_links(survey, measured)
        running = controller.store.plan()
    if failed:
        context.warn(f"planning around the cut links {', '.join(failed)}")
    if from_scratch:
        running = running.replace(lightpaths=[path for path in running.lightpaths if path.pinned])
    network = controller.best_model(survey, context.warn)
    found = await controller.plan(
        network.with_links_down(failed), options, running=running if running.lightpaths else None
    )
    summary = headline(found.capacity_gbps, len(found.lightpaths), found.throughput_gbps, verb="planned")
    return PlanResult(summary=summary, warnings=tuple(context.warnings), plan=found, network=network)


async def plan_beside(
    controller: Controller,
    network: Network,
    staying: Sequence[Lightpath],
    measured: Plan,
    wanted_gbps: Mapping[Pair, float],
    options: PlanOptions,
) -> Plan:
    """Add just enough lightpaths to give these pairs this capacity in all, and change none of those that stay."""
    demands = [Demand(a=a, b=b, gbps=gbps) for (a, b), gbps in wanted_gbps.items()]
    pinned = Plan(lightpaths=tuple(path.model_copy(update={"pinned": True}) for path in staying))
    by_id = overrated_db(network, staying, measured, options.margin_db)
    by_links: dict[frozenset[str], float] = defaultdict(float)
    for path in staying:
        links = frozenset(path.links)
        by_links[links] = max(by_links[links], by_id.get(path.id, 0.0))
    found = await controller.plan(
        network.replace(traffic=(), demands=demands),
        options,
        running=pinned,
        route_margin_db=partial(_margin_on, by_links),  # not a closure, so that a planning process can take it
    )
    ids = {path.id for path in staying}
    lightpaths = [*staying, *(path for path in found.lightpaths if path.id not in ids)]
    return Plan(
        lightpaths=tuple(lightpaths),
        throughput_gbps=round(throughput_gbps(network, lightpaths), 3),
        method=found.method,
        guard_db=found.guard_db,
        unmet=found.unmet,
    ).completed(network)


def _margin_on(by_links: Mapping[frozenset[str], float], route: Route) -> float:
    return by_links.get(frozenset(route.links), 0.0)


def overrated_db(
    network: Network, lightpaths: Sequence[Lightpath], measured: Plan, guard_db: float
) -> dict[str | None, float]:
    """By the id of each lightpath that an end can read: how much worse than the model it measures.

    The noise of one reading is forgiven, as far as the guard covers it.
    """
    read_db = {
        path.id: [reading.snr_db for reading in path.readings if reading.snr_db is not None]
        for path in measured.lightpaths
    }
    return {
        path.id: max(predicted_db - min(read_db[path.id]) - min(_READING_NOISE_DB, guard_db), 0.0)
        for path, predicted_db in zip(lightpaths, noise_budget(network, lightpaths).snr_db.tolist(), strict=True)
        if read_db.get(path.id)
    }


def options_beside(intent: Plan, time_limit_s: float, margin_db: float | None) -> PlanOptions:
    """By default new lightpaths keep the running plan's guard."""
    options = PlanOptions(time_limit_s=time_limit_s)
    guard_db = intent.guard_db if margin_db is None else margin_db
    return options if guard_db is None else options.replace(margin_db=guard_db)


async def plan_for_service(
    controller: Controller,
    network: Network,
    staying: Sequence[Lightpath],
    measured: Plan,
    booking: Booking,
    gbps: float,
    options: PlanOptions,
) -> Plan:
    """Those that stay, and after them new lightpaths that belong to the service and carry this much."""
    pair = booking.a, booking.b
    wanted_gbps = {pair: capacity_gbps_by_pair(network, staying)[pair] + gbps}
    found = await plan_beside(controller, network, staying, measured, wanted_gbps, options)
    return found.replace(lightpaths=(*staying, *map(booking.own, found.lightpaths[len(staying) :])))
