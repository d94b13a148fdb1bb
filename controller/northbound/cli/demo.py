"""`tightwave demo`."""

import tempfile
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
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
from tightwave.planner.model.network import Network, Pair, pair_of
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.options import PlanOptions

if TYPE_CHECKING:
    from tightwave.controller.app.context import Context
    from tightwave.controller.app.results import TuneResult
    from tightwave.controller.topology.inventory import Inventory

_EXAMPLE, _EXAMPLE_TRUTH = "testbed5", "testbed5-truth"
_TIME_LIMIT_S = 3.0
_FLAT_ALLOWANCE_DB = 1.5
"""What the baseline adds to the guard for errors in the documents. With the default guard, its margin is 2 dB."""
_FREED_ONE_IN = 3
_QUIET_S = 3.0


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
    progress(f"Starting the emulator on {network}")
    emulator = Emulator(network, truth, EmulatorOptions(keep_record=False, realistic=True))
    with emulator, tempfile.TemporaryDirectory(prefix="tightwave-") as state:
        inventory = parse_model(Inventory, emulator.inventory, "inventory")
        progress(
            f"Emulating {len(inventory.devices)} NETCONF devices" + f", on a plant that is really {truth}" * bool(truth)
        )
        flat_db, outcome = run_interruptibly(_run(inventory, state, options))
        save_results(outcome, output, report)
        print_comparison({f"Flat {flat_db:g} dB margin": outcome.before, "Tuned": outcome.after})
        if gains := _gains(outcome):
            print(f"{' and '.join(gains)}, with a guard of {options.margin_db:g} dB", flush=True)
        if serve:
            run_interruptibly(_make_room(inventory, state, outcome.network))
            serve_demo(emulator, inventory, Path(state), port)


def _gains(outcome: "TuneResult") -> list[str]:
    figures = {
        "capacity": (outcome.before.capacity_gbps, outcome.after.capacity_gbps),
        "traffic-matrix throughput": (outcome.before.throughput_gbps, outcome.after.throughput_gbps),
    }
    return [
        f"{abs(after / before - 1):.0%} {'less' if after < before else 'more'} {name}"
        for name, (before, after) in figures.items()
        if before and after is not None
    ]


async def _run(inventory: "Inventory", state: str, options: PlanOptions) -> tuple[float, "TuneResult"]:
    from tightwave.controller.app import observation, tuning
    from tightwave.controller.app.context import Context
    from tightwave.controller.controller import Controller

    if options.method == "search":
        from tightwave.planner.search.method import warm_up

        threading.Thread(target=warm_up, daemon=True).start()
    async with Controller(inventory, state, progress=_Headlines()) as controller:
        context = Context(controller, _warn)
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


async def _make_room(inventory: "Inventory", state: str, network: Network) -> None:
    """A tuned network has no spectrum, port or margin to spare, so nothing could be added from the dashboard."""
    from tightwave.controller.app import changes, requests
    from tightwave.controller.app.context import Context
    from tightwave.controller.controller import Controller

    async with Controller(inventory, state, progress=_Headlines()) as controller:
        tuned = controller.store.plan()
        staying = thinned_out(network, tuned.lightpaths)
        progress(f"Removing {counted(len(tuned.lightpaths) - len(staying), 'lightpath')}, to leave room for your own")
        plan = tuned.replace(lightpaths=staying, unmet=())
        await changes.apply(Context(controller, _warn), plan, requests.ApplyOptions())


def thinned_out(network: Network, lightpaths: Sequence[Lightpath]) -> list[Lightpath]:
    """Keep two in three of each pair's lightpaths, the lowest in frequency, and leave a port free at every node.

    The others were tuned beside those that go, so they keep their guard when the gaps are filled again.
    """
    by_pair: defaultdict[Pair, list[Lightpath]] = defaultdict(list)
    for path in sorted(lightpaths, key=lambda path: path.center_thz):
        by_pair[pair_of(path.route[0], path.route[-1])].append(path)
    for paths in by_pair.values():
        del paths[len(paths) - round(len(paths) / _FREED_ONE_IN) :]
    used = Counter(node for pair, paths in by_pair.items() for node in pair * len(paths))
    full = {
        node.name for node in network.nodes if node.ports and used[node.name] >= sum(each.size for each in node.ports)
    }
    for full_ends in (2, 1):  # one removal may serve two nodes
        for pair, paths in by_pair.items():
            if len(full.intersection(pair)) == full_ends:
                paths.pop()
                full.difference_update(pair)
    return [path for paths in by_pair.values() for path in paths]


class _Headlines:
    """Shows the stages of a change and the search's running figures only where the demo would otherwise fall silent."""

    def __init__(self) -> None:
        self._shown_at = time.monotonic()

    def __call__(self, message: str) -> None:
        is_detail = message.endswith(("device", "devices")) or message.startswith("search: ")
        if not is_detail or time.monotonic() - self._shown_at >= _QUIET_S:
            self._shown_at = time.monotonic()
            progress(f"  {message}")


def _warn(warning: str) -> None:
    progress(f"  warning: {warning}")
