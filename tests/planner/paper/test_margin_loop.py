import random
from collections import Counter
from dataclasses import replace

import pytest

from support.paper import awkward_network, job, links, mode, options, plan
from tightwave.planner import InputError, Lightpath, Network, Plan, PlanningError, load_network, plan_faults
from tightwave.planner.paper.margins import guard_bands
from tightwave.planner.paper.method import MarginLoop, deepest_reduction_db, plan_at_margin, plan_paper
from tightwave.planner.qot.gn import FiberNoise
from tightwave.planner.qot.worst_case import Shape
from tightwave.planner.rmsa.job import Job


def line(**changes):
    described = {"links": links(AB=400), "spectrum": {"slots": 16}, "modes": [mode(100, 8), mode(200, 15)]}
    return Network(**described | changes)


def test_the_trace_runs_from_the_worst_case_to_the_first_rejection():
    result, worst = plan("ring4", baud_gbd=16, load=0.6), plan("ring4", baud_gbd=16, load=0.6, worst_case=True)
    assert [step.margin_reduction_db for step in result.trace] == [0.5 * n for n in range(len(result.trace))]
    assert [step.accepted for step in result.trace] == [True] * (len(result.trace) - 1) + [False]
    assert result.trace[-1].least_margin_db < 0
    assert worst.trace == result.trace[:1]
    assert result.throughput_gbps == max(step.throughput_gbps for step in result.trace[:-1]) > worst.throughput_gbps


def test_one_iteration_is_returned_unjudged():
    full = job("ring4", baud_gbd=32)
    deepest_db = deepest_reduction_db(full)
    raised, worst, deepest, deeper = (plan_at_margin(full, db) for db in (-3, 0, deepest_db, deepest_db + 5))
    assert raised.throughput_gbps < worst.throughput_gbps < deepest.throughput_gbps
    assert raised.least_margin_db >= 3
    assert deepest.least_margin_db < 0
    assert deeper.lightpaths == deepest.lightpaths
    assert plan_at_margin(full, -30) is None


def test_a_margin_by_route_is_kept():
    extra = Job(load_network("ring4"), options(baud_gbd=32), route_margin_db=lambda route: 2.0 * len(route.links))
    assert all(path.margin_db >= 2 * len(path.links) - 1e-3 for path in plan_paper(extra).lightpaths)


def test_a_stopped_run_still_serves_every_pair():
    stopped = job("ring4")
    stopped.stop.set()
    result = plan_paper(stopped)
    assert 0 < result.throughput_gbps < plan("ring4", worst_case=True).throughput_gbps
    assert not plan_faults(stopped.network, result)


def test_the_orders_differ_in_where_the_second_lightpath_goes():
    network = line(links=links(AB=100, AC=100, CB=100), demands=[{"a": "A", "b": "B", "gbps": 400}])
    routes = {
        order: [path.route for path in plan(network, order=order).lightpaths] for order in ("slot-first", "route-first")
    }
    assert sorted(routes["slot-first"]) == [("A", "B"), ("A", "C", "B")]
    assert routes["route-first"] == [("A", "B")] * 2


def test_modes_rise_only_as_far_as_needed():
    result = plan(line(demands=[{"a": "A", "b": "B", "gbps": 300}]))
    assert Counter(path.mode for path in result.lightpaths) == {"32GBd-200G": 1, "32GBd-100G": 1}


def test_a_lightpath_changes_baud_rate_when_there_is_no_port_for_another():
    network = line(modes=[mode(50, 8, 16, 25), mode(60, 8)], nodes=[{"name": "A", "ports": 2}])
    assert [path.mode for path in plan(network, baud_policy="low-first").lightpaths] == ["32GBd-60G"] * 2


def test_baud_policies():
    network = line(modes=[mode(50, 8, 16, 25), mode(60, 8)], spectrum={"slots": 64})

    def modes(**given):
        return [path.mode for path in plan(network, **given).lightpaths]

    assert modes(baud_policy="low-first") == ["16GBd-50G"] * 32
    assert modes(baud_policy="high-first") == ["32GBd-60G"] * 16
    assert len(set(modes(baud_policy="random"))) == 2
    assert modes(baud_policy="random") == modes(baud_policy="random") != modes(baud_policy="random", seed=1)


def test_logon_sets_the_launch_power():
    result = plan("cost239", baud_gbd=16, load=0.1, worst_case=True, logon=True)
    assert all(path.psd_uw_per_ghz == pytest.approx(15.3, abs=0.05) for path in result.lightpaths)
    with pytest.raises(InputError, match="cannot go with --fixed-power"):
        plan("ring4", logon=True, fixed_power=True)
    with pytest.raises(InputError, match="psd_range_uw_per_ghz"):
        plan(line(), logon=True)


def test_demands_come_first_and_what_is_missing_is_named():
    network = line(
        links=links(AB=100, BC=100), traffic=[{"a": "A", "b": "C"}], demands=[{"a": "A", "b": "B", "gbps": 600}]
    )
    result = plan(network)
    assert Counter(path.route[-1] for path in result.lightpaths) == {"B": 3, "C": 1}
    assert not result.unmet
    (unmet,) = plan(line(demands=[{"a": "A", "b": "B", "gbps": 1000}])).unmet
    assert (unmet.a, unmet.b, unmet.wanted_gbps, unmet.carried_gbps) == ("A", "B", 1000, 800)


def test_a_pair_out_of_reach_is_bad_input():
    with pytest.raises(InputError, match=r"from 'A' to 'B': the best SNR is .* guard of 0 dB; add a more robust mode"):
        plan(line(links=links(AB=30_000)))


def test_a_pair_without_room_is_named():
    traffic = [{"a": a, "b": b} for a, b in ("AB", "BC", "AC")]
    with pytest.raises(PlanningError, match=r"A to C: no route has a free slot .*; raise --load"):
        plan(line(links=links(AB=100, BC=100), traffic=traffic), load=0.25)


def test_a_pinned_lightpath_that_cannot_stay_is_named():
    pinned = Lightpath(id="old", route=("A", "B"), mode="32GBd-100G", center_thz=195, psd_uw_per_ghz=20, pinned=True)
    with pytest.raises(PlanningError, match=r"(?s)pinned lightpaths cannot stay.*old.*outside the band"):
        plan(line(), Plan(lightpaths=[pinned]))


def test_spectrum_blocked_at_the_bottom_does_not_count_towards_the_load():
    network = line(spectrum={"slots": 32, "blocked_thz": [(191.325, 191.525)]})
    assert len(plan(network, load=0.25).lightpaths) == 2


@pytest.mark.parametrize("seed", range(25))
def test_all_that_discovery_reports_is_honoured(seed):
    network, rng = awkward_network(seed), random.Random(seed)
    given = {
        "load": rng.choice([0.6, 1]),
        "order": rng.choice(["slot-first", "route-first"]),
        "baud_policy": rng.choice(["high-first", "low-first", "random"]),
    }
    first = plan(network, margin_db=1.5, **given)
    pinned = [path.replace(pinned=True) for path in first.lightpaths[::4]]
    second = plan(network, Plan(lightpaths=pinned), **given)
    assert second.throughput_gbps > 0
    assert not plan_faults(network, second, load=given["load"])

    def setting(path):
        return path.id, path.links, path.mode, path.center_thz, path.psd_uw_per_ghz, path.ports

    assert set(map(setting, pinned)) <= set(map(setting, second.lightpaths))


def test_the_margin_is_raised_when_the_first_iteration_fails_the_check():
    loop = MarginLoop(job("ring4", baud_gbd=16))
    iterations = loop.run(lambda db: replace(loop.heuristic(db + 1.5), reduction_db=db))
    assert [(each.reduction_db, each.step.accepted) for each in iterations] == [(0, False), (-0.5, False), (-1, True)]
    assert loop.best(iterations) is iterations[-1]


def test_a_pair_that_only_a_lower_margin_reaches():
    network = line(launch_psd_uw_per_ghz=60, spectrum={"slots": 320}, modes=[mode(200, 19.5)])
    with pytest.raises(PlanningError, match="no lightpath from 'A' to 'B' keeps this method's margin"):
        plan(network, load=0.05, worst_case=True)
    result = plan(network, load=0.05)
    assert (result.trace[0].throughput_gbps, result.throughput_gbps) == (0, 1600)


def test_guard_bands_integrate_each_fibre_once_however_many_lightpaths_are_pinned(monkeypatch):
    network, integrals, cross_eta = line(links=links(AB=417), spectrum={"slots": 160}), [], FiberNoise.cross_eta
    pinned = [
        Lightpath(route=("A", "B"), mode="32GBd-100G", center_thz=191.35 + 0.05 * n, psd_uw_per_ghz=10 + n / 10)
        for n in range(40)
    ]
    monkeypatch.setattr(FiberNoise, "cross_eta", lambda *arguments: integrals.append(1) or cross_eta(*arguments))
    assert guard_bands(Job(network, options()), pinned, [Shape.of(network, network.modes[0], 20)])["A-B"]
    assert 0 < len(integrals) < 10
