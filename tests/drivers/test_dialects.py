"""Every dialect through a lightpath's life, on the emulator."""

from contextlib import AsyncExitStack
from dataclasses import replace
from itertools import cycle
from random import Random

import pytest

from support.drivers import LABEL, SLOT, content, duplex, emulated, lab, light_up, reach
from support.outside import program
from support.yang import libyang, validate_datastore, validate_edit, yang_dir
from tightwave.drivers.errors import DeviceError, RefusedError
from tightwave.drivers.model import Carrier, Control, Goal
from tightwave.drivers.schema import validate
from tightwave.emulator import Emulator, EmulatorOptions
from tightwave.emulator.faults import Fault
from tightwave.emulator.registry import registered
from tightwave.planner.model.spectrum import Slot

ROADMS = tuple(registered("roadm"))
TRANSPONDERS = tuple(name for name in registered("transponder") if name.startswith("open"))  # makes are tested apart
EACH_DIALECT = list(zip(cycle(ROADMS), TRANSPONDERS))


@pytest.mark.parametrize(("roadms", "transponders"), EACH_DIALECT)
async def test_provision_measure_and_remove(roadms, transponders):
    style = ("candidate", "running")[TRANSPONDERS.index(transponders) % 2]
    async with lab(roadms=roadms, transponders=transponders, datastores=style) as emulator, AsyncExitStack() as stack:
        found = {each["name"]: content(emulator.running_config(each["name"])) for each in emulator.inventory["devices"]}
        transponder, port, mode, undo = await light_up(stack, emulator)
        quality = (await transponder.measure({port: mode}))[port]
        assert quality.lit
        assert quality.refers_to == mode.threshold_refers_to
        if transponders != "openconfig-plain":  # whose threshold is rounded
            for margin_db in emulator.margins_db().values():
                assert quality.snr_db - mode.threshold_db(10_200) == pytest.approx(margin_db, abs=0.06)
        assert len(emulator.margins_db()) == 2
        power = (await next(iter(undo)).line_power())["DEG1"]
        assert power.output_dbm > power.input_dbm > -60
        for device, goal in undo.items():
            await reach(device, goal)
        assert {name: content(emulator.running_config(name)) for name in found} == found


@pytest.mark.parametrize(("roadms", "transponders"), EACH_DIALECT)
async def test_every_edit_leaves_a_valid_datastore(roadms, transponders):
    async with (
        lab(roadms=roadms, transponders=transponders, base_interfaces=False) as emulator,
        AsyncExitStack() as stack,
    ):

        def checker(device):
            def check(edit):
                validate_edit(device.description.dialect, edit)
                validate_datastore(device.description.dialect, emulator.running_config(device.name))

            return check

        transponder, port, _, undo = await light_up(stack, emulator, checker)
        for key in transponder.description.line_ports[0].modes[-5 if "otsi" in transponders else -1 :]:
            carrier = Carrier(port, 193_500_000, key, -3.0, False, "tightwave:next")
            held = await reach(transponder, Goal(carriers=(carrier,)), checker(transponder))
            assert replace(held.carriers[port], label=carrier.label) == carrier
        for device, goal in undo.items():
            await reach(device, goal, checker(device))


@pytest.mark.parametrize("roadms", ROADMS)
async def test_many_connections_take_no_more_documents_than_one(roadms):
    async with lab(roadms=roadms) as emulator, emulated(emulator, "roadm-A") as roadm:
        paths = [each for n in range(1, 20) for each in duplex(f"SRG1-PP{n}", "DEG1", Slot.around(192.6 + n / 20, 50))]
        assert len((await roadm.read()).edits(Goal(connections=tuple(paths)))) == 1
        held = await reach(roadm, Goal(connections=tuple(paths)))
        assert len(held.edits(Goal(absent=tuple(paths)))) == len(held.edits(Goal(absent=tuple(paths[:2]))))
        assert held.reserved == []
        with pytest.raises(DeviceError, match=r"device roadm-A: it has no .* 'DEG9'"):
            held.edits(Goal(connections=duplex("SRG1-PP1", "DEG9")))


@pytest.mark.parametrize("roadms", ROADMS)
async def test_one_goal_can_hand_spectrum_to_a_wider_channel(roadms):
    async with lab(roadms=roadms) as emulator, emulated(emulator, "roadm-A") as roadm:
        old, new = duplex("SRG1-PP1", "DEG1"), duplex("SRG1-PP1", "DEG1", Slot.around(193.1, 75), label="tightwave:new")
        await reach(roadm, Goal(connections=old))
        held = await reach(roadm, Goal(connections=new, absent=old))
        assert {(each.key, each.label) for each in held.connections} == {(each.key, "tightwave:new") for each in new}
        assert held.reserved == []


async def test_interfaces_stay_while_another_connection_uses_them():
    async with lab() as emulator, emulated(emulator, "roadm-A") as roadm:
        add, drop = duplex("SRG1-PP1", "DEG1", control=Control.LEVEL, power_dbm=-1.0)
        await reach(roadm, Goal(connections=(add, drop)))
        assert (await reach(roadm, Goal(absent=(add,)))).connections == [drop]


@pytest.mark.parametrize(
    ("roadms", "transponders"),
    [("openroadm-7.1", "openroadm-7.1-otsi"), ("openroadm-2.2.1", "openroadm-2.2.1"), ("openconfig", "openconfig")],
)
@pytest.mark.parametrize("then", ["repair", "remove"])
async def test_half_made_objects(roadms, transponders, then):
    async with lab(roadms=roadms, transponders=transponders, datastores="running") as emulator:
        for name in ("roadm-A", "xpdr-A"):
            async with emulated(emulator, name) as device:
                found, snapshot = content(emulator.running_config(name)), await device.read()
                goal, undo = Goal(connections=duplex("SRG1-PP1", "DEG1")), Goal(absent=duplex("SRG1-PP1", "DEG1"))
                for port in device.description.line_ports[:1]:
                    goal = Goal(carriers=(Carrier(port.name, SLOT.center_mhz, port.modes[0], -2.0, True, LABEL),))
                    undo = Goal(restore={port.name: snapshot.baseline(port.name)})
                emulator.inject(Fault(kind="half-apply", device=name))
                with pytest.raises(RefusedError):
                    await device.send(snapshot.edits(goal))
                if then == "repair":
                    await reach(device, goal)
                await reach(device, undo)
                assert content(emulator.running_config(name)) == found


async def test_a_device_that_counts_in_tenths():
    async with (
        lab() as emulator,
        emulated(emulator, "xpdr-A", quirks={"power_scale": 10, "first_assignment_index": 0}) as device,
    ):
        carrier = Carrier("och-1", SLOT.center_mhz, "1", -0.34, True, LABEL)
        assert (await reach(device, Goal(carriers=(carrier,)))).carriers["och-1"].power_dbm == -0.3
        held = emulator.running_config("xpdr-A")
        assert "<target-output-power>-3.0" in held
        assert "<assignment><index>0</index>" in held


@pytest.mark.parametrize("checker", ["libyang", "yanglint"])
async def test_with_modules_a_bad_edit_never_reaches_the_device(checker, monkeypatch):
    if checker == "yanglint":
        program("yanglint")
        monkeypatch.setattr(validate, "_fault", validate._yanglint_fault)
    else:
        libyang()
    async with lab() as emulator:
        emulator.inventory["yang_dir"] = yang_dir()
        async with emulated(emulator, "roadm-A") as roadm:
            goal = Goal(connections=duplex("SRG1-PP1", "DEG1"))
            (edit,) = (await roadm.read()).edits(goal)
            with pytest.raises(RefusedError, match=r"was not sent.*dark"):
                await roadm.send([edit.replace(">off<", ">dark<")])
            assert emulator.rpc_counts()["edit-config"] == 0
            await reach(roadm, goal)


@pytest.mark.parametrize("roadms", ROADMS)
async def test_any_sequence_of_goals_leaves_exactly_what_was_asked_for(roadms):
    random = Random(5)
    options = EmulatorOptions(roadms=roadms, datastores="running")
    async with Emulator("ring4", None, options) as emulator:
        name = emulator.inventory["devices"][0]["name"]
        found, held = content(emulator.running_config(name)), {}
        async with emulated(emulator, name) as roadm:
            for step in range(25):
                wanted = {}
                for port, center_thz in enumerate((191.5, 191.6, 191.7), 1):
                    ends = random.sample(["DEG1", "DEG2", f"SRG1-PP{port}"], 2)
                    slot, label = Slot.around(center_thz, random.choice((50, 50, 75))), f"tightwave:{step}"
                    paths = duplex(*ends, slot, random.choice(list(Control)), random.uniform(-3, 0), label)
                    wanted |= {each.key: each for each in paths[: random.choice((0, 1, 2, 2))] if step < 24}
                if not (held or wanted):
                    continue
                snapshot = await reach(roadm, Goal(tuple(wanted.values()), tuple(held.values())))
                assert {each.key: each.label for each in snapshot.connections} == {
                    key: each.label for key, each in wanted.items()
                }
                assert snapshot.reserved == []
                held = wanted
        assert content(emulator.running_config(name)) == found
