"""A lightpath that must stay across a cut has everything that it needs after the repair."""

import pytest

from support.lab import lightpath, plan_of
from support.plants import LONG_WAY, TRIANGLE, plant_of
from support.use_cases import apply
from tightwave.controller.tuning.fixed_lightpaths import around_cut
from tightwave.controller.tuning.result import TuningError
from tightwave.controller.tuning.run import tune
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.emulator import Fault
from tightwave.planner.rmsa.options import PlanOptions

OPTIONS = PlanOptions(iterations=40_000, time_limit_s=600)


async def tune_while_cut(plant, paths, loop, options=OPTIONS):
    await apply(plant.controller, plan_of(*paths))
    plant.emulator.inject(Fault(kind="cut", link="A-B"))
    plant.clock.advance(100)
    outcome = await tune(plant.controller, options, TuneSettings(loop=loop))
    plant.emulator.clear()
    plant.clock.advance(200)
    return outcome


def margin_of_long_way_db(plant):
    return min(db for signal, db in plant.emulator.margins_db().items() if signal.route == ("A", "B", "C"))


@pytest.mark.parametrize("loop", ["calibrated", "paper"])
@pytest.mark.parametrize("bank", [None, "shared"])
async def test_it_stays_and_its_pair_is_served_another_way(tmp_path, loop, bank):
    network = TRIANGLE.replace(nodes=[{"name": name, "ports": [{"count": 8, "bank": bank}]} for name in "ABC"])
    async with plant_of(tmp_path, network) as plant:
        paths = lightpath("AB", 0, "32GBd-100G", pinned=True), lightpath("BC", 1, "32GBd-100G")
        outcome = await tune_while_cut(plant, paths, loop)
        before = plant.controller.store.plan(1).lightpaths[0]
        (after,) = (path for path in outcome.after.lightpaths if "A-B" in path.links)
        unmeasured = {"snr_db": None, "margin_db": None, "readings": ()}
        assert after.replace(**unmeasured) == before.replace(**unmeasured)
        assert outcome.after.throughput_gbps > 0


@pytest.mark.parametrize(
    ("loop", "mode", "has_room"),
    [("calibrated", "32GBd-250G", False), ("calibrated", "32GBd-225G", True), ("paper", "32GBd-175G", True)],
)
async def test_it_keeps_its_guard(tmp_path, loop, mode, has_room):
    async with plant_of(tmp_path, LONG_WAY) as plant:
        paths = lightpath("ABC", 3, mode, psd=19, pinned=True), lightpath("AC", 0, "32GBd-100G")
        outcome = await tune_while_cut(plant, paths, loop, OPTIONS.replace(margin_db=0.3))
        assert outcome.after.throughput_gbps > 0 or not has_room
        assert margin_of_long_way_db(plant) > 0.25


async def test_the_papers_loop_does_not_spend_a_margin_that_only_the_documents_show(tmp_path):
    truth = LONG_WAY.replace(amplifier={"noise_figure_db": 6.5}, fiber={"gamma_per_w_km": 1.5})
    listed = LONG_WAY.replace(traffic=[{"a": a, "b": b} for a, b in LONG_WAY.weight_by_pair])
    async with plant_of(tmp_path, listed, truth) as plant:
        paths = lightpath("ABC", 3, "32GBd-225G", psd=19, pinned=True), lightpath("AC", 0, "32GBd-100G")
        with pytest.raises(TuningError, match="the network is as it was"):
            await tune_while_cut(plant, paths, "paper", OPTIONS.replace(margin_db=0.3))
        plant.emulator.clear()
        plant.clock.advance(200)
        assert 0.3 < margin_of_long_way_db(plant) < 0.7


def test_a_weaker_one_on_the_same_route_does_not_lower_its_margin_for_doubt():
    network = LONG_WAY.replace(spectrum={"slots": 192})
    settings = (0, "32GBd-200G"), (46, "32GBd-250G")
    stranded = [lightpath("ABC", channel, mode, links=("A-B", "B-C")) for channel, mode in settings]
    alone, beside = (
        around_cut(network, ["A-B"], paths, paths, 0.3, lambda route: 3).foreign_channels[0].required_snr_db
        for paths in (stranded[:1], stranded)
    )
    assert beside == pytest.approx(alone, abs=0.05)


async def test_the_papers_loop_leaves_out_an_implied_pair_that_would_spend_that_margin(tmp_path):
    truth = LONG_WAY.replace(amplifier={"noise_figure_db": 6.5}, fiber={"gamma_per_w_km": 1.5})
    async with plant_of(tmp_path, LONG_WAY, truth) as plant:
        paths = lightpath("ABC", 3, "32GBd-225G", psd=19, pinned=True), lightpath("AC", 0, "32GBd-100G")
        outcome = await tune_while_cut(plant, paths, "paper", OPTIONS.replace(margin_db=0.3, worst_case=True))
        assert {(each.a, each.b) for each in outcome.after.unmet} == {("A", "B")}
        assert 0.3 < margin_of_long_way_db(plant) < 0.7
