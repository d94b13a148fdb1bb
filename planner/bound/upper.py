"""The bound: the route-count LP, which leaves out spectrum continuity, tightened where that can be proven."""

import math
from dataclasses import dataclass

import highspy
import numpy as np

from tightwave.planner.bound.columns import Columns, list_columns
from tightwave.planner.bound.unavoidable_nli import crowded_bound
from tightwave.planner.model.plan import Bound, Plan
from tightwave.planner.model.units import psd_to_dbm
from tightwave.planner.qot.gn import Floats
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.replanning import pinned_lightpaths, usable_modes
from tightwave.planner.rmsa.route_counts import route_count_model, solve_counts
from tightwave.planner.rmsa.summary import power_range
from tightwave.planner.rmsa.throughput import rate_step_gbps, throughput_gbps
from tightwave.planner.rmsa.unmet import PortCounts

_ROUNDING = 1 + 1e-6
_MOST_WHOLE_COLUMNS = 200
_MOST_NODES = 20
_SHARE_OF_TIME = 0.04
_PROBES = 12
_PENALTY = 100.0
"""What a missing lightpath costs, in bounds. It keeps the LP feasible, so that its prices name what is short."""


@dataclass(frozen=True, slots=True)
class UpperBound:
    gbps: float
    reasons: Bound

    def attached_to(self, plan: Plan) -> Plan:
        return plan.model_copy(update={"upper_bound_gbps": round(self.gbps, 3), "bound": self.reasons})


def upper_bound(candidates: Candidates) -> UpperBound:
    """No plan of this job carries more, under the assumptions that the result states."""
    job, assumptions = candidates.job, _assumptions(candidates)
    if not job.network.demands and (short := PortCounts(job.network, pinned_lightpaths(job)).short_nodes):
        return UpperBound(0.0, Bound(assumptions=assumptions, limited_by=tuple(f"ports of {node}" for node in short)))
    columns = list_columns(candidates)
    if columns is None:
        gbps = throughput_gbps(job.network, pinned_lightpaths(job))
        return UpperBound(gbps, Bound(assumptions=assumptions, limited_by=("no further lightpath is possible",)))
    # Each way to tighten it may stop early, but a repeatable run must not depend on the clock.
    seconds = job.options.time_limit_s * (1 if job.options.iterations else _SHARE_OF_TIME)
    model = _model(columns)
    counts = solve_counts(model, columns.needs)
    value, price = counts.value, counts.resource_price
    if (crowded := crowded_bound(candidates, columns, seconds)) and crowded[0] < value:
        value, price = crowded[0], crowded[1] if crowded[1].any() else price
    value, price = _rounded_bound(model, columns, value, seconds) or (value, price)
    if len(columns.fastest) <= _MOST_WHOLE_COLUMNS:
        value = min(value, _whole(columns, seconds / 2))
    gbps = _reachable_gbps(columns, 2 * value, rate_step_gbps(usable_modes(job)))
    return UpperBound(gbps, Bound(assumptions=assumptions, limited_by=_limits(columns, price)))


def _assumptions(candidates: Candidates) -> tuple[str, ...]:
    job, (low, high) = candidates.job, candidates.psd_limits
    options, widths_ghz = job.options, [job.network.signal_width_ghz(mode) for mode in job.modes]
    powers = power_range([psd_to_dbm(low, min(widths_ghz)), psd_to_dbm(high, max(widths_ghz))])
    return (
        f"each pair uses its {options.routes} shortest routes" + (", or one that is running" if job.running else ""),
        f"every lightpath keeps a guard of {options.margin_db:g} dB"
        + (f", at {options.baud_gbd:g} GBd" if options.baud_gbd else "")
        + f", launched at {powers} ({f'{low:g}' if low == high else f'{low:g} to {high:g}'} µW/GHz)",
        *([f"at most {options.load:.0%} of each link's slots are lit"] if options.load < 1 else []),
        *(["pinned lightpaths stay"] if any(path.pinned for path in job.running) else []),
    )


def _model(columns: Columns) -> highspy.Highs:
    """Each route and width at the fastest mode that it could have alone."""
    chosen = columns.fastest
    pair, rate_gbps, uses = columns.pair[chosen], columns.rate_gbps[chosen], columns.uses.of(chosen)
    return route_count_model(columns.needs, pair, rate_gbps, np.zeros(len(pair)), uses, 1.0)


def _whole(columns: Columns, seconds: float) -> float:
    """What branch and bound proves, within a few nodes, for whole numbers of lightpaths."""
    model, count = _model(columns), len(columns.fastest)
    model.changeColsIntegrality(count, np.arange(count, dtype=np.int32), np.full(count, highspy.HighsVarType.kInteger))
    model.setOptionValue("mip_max_nodes", _MOST_NODES)
    model.setOptionValue("time_limit", seconds)
    model.run()
    return float(-model.getInfo().mip_dual_bound)


def _reachable_gbps(columns: Columns, gbps: float, step_gbps: float) -> float:
    """The pair that sets the throughput has a whole number of rate steps."""
    weight, demand_gbps = columns.needs.weight, columns.needs.demand_gbps
    if demand_gbps.any():
        return gbps if weight.any() else min(gbps, 2 * float(demand_gbps.sum()))
    level = gbps * _ROUNDING / 2 / weight.sum()
    return float(
        2 * weight.sum() * max(math.floor(level * each / step_gbps) * step_gbps / each for each in set(weight))
    )


def _limits(columns: Columns, price: Floats) -> tuple[str, ...]:
    """The resources with a price, the dearest first."""
    value = price * np.maximum(columns.needs.capacity, 1)
    dear = [index for index in np.argsort(-value, kind="stable") if value[index] > 1e-4 * value.sum() + 1e-9]
    return tuple(dict.fromkeys(columns.resource_names[index] for index in dear)) or ("the demands themselves",)


def _rounded_bound(model: highspy.Highs, columns: Columns, value: float, seconds: float) -> tuple[float, Floats] | None:
    """A bound below `value` and its resources' dual prices, if rounding up each pair's lightpaths gives one.

    A pair with little traffic still needs a whole lightpath. Above a given throughput, each pair needs at least so many
    of its fastest lightpath. With those counts added to `model` as rows, the LP bounds every plan above that
    throughput, and the throughput itself bounds the rest. Bisection looks for the point where the two meet.
    """
    needs, pair = columns.needs, columns.pair[columns.fastest]
    pairs, resources, weighted = len(needs.weight), len(needs.capacity), needs.weight > 0
    if not weighted.any():
        return None
    fastest_gbps = np.zeros(pairs)
    np.maximum.at(fastest_gbps, columns.pair, columns.rate_gbps)
    rows, unlimited = np.arange(pairs, dtype=np.int32) + pairs + resources, np.full(pairs, highspy.kHighsInf)
    order = np.argsort(pair, kind="stable").astype(np.int32)
    starts = np.searchsorted(pair[order], np.arange(pairs)).astype(np.int32)
    model.addRows(pairs, np.zeros(pairs), unlimited, len(order), starts, order, np.ones(len(order)))
    penalty = np.full(pairs, _PENALTY * value)
    model.addCols(pairs, penalty, np.zeros(pairs), unlimited, pairs, rows - rows[0], rows, np.ones(pairs))
    model.setOptionValue("time_limit", model.getRunTime() + seconds)

    weight, given_gbps = needs.weight[weighted], needs.given_gbps[weighted]
    each_gbps, total, demanded_gbps = np.maximum(fastest_gbps[weighted], 1e-3), weight.sum(), needs.demand_gbps.sum()
    best, low, tried, counts = None, demanded_gbps, value, np.zeros(pairs)
    for _ in range(_PROBES):
        if value <= low * (1 + 1e-6):
            break
        least = np.maximum(np.ceil(((tried - demanded_gbps) / total * weight - given_gbps) / each_gbps - 1e-7), 0)
        # The values between which the counts are these.
        first = demanded_gbps + total * np.where(least > 0, ((least - 1) * each_gbps + given_gbps) / weight, 0).max()
        last = demanded_gbps + total * ((least * each_gbps + given_gbps) / weight).min()
        counts[weighted] = least
        model.changeRowsBounds(pairs, rows, counts, unlimited)
        model.run()
        if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            break
        allowed = -model.getInfo().objective_function_value
        if max(first, allowed) < value * (1 - 1e-6):
            value = max(first, allowed)
            best = value, np.maximum(-np.array(model.getSolution().row_dual[pairs : pairs + resources]), 0)
        low = max(low, min(allowed, last))
        tried = (low + value) / 2
    return best
