"""Readings that are taken while the light settles, and `measure`, which waits and averages."""

import json
import statistics
from contextlib import asynccontextmanager

import pytest

from support.lab import at_stage, emulator_of, inventory_of, lightpath, plan_of, square
from support.use_cases import apply
from tightwave.controller.app import observation
from tightwave.controller.app.context import Context
from tightwave.controller.app.measurement import measure
from tightwave.controller.app.scan_requests import MeasureRequest
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.controller.state.settling import Disturbance, is_settling, marked, remaining_s
from tightwave.emulator import Fault, ManualClock
from tightwave.planner.io.plan_file import load_plan, save_plan
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import Reading

LINE = square(
    links=[{"a": a, "b": b, "km": 240} for a, b in ("AB", "BC")], nodes=[{"name": n, "ports": 3} for n in "ABC"]
)
WEST, EAST = lightpath("AB", 0, id="west"), lightpath("BC", 0, id="east")
SETTLE_S = 600


class Bench:
    """An emulator on a clock that only the controllers' pauses move."""

    def __init__(self, emulator, clock, state):
        self.emulator, self.clock, self.state = emulator, clock, state
        self.lines, self.pauses, self.on_pause = [], [], lambda: None

    async def pause(self, seconds):
        self.clock.advance(seconds)
        self.pauses.append(seconds)
        self.on_pause()

    def process(self):
        """A controller that shares nothing but the state folder with any other."""
        inventory = inventory_of(self.emulator, {"settle_s": SETTLE_S, "lock_s": 0.3})
        return Controller(inventory, self.state, progress=self.lines.append, pause=self.pause)

    def let_settle(self, controller):
        self.clock.advance(SETTLE_S)
        with controller.store.sql(write=True) as database:
            database.execute("UPDATE revisions SET ended = ended - ?", (SETTLE_S,))


@asynccontextmanager
async def bench_of(state, **options):
    clock = ManualClock()
    async with emulator_of(LINE, clock=clock, settle_s=500, realistic=False, **options) as emulator:
        yield Bench(emulator, clock, state)


async def settling(controller):
    return {path.id for path in (await controller.measure()).lightpaths if is_settling(path)}


async def test_l5_another_process_marks_early_readings_and_measure_waits_for_the_true_ones(tmp_path):
    async with bench_of(tmp_path, noise_db=0) as bench, bench.process() as writer, bench.process() as reader:
        (planned,) = (await apply(writer, plan_of(WEST))).lightpaths
        early = await observation.measure(Context(reader))
        (path,) = early.plan.lightpaths
        assert path.snr_db < planned.snr_db - 3
        assert [reading.settling for reading in path.readings] == [True, True]
        assert "settling" in early.summary
        assert "least margin" not in early.summary

        result = await measure(Context(reader), MeasureRequest())
        (path,) = result.plan.lightpaths
        assert path.snr_db == pytest.approx(planned.snr_db, abs=0.05)
        assert (is_settling(path), result.failure) == (False, None)
        assert SETTLE_S - 60 < max(bench.pauses) < SETTLE_S, "it waits only for the rest"
        assert any("for the light to settle" in line for line in bench.lines)
        assert not reader.store.claim(), "the writer had the state folder all along"


async def test_a_change_unsettles_the_lightpaths_on_its_links_even_if_it_is_undone(tmp_path):
    async with bench_of(tmp_path) as bench, bench.process() as writer, bench.process() as reader:
        await apply(writer, plan_of(WEST, EAST))
        bench.let_settle(writer)
        assert await settling(reader) == set()
        bench.controller = writer
        at_stage(bench, "hop 2", Fault(kind="refuse", device="roadm-B"))
        with pytest.raises(ChangeError, match="undone"):
            await apply(writer, plan_of(WEST, EAST, lightpath("AB", 1)))
        assert await settling(reader) == {"west"}
        bench.pauses.clear()
        await measure(Context(reader), MeasureRequest(names=["east"], samples=1))
        assert bench.pauses == []

        bench.let_settle(writer)
        plan, circuits = writer.store.plan(), writer.store.circuits()
        writer.store.begin(plan, circuits, action="apply", actor="them", summary="under way", links=["B-C"])
        result = await measure(Context(reader), MeasureRequest(samples=2))
        assert "east: the light had not settled" in result.failure
        assert "west" not in result.failure
        assert any("a change that is under way" in line for line in bench.lines)


async def test_the_mean_has_its_spread_and_one_dark_sample_is_no_pass(tmp_path):
    async with bench_of(tmp_path, noise_db=0.3) as bench, bench.process() as controller:
        planned = {path.id: path.snr_db for path in (await apply(controller, plan_of(WEST, EAST))).lightpaths}
        (path,) = (await measure(Context(controller), MeasureRequest(names=["east"], samples=30))).plan.lightpaths
        assert statistics.fmean(reading.snr_db for reading in path.readings) == pytest.approx(planned["east"], abs=0.12)
        assert [(each.samples, each.spread_db) for each in path.readings] == [(30, pytest.approx(0.3, abs=0.1))] * 2

        controller.settle = lambda _: bench.pause(0)
        script = iter([None, None, Fault(kind="cut", link="A-B")])
        bench.on_pause = lambda: (
            bench.emulator.inject(fault) if (fault := next(script, None)) else bench.emulator.clear()
        )
        result = await measure(Context(controller), MeasureRequest(samples=5))
        west, east = result.plan.lightpaths
        assert (west.snr_db, west.margin_db, result.plan.least_margin_db) == (None, None, None)
        assert "west: A: dark in 1 of 5 samples" in result.failure
        assert east.margin_db > 0
        with pytest.raises(InputError, match="no lightpath 'eastt'; did you mean 'east'"):
            await measure(Context(controller), MeasureRequest(names=["eastt"]))


async def test_values_from_before_the_light_had_settled_are_passed_over(tmp_path):
    async with bench_of(tmp_path) as bench, bench.process() as controller:
        answers = iter([(20, True), (10, True), (10, False)])

        async def read():
            age_s, early = next(answers)
            return plan_of(WEST.replace(readings=[Reading(node="A", age_s=age_s, settling=early)]))

        assert not is_settling((await controller.first_settled(read)).lightpaths[0])
        assert len(bench.pauses) == 2


def test_a_value_that_a_device_measured_before_the_light_settled_is_marked():
    path = WEST.replace(links=["A-B"], readings=[Reading(node="A", age_s=0), Reading(node="B", age_s=20)])
    changes = [Disturbance(1, frozenset({"A-B"}), ended=1000)]
    assert [reading.settling for reading in marked(path, changes, 1070, 60).readings] == [False, True]
    assert is_settling(marked(path, [Disturbance(1, None, None)], 1070, 60)), "an older release noted no links"
    assert (remaining_s(changes, 1045, 60), remaining_s(changes, 0, 60)) == (15, 60), "a clock may be set back"


def test_the_command_writes_a_plan_file_that_changes_nothing(tmp_path, cli):
    with emulator_of(LINE, realistic=False) as emulator:
        lab = "-i", emulator.write_inventory(tmp_path / "lab.json")
        assert json.loads(cli("measure", "--json", *lab).out)["lightpaths"] == []
        save_plan(plan_of(WEST), tmp_path / "plan.json")
        assert cli("apply", tmp_path / "plan.json", "-y", *lab).code == 0
        outcome = cli("measure", "west", "--samples", 3, "-o", tmp_path / "measured.json", *lab)
        assert (outcome.code, "Spread" in outcome.out) == (0, True)
        assert load_plan(tmp_path / "measured.json").lightpaths[0].readings[0].samples == 3
        assert "No change" in cli("apply", tmp_path / "measured.json", "-y", *lab).out
        emulator.inject(Fault(kind="cut", link="A-B"))
        outcome = cli("measure", "--json", *lab)
        assert (outcome.code, json.loads(outcome.out)["lightpaths"][0]["snr_db"]) == (1, None)
