"""Seeded properties over random networks with the limits of real testbeds."""

import numpy as np
import pytest

from support.outside import check_plan
from support.random_networks import random_network
from tightwave.planner import Lightpath, PlanOptions, TightwaveError, plan_faults, plan_network, save_plan
from tightwave.planner.qot.budget import FOREIGN_ALLOWANCE_DB, noise_budget
from tightwave.planner.rmsa.candidates import Candidates
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.throughput import throughput_gbps
from tightwave.planner.search.annealer import Annealer, RunSettings
from tightwave.planner.search.kernel.state import ACTIVE, FIXED
from tightwave.planner.search.problem import Problem
from tightwave.planner.search.warm_start import WarmStart


def options_for(seed):
    fixed = {"fixed_power": True, "baud_gbd": 32} if seed % 4 == 0 else {}
    return PlanOptions(iterations=20_000, time_limit_s=600, seed=seed, load=[1, 1, 0.6][seed % 3], **fixed)


def carried(plan):
    return sum(each.carried_gbps - each.wanted_gbps for each in plan.unmet), plan.throughput_gbps


@pytest.mark.parametrize("seed", range(15))
def test_plans_are_valid_lean_and_between_the_paper_and_the_bound(seed):
    network, options = random_network(seed), options_for(seed)
    plan = plan_network(network, options)
    assert plan_faults(network, plan, guard_db=0.5, load=options.load, fixed_power=options.fixed_power) == []
    assert 0 < plan.throughput_gbps <= plan.upper_bound_gbps
    assert plan.bound.limited_by
    for index in range(len(plan.lightpaths)):
        rest = plan.lightpaths[:index] + plan.lightpaths[index + 1 :]
        assert throughput_gbps(network, rest) < plan.throughput_gbps - 1e-3
    try:
        paper = plan_network(network, options.replace(method="paper"))
    except TightwaveError:
        return
    assert carried(plan) >= carried(paper)
    assert paper.upper_bound_gbps == plan.upper_bound_gbps


@pytest.mark.parametrize("seed", range(30, 42))
def test_replanning_for_another_plant_leaves_pinned_lightpaths_whole(seed):
    network, options = random_network(seed), options_for(seed)
    first = plan_network(network, options)
    running = first.replace(lightpaths=[path.replace(pinned=n % 3 == 0) for n, path in enumerate(first.lightpaths)])
    plant = network.replace(amplifier={"noise_figure_db": [4, 6.5][seed % 2]})
    plan = plan_network(plant, options, running=running)
    after = {path.id: path for path in plan.lightpaths}
    for old, margin_db in zip(running.lightpaths, noise_budget(plant, running.lightpaths).margin_db, strict=True):
        if old.pinned:
            new = after.pop(old.id)
            assert new.replace(snr_db=None, margin_db=None) == old.replace(snr_db=None, margin_db=None)
            assert new.margin_db >= min(0.5, margin_db) - 0.002 - FOREIGN_ALLOWANCE_DB * (margin_db < 0)
    assert all(path.margin_db >= 0.499 for path in after.values())
    assert plan.throughput_gbps <= plan.upper_bound_gbps


@pytest.mark.parametrize("seed", range(4))
def test_the_second_implementation_accepts_plans(seed, tmp_path):
    network, options = random_network(seed, limits=False), options_for(seed)
    document = network.model_dump_json(exclude_none=True)
    (tmp_path / "network.json").write_text(document, encoding="utf-8")
    save_plan(plan_network(network, options), tmp_path / "plan.json")
    verdict = check_plan(tmp_path / "network.json", tmp_path / "plan.json", "--load", options.load, "--margin-db", 0.5)
    assert verdict["valid"], verdict


@pytest.mark.parametrize("seed", range(10))
def test_the_kernels_running_sums_equal_the_full_model(seed):
    network = random_network(seed)
    problem = Problem(Candidates(Job(network, PlanOptions())))
    warm_start = WarmStart(problem, lambda: True)
    (starting_plan,) = warm_start.starting_plans(warm_start.level, lambda: True)
    annealer = Annealer(
        problem, RunSettings(starting_plan.prices, starting_plan.placements), np.random.default_rng(seed)
    )
    for progress in np.linspace(0, 0.5, 10):
        annealer.advance(progress, 2000)
    paths, lightpaths = annealer.state.paths, []
    for path in (lit := paths[paths["status"] == ACTIVE]):
        route = problem.routes[path["option"]]
        mode = problem.candidates.modes[problem.families[problem.options["family"][path["option"]]].modes[0]]
        center_thz = network.spectrum.center_thz(int(path["slot"]), mode.width_ghz)
        where = {"route": route.nodes, "links": route.links, "center_thz": center_thz}
        lightpaths.append(Lightpath(mode=mode.id, psd_uw_per_ghz=path["psd"], **where))
    budget, directions = noise_budget(network, lightpaths), problem.directions
    expected = budget.ase + budget.nli + budget.roadm - budget.roadm.min(axis=1, keepdims=True)
    assert len(lit)
    assert lit["noise"][:, :directions] == pytest.approx(expected[:, :directions], rel=1e-6)
    assert paths["noise"][paths["status"] == FIXED, :directions].max(axis=1) == pytest.approx(budget.foreign, rel=1e-6)
