"""Works out the changes that a plan or a teardown calls for."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from tightwave.controller.provisioning.admission import SnrRule, admit, fits, refuse_losing_client_mappings
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.provisioning.diff import diff
from tightwave.controller.provisioning.order import order_steps
from tightwave.controller.provisioning.stages import on_routes
from tightwave.controller.state.circuit import Circuit, Port, stored_plan
from tightwave.controller.state.device_state import DeviceState
from tightwave.controller.state.survey import Survey
from tightwave.controller.topology.power_rule import Ceilings, planned_psds
from tightwave.controller.topology.span_loss import is_one_span
from tightwave.controller.topology.topology import Topology
from tightwave.planner.model.network import Network
from tightwave.planner.model.node import POWER_TOLERANCE_DB
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.units import dbm_to_psd, to_db, to_linear
from tightwave.planner.model.wording import counted
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.job import build_plan
from tightwave.planner.rmsa.throughput import throughput_gbps
from tightwave.planner.rmsa.verify import list_faults, sensitivity_fault


def prepare(
    survey: Survey, plan: Plan, base: int, baselines: Mapping[Port, str], rule: SnrRule, drop_first: bool
) -> Changes:
    network, model = survey.network, rule.model or survey.network
    plan = plan.completed(network)
    circuits, forced = admit(survey.topology, network, survey.known, plan.lightpaths, owner=survey.owner, rule=rule)
    lightpaths = [circuit.lightpath for circuit in circuits]
    details = {name: getattr(plan, name) for name in ("method", "upper_bound_gbps", "guard_db", "bound", "unmet")}
    judged = build_plan(model, lightpaths, **details)
    circuits = [each.replace(lightpath=path) for each, path in zip(circuits, judged.lightpaths, strict=True)]
    difference = diff(survey.device_state, survey.known, circuits)
    refuse_losing_client_mappings(survey.device_state, survey.known, difference, baselines)
    warnings = [f"forced below threshold:{list_faults(forced)}"] if forced else []
    if lowered := sum(
        new.psd_uw_per_ghz < old.psd_uw_per_ghz for old, new in zip(plan.lightpaths, lightpaths, strict=True)
    ):
        warnings.append(f"the power of {counted(lowered, 'lightpath')} was lowered to the ceiling as it measures now")
    if pinned := sum(
        new.pinned and not old.pinned and circuit not in difference.kept
        for old, new, circuit in zip(plan.lightpaths, lightpaths, circuits, strict=True)
    ):
        warnings.append(
            f"{counted(pinned, 'lightpath')} will be pinned, so that planning and tuning keep a power outside their "
            "range; `pinned: false` prevents that"
        )
    failing = sum((path.margin_db or 0.0) < -rule.allowance_db - 0.01 for path in judged.lightpaths)
    if failing and rule.model and not forced:
        warnings.append(f"by the last calibration, {counted(failing, 'lightpath')} will stay below threshold")
    shortfall_db = -float(noise_budget(network, lightpaths).margin_db.min(initial=0.0))
    if failing or forced:  # what was forced, now or earlier, must not pass as measured in a later rollback
        shortfall_db = min(shortfall_db, max(rule.allowance_db, rule.running_allowance_db))
    on_the_way = on_routes(survey.span_losses, [*difference.added, *difference.repaired])
    return Changes(
        plan=judged,
        circuits=tuple(circuits),
        diff=difference,
        steps=tuple(order_steps(difference, None if drop_first else model)),
        base=base,
        device_state=survey.device_state,
        baselines=baselines,
        span_losses=survey.span_losses,
        shortfall_db=shortfall_db,
        unmonitored=tuple(degree for degree in survey.unmonitored() if degree in on_the_way),
        rule=rule,
        planned_psds=planned_psds(survey.topology),
        lockless=frozenset(
            each.id
            for each in circuits
            if rule.force and ((each.lightpath.margin_db or 0.0) < 0 or sensitivity_fault(network, each.lightpath))
        ),
        warnings=(*warnings, *survey.unlisted, *_left_alone(survey.device_state, difference.removed)),
    )


def prepare_one(
    survey: Survey,
    model: Network,
    intent: Plan,
    old: Circuit | None,
    new: Circuit | None,
    *,
    base: int,
    baselines: Mapping[Port, str],
    allowance_db: float,
) -> Changes:
    """Add, replace or remove one circuit, which has been judged already. No other is touched, even if it has drifted.

    `allowance_db` is what the running plan has earned against the documents.
    """
    state, wanted = survey.device_state, [new] if new else []
    running = list(survey.known[: len(intent.lightpaths)])
    others = [circuit for circuit in running if not (old and circuit.id == old.id)]
    at = next((index for index, circuit in enumerate(running) if old and circuit.id == old.id), len(others))
    circuits = _predicted(model, [*others[:at], *wanted, *others[at:]])
    difference = diff(state, [old] if old else [], circuits[at : at + len(wanted)])
    refuse_losing_client_mappings(state, survey.known, difference, baselines)
    difference = replace(difference, kept=(*difference.kept, *filter(state.intact, others)))
    lightpaths = [circuit.lightpath for circuit in circuits]
    known = [path for path in lightpaths if fits(model, path)]
    header = Plan(
        network=model.name,
        method=intent.method,
        guard_db=intent.guard_db,
        throughput_gbps=round(throughput_gbps(model, known), 3),
        lightpaths=(),
    )
    if model is not survey.network and all((path.margin_db or 0.0) >= 0 for path in known):
        allowance_db = math.inf  # the calibration vouches for every lightpath
    shortfall_db = -float(noise_budget(survey.network, known).margin_db.min(initial=0.0)) if allowance_db else 0.0
    on_the_way = on_routes(survey.span_losses, [*difference.added, *difference.repaired])
    return Changes(
        plan=stored_plan(header, circuits)[0],
        circuits=tuple(circuits),
        diff=difference,
        steps=tuple(order_steps(difference, None)),
        base=base,
        device_state=state,
        baselines=baselines,
        span_losses=survey.span_losses,
        shortfall_db=min(shortfall_db, allowance_db),
        unmonitored=tuple(degree for degree in survey.unmonitored() if degree in on_the_way),
        warnings=(*survey.unlisted, *_left_alone(state, difference.removed)),
    )


def _predicted(model: Network, circuits: Sequence[Circuit]) -> list[Circuit]:
    """The circuits with the SNR that the model gives them together. One that it cannot judge keeps what it had."""
    result = list(circuits)
    judged = [index for index, circuit in enumerate(circuits) if fits(model, circuit.lightpath)]
    budget = noise_budget(model, [circuits[index].lightpath for index in judged])
    for index, snr_db, margin_db in zip(judged, budget.snr_db.tolist(), budget.margin_db.tolist(), strict=True):
        figures = {"snr_db": round(snr_db, 3), "margin_db": round(max(margin_db, -100.0), 3)}
        # What a circuit has cached does not depend on these two, and is costly to work out again.
        result[index] = result[index].model_copy(
            update={"lightpath": result[index].lightpath.model_copy(update=figures)}
        )
    return result


def at_present_levels(
    topology: Topology, circuits: Iterable[Circuit], running: Iterable[Circuit], planned: tuple[float, float] = (0, 0)
) -> list[Lightpath]:
    """The lightpaths of circuits that were worked out under other launch levels, or under the same.

    Each gets the PSD at which no link has less power than it was to have, as far as the ceilings allow. One whose PSD
    was in the range that was `planned` then stays in the planner's range. One that is `running` at that power already
    keeps it, whatever the limits are.
    """
    network, ceilings = topology.network, Ceilings(topology)
    lit_dbm = {circuit.id: circuit.launch_dbm for circuit in running}
    lightpaths = []
    for circuit in circuits:
        path, links = circuit.lightpath, network.link_by_id
        falls_db = [db - links[id_].launch_offset_db for id_, db in circuit.link_offsets_db.items() if id_ in links]
        psd = path.psd_uw_per_ghz
        if any(falls_db):
            psd = float(f"{psd * to_linear(max(falls_db)):.7g}")
        if lit_dbm.get(circuit.id) != circuit.launch_dbm:
            highest_dbm, _ = ceilings.highest_dbm(path.links, circuit.mode)
            low, high = 0.0, dbm_to_psd(highest_dbm, network.signal_width_ghz(circuit.mode))
            if planned[0] <= path.psd_uw_per_ghz <= planned[1]:
                low, high = network.psd_limits()
            if max(low / psd, psd / high) > to_linear(POWER_TOLERANCE_DB):
                psd = min(max(psd, low), high)
        # Saying whether it is pinned keeps admission from pinning a power that the planner no longer uses.
        lightpaths.append(path.replace(psd_uw_per_ghz=psd, pinned=path.pinned))
    return lightpaths


def at_measured_levels(changes: Changes, topology: Topology) -> tuple[Plan, float]:
    """A plan that was made for guessed span losses, moved under the measured ones, and its allowance for that in dB.

    Where a link of one span gets less power, it loses at least that much less than is documented. So its SNR is no
    worse, although the model, which goes by the documents, says so.
    """
    network, allowances_db = topology.network, []
    lightpaths = at_present_levels(topology, changes.circuits, changes.diff.kept, changes.planned_psds)
    for circuit, path in zip(changes.circuits, lightpaths, strict=True):
        for link_id, offset_db in circuit.link_offsets_db.items():
            link = network.link_by_id[link_id]
            fall_db = offset_db - link.launch_offset_db + to_db(circuit.lightpath.psd_uw_per_ghz / path.psd_uw_per_ghz)
            if fall_db > 0.01:
                allowances_db.append(fall_db * is_one_span(network, link))
    return changes.plan.replace(lightpaths=lightpaths), max(allowances_db, default=0.0) * all(allowances_db)


def prepare_teardown(
    device_state: DeviceState,
    known: Sequence[Circuit],
    base: int,
    baselines: Mapping[Port, str],
    unlisted: Iterable[str],
) -> Changes:
    difference = diff(device_state, known, ())
    refuse_losing_client_mappings(device_state, known, difference, baselines)
    return Changes(
        plan=Plan(lightpaths=()),
        circuits=(),
        diff=difference,
        steps=tuple(order_steps(difference, None)),
        base=base,
        device_state=device_state,
        baselines=baselines,
        span_losses={},
        warnings=(*unlisted, *_left_alone(device_state, difference.removed)),
    )


def _left_alone(device_state: DeviceState, removed: Iterable[Circuit]) -> Iterator[str]:
    for circuit in removed:
        for device, wanted in circuit.connections:
            if device_state.connection(device, wanted) is None and device_state.taken(device, wanted):
                yield f"lightpath {circuit.id}: {device_state.fault_of(device, wanted)}; it stays"
