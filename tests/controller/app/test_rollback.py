"""A run of tuning is one entry to roll back, and the calibration has the last word on a plan."""

import math
from contextlib import nullcontext

import pytest

from support.lab import FOREIGN, lightpath, plan_of, rig, square
from support.plants import TRIANGLE, random_plant
from support.use_cases import apply, rollback, teardown
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.tuning.run import tune
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.planner import PlanOptions
from tightwave.planner.qot.budget import noise_budget

FIRST = plan_of(lightpath("AB", 0), lightpath("CD", 0))
ONLY_ON_PAPER = plan_of(lightpath("ABC", 0, "200G", psd=8))
TOO_FAST = plan_of(lightpath("AB", 0, "400G"))
PAPER = PlanOptions(method="paper")


def with_links(network, **values):
    return network.replace(links=[link.replace(**values) for link in network.links])


def settings_of(plan):
    return {(path.route, path.mode, path.center_thz, path.psd_uw_per_ghz) for path in plan.lightpaths}


@pytest.mark.parametrize(("loop", "lit"), [("calibrated", False), ("calibrated", True), ("paper", True)])
async def test_rollback_after_tune_returns_to_what_ran_before_it(tmp_path, loop, lit):
    before = plan_of(lightpath("AB", 0, "32GBd-200G")) if lit else plan_of()
    async with rig(tmp_path, TRIANGLE, random_plant(TRIANGLE, 1), noise_db=0) as lab:
        store = lab.controller.store
        await apply(lab.controller, before)
        margins_db = sorted(lab.emulator.margins_db().values())
        await tune(lab.controller, PAPER, TuneSettings(loop=loop, samples=2))
        steps, tuned = [each for each in store.history() if each.action.startswith("tune")], store.plan()
        assert {each.run for each in steps} == {steps[-1].id}
        assert len(steps) > 1

        await rollback(lab.controller)
        assert settings_of(store.plan()) == settings_of(before)
        assert sorted(lab.emulator.margins_db().values()) == pytest.approx(margins_db, abs=0.02)
        await rollback(lab.controller)
        assert settings_of(store.plan()) == settings_of(tuned)


async def test_each_run_is_a_group_of_its_own_and_probes_never_come_back(tmp_path, cli):
    async with rig(tmp_path, noise_db=0) as lab:
        store, settings = lab.controller.store, TuneSettings(samples=2)
        await tune(lab.controller, PAPER.replace(margin_db=7), settings)
        cautious, end = store.plan(), store.newest()
        await tune(lab.controller, PAPER, settings)
        assert store.revision(store.newest()).run == end + 1
        await rollback(lab.controller)
        assert settings_of(store.plan()) == settings_of(cautious)

        assert all(path.id.startswith("lp-tune-") for path in store.plan(1).lightpaths)
        result = await rollback(lab.controller, 1, dry_run=True)
        assert result.plan.lightpaths == ()
        assert result.warnings == (f"revision 1 was only a step of a run of tuning, which ended with revision {end}",)

        history = "history", "-i", lab.emulator.write_inventory(tmp_path / "lab.json"), "--state", tmp_path
        rows = cli(*history).out.splitlines()[1:]
        assert (len(rows), rows[0].split()[0]) == (3, str(end))
        assert f"{end} steps, revisions 1 to {end}" in rows[0]
        assert len(cli(*history, "--steps").out.splitlines()[1:]) == store.newest()


@pytest.mark.parametrize("verdict", ["accepted", "rejected", "killed"])
async def test_only_a_step_that_the_loop_accepted_may_be_below_threshold_by_the_documents(tmp_path, verdict):
    async with rig(tmp_path) as lab:
        controller = lab.controller
        await controller.execute(await controller.preview(TOO_FAST, allowance_db=10), "tune")
        if verdict != "killed":
            controller.store.log("decision", "ada", verdict, {"round": 1, "accepted": verdict == "accepted"})
        controller.store.log("decision", "ada", "the next run starts", {"round": 0, "accepted": True})
        await apply(controller, FIRST)
        with nullcontext() if verdict == "accepted" else pytest.raises(MisfitError, match="threshold of 400G"):
            await rollback(controller)


async def test_a_forced_lightpath_must_be_forced_again_even_after_other_changes(tmp_path):
    async with rig(tmp_path) as lab:
        await apply(lab.controller, TOO_FAST, force=True)
        await apply(lab.controller, plan_of(*TOO_FAST.lightpaths, lightpath("CD", 0)))
        await teardown(lab.controller)
        with pytest.raises(MisfitError, match="threshold of 400G"):
            await rollback(lab.controller)


async def test_a_plan_that_only_the_documents_pass_is_refused_unless_forced(tmp_path):
    async with rig(tmp_path, truth=with_links(square(), noise_figure_db=11)) as lab:
        controller = lab.controller
        await apply(controller, ONLY_ON_PAPER)
        assert max(lab.emulator.margins_db().values()) < 0
        await apply(controller, FIRST)
        documented = (await controller.survey()).network
        controller.keep_calibration(documented, with_links(documented, noise_figure_db=11))
        edits = lab.edits_sent()
        with pytest.raises(MisfitError, match="as it was calibrated"):
            await apply(controller, ONLY_ON_PAPER)
        with pytest.raises(MisfitError, match="as it was calibrated"):
            await rollback(controller)
        assert lab.edits_sent() == edits
        (warning,) = (await rollback(controller, force=True)).warnings
        assert warning.startswith("forced below threshold")
        assert settings_of(controller.store.plan()) == settings_of(ONLY_ON_PAPER)


@pytest.mark.parametrize("calibrated", [False, True])
async def test_force_never_spends_the_margin_of_someone_elses_channel(tmp_path, calibrated):
    theirs = FOREIGN | {"psd_uw_per_ghz": 20}
    plant = square(foreign_channels=[theirs], fiber={"gamma_per_w_km": 2.5} if calibrated else {})
    loud = plan_of(lightpath("ABC", 8, psd=28))
    noise = noise_budget(plant, loud.lightpaths).foreign[0]
    threshold_db = -10 * math.log10(noise) + 0.05
    network = square(foreign_channels=[theirs | {"required_snr_db": threshold_db}])
    async with rig(tmp_path, network) as lab:
        if calibrated:
            await lab.controller.preview(loud)
            documented = (await lab.controller.survey()).network
            lab.controller.keep_calibration(documented, with_links(documented, gamma_per_w_km=2.5))
        with pytest.raises(MisfitError, match="foreign channel theirs"):
            await apply(lab.controller, loud, force=True)
        assert lab.edits_sent() == 0


async def test_a_calibration_still_judges_after_a_link_is_added_and_says_what_it_does_not_cover(tmp_path):
    async with rig(tmp_path) as lab:
        documented = (await lab.controller.survey()).network
        earlier = documented.replace(links=documented.links[:3])
        lab.controller.keep_calibration(earlier, with_links(earlier, noise_figure_db=11))
        with pytest.raises(MisfitError, match="as it was calibrated"):
            await apply(lab.controller, ONLY_ON_PAPER)
        (caveat,) = (await lab.controller.preview(FIRST)).warnings
        assert f"{documented.links[3].id} was added after the last calibration" in caveat
