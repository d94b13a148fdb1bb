"""Fresh plans: throughput, demands, limits, and when the search stops."""

import threading

import pytest

from support.outside import check_plan
from tightwave.planner import InputError, Network, PlanningError, PlanOptions, load_network, plan_network, save_plan
from tightwave.planner.search.annealer import Annealer

QUICK = PlanOptions(iterations=40_000, time_limit_s=600)
LINE = Network(
    links=[{"a": "A", "b": "B", "km": 400}, {"a": "B", "b": "C", "km": 400}],
    spectrum={"slots": 24},
    psd_range_uw_per_ghz=(8, 40),
)


def demand(a, b, gbps):
    return {"a": a, "b": b, "gbps": gbps}


@pytest.mark.parametrize(
    ("name", "options", "least_tbps"),
    [
        ("ring4", {"baud_gbd": 16, "fixed_power": True, "load": 0.6}, 13.6),
        ("cost239", {"baud_gbd": 32, "fixed_power": True}, 299),
    ],
)
def test_a_short_search_is_far_above_the_paper(name, options, least_tbps, tmp_path):
    plan = plan_network(load_network(name), QUICK.replace(iterations=500_000, margin_db=0, **options))
    assert plan.throughput_gbps >= least_tbps * 1e3
    save_plan(plan, tmp_path / "plan.json")
    flags = ["--load", options.get("load", 1), *(["--fixed-power"] if options.get("fixed_power") else [])]
    assert check_plan(name, tmp_path / "plan.json", *flags)["valid"]


def test_a_seed_and_a_budget_repeat_a_run():
    first, again, other = (plan_network(load_network("testbed5"), QUICK.replace(seed=seed)) for seed in (1, 1, 2))
    assert first == again
    assert first.lightpaths != other.lightpaths


@pytest.fixture
def moves(monkeypatch):
    tried, advance = [], Annealer.advance
    monkeypatch.setattr(Annealer, "advance", lambda *given: (tried.append(given[2]), advance(*given)))
    return tried


def test_it_stops_at_its_bound(moves):
    plan = plan_network(LINE.replace(nodes=[{"name": "B", "ports": 2}]), QUICK.replace(iterations=10**9))
    assert plan.throughput_gbps == plan.upper_bound_gbps
    assert sum(moves) < 100_000


def test_it_stops_when_it_no_longer_improves(moves):
    network = load_network("link600").replace(spectrum={"slots": 12})
    plan = plan_network(network, PlanOptions(time_limit_s=3600))
    assert plan.throughput_gbps < plan.upper_bound_gbps
    assert sum(moves) < 20_000_000


def test_a_stopped_run_still_gives_a_plan(moves):
    stop = threading.Event()
    stop.set()
    assert plan_network(load_network("testbed5"), PlanOptions(time_limit_s=3600), stop=stop).throughput_gbps > 30_000
    assert sum(moves) < 1_000_000


def test_a_demand_gets_one_lightpath_with_margin_to_spare():
    (lightpath,) = plan_network(LINE.replace(demands=[demand("C", "A", 200)]), QUICK).lightpaths
    assert LINE.mode_by_id[lightpath.mode].rate_gbps == 200
    assert lightpath.margin_db > 3


def test_demands_come_before_traffic():
    network = LINE.replace(demands=[demand("A", "C", 1000)], traffic=[{"a": "A", "b": "B"}])
    plan = plan_network(network, QUICK)
    assert plan.unmet == ()
    assert plan.throughput_gbps == 2 * (1000 + 1200)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"links": [{"a": "A", "b": "B", "km": 80}, {"a": "C", "b": "D", "km": 80}]}, "no chain of links"),
        ({"nodes": [{"name": "C", "ports": 1}]}, "node C has no free port left, of 1"),
        ({}, "no route has a free slot from end to end"),
        ({"amplifier": {"noise_figure_db": 35}}, "the best SNR is"),
    ],
)
def test_an_unmet_demand_is_reported_with_its_reason(changes, reason):
    (unmet,) = plan_network(LINE.replace(demands=[demand("A", "C", 1e9)], **changes), QUICK).unmet
    assert (unmet.a, unmet.b, unmet.wanted_gbps) == ("A", "C", 1e9)
    assert reason in unmet.reason


def test_a_pair_of_the_traffic_that_no_mode_reaches_is_bad_input():
    with pytest.raises(InputError, match=r"no mode reaches from 'A' to 'B'.*add a more robust mode"):
        plan_network(LINE.replace(amplifier={"noise_figure_db": 35}), QUICK)


def test_too_few_ports_for_every_pair_is_said_by_name():
    traffic = [{"a": "A", "b": "B"}, {"a": "B", "b": "C"}]
    with pytest.raises(PlanningError, match="B has 1 port, and 2 peers"):
        plan_network(LINE.replace(nodes=[{"name": "B", "ports": 1}], traffic=traffic), QUICK)


def test_a_few_fast_ports_among_many_slow_ones_are_put_to_use():
    network = load_network("testbed5")
    slow, fast = ([mode.id for mode in network.modes if mode.baud_gbd == baud] for baud in (32, 64))
    ports = [{"count": 40, "modes": slow}, {"count": 4, "modes": fast}]
    network = network.replace(nodes=[{"name": name, "ports": ports} for name in network.node_by_name])
    plan = plan_network(network, QUICK)
    assert plan.throughput_gbps > 0.92 * plan.upper_bound_gbps


def test_a_new_lightpath_does_not_take_the_id_of_a_foreign_channel():
    network = LINE.replace(demands=[demand("A", "B", 100)], spectrum={"slots": 4})
    (path,) = plan_network(network, QUICK).lightpaths
    theirs = {"id": path.id, "route": ["B", "C"], "center_thz": path.center_thz, "width_ghz": 25}
    (again,) = plan_network(network.replace(foreign_channels=[theirs]), QUICK).lightpaths
    assert again.center_thz == path.center_thz
    assert again.id != path.id


def test_a_bank_uses_each_frequency_once():
    def at_b(**bank):
        return plan_network(LINE.replace(nodes=[{"name": "B", "ports": [{"count": 9, **bank}]}], traffic=pairs), QUICK)

    pairs = [{"a": "A", "b": "B"}, {"a": "B", "b": "C"}]
    assert at_b(bank="only").throughput_gbps == at_b().throughput_gbps / 2


def test_a_foreign_channel_keeps_its_margin_at_our_cost():
    def beside(**threshold):
        channel = {"route": ["A", "B"], "center_thz": 191.475, "width_ghz": 50, "baud_gbd": 32, **threshold}
        return plan_network(LINE.replace(foreign_channels=[channel]), QUICK).throughput_gbps

    assert 0 < beside(required_snr_db=22.9) < beside()


def test_a_routes_own_margin_comes_on_top_of_the_guard():
    plan = plan_network(LINE, QUICK, route_margin_db=lambda route: 3.0 * ("B-C" in route.links))
    assert all(path.margin_db >= 3.499 for path in plan.lightpaths if "B-C" in path.links)
    assert plan.throughput_gbps < plan_network(LINE, QUICK).throughput_gbps
