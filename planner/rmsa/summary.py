"""A plan in a few lines, as `plan`, `check` and `tune` show it."""

from collections.abc import Iterator, Sequence

from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.wording import headline
from tightwave.planner.rmsa.throughput import unserved_pairs

_UNMET_SHOWN = 20


def power_range(powers_dbm: Sequence[float]) -> str:
    low, high = (f"{round(dbm, 1) + 0.0:.1f}" for dbm in (min(powers_dbm), max(powers_dbm)))
    return f"{low} dBm" if low == high else f"{low} to {high} dBm"


def launch_powers(plan: Plan) -> str | None:
    powers_dbm = [path.power_dbm for path in plan.lightpaths if path.power_dbm is not None]
    return power_range(powers_dbm) if powers_dbm else None


def describe_plan(network: Network, plan: Plan) -> Iterator[str]:
    """The capacity and the throughput; the margin and the powers; and how many pairs it serves, unless all."""
    yield headline(plan.capacity_gbps, len(plan.lightpaths), plan.throughput_gbps, verb="planned")
    if plan.least_margin_db is not None and (powers := launch_powers(plan)):
        yield f"Launch power {powers}, least margin {plan.least_margin_db:.2f} dB"
    if unserved := unserved_pairs(network, plan.lightpaths):
        pairs = len(network.weight_by_pair)
        yield f"Pairs served: {pairs - len(unserved)} of {pairs}"


def describe_unmet(plan: Plan) -> Iterator[str]:
    for each in plan.unmet[:_UNMET_SHOWN]:
        yield f"Unmet: {each.a} to {each.b} gets {each.carried_gbps:g} of {each.wanted_gbps:g} Gb/s: {each.reason}"
    if len(plan.unmet) > _UNMET_SHOWN:
        yield f"Unmet: {len(plan.unmet) - _UNMET_SHOWN} more, which the plan file lists under `unmet`"
