"""How the OpenConfig driver switches a carrier on and puts it back, on routers and on ports that are off by default."""

import json
from dataclasses import replace

import pytest

from support.drivers import LABEL, SLOT, content, emulated, reach
from support.lab import emulator_of, square
from support.yang import validate_datastore, validate_edit
from tightwave.drivers.api.xml import configs
from tightwave.drivers.errors import RefusedError
from tightwave.drivers.model import Carrier, Goal
from tightwave.emulator import Emulator, EmulatorOptions, Fault

OC = "http://openconfig.net/yang/"
NETWORK = square(links=[{"a": "A", "b": "B", "km": 80}], nodes=[{"name": name, "ports": 2} for name in "AB"])


def carrier_on(device, port=0, mode=0, **changes):
    line = device.description.line_ports[port]
    power_dbm = max(line.power_range_dbm or [0])
    return replace(Carrier(line.name, SLOT.center_mhz, line.modes[mode], power_dbm, True, LABEL), **changes)


async def laser_on(device, carrier):
    return (await device.receivers([carrier.port]))[carrier.port].laser_on


async def undoing(device):
    snapshot = await device.read()
    return Goal(restore={port.name: snapshot.baseline(port.name) for port in device.description.line_ports})


async def by_hand(device, body):
    await device.send(configs(body))
    await device.confirm()


@pytest.mark.parametrize(
    ("kind", "habits", "entry"),
    [
        ("router-zr", (), {}),
        ("router-zr", ("off-by-default",), {}),
        ("router-zr", (), {"profile": "arista-zr", "quirks": {"power_scale": 10, "declare_coherent": True}}),
        ("galileo", (), {}),
        ("galileo", ("off-by-default",), {}),
        ("openconfig", ("off-by-default", "grey-ports"), {}),
        ("openconfig-prebuilt", ("off-by-default",), {}),
        ("openconfig", ("no-channel-admin-state",), {"quirks": {"channel_admin_state": False}}),
        ("openconfig-table", ("power-in-tenths",), {"quirks": {"power_scale": 10}}),
    ],
)
async def test_d6_d7_a_carrier_is_switched_on_and_off_and_put_back(kind, habits, entry):
    async with (
        emulator_of(NETWORK, transponders=kind, habits=habits) as emulator,
        emulated(emulator, "xpdr-A", **entry) as device,
    ):

        def check(edit):
            validate_edit("openconfig", edit)
            validate_datastore("openconfig", emulator.running_config("xpdr-A"))

        found, undo = content(emulator.running_config("xpdr-A")), await undoing(device)
        assert len(device.description.line_ports) == 2
        on = carrier_on(device)
        await device.lock()  # as in a change, which does not read the description again
        for carrier in (on, carrier_on(device, mode=1, label="tightwave:next"), replace(on, enabled=False), None, on):
            held = await reach(device, Goal(carriers=(carrier,)) if carrier else undo, check)
            lit = bool(carrier and carrier.enabled)
            assert await laser_on(device, on) == lit
            assert (on.port in held.carriers and held.carriers[on.port].enabled) == lit
            assert held.client_mappings(on.port, undo.restore[on.port], None) == {}
        await device.unlock()
        await device.read()
        await device.lock()  # the next change finds every switch configured and on
        for goal in (undo, Goal(carriers=(on,))):
            await reach(device, goal, check)
        assert await laser_on(device, on)
        await reach(device, undo, check)
        assert content(emulator.running_config("xpdr-A")) == found


@pytest.mark.parametrize(
    ("profile", "present", "absent"),
    [
        ("cisco-zr", ["<assignment><index>1<", "TRIB_RATE_100G"], ["admin-state", "ingress", "trib-protocol"]),
        ("arista-zr", ["<assignment><index>0<", "<interface>Ethernet1<", "PROT_100GE"], ["admin-state", "rate-class"]),
        ("juniper-zr", ["<assignment><index>0<", "<admin-state>ENABLED", "PROT_100GE"], ["ingress", "COHERENT"]),
        ("nokia-zr", ["<admin-state>ENABLED", "TYPE_DIGITAL_COHERENT_OPTIC"], ["ingress"]),
    ],
)
async def test_d6_each_make_gets_the_chain_that_it_takes(profile, present, absent):
    async with (
        emulator_of(NETWORK, transponders="router-zr") as emulator,
        emulated(emulator, "xpdr-A", profile=profile, quirks={}) as device,
    ):
        (edit,) = (await device.read()).edits(Goal(carriers=(carrier_on(device),)))
    validate_edit("openconfig", edit)
    assert [text for text in present + absent if text in edit] == present
    assert (
        edit.index("<frequency>") < edit.index("PROT_OTN") < edit.index("PROT_ETHERNET") < edit.index("<enabled>true")
    )


async def test_d5_without_the_quirk_the_error_names_its_line():
    async with (
        emulator_of(NETWORK, transponders="router-zr") as emulator,
        emulated(emulator, "xpdr-A", quirks={"channel_admin_state": False}) as device,
    ):
        with pytest.raises(RefusedError, match=r"add `quirks: \{power_scale: 10\}`"):
            await device.send((await device.read()).edits(Goal(carriers=(carrier_on(device),))))


async def test_d6_without_the_quirk_inspect_and_the_error_name_its_line():
    async with (
        emulator_of(NETWORK, transponders="router-zr") as emulator,
        emulated(emulator, "xpdr-A", quirks={"power_scale": 10}) as device,
    ):
        assert any("`quirks: {channel_admin_state: false}`" in note for note in device.description.notes)
        with pytest.raises(RefusedError, match=r"add `quirks: \{channel_admin_state: false\}`"):
            await device.send((await device.read()).edits(Goal(carriers=(carrier_on(device),))))


async def test_d6_a_lost_ethernet_channel_is_seen_and_one_of_someone_else_is_spared():
    theirs = f"""<terminal-device xmlns="{OC}terminal-device"><logical-channels><channel><index>7</index>
      <config><index>7</index><logical-channel-type xmlns:t="{OC}transport-types">t:PROT_ETHERNET</logical-channel-type>
      </config><logical-channel-assignments><assignment><index>1</index><config><index>1</index>
      <assignment-type>LOGICAL_CHANNEL</assignment-type><logical-channel>10000</logical-channel></config>
      </assignment></logical-channel-assignments></channel></logical-channels></terminal-device>"""
    async with emulator_of(NETWORK, transponders="router-zr") as emulator, emulated(emulator, "xpdr-A") as device:
        undo, on = await undoing(device), carrier_on(device)
        await reach(device, Goal(carriers=(on,)))
        gone = '<logical-channels><channel nc:operation="delete"><index>20000</index></channel></logical-channels>'
        await by_hand(device, f'<terminal-device xmlns="{OC}terminal-device">{gone}</terminal-device>')
        assert not (await device.read()).carriers[on.port].enabled
        await by_hand(device, theirs)
        held = await device.read()
        assert held.edits(Goal(carriers=(on,))) == []
        assert held.client_mappings(on.port, undo.restore[on.port], None) == {"logical channel 7": None}


async def test_d7_an_interface_that_we_made_stays_if_someone_has_added_to_it():
    async with (
        emulator_of(NETWORK, transponders="router-zr", habits=["off-by-default"]) as emulator,
        emulated(emulator, "xpdr-A") as device,
    ):
        undo, on = await undoing(device), carrier_on(device)
        await reach(device, Goal(carriers=(on,)))
        entry = "<interface><name>Ethernet1</name><config><description>to B</description></config></interface>"
        await by_hand(device, f'<interfaces xmlns="{OC}interfaces">{entry}</interfaces>')
        await reach(device, undo)
        held = emulator.running_config("xpdr-A")
        assert ("to B" in held, "<enabled>" in held, await laser_on(device, on)) == (True, False, False)


@pytest.mark.parametrize("habits", [(), ("off-by-default",)])
@pytest.mark.parametrize("then", ["repair", "remove"])
async def test_d6_a_half_made_chain_is_completed_or_removed(habits, then):
    async with (
        emulator_of(NETWORK, transponders="router-zr", datastores="running", habits=habits) as emulator,
        emulated(emulator, "xpdr-A") as device,
    ):
        found, undo = content(emulator.running_config("xpdr-A")), await undoing(device)
        goal = Goal(carriers=(carrier_on(device), carrier_on(device, port=1)))
        emulator.inject(Fault(kind="half-apply", device="xpdr-A"))
        with pytest.raises(RefusedError):
            await device.send((await device.read()).edits(goal))
        if then == "repair":
            await reach(device, goal)
        await reach(device, undo)
        assert content(emulator.running_config("xpdr-A")) == found


async def test_d7_a_baseline_of_the_first_release_still_restores():
    stored = {
        "component": True,
        "carrier": {"frequency": None, "target-output-power": None, "operational-mode": None},
        "switches": [["och-1-port", "port/optical-port/config/admin-state", "DISABLED"]],
        "channel": {"description": None, "admin-state": "ENABLED"},
        "allocation": None,
        "index": "1",
    }
    async with (
        emulator_of(NETWORK, transponders="openconfig-prebuilt") as emulator,
        emulated(emulator, "xpdr-A") as device,
    ):
        found = content(emulator.running_config("xpdr-A"))
        await reach(device, Goal(carriers=(carrier_on(device),)))
        await reach(device, Goal(restore={"och-1": json.dumps(stored)}))
        assert content(emulator.running_config("xpdr-A")) == found


async def test_d7_carriers_that_share_a_transceiver_switch_only_their_own_lasers(tmp_path):
    carriers = "".join(
        f"""<component><name>och-{n}</name><config><name>och-{n}</name></config><state><parent>optics</parent></state>
        <optical-channel xmlns="{OC}terminal-device"><config><frequency>19{n + 1}000000</frequency></config>
        </optical-channel></component>"""
        for n in (1, 2)
    )
    lanes = "".join(
        f"""<channel><index>{n}</index><config><index>{n}</index><tx-laser>false</tx-laser></config>
        <state><associated-optical-channel>och-{n}</associated-optical-channel></state></channel>"""
        for n in (1, 2)
    )
    (path := tmp_path / "box.xml").write_text(
        f"""<components xmlns="{OC}platform">{carriers}
        <component><name>optics</name><config><name>optics</name></config>
        <transceiver xmlns="{OC}platform/transceiver"><state><enabled>false</enabled></state>
        <physical-channels>{lanes}</physical-channels></transceiver></component></components>"""
    )
    async with Emulator(None, None, EmulatorOptions(saved=[path])) as emulator:
        name = emulator.inventory["devices"][0]["name"]
        async with emulated(emulator, name) as device:
            assert any(note.startswith("switch on optics yourself") for note in device.description.notes)
            found, undo = content(emulator.running_config(name)), await undoing(device)
            await reach(device, Goal(carriers=(Carrier("och-2", SLOT.center_mhz, "1", 0, True, LABEL),)))
            held = emulator.running_config(name)
            assert held.index("<tx-laser>false") < held.index("<tx-laser>true")
            assert "<enabled>" not in held
            await reach(device, undo)
            assert content(emulator.running_config(name)) == found


async def test_a_laser_that_stays_on_shows_in_state_alone():
    async with emulator_of(NETWORK, habits=["laser-stays-on"]) as emulator, emulated(emulator, "xpdr-A") as device:
        undo, on = await undoing(device), carrier_on(device)
        assert await laser_on(device, on) is False
        await reach(device, Goal(carriers=(on,)))
        assert on.port not in (await reach(device, undo)).carriers
        assert await laser_on(device, on) is True
        emulator.inject(Fault(kind="reset", device="xpdr-A"))
        async with emulated(emulator, "xpdr-A") as restarted:
            assert await laser_on(restarted, on) is False


def bare_shelf(path, module, more=""):
    """One carrier in a transceiver. Their entries have a key but no `config`, as in some saved replies."""
    path.write_text(
        f"""<components xmlns="{OC}platform"><component><name>och</name><state><parent>optics</parent></state>
        <optical-channel xmlns="{OC}terminal-device"><state><frequency>191500000</frequency></state></optical-channel>
        </component><component><name>optics</name>
        <transceiver xmlns="{OC}platform/transceiver">{module}</transceiver></component></components>{more}"""
    )
    return Emulator(None, None, EmulatorOptions(saved=[path]))


async def test_d3_a_transceiver_that_shows_only_a_ber_is_read(tmp_path):
    module = "<state><pre-fec-ber><instant>0.03</instant></pre-fec-ber></state>"
    async with bare_shelf(tmp_path / "box.xml", module) as emulator, emulated(emulator, "box") as device:
        await device.describe()
        assert (await device.receivers(["och"]))["och"].figures == {"ber": 0.03}


async def test_d7_entries_that_had_only_a_key_are_left_with_only_that(tmp_path):
    module = """<state><enabled>false</enabled></state><physical-channels>
      <channel><index>0</index><state><tx-laser>false</tx-laser></state></channel></physical-channels>"""
    chain = f"""<terminal-device xmlns="{OC}terminal-device"><logical-channels><channel><index>5</index>
      <state><admin-state>DISABLED</admin-state></state><logical-channel-assignments><assignment><index>1</index>
      <state><optical-channel>och</optical-channel></state></assignment></logical-channel-assignments>
      </channel></logical-channels></terminal-device>"""
    async with bare_shelf(tmp_path / "box.xml", module, chain) as emulator, emulated(emulator, "box") as device:
        found, undo = emulator.running_config("box"), await undoing(device)
        on = Goal(carriers=(Carrier("och", SLOT.center_mhz, "1", 0, True, LABEL),))
        await reach(device, on, lambda edit: validate_edit("openconfig", edit))
        assert all(text in emulator.running_config("box") for text in ("<tx-laser>true", "<enabled>true", ">ENABLED"))
        await reach(device, undo, lambda edit: validate_edit("openconfig", edit))
        assert emulator.running_config("box") == found
