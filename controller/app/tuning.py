"""The use cases of the closed loop: tune once, or tune and then watch."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from tightwave.controller.app.changes import confirm_changes
from tightwave.controller.app.context import Context
from tightwave.controller.app.results import TuneResult
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.state.circuit import Circuit, is_probe
from tightwave.controller.store.store import Store
from tightwave.controller.tuning import run
from tightwave.controller.tuning.result import TuningResult
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.model.plan import line_capacity_gbps
from tightwave.planner.model.wording import counted, headline, in_tbps
from tightwave.planner.rmsa.options import PlanOptions

WATCH_QUESTION = "Until it is stopped, this may change any lightpath that is not pinned. Go ahead?"
_FIRST_ROUND = "This is the first round. Later ones may change any lightpath that is not pinned, unasked."


async def tune(context: Context, options: PlanOptions, settings: TuneSettings) -> TuneResult:
    """Turn spare margin into capacity. It has fallen short if a lightpath ends without its guard or a reading."""

    def approve(changes: Changes) -> None:
        confirm_changes(context, changes, [_FIRST_ROUND])

    await context.begin_change()
    with _telling_the_state_if_stopped(context.controller):
        outcome = await run.tune(
            context.controller, options, settings, approve=approve, warn=context.warn, ask=context.ask
        )
    return _result(context, outcome, options)


async def watch(
    context: Context,
    options: PlanOptions,
    settings: TuneSettings,
    on_end: Callable[[TuneResult], None] = lambda _: None,
) -> NoReturn:
    """Tune, and then follow the plant until cancelled. `on_end` is then told how things stand, if it has tuned."""
    context.ask(WATCH_QUESTION)
    await context.begin_change()
    with _telling_the_state_if_stopped(context.controller):
        await run.watch(
            context.controller,
            options,
            settings,
            on_end=lambda outcome: on_end(_result(context, outcome, options)),
            idle=context.idle,
            warn=context.warn,
        )


@contextmanager
def _telling_the_state_if_stopped(controller: Controller) -> Iterator[None]:
    """By the time that a cancellation gets here, the loop has undone any unverified step and removed its probes."""
    before = controller.store.circuits()
    try:
        yield
    except (asyncio.CancelledError, KeyboardInterrupt):
        controller.progress(f"stopped: {_state_since(controller.store, before)}")
        raise


def _state_since(store: Store, before: Sequence[Circuit]) -> str:
    if store.pending():
        return (
            "the last change is not undone yet, so the network is between two plans; `tightwave status` finishes that"
        )
    now = store.circuits()
    if probes := sum(is_probe(circuit.id) for circuit in now):
        return f"{counted(probes, 'probe')} could not be removed; run `tightwave tune` again, or `tightwave rollback`"
    capacity_gbps = 2 * sum(circuit.mode.rate_gbps for circuit in now)
    lit = headline(capacity_gbps, len(now), store.plan().throughput_gbps)
    if _settings(now) == _settings(before):
        return f"the network is as it was before: {lit if now else 'dark, with no probe left'}"
    if not now:
        return "the network is dark, with no probe left"
    return f"the network stays at the last verified step: {lit}. `tightwave rollback` goes back"


def _settings(circuits: Sequence[Circuit]) -> set[object]:
    paths = (circuit.lightpath for circuit in circuits)
    return {(path.links, path.center_thz, path.mode, path.psd_uw_per_ghz) for path in paths}


def _result(context: Context, outcome: TuningResult, options: PlanOptions) -> TuneResult:
    before, after = outcome.before, outcome.after
    working = (path for path in after.lightpaths if path.margin_db is not None and path.margin_db >= 0)
    working_gbps = line_capacity_gbps(outcome.network, working)
    lit = headline(after.capacity_gbps, len(after.lightpaths), after.throughput_gbps, working_gbps=working_gbps)
    return TuneResult(
        summary=f"{lit}; from {in_tbps(before.capacity_gbps)} lit, in {counted(outcome.rounds, 'round')} "
        f"with {counted(outcome.interruptions, 'interruption')}",
        warnings=tuple(context.warnings),
        failure=_failure(outcome, options.margin_db),
        before=outcome.before,
        after=outcome.after,
        network=outcome.network,
        keeps_guard=outcome.keeps_guard,
        rounds=outcome.rounds,
        interruptions=outcome.interruptions,
        decisions=tuple(outcome.decisions),
    )


def _failure(outcome: TuningResult, guard_db: float) -> str | None:
    least_db = min((path.margin_db for path in outcome.after.lightpaths if path.margin_db is not None), default=None)
    if outcome.keeps_guard and (least_db is None or least_db >= 0):
        return None
    least = "" if least_db is None else f": the least measured margin is {least_db:.2f} dB"
    return f"not every lightpath keeps its guard of {guard_db:g} dB{least}; see `tightwave status`"
