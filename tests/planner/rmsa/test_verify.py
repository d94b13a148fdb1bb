import random

import pytest

from support.outside import check_plan
from tightwave.planner import Lightpath, Network, Plan, load_network, plan_faults, save_plan
from tightwave.planner.qot.route_snr import free_channels
from tightwave.planner.rmsa.job import build_plan
from tightwave.planner.rmsa.routes import shortest_routes

LINKS = [{"a": "A", "b": "B", "km": 400}, {"a": "B", "b": "C", "km": 400}]
SOUND = Lightpath(route=("A", "B", "C"), mode="32GBd-100G", center_thz=193.1, psd_uw_per_ghz=20)
FOREIGN = {"route": ["B", "C"], "center_thz": 193.15, "width_ghz": 50, "baud_gbd": 32}


@pytest.mark.parametrize(
    ("network", "lightpath", "fault"),
    [
        ({}, {"mode": "32GBd-100"}, "did you mean '32GBd-100G'?"),
        ({}, {"route": ("A", "C")}, "no link between"),
        ({}, {"center_thz": 191.3375}, "outside the band"),
        ({}, {"center_thz": 193.101}, "does not start on a boundary"),
        ({}, {"psd_uw_per_ghz": 21}, "is -1.73 dBm, but the network lets a planner choose only -1.94 dBm"),
        ({}, {"mode": "fast"}, "The modes are 32GBd-50G, 32GBd-100G, "),
        ({}, {"center_thz": 193.41}, "valid and free for lightpaths[0] is 193.4125 THz"),
        ({"foreign_channels": [FOREIGN]}, {"center_thz": 193.16}, "valid and free for lightpaths[0] is 193.2 THz"),
        ({}, {"mode": "32GBd-300G", "route": ("A", "B", "C")}, "below the guard"),
        ({"spectrum": {"blocked_thz": [[193.12, 193.2]]}}, {}, "in blocked spectrum"),
        ({"links": [LINKS[0], LINKS[1] | {"blocked_thz": [[193, 193.08]]}]}, {}, "blocked on link B-C"),
        ({"nodes": [{"name": "B", "grid": {"center_step_ghz": 50}}]}, {"center_thz": 193.125}, "grid of node B"),
        ({"nodes": [{"name": "C", "ports": 0}]}, {}, "node C"),
        ({"foreign_channels": [FOREIGN]}, {"center_thz": 193.1125}, "overlap"),
        ({"foreign_channels": [FOREIGN | {"required_snr_db": 30}]}, {}, "foreign channel 0: it would miss"),
    ],
)
def test_each_fault_is_found(network, lightpath, fault):
    assert plan_faults(Network(links=LINKS), Plan(lightpaths=[SOUND]), guard_db=3) == []
    faults = plan_faults(
        Network(**{"links": LINKS} | network), Plan(lightpaths=[SOUND.replace(**lightpath)]), guard_db=3
    )
    assert len(faults) == 1 + (lightpath.get("center_thz") == 193.16)  # that one is off the grid, and overlaps
    assert fault in faults[0]


@pytest.mark.parametrize("asked", [{"power_dbm": -4}, {"psd_uw_per_ghz": 12, "pinned": True}])
def test_l2_the_planners_range_does_not_bind_a_power_that_a_user_asks_for(asked):
    plan = Plan(lightpaths=[SOUND.replace(**asked)])
    assert plan_faults(Network(links=LINKS), plan) == []
    assert plan_faults(Network(links=LINKS), plan, fixed_power=True)


def test_load_and_claimed_throughput_are_judged():
    network = Network(links=LINKS, traffic=[{"a": "A", "b": "C"}])
    assert plan_faults(network, Plan(throughput_gbps=200, lightpaths=[SOUND]), load=4 / 384) == []
    assert "slots are lit" in plan_faults(network, Plan(lightpaths=[SOUND]), load=3 / 384)[0]
    assert "claims 300" in plan_faults(network, Plan(throughput_gbps=300, lightpaths=[SOUND]))[0]


def random_plan(network, seed):
    """Robust modes at random powers, on random routes and frequencies, for every pair."""
    chance, lit = random.Random(seed), []
    modes = sorted(network.modes, key=lambda mode: mode.required_snr_db)[:3]
    for routes in shortest_routes(network, network.weight_by_pair, 2).values():
        psd = chance.uniform(*network.psd_limits())
        if free := list(free_channels(network, chance.choice(routes), chance.choice(modes), psd, lit)):
            lit.append(chance.choice(free[:4]))
    return build_plan(network, lit)


@pytest.mark.parametrize("name", ["ring4", "testbed5-truth", "cost239"])
def test_the_second_implementation_finds_the_same_snr_and_throughput(tmp_path, name):
    network = load_network(name)
    plan = random_plan(network, 1)
    save_plan(plan, tmp_path / "plan.json")
    for guard_db, valid in ((plan.least_margin_db - 0.02, True), (plan.least_margin_db + 0.02, False)):
        verdict = check_plan(name, tmp_path / "plan.json", "--margin-db", guard_db)
        assert (verdict["valid"], not plan_faults(network, plan, guard_db=guard_db)) == (valid, valid), verdict
        assert verdict["throughput_gbps"] == pytest.approx(plan.throughput_gbps, abs=0.1)
        assert plan.throughput_gbps > 0
