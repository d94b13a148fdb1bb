"""Works out the changes that a plan or a teardown calls for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from tightwave.controller.change.admission import admit
from tightwave.controller.change.changes import Changes
from tightwave.controller.change.diff import diff
from tightwave.controller.change.order import order_steps
from tightwave.controller.change.riders import refuse_losing_riders
from tightwave.controller.testbed.circuit import Circuit, Port
from tightwave.controller.testbed.holdings import Holdings
from tightwave.controller.testbed.survey import Survey
from tightwave.planner.job import build_plan
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.physics.budget import noise_budget


def prepare(
    survey: Survey,
    plan: Plan,
    base: int,
    baselines: Mapping[Port, str],
    model: Network | None,
    allowance_db: float,
    drop_first: bool,
) -> Changes:
    network, models = survey.network, [model] if model else []
    circuits = admit(
        survey.topology,
        network,
        survey.known,
        plan.lightpaths,
        owner=survey.owner,
        models=models,
        allowance_db=allowance_db,
    )
    lightpaths = [circuit.lightpath for circuit in circuits]
    details = {name: getattr(plan, name) for name in ("method", "upper_bound_gbps", "guard_db", "bound", "unmet")}
    judged = build_plan(model or network, lightpaths, **details)
    circuits = [each.replace(lightpath=path) for each, path in zip(circuits, judged.lightpaths, strict=True)]
    difference = diff(survey.holdings, survey.known, circuits)
    refuse_losing_riders(survey.holdings, survey.known, difference, baselines)
    failing = sum((path.margin_db or 0.0) < -allowance_db - 0.01 for path in judged.lightpaths) if model else 0
    warnings = [f"by the last calibration, {failing} lightpaths will be below their threshold"] if failing else []
    return Changes(
        plan=judged,
        circuits=tuple(circuits),
        diff=difference,
        steps=tuple(order_steps(difference, None if drop_first else model or network)),
        base=base,
        holdings=survey.holdings,
        baselines=baselines,
        span_losses=survey.span_losses,
        shortfall_db=-float(noise_budget(network, lightpaths).margin_db.min(initial=0.0)),
        warnings=(*warnings, *survey.unlisted, *_left_alone(survey.holdings, difference.removed)),
    )


def prepare_teardown(
    holdings: Holdings, known: Sequence[Circuit], base: int, baselines: Mapping[Port, str], unlisted: Iterable[str]
) -> Changes:
    difference = diff(holdings, known, ())
    refuse_losing_riders(holdings, known, difference, baselines)
    return Changes(
        plan=Plan(lightpaths=()),
        circuits=(),
        diff=difference,
        steps=tuple(order_steps(difference, None)),
        base=base,
        holdings=holdings,
        baselines=baselines,
        span_losses={},
        warnings=(*unlisted, *_left_alone(holdings, difference.removed)),
    )


def _left_alone(holdings: Holdings, removed: Iterable[Circuit]) -> Iterator[str]:
    for circuit in removed:
        for device, wanted in circuit.connections:
            if holdings.connection(device, wanted) is None and holdings.taken(device, wanted):
                yield f"lightpath {circuit.id}: {holdings.fault_of(device, wanted)}; it stays"
