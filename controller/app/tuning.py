"""The use cases of the closed loop: tune once, or tune and then watch."""

from collections.abc import Callable
from typing import NoReturn

from tightwave.controller.app.changes import confirm_changes
from tightwave.controller.app.context import Context
from tightwave.controller.app.results import TuneResult
from tightwave.controller.provisioning.changes import Changes
from tightwave.controller.tuning import run
from tightwave.controller.tuning.result import TuningResult
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.rmsa.options import PlanOptions

WATCH_QUESTION = "Until it is stopped, this may change any lightpath that is not pinned. Go ahead?"
_FIRST_ROUND = "This is the first round. Later ones may change any lightpath that is not pinned, unasked."


async def tune(context: Context, options: PlanOptions, settings: TuneSettings) -> TuneResult:
    """Turn spare margin into capacity. It has fallen short if a lightpath ends without its guard or a reading."""

    def approve(changes: Changes) -> None:
        confirm_changes(context, changes, [_FIRST_ROUND])

    await context.begin_change()
    outcome = await run.tune(context.controller, options, settings, approve=approve, warn=context.warn, ask=context.ask)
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
    await run.watch(
        context.controller,
        options,
        settings,
        on_end=lambda outcome: on_end(_result(context, outcome, options)),
        idle=context.idle,
        warn=context.warn,
    )


def _result(context: Context, outcome: TuningResult, options: PlanOptions) -> TuneResult:
    before_tbps, after_tbps = (plan.throughput_gbps / 1e3 for plan in (outcome.before, outcome.after))
    return TuneResult(
        summary=f"from {before_tbps:g} to {after_tbps:g} Tb/s in {outcome.rounds} rounds, "
        f"with {outcome.interruptions} interruptions",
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
