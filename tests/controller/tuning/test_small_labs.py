"""The loops on labs with too few ports for every pair, and what they say when they are stopped."""

import asyncio

import pytest

from support.plants import TRIANGLE, plant_of
from tightwave.controller.app import restoration, tuning
from tightwave.controller.app.context import Context
from tightwave.controller.app.requests import AdditionOptions
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.emulator import Fault
from tightwave.planner import PlanningError, PlanOptions

OPTIONS = PlanOptions(iterations=1_000, time_limit_s=600)
SETTINGS = TuneSettings(samples=2)
SMALL = TRIANGLE.replace(nodes=[{"name": name, "ports": ports} for name, ports in zip("ABC", (1, 2, 2), strict=True)])
LISTED = SMALL.replace(traffic=[{"a": a, "b": b} for a, b in ("AB", "BC", "AC")])
SHORTAGE = "at most 2 of the 3 pairs can be served: A has 1 port, and 2 peers"


@pytest.mark.parametrize(("network", "loop"), [(SMALL, "calibrated"), (LISTED, "paper")])
async def test_l4_tune_warns_before_it_lights_anything_and_serves_the_most_pairs(tmp_path, network, loop):
    async with plant_of(tmp_path, network) as plant:
        heard = []
        context = Context(plant.controller, lambda warning: heard.append((warning, plant.controller.store.circuits())))
        options = OPTIONS.replace(best_effort=network is LISTED)
        result = await tuning.tune(context, options, SETTINGS.replace(loop=loop))
        assert [list(lit) for warning, lit in heard if warning == SHORTAGE] == [[]]
        assert (result.failure, len(result.after.lightpaths), result.after.throughput_gbps) == (None, 2, 0)
        assert result.summary.startswith(f"{result.after.capacity_gbps / 1e3:g} Tb/s lit and working on 2 lightpaths")
        assert [(each.a, each.b, each.reason) for each in result.after.unmet] == [
            ("A", "C", "A has 1 port, and 2 peers")
        ]
        assert plant.least_margin_db() > 0.4
        assert not plant.harmed()
        again = await tuning.tune(Context(plant.controller), options, SETTINGS.replace(loop=loop))
        assert again.after.capacity_gbps >= result.after.capacity_gbps
        plant.emulator.inject(Fault(kind="cut", link="A-B"))
        await restoration.restore(Context(plant.controller), AdditionOptions())
        assert ("A", "C", "B") in {path.route for path in plant.controller.store.plan().lightpaths}


async def test_l4_tune_refuses_a_traffic_list_that_no_plan_can_serve_before_any_probe(tmp_path):
    async with plant_of(tmp_path, LISTED) as plant:
        with pytest.raises(PlanningError, match=f"{SHORTAGE}; use --best-effort"):
            await tuning.tune(Context(plant.controller), OPTIONS, SETTINGS)
        assert not plant.controller.store.history()


async def test_a_watch_keeps_a_small_lab_in_margin(tmp_path):
    async with plant_of(tmp_path, SMALL) as plant:
        await plant.watch(OPTIONS, SETTINGS, 12, lambda reading: plant.add_loss("B-C", 4 * (reading > 3)))
        assert len(plant.controller.store.circuits()) == 2
        assert plant.least_margin_db() > 0.3


@pytest.mark.parametrize(
    ("after", "state"),
    [
        ("round 1: calibrated", "the network is as it was before: dark, with no probe left"),
        ("round 2: gained capacity", "the network stays at the last verified step: "),
    ],
)
async def test_ctrl_c_in_tune_says_what_state_the_network_is_left_in(tmp_path, after, state):
    async with plant_of(tmp_path, SMALL) as plant:
        lines = []

        def progress(line):
            lines.append(line)
            if line.startswith(after):
                task.cancel()

        plant.controller.progress = progress
        task = asyncio.create_task(tuning.tune(Context(plant.controller), OPTIONS, SETTINGS))
        await asyncio.wait([task])
        assert task.cancelled()
        assert lines[-1].startswith(f"stopped: {state}")
        assert bool(plant.emulator.margins_db()) == ("dark" not in state)
