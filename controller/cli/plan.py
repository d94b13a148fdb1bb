"""`tightwave plan`."""

from tightwave.controller.cli.common import (
    NetworkArgument,
    PlanOutputOption,
    progress,
    require_writable,
    with_plan_options,
)
from tightwave.planner.files.network_file import load_network
from tightwave.planner.files.plan_file import save_plan
from tightwave.planner.methods import plan_network
from tightwave.planner.options import PlanOptions


@with_plan_options
def plan(network: NetworkArgument, output: PlanOutputOption = None, *, options: PlanOptions) -> None:
    """Plan the lightpaths that carry the most traffic, touching no device."""
    require_writable(output)
    result = plan_network(load_network(network), options, progress=progress)
    if output:
        save_plan(result, output)
    print(f"{result.throughput_gbps / 1e3:.1f} Tb/s on {len(result.lightpaths)} lightpaths")
