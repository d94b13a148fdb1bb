"""The use case that gives back, on the links that remain, the capacity that a cut has taken.

What is owed is the capacity of each pair of nodes in the last chosen plan: the newest revision that is not itself a
restoration. Services are served first, and get lightpaths of their own again.
"""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from tightwave.controller.app.changes import carry_out
from tightwave.controller.app.context import Context
from tightwave.controller.app.planning import options_beside, overrated_db, plan_beside, plan_for_service
from tightwave.controller.app.requests import AdditionOptions
from tightwave.controller.app.results import RestoreResult, ShortPair
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import fits
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.state.circuit import Circuit, Port
from tightwave.controller.state.reserved_channels import UNREAD_DOUBT_DB, with_reserved_channels
from tightwave.controller.state.survey import Survey
from tightwave.controller.store.services import Booking, Service
from tightwave.controller.store.store import Store
from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.node import without_ports
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.wording import counted, in_tbps, some_of
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.throughput import RATE_TOLERANCE_GBPS, capacity_gbps_by_pair
from tightwave.planner.rmsa.verify import list_faults


async def restore(context: Context, options: AdditionOptions) -> RestoreResult:
    """Find cut fibres, and restore what the remaining links can carry. Healthy lightpaths are not touched.

    It has fallen short if any capacity that is owed stays lost.
    """
    controller = context.controller
    await context.begin_change(dry_run=options.dry_run)
    found = await plan_restoration(controller, options)

    def book() -> None:
        for booking, ids in found.new_ids.items():
            controller.store.book(booking, ids)

    summary = f"Failed links: {', '.join(found.failed_links) or 'none'}; {counted(len(found.lost), 'lightpath')} lost"
    change = None
    if found.changes:
        change = await carry_out(
            context, found.changes, "restore", dry_run=options.dry_run, preface=[summary], on_consent=book
        )
    else:
        context.warn(*found.left_alone)
    outcome = _outcome(found, dry_run=options.dry_run)
    short = found.short or [f"{each.a} - {each.b}: {each.reason}" for each in found.short_pairs]
    return RestoreResult(
        summary=f"{summary}. {outcome}" + (f". {change.summary}" if change else ""),
        warnings=tuple(context.warnings),
        failure=f"not all of the capacity can be restored:{list_faults(short)}" if short else None,
        failed_links=tuple(found.failed_links),
        lost=tuple(path.id or "" for path in found.lost),
        change=change,
        outcome=outcome,
        regained_gbps=found.regained_gbps,
        short_gbps=found.short_gbps,
        short_pairs=tuple(found.short_pairs),
    )


def _outcome(found: "Restoration", *, dry_run: bool) -> str:
    regained, missing = in_tbps(found.regained_gbps), in_tbps(found.regained_gbps + found.short_gbps)
    regains, stays = ("Would regain", "would stay") if dry_run else ("Regained", "still")
    if not found.short_pairs:
        return f"{regains} all {regained}" if found.regained_gbps else "No capacity is missing"
    pairs = some_of([f"{each.a} - {each.b} by {each.short_gbps:g} Gb/s" for each in found.short_pairs], 8, "pair")
    return (
        f"{regains} {f'only {regained}' if found.regained_gbps else 'none'} of the {missing} lost; "
        f"{counted(len(found.short_pairs), 'pair')} {stays} short, in each direction: {pairs}"
    )


@dataclass(frozen=True)
class Restoration:
    failed_links: Sequence[str]
    lost: Sequence[Lightpath]
    """The lightpaths that cross a cut, and are ours to remove."""
    left_alone: Sequence[str]
    """A sentence for each lightpath that cannot be reached or may not be removed."""
    short: Sequence[str]
    """A sentence for each piece of capacity that stays lost."""
    changes: Changes | None = None
    """None if nothing is lost and nothing is owed."""
    new_ids: Mapping[Booking, Sequence[str]] = field(default_factory=dict)
    """Each service's new lightpaths."""
    regained_gbps: float = 0.0
    """Both directions counted."""
    short_pairs: Sequence[ShortPair] = ()

    @property
    def short_gbps(self) -> float:
        return round(2.0 * sum(pair.short_gbps for pair in self.short_pairs), 3)


async def plan_restoration(controller: Controller, request: AdditionOptions) -> Restoration:
    whole_survey, store = await controller.survey(partial=True), controller.store
    measured = await controller.measure()
    failed = await controller.failed_links(whole_survey, measured)

    # What we cannot reach or may not remove is set aside, and is planned around as if it were foreign.
    intent, baselines = store.circuits(), store.baselines()
    causes = {each.id: cause for each in intent if (cause := _why_aside(whole_survey, each, failed, baselines))}
    managed = [circuit for circuit in intent if circuit.id not in causes]
    aside = [circuit for circuit in intent if circuit.id in causes]
    left_alone = [f"lightpath {id_} stays as it is: {cause}" for id_, cause in causes.items()]
    stuck = [each.lightpath for each in aside if set(failed).intersection(each.lightpath.links)]
    short = [f"lightpath {path.id} stays cut" for path in stuck]
    reasons = {_pair(path): f"lightpath {path.id} stays cut" for path in stuck}
    survey = replace(whole_survey, known=managed)
    model = _reachable_part(survey, controller.best_model(survey), failed)
    lost = [each.lightpath for each in managed if set(failed).intersection(each.lightpath.links)]
    healthy = [each.lightpath for each in managed if set(failed).isdisjoint(each.lightpath.links)]
    untouched = [each.lightpath for each in aside if fits(model, each.lightpath)]

    chosen = store.last_chosen()
    before, claims = _claims(store, chosen, model)
    owed_gbps, left_gbps = _owed_gbps(model, before, untouched), capacity_gbps_by_pair(model, healthy)
    wanted_gbps = {pair: gbps for pair, gbps in owed_gbps.items() if gbps > left_gbps[pair] + RATE_TOLERANCE_GBPS}
    lacking_gbps = {
        service.booking: lacking
        for service, gbps in claims.items()
        if (lacking := gbps - _rate_gbps(model, [*healthy, *untouched], service.lightpaths)) > RATE_TOLERANCE_GBPS
    }
    due_gbps, uncut = _due_gbps(model, before, claims), [path for path in untouched if path not in stuck]
    found_gbps = capacity_gbps_by_pair(model, [*healthy, *uncut])
    if not (wanted_gbps or lacking_gbps or lost):
        return Restoration(failed, (), left_alone, short, short_pairs=_short_pairs(due_gbps, found_gbps, reasons))

    as_chosen = options_beside(store.plan(chosen), request.time_limit_s, None)
    # A plan with just enough margin leaves no room for any further light.
    options = as_chosen.replace(margin_db=as_chosen.margin_db / 2 if request.margin_db is None else request.margin_db)
    if untouched:
        plant = controller.best_model(whole_survey)
        doubt_db = _unread_doubt_db(plant, before, as_chosen.margin_db)
        doubt_db |= overrated_db(plant, [*untouched, *healthy], measured, options.margin_db)
        doubts_db = [doubt_db.get(path.id, UNREAD_DOUBT_DB) for path in untouched]
        model = with_reserved_channels(model, untouched, healthy, options.margin_db, doubts_db)
    plan, new_ids = store.plan().replace(lightpaths=healthy, unmet=()), {}
    for booking, gbps in lacking_gbps.items():
        staying = plan.lightpaths
        plan = await plan_for_service(controller, model, staying, measured, booking, gbps, options)
        new_ids[booking] = [path.id or "" for path in plan.lightpaths[len(staying) :]]
        if plan.unmet:
            missing_gbps = gbps - _rate_gbps(model, plan.lightpaths, new_ids[booking])
            short.append(f"service {booking.name!r} lacks {missing_gbps:g} Gb/s; {plan.unmet[0].reason}")
            reasons[pair_of(booking.a, booking.b)] = plan.unmet[0].reason
    if wanted_gbps:
        staying = plan.lightpaths
        plan = await plan_beside(controller, model, staying, measured, wanted_gbps, options)
        gone = _named_and_gone(before, [*staying, *(each.lightpath for each in aside)], store.service_ids(chosen))
        plan = plan.replace(lightpaths=(*staying, *_taking_over(plan.lightpaths[len(staying) :], gone)))
        for unmet in plan.unmet:
            short.append(f"{unmet.a} - {unmet.b}: {unmet.carried_gbps:g} of {unmet.wanted_gbps:g} Gb/s; {unmet.reason}")
            reasons[pair_of(unmet.a, unmet.b)] = unmet.reason
    after_gbps = capacity_gbps_by_pair(model, [*plan.lightpaths, *uncut])
    regained_gbps = 2.0 * sum(min(due, after_gbps[pair]) - min(due, found_gbps[pair]) for pair, due in due_gbps.items())

    changes = await controller.preview(plan, survey=survey, drop_first=True)
    changes = replace(
        changes,
        plan=changes.plan.replace(
            lightpaths=(*changes.plan.lightpaths, *(each.lightpath for each in aside)),
            capacity_gbps=changes.plan.capacity_gbps + 2 * sum(each.mode.rate_gbps for each in aside),
        ),
        circuits=(*changes.circuits, *aside),
        dark=frozenset(path.id or "" for path in lost),
        warnings=(*changes.warnings, *survey.unreachable.values(), *left_alone),
    )
    short_pairs = _short_pairs(due_gbps, after_gbps, reasons)
    return Restoration(failed, lost, left_alone, short, changes, new_ids, round(regained_gbps, 3), short_pairs)


def _claims(store: Store, chosen: int, network: Network) -> tuple[list[Lightpath], dict[Service, float]]:
    """The chosen plan's lightpaths that are still wanted, and the rate that each service is owed.

    A service is owed what it had in that plan, and never less than was asked for.
    """
    owner, services = store.service_ids(chosen), {service.booking.id: service for service in store.services()}
    before = [
        path
        for path in store.plan(chosen).lightpaths
        if fits(network, path) and (path.id not in owner or owner[path.id] in services)
    ]
    return before, {
        service: max(service.gbps, _rate_gbps(network, before, (id_ for id_ in owner if owner[id_] == service_id)))
        for service_id, service in services.items()
        if {service.a, service.b} <= network.node_by_name.keys()
    }


def _named_and_gone(
    before: Sequence[Lightpath], staying: Sequence[Lightpath], of_services: Container[str | None]
) -> list[Lightpath]:
    """The lightpaths that the user had pinned, and that a cut has taken, now or earlier."""
    ids = {path.id for path in staying}
    return [path for path in before if path.pinned and path.id not in ids and path.id not in of_services]


def _taking_over(new: Sequence[Lightpath], gone: Sequence[Lightpath]) -> list[Lightpath]:
    """Each of `gone` hands its name and its pin to one new lightpath between the same nodes."""
    heirs = list(new)
    free = list(range(len(heirs)))
    for old in gone:
        index = next((each for each in free if _pair(heirs[each]) == _pair(old)), None)
        if index is not None:
            free.remove(index)
            heirs[index] = heirs[index].model_copy(update={"id": old.id, "pinned": True})
    return heirs


def _rate_gbps(network: Network, lightpaths: Iterable[Lightpath], ids: Iterable[str]) -> float:
    """The summed rate of those lightpaths that have one of these ids."""
    wanted = set(ids)
    return sum(network.mode_by_id[path.mode].rate_gbps for path in lightpaths if path.id in wanted)


def _pair(lightpath: Lightpath) -> Pair:
    return pair_of(lightpath.route[0], lightpath.route[-1])


def _due_gbps(network: Network, before: Sequence[Lightpath], claims: Mapping[Service, float]) -> dict[Pair, float]:
    """What each pair has once all is restored: what it had, and no less than its services are owed."""
    had_gbps = capacity_gbps_by_pair(network, before)
    claimed_gbps: dict[Pair, float] = defaultdict(float)
    for service, gbps in claims.items():
        claimed_gbps[pair_of(service.a, service.b)] += gbps
    return {pair: max(had_gbps[pair], claimed_gbps[pair]) for pair in {*had_gbps, *claimed_gbps}}


def _short_pairs(
    due_gbps: Mapping[Pair, float], carried_gbps: Mapping[Pair, float], reasons: Mapping[Pair, str]
) -> list[ShortPair]:
    """The largest shortfall first."""
    pairs = [
        ShortPair(
            a=pair[0],
            b=pair[1],
            wanted_gbps=gbps,
            carried_gbps=carried_gbps.get(pair, 0),
            short_gbps=round(missing_gbps, 6),
            reason=reasons.get(pair, "no room was found"),
        )
        for pair, gbps in sorted(due_gbps.items())
        if (missing_gbps := gbps - carried_gbps.get(pair, 0)) > RATE_TOLERANCE_GBPS
    ]
    return sorted(pairs, key=lambda each: -each.short_gbps)


def _owed_gbps(network: Network, before: Sequence[Lightpath], untouched: Sequence[Lightpath]) -> dict[Pair, float]:
    """What each pair had, less what is set aside, be that an original or its replacement."""
    aside_gbps = capacity_gbps_by_pair(network, untouched)
    return {pair: gbps - aside_gbps[pair] for pair, gbps in capacity_gbps_by_pair(network, before).items()}


def _unread_doubt_db(network: Network, before: Sequence[Lightpath], guard_db: float) -> dict[str | None, float]:
    """Without a reading, predicted margin above the chosen plan's guard is discounted by up to `UNREAD_DOUBT_DB`."""
    spare_db = (noise_budget(network, before).margin_db - guard_db).clip(0, UNREAD_DOUBT_DB)
    return {path.id: doubt_db for path, doubt_db in zip(before, spare_db.tolist(), strict=True)}


def _why_aside(survey: Survey, circuit: Circuit, failed: Sequence[str], baselines: Mapping[Port, str]) -> str | None:
    if not (
        circuit.devices <= survey.device_state.snapshots.keys()
        and fits(survey.topology.network, circuit.lightpath)
        and all(port in survey.topology.terminals for port in circuit.lightpath.ports or ())
    ):
        return "part of it is unreachable or no longer granted"
    if set(failed).intersection(circuit.lightpath.links) and any(
        survey.device_state.client_mappings(circuit, baselines, removing=True)
    ):
        return "it is cut, but someone has mapped a client onto it"
    return None


def _reachable_part(survey: Survey, network: Network, failed: Sequence[str]) -> Network:
    topology = survey.topology
    at_silent = [link for (roadm, _), link in topology.link_at().items() if roadm in survey.unreachable]
    silent_ports = {name for name, end in topology.terminals.items() if end.device in survey.unreachable}
    nodes = [without_ports(node, silent_ports) for node in network.nodes]
    return network.replace(nodes=nodes).with_links_down([*failed, *at_silent])
