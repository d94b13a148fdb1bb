"""`tightwave demo`."""

import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.northbound.cli.common import (
    PlanOutputOption,
    ReportOption,
    progress,
    require_writable,
    with_plan_options,
)
from tightwave.controller.northbound.cli.connection import run_interruptibly
from tightwave.controller.northbound.cli.serve import PortOption, serve_demo
from tightwave.controller.northbound.cli.tune import print_comparison, save_results
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner.model.errors import InputError, PlanningError
from tightwave.planner.rmsa.options import PlanOptions

if TYPE_CHECKING:
    from tightwave.controller.app.context import Context
    from tightwave.controller.app.results import TuneResult
    from tightwave.controller.topology.inventory import Inventory

_EXAMPLE, _EXAMPLE_TRUTH = "testbed5", "testbed5-truth"
_TIME_LIMIT_S = 3.0
_FLAT_ALLOWANCE_DB = 1.5
"""What the baseline adds to the guard for errors in the documents. With the default guard, its margin is 2 dB."""


@with_plan_options
def demo(
    network: Annotated[
        str | None, typer.Argument(metavar="NETWORK", help="A file or an example. [default: testbed5, with its truth]")
    ] = None,
    truth: Annotated[str | None, typer.Option(metavar="FILE", help="The plant as it really is.")] = None,
    output: PlanOutputOption = None,
    report: ReportOption = None,
    serve: Annotated[bool, typer.Option("--serve", help="Then run the dashboard on it, until stopped.")] = False,
    port: PortOption = 0,
    *,
    options: PlanOptions,
) -> None:
    """Start the emulator, provision it with a flat margin, and tune it. A planning run takes 3 s by default."""
    from tightwave.controller.topology.inventory import Inventory
    from tightwave.emulator import Emulator, EmulatorOptions
    from tightwave.planner.io.documents import parse_model

    require_writable(output, network, truth)
    require_writable(report, network, truth)
    if network is None:
        network, truth = _EXAMPLE, truth or _EXAMPLE_TRUTH
    if "time_limit_s" not in options.model_fields_set:
        options = options.replace(time_limit_s=_TIME_LIMIT_S)
    emulator = Emulator(network, truth, EmulatorOptions(keep_record=False, realistic=True))
    with emulator, tempfile.TemporaryDirectory(prefix="tightwave-") as state:
        inventory = parse_model(Inventory, emulator.inventory, "inventory")
        progress(
            f"Emulating {len(inventory.devices)} NETCONF devices" + f", on a plant that is really {truth}" * bool(truth)
        )
        flat_db, outcome = run_interruptibly(_run(inventory, state, options))
        save_results(outcome, output, report)
        print_comparison({f"Flat {flat_db:g} dB margin": outcome.before, "Tuned": outcome.after})
        if outcome.before.throughput_gbps:
            gain = outcome.after.throughput_gbps / outcome.before.throughput_gbps - 1
            print(
                f"{abs(gain):.0%} {'less' if gain < 0 else 'more'} throughput, with a guard of {options.margin_db:g} dB"
            )
        if serve:
            serve_demo(inventory, Path(state), port)


async def _run(inventory: "Inventory", state: str, options: PlanOptions) -> tuple[float, "TuneResult"]:
    from tightwave.controller.app import observation, tuning
    from tightwave.controller.app.context import Context
    from tightwave.controller.controller import Controller

    if options.method == "search":
        from tightwave.planner.search.method import warm_up

        threading.Thread(target=warm_up, daemon=True).start()
    async with Controller(inventory, state, progress=_headlines) as controller:
        context = Context(controller, lambda warning: _headlines(f"warning: {warning}"))
        progress(f"Discovered {(await observation.discover(context)).summary}")
        flat_db = await _light_baseline(context, options)
        progress("Tuning")
        return flat_db, await tuning.tune(context, options, TuneSettings())


async def _light_baseline(context: "Context", options: PlanOptions) -> float:
    """Light what the same planner finds without measuring, and return its flat margin.

    Where no plan has the full margin, the baseline has the guard alone.
    """
    from tightwave.controller.app import changes, planning, requests

    flat_db = min(options.margin_db + _FLAT_ALLOWANCE_DB, 30)
    progress(f"Provisioning a plan made from the documents, with a flat {flat_db:g} dB margin")
    try:
        found = await planning.plan(context, options.replace(margin_db=flat_db))
    except (InputError, PlanningError):
        flat_db = options.margin_db
        progress(f"  no plan has that margin, so it gets {flat_db:g} dB")
        found = await planning.plan(context, options)
    await changes.apply(context, found.plan, requests.ApplyOptions())
    await context.controller.pause(context.controller.inventory.waits.settle_s)
    return flat_db


def _headlines(message: str) -> None:
    """Leave out the stages of each change, and the search's running figures."""
    if not message.endswith(("device", "devices")) and not message.startswith("search: "):
        progress(f"  {message}")
