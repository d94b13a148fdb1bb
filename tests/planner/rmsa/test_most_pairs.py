"""Plans for networks whose pairs cannot all be served."""

import random
from collections import Counter
from itertools import combinations

import pytest

from support.outside import check_plan
from tightwave.planner import (
    InputError,
    Lightpath,
    Network,
    Plan,
    PlanningError,
    PlanOptions,
    plan_faults,
    plan_network,
)
from tightwave.planner.io.network_file import save_network
from tightwave.planner.io.plan_file import save_plan
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.outlook import find_shortage

SEARCH = PlanOptions(iterations=1_000, time_limit_s=600)
PAPER = PlanOptions(method="paper", time_limit_s=600)
BOTH = pytest.mark.parametrize("options", [SEARCH, PAPER], ids=["search", "paper"])
KM = {("R1", "R2"): 160, ("R2", "R3"): 240, ("R3", "R4"): 80, ("R4", "R1"): 400, ("R1", "R3"): 320}
MODES = [
    {"id": "100G", "baud_gbd": 31.6, "width_ghz": 50, "rate_gbps": 100, "required_snr_db": 8},
    {"id": "200G", "baud_gbd": 63.1, "width_ghz": 75, "rate_gbps": 200, "required_snr_db": 9},
    {"id": "400G", "baud_gbd": 63.1, "width_ghz": 75, "rate_gbps": 400, "required_snr_db": 16},
]
ALL_PAIRS = [{"a": a, "b": b} for a, b in combinations(("R1", "R2", "R3", "R4"), 2)]


def lab(ports=(2, 2, 2, 2), km=KM, **changes):
    nodes = [{"name": f"R{number}", "ports": each} for number, each in enumerate(ports, 1)]
    links = [{"a": a, "b": b, "km": length} for (a, b), length in km.items()]
    return Network(
        **{"name": "lab", "transceiver_snr_db": 21, "nodes": nodes, "links": links, "modes": MODES} | changes
    )


def served(plan):
    return {tuple(sorted((path.route[0], path.route[-1]))) for path in plan.lightpaths}


def reasons(plan):
    return {(each.a, each.b): each.reason for each in plan.unmet}


@pytest.mark.parametrize("options", [SEARCH, PAPER, PAPER.replace(method="ilp", worst_case=True, routes=1)])
def test_l4_two_ports_a_node_serve_four_pairs_and_the_others_are_named(options):
    network = lab(spectrum={"slots": 24})
    plan = plan_network(network, options)
    assert (len(served(plan)), plan.capacity_gbps, plan.throughput_gbps, plan.upper_bound_gbps) == (4, 3200, 0, 0)
    assert served(plan) | reasons(plan).keys() == network.weight_by_pair.keys()
    assert [(each.wanted_gbps, each.carried_gbps) for each in plan.unmet] == [(400, 0)] * 2
    assert any("R1 has 2 ports, and 3 peers" in reason for reason in reasons(plan).values())
    assert not plan_faults(network, plan, guard_db=0.5)


def test_l4_the_second_implementation_accepts_such_a_plan(tmp_path):
    network = lab()
    save_plan(plan_network(network, SEARCH), tmp_path / "plan.json")
    (tmp_path / "lab.json").write_text(network.model_dump_json(exclude_none=True))
    assert check_plan(tmp_path / "lab.json", tmp_path / "plan.json")["valid"]


@BOTH
@pytest.mark.parametrize("seed", range(2))
def test_as_many_pairs_are_served_as_any_set_within_the_ports_holds(options, seed):
    chance = random.Random(seed)
    ports = {f"R{number}": chance.randint(1, 3) for number in range(1, 7)}
    pairs = chance.sample(list(combinations(ports, 2)), 11)
    km = {(f"R{number}", f"R{number % 6 + 1}"): chance.randint(40, 400) for number in range(1, 7)}
    network = lab(ports.values(), km, traffic=[{"a": a, "b": b} for a, b in pairs])
    most = max(
        size
        for size in range(10)
        if any(Counter(sum(chosen, ())) <= Counter(ports) for chosen in combinations(pairs, size))
    )
    assert len(served(plan_network(network, options.replace(best_effort=True)))) == most
    assert find_shortage(Job(network, options)).most == most


@BOTH
def test_the_shortest_pair_is_left_out_if_two_others_can_take_its_ports(options):
    km = {("R1", "R2"): 300, ("R2", "R3"): 10, ("R3", "R4"): 300}
    network = lab((1, 1, 1, 1), km, traffic=[{"a": a, "b": b} for a, b in km])
    assert served(plan_network(network, options.replace(best_effort=True))) == {("R1", "R2"), ("R3", "R4")}


@BOTH
def test_ports_that_offer_only_some_modes_go_to_the_peers_that_need_them(options):
    slow, fast = ({"count": 1, "modes": [mode]} for mode in ("100G", "400G"))
    plan = plan_network(lab(([{"count": 1}, fast], [slow], [fast], [])), options)
    assert sorted(path.mode for path in plan.lightpaths) == ["100G", "400G"]
    assert reasons(plan)["R2", "R3"] == "their ports share no mode, frequency and power"
    assert reasons(plan)["R1", "R4"] == "R4 has no ports"


@BOTH
def test_a_slow_pair_holds_back_no_other_and_spare_ports_are_used(options):
    plan = plan_network(lab((3, 3, 1), {("R1", "R2"): 80, ("R2", "R3"): 2400}), options)
    assert len(served(plan)) == 2
    assert sorted(path.mode for path in plan.lightpaths) == ["200G", "400G", "400G"]


@BOTH
def test_pairs_out_of_reach_are_named_with_their_cause(options):
    km = {("R1", "R2"): 80, ("R2", "R3"): 16_000, ("R4", "R5"): 80}
    plan = plan_network(lab((4,) * 5, km), options)
    assert served(plan) == {("R1", "R2"), ("R4", "R5")}
    assert reasons(plan)["R1", "R4"] == "no chain of links joins them"
    assert reasons(plan)["R2", "R3"].startswith("the best SNR is")


@BOTH
def test_too_little_spectrum_goes_to_the_most_pairs_in_narrow_channels(options):
    network = lab((), {("R1", "R2"): 80, ("R2", "R3"): 80, ("R3", "R4"): 80}, spectrum={"slots": 8})
    plan = plan_network(network, options)
    assert len(served(plan)) == find_shortage(Job(network, options)).most == 4
    assert all(reason.startswith("no route has a free slot") for reason in reasons(plan).values())


@BOTH
def test_ports_that_pinned_lightpaths_take_are_named_as_the_cause(options):
    pins = [
        Lightpath(route=("R1", "R2"), mode="100G", center_thz=thz, psd_uw_per_ghz=20, pinned=True)
        for thz in (192.05, 192.55, 193.05)
    ]
    plan = plan_network(lab((3, 5, 3, 3)), options, running=Plan(lightpaths=pins))
    assert reasons(plan) == dict.fromkeys(
        [("R1", "R3"), ("R1", "R4")], "R1 has 3 ports, and 3 peers, and pinned lightpaths take 3 of the ports"
    )


@BOTH
def test_demands_come_before_the_number_of_pairs_and_heavy_pairs_before_light_ones(options):
    traffic = [pair | {"weight": 9 if pair["b"] == "R4" else 1} for pair in ALL_PAIRS]
    network = lab((2, 2, 2, 1), traffic=traffic, demands=[{"a": "R1", "b": "R2", "gbps": 700}])
    plan = plan_network(network, options.replace(best_effort=True))
    assert served(plan) == {("R1", "R2"), ("R3", "R4")}
    assert "demands take 2 of the ports" in reasons(plan)["R1", "R3"]
    assert plan.throughput_gbps == 1400


def test_planning_again_leaves_a_running_plan_as_it_is():
    running = plan_network(lab(traffic=ALL_PAIRS[1:5]), SEARCH)
    assert plan_network(lab(), SEARCH, running=running).lightpaths == running.lightpaths


@BOTH
def test_a_network_whose_pairs_can_all_be_served_gets_the_usual_plan(options):
    listed = lab((4, 3, 3, 4), traffic=ALL_PAIRS)
    usual = plan_network(listed, options)
    assert plan_network(listed, options.replace(best_effort=True)) == usual == plan_network(lab((4, 3, 3, 4)), options)
    assert find_shortage(Job(listed, options)) is None


@BOTH
def test_a_traffic_list_is_refused_with_only_the_advice_that_helps(options):
    with pytest.raises(PlanningError, match=r"R4 has 2 ports, and 3 peers; use --best-effort to serve 4 pairs$"):
        plan_network(lab(traffic=ALL_PAIRS), options.replace(load=0.5))
    with pytest.raises(PlanningError, match=r"load of 0\.01.*; raise --load, or use --best-effort"):
        plan_network(lab((), traffic=ALL_PAIRS, spectrum={"slots": 400}), options.replace(load=0.01))
    far = lab((), {("R1", "R2"): 16_000})
    with pytest.raises(InputError, match=r"guard of 0\.5 dB; add a more robust mode$"):
        plan_network(far, options)
    with pytest.raises(InputError, match=r"guard of 20 dB; lower --margin-db, or add a more robust mode$"):
        plan_network(lab(), options.replace(margin_db=20))


def test_l4_check_says_it_beforehand_and_accepts_the_plan(cli, tmp_path):
    save_network(lab(), network := tmp_path / "lab.yaml")
    ahead = cli("check", network)
    assert ahead.code == 0
    assert "at most 4 of the 6 pairs can be served: R1 has 2 ports, and 3 peers" in ahead.out
    planned = cli("plan", network, "--method", "paper", "-o", tmp_path / "plan.json").out
    assert planned.startswith("3.2 Tb/s planned on 4 lightpaths; traffic-matrix throughput none")
    assert "Launch power 1.0 dBm" in planned
    assert planned.count("Unmet: ") == 2
    assert "valid, 3.2 Tb/s planned" in cli("check", network, tmp_path / "plan.json").out
    save_network(lab(traffic=ALL_PAIRS), network)
    assert "plan --best-effort" in cli("check", network).out
    assert [cli("plan", network, "--method", "paper", *flag).code for flag in ([], ["--best-effort"])] == [1, 0]
