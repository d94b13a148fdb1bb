import asyncio

import pytest

from support.lab import FOREIGN, configuration, device_entry, inventory_of, lightpath, plan_of, rig, square
from support.use_cases import apply, plan_restoration, rollback
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.emulator import Fault
from tightwave.planner.model.errors import InputError, TightwaveError

FIRST = plan_of(lightpath("ABC", 0), lightpath("AB", 1), lightpath("CD", 1))


def carried(emulator):
    return sorted({(min(s.route, s.route[::-1]), s.center_thz, s.mode) for s in emulator.margins_db()})


def expected(plan):
    return sorted((min(p.route, p.route[::-1]), p.center_thz, p.mode) for p in plan.lightpaths)


async def test_applying_twice_sends_no_edit(tmp_path):
    async with rig(tmp_path) as lab:
        await apply(lab.controller, FIRST)
        assert carried(lab.emulator) == expected(FIRST)
        before = lab.edits_sent()
        await apply(lab.controller, FIRST)
        await apply(lab.controller, await lab.controller.status())
        await apply(lab.controller, plan_of(lightpath("CBA", 0), lightpath("BA", 1), lightpath("DC", 1)))
        assert lab.edits_sent() == before


async def test_requests_do_not_grow_with_the_lightpaths(tmp_path):
    counts = []
    for channels in (1, 5):
        async with rig(tmp_path / str(channels)) as lab:
            await apply(lab.controller, plan_of(*(lightpath("ABC", channel) for channel in range(channels))))
            counts.append(lab.emulator.rpc_counts().total())
    assert counts[0] == counts[1]


async def test_a_replacement_is_lit_before_the_old_one_is_dropped(tmp_path):
    async with rig(tmp_path) as lab:
        await apply(lab.controller, plan_of(lightpath("ABC", 0)))
        lit = []
        lab.controller.progress = lambda _: lit.append(len(lab.emulator.margins_db()))
        changes = await lab.controller.preview(plan_of(lightpath("ADC", 0)))
        await lab.controller.execute(changes)
        assert not changes.interrupted
        assert (min(lit), max(lit)) == (2, 4)


async def test_the_preview_names_what_is_interrupted(tmp_path):
    async with rig(tmp_path) as lab:
        old = await apply(lab.controller, FIRST)
        changes = await lab.controller.preview(
            plan_of(lightpath("ABC", 0, psd=25), lightpath("AB", 1, "200G"), lightpath("CD", 1.5))
        )
        assert {circuit.id for circuit in changes.interrupted} == {path.id for path in old.lightpaths[1:]}
        lab.emulator.forget_outages()
        await lab.controller.execute(changes)
        assert {min(o.signal.route, o.signal.route[::-1]) for o in lab.emulator.outages()} == {("A", "B"), ("C", "D")}


@pytest.mark.parametrize(
    ("bad", "error", "message"),
    [
        (lightpath("AC", 5), InputError, "no link between 'A' and 'C'"),
        (lightpath("AB", 5, "800G"), InputError, "unknown mode '800G'"),
        (lightpath("BC", 0), MisfitError, "overlap"),
        (lightpath("BC", 9), MisfitError, "foreign channel theirs"),
        (lightpath("ABCD", 5, "400G"), MisfitError, "below the threshold"),
        (lightpath("AB", 5, psd=90), MisfitError, "4.59 dBm is above the ceiling"),
        (lightpath("AB", 5, ports=("nowhere", None)), MisfitError, "no free port 'nowhere'"),
    ],
)
async def test_a_plan_that_does_not_fit_is_refused_before_any_edit(tmp_path, bad, error, message):
    async with rig(tmp_path, square(foreign_channels=[FOREIGN])) as lab:
        with pytest.raises(error, match=message):
            await apply(lab.controller, plan_of(*FIRST.lightpaths, bad))
        assert lab.edits_sent() == 0


async def test_no_light_undoes_the_change(tmp_path):
    async with rig(tmp_path, waits={"light_s": 0.1}) as lab:
        await apply(lab.controller, plan_of(lightpath("CD", 1)))
        before = configuration(lab.emulator)
        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        with pytest.raises(ChangeError, match=r"(?s)no light after 0\.1 s.*every device is as it was"):
            await apply(lab.controller, FIRST)
        assert configuration(lab.emulator) == before
        assert [revision.outcome for revision in lab.controller.store.history()] == ["undone", "applied"]


async def test_an_unreachable_device_is_named_and_finished_when_it_returns(tmp_path):
    async with rig(tmp_path) as lab:
        dark, roadm = configuration(lab.emulator), device_entry(lab.emulator, "B")["name"]
        lab.emulator.inject(Fault(kind="down", device=roadm, on="edit", nth=2))
        with pytest.raises(ChangeError, match=f"(?s)undo is incomplete.*device {roadm}.*tightwave status") as raised:
            await apply(lab.controller, FIRST)
        assert raised.value.unfinished
        assert [name for name, held in configuration(lab.emulator).items() if held != dark[name]] == [roadm]
        assert any(roadm in line for line in (await lab.controller.status()).drift)
        lab.emulator.clear()
        await lab.controller.recover()
        assert configuration(lab.emulator) == dark


async def test_cancelling_undoes_the_change(tmp_path):
    async with rig(tmp_path) as lab:
        dark = configuration(lab.emulator)
        task = asyncio.create_task(apply(lab.controller, FIRST))
        lab.controller.progress = lambda message: task.cancel() if "hop 2" in message or "undoing" in message else None
        with pytest.raises(asyncio.CancelledError):
            await task
        assert configuration(lab.emulator) == dark
        assert not lab.controller.store.pending()


async def test_a_lock_elsewhere_does_not_hold_up_a_change(tmp_path):
    async with rig(tmp_path, waits={"lock_s": 0}) as lab:
        lab.emulator.inject(Fault(kind="lock", device=device_entry(lab.emulator, "D")["name"]))
        await apply(lab.controller, plan_of(lightpath("AB", 0)))
        with pytest.raises(ChangeError, match=r"(?s)lock.*Nothing was changed"):
            await apply(lab.controller, FIRST)
        assert len(lab.controller.store.history()) == 1


async def test_changes_worked_out_earlier_are_refused(tmp_path):
    async with rig(tmp_path) as lab:
        stale = await lab.controller.preview(FIRST)
        await apply(lab.controller, plan_of(lightpath("AB", 0)))
        with pytest.raises(TightwaveError, match="changed after"):
            await lab.controller.execute(stale)


async def test_a_slot_taken_after_the_preview_is_left_alone(tmp_path):
    async with rig(tmp_path / "ours") as lab:
        changes = await lab.controller.preview(FIRST)
        async with Controller(inventory_of(lab.emulator), tmp_path / "theirs") as other:
            await apply(other, plan_of(lightpath("AB", 1)))
        theirs = configuration(lab.emulator)
        with pytest.raises(ChangeError, match="someone else holds"):
            await lab.controller.execute(changes)
        assert configuration(lab.emulator) == theirs


async def test_rollback_returns_to_an_earlier_plan(tmp_path):
    async with rig(tmp_path) as lab:
        await apply(lab.controller, FIRST)
        first = configuration(lab.emulator)
        await apply(lab.controller, plan_of(lightpath("AD", 0)))
        await rollback(lab.controller)
        assert configuration(lab.emulator) == first
        with pytest.raises(InputError, match="revision 9"):
            await rollback(lab.controller, 9)


@pytest.mark.parametrize("roadms", ["openroadm-7.1", "openconfig"])
async def test_restoration_goes_round_a_cut_and_touches_nothing_healthy(tmp_path, roadms):
    async with rig(tmp_path, roadms=roadms) as lab:
        await apply(lab.controller, FIRST)
        assert (await plan_restoration(lab.controller)).failed_links == []
        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        healthy = set(lab.emulator.margins_db())
        lab.emulator.forget_outages()
        restoration = await plan_restoration(lab.controller)
        assert restoration.failed_links == ["A-B"]
        await lab.controller.execute(restoration.changes, "restore")
        status = await lab.controller.status()
        assert sorted("".join(min(path.route, path.route[::-1])) for path in status.lightpaths) == ["ADC", "ADCB", "CD"]
        assert status.least_margin_db > 0
        assert len(healthy) == 2
        assert not [outage for outage in lab.emulator.outages() if outage.signal in healthy]
