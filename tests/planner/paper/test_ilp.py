import random
import sys
from collections import Counter
from contextlib import closing
from itertools import combinations

import networkx as nx
import pytest

from support.outside import check_plan
from support.paper import awkward_network, job, links, mode, plan
from tightwave.planner import InputError, Network, Plan, plan_faults, save_plan
from tightwave.planner.paper.ilp.process import SolverProcess
from tightwave.planner.paper.method import plan_ilp


@pytest.fixture(scope="module")
def one_process():
    with closing(SolverProcess()) as process:
        yield process


@pytest.fixture
def _shared_process(one_process, monkeypatch):
    """Starting the solver's process costs more than these models do."""

    class Borrowed:
        solve = one_process.solve

        def close(self):
            pass

    monkeypatch.setattr("tightwave.planner.paper.ilp.exact.SolverProcess", Borrowed)


def tiny_network(seed):
    """Without NLI, so that the modes which fit a route follow from its count of spans."""
    rng = random.Random(seed)
    topology = rng.choice([("AB", "BC", "CA"), ("AB", "BC")])
    return Network(
        spectrum={"slots": 7 - len(topology), "slot_ghz": 25},
        physics={"nli_scale": 0},
        links=links(**{ends: 80 * rng.randint(2, 9) for ends in topology}),
        modes=[mode(50, 10, 16, 25), mode(75, 22, 16, 25), mode(125, 10), mode(200, 21)],
        traffic=[{"a": a, "b": b, "weight": rng.randint(1, 1 + seed % 3)} for a, b in combinations("ABC", 2)],
    )


def brute_force(network):
    """The most throughput, and the fewest lightpaths that give it, from every set of lightpaths that fits."""
    graph = nx.Graph((link.a, link.b, {"spans": link.km / 80}) for link in network.links)
    span_noise = (10**1.6 - 1) * 10**0.5 * 6.62607015e-34 * 193.7e12 / 20e-15
    weights = [entry.weight for entry in network.traffic]
    slots, cell = network.spectrum.slots, {frozenset(ends): index for index, ends in enumerate(graph.edges)}
    states = {(0, (0, 0, 0)): 0}  # the slots taken and each pair's capacity: the fewest lightpaths
    for number, entry in enumerate(network.traffic):
        for route in nx.all_simple_paths(graph, entry.a, entry.b):
            noise = span_noise * nx.path_weight(graph, route, "spans")
            fitting = [each for each in network.modes if noise <= 10 ** (-each.required_snr_db / 10)]
            fastest_gbps = {round(each.width_ghz / 25): each.rate_gbps for each in fitting}
            first_cells = sum(1 << slots * cell[frozenset(hop)] for hop in nx.utils.pairwise(route))
            for width, rate_gbps in fastest_gbps.items():
                for cells in (first_cells * (2**width - 1) << first for first in range(slots - width + 1)):
                    for (taken, capacity), count in list(states.items()):
                        if not taken & cells:
                            more = tuple(gbps + rate_gbps * (n == number) for n, gbps in enumerate(capacity))
                            states[taken | cells, more] = min(count + 1, states.get((taken | cells, more), 99))
    gbps, fewest = max(
        (min(2 * sum(weights) * gbps / weight for gbps, weight in zip(capacity, weights, strict=True)), -count)
        for (_, capacity), count in states.items()
    )
    return gbps, -fewest


@pytest.mark.usefixtures("_shared_process")
@pytest.mark.parametrize("seed", range(8))
def test_it_equals_brute_force(seed):
    network = tiny_network(seed)
    result = plan(network, method="ilp", gap=0, solver="CBC" if seed % 4 == 3 else "HiGHS")
    assert (result.throughput_gbps, len(result.lightpaths)) == pytest.approx(brute_force(network))
    assert result.solver.bound_gbps == pytest.approx(result.throughput_gbps, abs=0.01)


@pytest.mark.usefixtures("_shared_process")
@pytest.mark.parametrize("load", [0.2, 0.4, 0.6, 0.8, 1.0])
def test_on_the_ring_it_closes_its_gap_and_is_never_below_the_heuristic(load, tmp_path):
    exact, heuristic = (plan("ring4", baud_gbd=16, load=load, method=method) for method in ("ilp", "paper"))
    assert exact.solver.status == "within gap"
    assert exact.throughput_gbps <= exact.solver.bound_gbps <= 1.05 * exact.throughput_gbps
    assert exact.throughput_gbps >= heuristic.throughput_gbps
    for ours, theirs in zip(exact.trace, heuristic.trace, strict=False):
        assert ours.throughput_gbps >= theirs.throughput_gbps
    save_plan(exact, tmp_path / "plan.json")
    assert check_plan("ring4", tmp_path / "plan.json", "--load", load, "--fixed-power")["valid"]


@pytest.mark.usefixtures("_shared_process")
@pytest.mark.parametrize("seed", range(6))
def test_all_that_discovery_reports_is_honoured(seed):
    network, given = awkward_network(seed), {"worst_case": True, "load": 0.6}
    running = Plan(
        lightpaths=[path.replace(pinned=True) for path in plan(network, margin_db=2, **given).lightpaths[:1]]
    )
    exact = plan(network, running, method="ilp", **given)
    assert exact.solver.status == "within gap"
    assert exact.throughput_gbps >= plan(network, running, **given).throughput_gbps
    assert running.lightpaths[0].id in {path.id for path in exact.lightpaths}


@pytest.mark.usefixtures("_shared_process")
def test_it_meets_demands_that_the_heuristic_misses():
    network = Network(
        spectrum={"slots": 4},
        links=links(AB=100, BC=100, AD=150, DC=150),
        modes=[mode(100, 8)],
        demands=[{"a": a, "b": b, "gbps": 100} for a, b in ("AC", "BC")],
    )
    assert plan(network).unmet
    exact = plan(network, method="ilp")
    assert not exact.unmet
    assert Counter(path.route for path in exact.lightpaths) == {("A", "D", "C"): 1, ("B", "C"): 1}


def test_a_solver_that_never_answers_is_ended_and_the_start_is_kept(tmp_path, monkeypatch):
    stuck = tmp_path / "python"
    stuck.write_text("#!/bin/sh\nexec sleep 600\n")
    stuck.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(stuck))
    limited = job("ring4", method="ilp", baud_gbd=16, worst_case=True, time_limit_s=2)
    result = plan_ilp(limited)
    assert "time limit" in result.solver.status
    assert result.solver.bound_gbps is None
    assert result.throughput_gbps > 0
    assert not plan_faults(limited.network, result)


def test_a_solver_that_dies_is_reported(monkeypatch):
    monkeypatch.setattr(sys, "executable", "true")
    result = plan("ring4", method="ilp", baud_gbd=16, worst_case=True)
    assert result.solver.status == "failed: the solver's process ended"
    assert result.throughput_gbps == plan("ring4", baud_gbd=16, worst_case=True).throughput_gbps


def test_its_own_process_solves():
    assert plan("ring4", method="ilp", baud_gbd=16, load=0.6, worst_case=True, gap=0).throughput_gbps == 12_000


def test_a_model_that_is_too_large_is_refused_with_advice():
    with pytest.raises(InputError, match=r"needs [\d,]+ binary variables.*choose one --baud"):
        plan("cost239", method="ilp")


def test_an_unknown_solver_is_refused():
    with pytest.raises(InputError, match="--solver: PuLP finds no 'simplex'"):
        plan("ring4", method="ilp", solver="simplex")
