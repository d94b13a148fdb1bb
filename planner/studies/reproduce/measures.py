"""What the figures plot, read from plans."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise

from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Plan
from tightwave.planner.studies.reproduce.cases import LOADS, Curves
from tightwave.planner.studies.reproduce.figure import Point

LOAD_PERCENT = tuple(round(100 * load) for load in LOADS)

Measure = Callable[[Plan], float | None]
Plans = Sequence[Plan | None]


def tbps(plan: Plan) -> float:
    return plan.throughput_gbps / 1e3


def points(plans: Plans, measure: Measure, xs: Sequence[float] = LOAD_PERCENT) -> Sequence[Point]:
    return [(x, measure(plan) if plan else None) for x, plan in zip(xs, plans, strict=True)]


def series(curves: Curves, measure: Measure, xs: Sequence[float] = LOAD_PERCENT) -> dict[str, Sequence[Point]]:
    return {label: points(plans, measure, xs) for label, plans in curves.items()}


def gain_percent(plans: Plans, baselines: Plans, measure: Callable[[Plan], float] = tbps) -> Sequence[Point]:
    pairs = zip(LOAD_PERCENT, plans, baselines, strict=True)
    return [(x, 100 * (measure(plan) / measure(base) - 1) if plan and base else None) for x, plan, base in pairs]


def gain_tbps(plans: Plans, baselines: Plans) -> Sequence[Point]:
    pairs = zip(LOAD_PERCENT, plans, baselines, strict=True)
    return [(x, tbps(plan) - tbps(base) if plan and base else None) for x, plan, base in pairs]


def peak(curve: Iterable[Point]) -> tuple[float, float]:
    """The first of the highest points."""
    return max(((x, y) for x, y in curve if y is not None), key=lambda point: point[1])


def listed(curve: Iterable[Point], digits: int = 0) -> str:
    return ", ".join("none" if y is None else f"{y:z.{digits}f}" for _, y in curve)


def spacings_ghz(plan: Plan) -> list[float]:
    """For each lightpath that shares a link, the distance to its nearest neighbour's centre."""
    on_link = defaultdict(list)
    for index, lightpath in enumerate(plan.lightpaths):
        for link in lightpath.links:
            on_link[link].append((lightpath.center_thz, index))
    gaps_ghz = defaultdict(list)
    for channels in on_link.values():
        for (low_thz, lower), (high_thz, upper) in pairwise(sorted(channels)):
            for index in (lower, upper):
                gaps_ghz[index].append(round((high_thz - low_thz) * 1e3, 3))
    return [min(gaps) for gaps in gaps_ghz.values()]


def links_lit_by_slot(network: Network, plan: Plan) -> Sequence[Point]:
    lit: Counter[int] = Counter()
    for lightpath in plan.lightpaths:
        width_ghz = network.mode_by_id[lightpath.mode].width_ghz
        first_slot = network.spectrum.first_slot(lightpath.center_thz, width_ghz)
        for slot in range(first_slot, first_slot + network.spectrum.slots_for(width_ghz)):
            lit[slot] += len(lightpath.links)
    return [(slot + 1, lit[slot]) for slot in range(network.spectrum.slots)]
