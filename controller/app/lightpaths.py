"""The use cases of one lightpath: add, set and remove it beside whatever runs, touching nothing else."""

import asyncio
from collections.abc import Awaitable, Callable, Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count, pairwise, product

from tightwave.controller.app.changes import carry_out
from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpath_requests import LightpathChange, LightpathRequest
from tightwave.controller.app.requests import ChangeRequest
from tightwave.controller.app.results import ChangeResult, Result
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError, fits, full_port_name
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.granting import grant
from tightwave.controller.provisioning.placement import Wish
from tightwave.controller.provisioning.preparation import prepare_one
from tightwave.controller.provisioning.surroundings import Surroundings
from tightwave.controller.state.circuit import PROBE_PREFIX, Circuit, is_probe
from tightwave.controller.state.readings import ReceiverPoller
from tightwave.controller.state.settling import is_settling
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.services import Service
from tightwave.controller.store.store import Store
from tightwave.controller.topology.span_loss import span_loss_notes
from tightwave.controller.topology.topology import Topology
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network, Route, caseless, suggestion
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.routes import shortest_routes
from tightwave.planner.rmsa.throughput import RATE_TOLERANCE_GBPS
from tightwave.planner.rmsa.verify import unknown_mode

ROUTES_TRIED = 10
_NAMES_SHOWN = 12
_MOST_MEASURED = 100
"""A change of one lightpath does not wait for the receivers of more than this many, only to give its headline."""


class UnknownLightpathError(InputError):
    """No running lightpath has this name."""


class LightpathResult(Result):
    """`lightpath` is as it runs or, in a dry run, would run, with the model's SNR. It is null once it is removed."""

    lightpath: Lightpath | None
    change: ChangeResult


async def add_lightpath(context: Context, request: LightpathRequest) -> LightpathResult:
    """Light one lightpath, and pin it. Its route, ports, mode, frequency and power are chosen where not given."""
    await context.begin_change(dry_run=request.dry_run)
    taken = {circuit.id for circuit in context.controller.store.circuits()}

    def choose(around: Surroundings) -> Lightpath:
        network, topology = around.model, around.survey.topology
        stops = [network.find_node(name) for name in (request.a, *request.via, request.b)]
        if twice := next((node for node in stops if stops.count(node) > 1), None):
            raise InputError(f"a route cannot pass {twice!r} twice; its ends and each --via must all differ")
        name = _new_name(taken, request.name, stops[0], stops[-1])
        ports, mode = _ports(topology, request.ports, stops[0], stops[-1]), _mode(network, request.mode)
        wish = Wish(name, _routes(around, stops), ports, mode, request.thz, _stepped(request.dbm), request.force)
        return grant(around, wish, _routes(around, (stops[0], stops[-1])) if request.via else ())

    return await _light(context, None, choose, request)


async def set_lightpath(context: Context, name: str, request: LightpathChange) -> LightpathResult:
    """Give a lightpath another mode, frequency or power, and pin it. It keeps its route, its ports and the rest."""
    if (request.mode, request.thz, request.dbm) == (None, None, None):
        raise InputError(f"lightpath {name}: there is nothing to set; give a mode, a frequency or a power")
    await context.begin_change(dry_run=request.dry_run)
    circuit, owed_gbps = find_circuit(context.controller.store, name), 0.0
    if service := _service_of(context.controller.store, circuit):
        if request.force:
            raise MisfitError(_belongs(circuit, service, "must go on working, so it cannot be forced"))
        spare_gbps = max(service.provisioned_gbps - service.gbps, 0)
        owed_gbps = max(circuit.mode.rate_gbps - spare_gbps, RATE_TOLERANCE_GBPS)

    def choose(around: Surroundings) -> Lightpath:
        mode = _mode(around.model, request.mode)
        if service and mode and around.model.mode_by_id[mode].rate_gbps < owed_gbps - RATE_TOLERANCE_GBPS:
            raise MisfitError(_belongs(circuit, service, f"needs a mode of at least {owed_gbps:g} Gb/s on it"))
        return _retuned(around, request.replace(mode=mode), owed_gbps)

    return await _light(context, circuit.id, choose, request)


async def remove_lightpath(context: Context, name: str, request: ChangeRequest) -> LightpathResult:
    """Remove one lightpath. One that belongs to a service goes only with that service."""
    controller = context.controller
    await context.begin_change(dry_run=request.dry_run)
    circuit = find_circuit(controller.store, name)
    if service := _service_of(controller.store, circuit):
        raise MisfitError(_belongs(circuit, service, "needs it"))
    base, survey = controller.store.newest(), await controller.survey(partial=True)
    changes = await _changes(context, survey, controller.best_model(survey), circuit, None, base)
    change = await _carry_out(context, changes, "remove-lightpath", request)
    summary = f"{'Would remove' if request.dry_run else 'Removed'} {circuit}"
    return LightpathResult(summary=summary, warnings=change.warnings, lightpath=None, change=change)


def find_circuit(store: Store, name: str) -> Circuit:
    by_id = {circuit.id: circuit for circuit in store.circuits()}
    if name in by_id:
        return by_id[name]
    if not by_id:
        raise UnknownLightpathError(f"there is no lightpath {name!r}, as none is lit")
    known = f"The lightpaths are {', '.join(by_id)}" if len(by_id) <= _NAMES_SHOWN else "`tightwave status` lists them"
    raise UnknownLightpathError(f"there is no lightpath {name!r}{suggestion(name, by_id) or '.'} {known}")


async def surroundings(context: Context, survey: Survey, name: str, *, dry_run: bool) -> Surroundings:
    """What the running lightpath of this name must fit in with. It reads every receiver."""
    return await _with_all_readings(context.controller, _unread(context, survey, name), dry_run)


async def _with_all_readings(controller: Controller, around: Surroundings, dry_run: bool) -> Surroundings:
    links = around.present.lightpath.links if around.present else around.model.link_by_id
    measured = await _once_settled(controller, () if dry_run else _on_links(around.others, links), controller.measure)
    return _informed(around, measured.lightpaths, await controller.failed_links(around.survey, measured))


def _on_links(circuits: Iterable[Circuit], links: Iterable[str]) -> list[Circuit]:
    wanted = set(links)
    return [circuit for circuit in circuits if not wanted.isdisjoint(circuit.lightpath.links)]


async def _once_settled(
    controller: Controller, neighbours: Sequence[Circuit], read: Callable[[], Awaitable[Plan]]
) -> Plan:
    """What `read` gives once these have settled. Only a settled reading shows how much margin they really have."""
    await controller.settle([circuit.lightpath for circuit in neighbours])
    measured, ids = await read(), {circuit.id for circuit in neighbours}
    if any(is_settling(path) for path in measured.lightpaths if path.id in ids):
        return await controller.first_settled(read)
    return measured


def _unread(context: Context, survey: Survey, name: str | None) -> Surroundings:
    """The surroundings by the model alone, which knows of no cut."""
    controller, store = context.controller, context.controller.store
    context.warn(*survey.unreachable.values())
    guard_db = store.plan().guard_db
    return Surroundings(
        survey,
        controller.best_model(survey, context.warn),
        others=[circuit for circuit in store.circuits() if circuit.id != name],
        present=None if name is None else find_circuit(store, name),
        guard_db=PlanOptions().margin_db if guard_db is None else guard_db,
        read_db={},
        closed={
            link: f"link {link} ends at device {roadm}, which does not answer"
            for (roadm, _), link in survey.topology.link_at().items()
            if roadm in survey.unreachable
        },
    )


def _informed(around: Surroundings, measured: Sequence[Lightpath], cut: Iterable[str]) -> Surroundings:
    read_db = {
        path.id or "": min(values)
        for path in measured
        if (values := [each.snr_db for each in path.readings if each.snr_db is not None and not each.settling])
    }
    return around.with_readings(read_db, {link: f"link {link} is cut" for link in cut})


async def _chosen(
    context: Context, survey: Survey, name: str | None, choose: Callable[[Surroundings], Lightpath], dry_run: bool
) -> tuple[Surroundings, Lightpath]:
    """The choice, and the surroundings that it was made in.

    Reading every receiver of a large network takes seconds. So the model chooses first, and its choice stands if it
    still holds by the readings of the lightpaths on that route, and no link of the route is cut.
    """
    controller, around = context.controller, _unread(context, survey, name)
    with suppress(MisfitError):
        path = await asyncio.to_thread(choose, around)
        links = set(path.links)
        sharing = _on_links(controller.store.circuits(), links)
        poller = ReceiverPoller(controller.fleet, controller.inventory.waits)

        async def read() -> Plan:
            return Plan(lightpaths=await controller.read(sharing, poller))

        neighbours = () if dry_run else _on_links(around.others, links)
        measured = (await _once_settled(controller, neighbours, read)).lightpaths
        unproven = links.difference(link for each in measured if each.snr_db is not None for link in each.links)
        cut = await controller.failed_links(survey, Plan(lightpaths=measured)) if unproven else ()
        informed = _informed(around, measured, cut)
        if informed.overrated_db(links) <= max((path.margin_db or 0.0) - around.guard_db, 0) and not informed.faults(
            path
        ):
            return informed, path
    around = await _with_all_readings(controller, around, dry_run)
    return around, await asyncio.to_thread(choose, around)


def _retuned(around: Surroundings, request: LightpathChange, owed_gbps: float) -> Lightpath:
    """The running lightpath with the settings that are given, and those that it has for the rest."""
    assert around.present is not None
    old, model = around.present.lightpath, around.model
    if not fits(model, old.replace(mode=request.mode or old.mode)):
        raise MisfitError(f"lightpath {old.id}: the network no longer has its links or its mode; remove it")
    wish = Wish(
        around.present.id,
        [model.route(old.route, old.links)],
        old.ports or (None, None),
        request.mode or old.mode,
        old.center_thz if request.thz is None else request.thz,
        around.present.power_dbm if request.dbm is None else _stepped(request.dbm),
        request.force,
        owed_gbps,
    )
    new = grant(around, wish)
    # A power in dBm is rounded, and the PSD of one that stays should not move with that.
    if (new.mode, new.power_dbm) == (old.mode, old.power_dbm):
        return old.replace(center_thz=new.center_thz, snr_db=new.snr_db, margin_db=new.margin_db)
    return new


async def _light(
    context: Context, name: str | None, choose: Callable[[Surroundings], Lightpath], request: LightpathChange
) -> LightpathResult:
    """Light what `choose` gives, in the place of the lightpath with this name if there is one."""
    controller = context.controller

    async def prepared() -> tuple[Surroundings, Circuit, Changes]:
        base = controller.store.newest()
        around, path = await _chosen(context, await controller.survey(partial=True), name, choose, request.dry_run)
        circuit = around.circuit_of(path.replace(pinned=True))
        return around, circuit, await _changes(context, around.survey, around.model, around.present, circuit, base)

    around, circuit, changes = await prepared()
    if changes.unmonitored and not request.dry_run:
        # The ceiling rests on a guess until then, so the lightpath is worked out again and not merely moved.
        degrees = counted(len(changes.unmonitored), "degree")
        context.ask(f"{degrees} will get an OTS interface for good, so that the span loss can be measured. Go ahead?")
        await controller.monitor(changes.unmonitored)
        around, circuit, changes = await prepared()
        context.warn(*span_loss_notes(around.survey.topology))
    path = circuit.lightpath
    if shortfall := around.shortfall(path):
        context.warn(f"lightpath {circuit.id} is forced: {shortfall}")
    elif (path.margin_db or 0.0) < around.guard_db:
        context.warn(
            f"lightpath {circuit.id} has a margin of {path.margin_db:.2f} dB, below the guard of {around.guard_db:g} dB"
        )
    changes = replace(changes, unmonitored=(), lockless=frozenset([circuit.id] * request.force))
    change = await _carry_out(context, changes, "set-lightpath" if name else "add-lightpath", request)
    verb = ("Would set" if name else "Would light") if request.dry_run else ("Set" if name else "Lit")
    summary = (
        f"{verb} {circuit}, between {' and '.join(map(str, path.ports or ()))}; "
        f"by the model SNR {path.snr_db:.2f} dB, margin {path.margin_db:.2f} dB"
    )
    return LightpathResult(summary=summary, warnings=change.warnings, lightpath=path, change=change)


async def _carry_out(context: Context, changes: Changes, action: str, request: ChangeRequest) -> ChangeResult:
    measures = len(changes.circuits) <= _MOST_MEASURED
    return await carry_out(context, changes, action, dry_run=request.dry_run, measures=measures)


async def _changes(
    context: Context, survey: Survey, model: Network, old: Circuit | None, new: Circuit | None, base: int
) -> Changes:
    store = context.controller.store
    earned_db, baselines = store.allowance_db(store.newest("applied")), store.baselines()
    return await asyncio.to_thread(
        prepare_one, survey, model, store.plan(), old, new, base=base, baselines=baselines, allowance_db=earned_db
    )


def _stepped(dbm: float | None) -> float | None:
    """Devices hold a power to two decimals."""
    return None if dbm is None else round(dbm, 2)


def _new_name(taken: Container[str], name: str | None, a: str, b: str) -> str:
    stem = name.strip() if name else f"{a[:90]}-{b[:90]}".lstrip(". ")
    if not stem or is_probe(stem):
        raise InputError(f"a lightpath's name must not be blank, nor start with {PROBE_PREFIX!r} as a probe's does")
    free = next(each for number in count(1) if (each := stem + f"-{number}" * (number > 1)) not in taken)
    if name and free != stem:
        raise InputError(f"there is a lightpath {stem!r} already; change it with `lightpath set`, or use --name {free}")
    return free


def _mode(network: Network, typed: str | None) -> str | None:
    if typed is None or typed in network.mode_by_id:
        return typed
    alike = [id_ for id_ in network.mode_by_id if caseless(id_) == caseless(typed)]
    if len(alike) != 1:
        raise InputError(unknown_mode(network, typed))
    return alike[0]


def _ports(topology: Topology, typed: Sequence[str], a: str, b: str) -> tuple[str | None, str | None]:
    """The ports at `a` and at `b`, in whichever order they were given."""
    at: dict[str, str] = {}
    for given in typed:
        names = (full_port_name(topology, node, given) for node in (a, b) if node not in at)
        name = next((each for each in names if each and each in topology.terminals), given)
        if name not in topology.terminals or topology.terminals[name].node not in (a, b):
            here = [[each for each, end in topology.terminals.items() if end.node == node] for node in (a, b)]
            shown = [", ".join(each[:_NAMES_SHOWN]) + " and more" * (len(each) > _NAMES_SHOWN) for each in here]
            raise InputError(
                f"there is no port {given!r} at {a} or {b}. {a} has {shown[0] or 'none'}; {b} has {shown[1] or 'none'}"
            )
        if (node := topology.terminals[name].node) in at:
            raise InputError(f"the ports {at[node]} and {name} are both at {node}; give at most one for each end")
        at[node] = name
    return at.get(a), at.get(b)


def _routes(around: Surroundings, stops: Sequence[str]) -> list[Route]:
    """The shortest loop-free routes through the stops in order. They avoid closed links if any route can."""
    for network in (around.model.with_links_down(around.closed), around.model):
        with suppress(InputError):
            if routes := _routes_through(network, stops):
                return routes
    via = f" by way of {', '.join(stops[1:-1])}, without passing a node twice" if len(stops) > 2 else ""
    raise InputError(f"no usable links lead from {stops[0]} to {stops[-1]}{via}")


def _routes_through(network: Network, stops: Sequence[str]) -> list[Route]:
    legs = shortest_routes(network, pairwise(stops), ROUTES_TRIED)
    routes = [Route((stops[0],), ())]
    for number, ends in enumerate(pairwise(stops), 2):
        joined = (
            Route(start.nodes + leg.nodes[1:], start.links + leg.links)
            for start, leg in product(routes, legs[ends])
            if {*start.nodes, *stops[number:]}.isdisjoint(leg.nodes[1:])
        )
        by_length = sorted(joined, key=lambda route: sum(network.link_by_id[link].km for link in route.links))
        routes = by_length[:ROUTES_TRIED]
    # Stops that are joined by links spell out a whole route, and no detour between them is meant.
    spelt_out = [route for route in routes if route.nodes == tuple(stops)] if len(stops) > 2 else []
    return spelt_out or routes


def _service_of(store: Store, circuit: Circuit) -> Service | None:
    return next((service for service in store.services() if circuit.id in service.lightpaths), None)


def _belongs(circuit: Circuit, service: Service, why: str) -> str:
    return (
        f"lightpath {circuit.id} belongs to the service {service.name!r}, which {why}; nothing was changed. "
        "`tightwave service release` ends a service and removes its lightpaths"
    )
