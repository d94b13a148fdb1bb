"""What an OpenROADM line port's state says, and the habits of the emulated OpenROADM devices."""

import asyncio
import math
import re
from contextlib import AsyncExitStack
from dataclasses import replace
from statistics import NormalDist

import pytest

from support.drivers import LABEL, SLOT, content, duplex, emulated, lab, light_up, powering, reach
from support.lab import FOREIGN, device_entry, emulator_of, inventory_of, lightpath, plain_client, plan_of, square
from support.saved import save
from support.yang import validate_datastore, validate_edit
from tightwave.controller import Lab
from tightwave.drivers.api import Carrier, DeviceError, Goal
from tightwave.drivers.api.xml import NETCONF, configs, to_tree
from tightwave.drivers.device import connect
from tightwave.drivers.hosting import host_saved
from tightwave.drivers.settings import DriverSettings
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.units import osnr_to_snr_db

PORT, SC, DENSE = "XPDR1-NETWORK1", "OR-W-100G-SC", "OR-W-200G-oFEC-31.6Gbd"
UP, DOWN = "inService", "outOfService"
STACK = {
    "och": ("opticalChannel", None),
    "otu": ("otnOtu", "och"),
    "odu": ("otnOdu", "otu"),
    "client": ("otnOdu", "odu"),
}
ON_PORT = "<port><circuit-pack-name>bay</circuit-pack-name><port-name>1</port-name></port>"
ON_PACK = "<circuit-pack-name>{}</circuit-pack-name>"
DEVICE = '<org-openroadm-device xmlns="http://org/openroadm/device">{}</org-openroadm-device>'


def alarm(cause, place, severity="critical", location="nearEnd", direction="rx"):
    resource = place if place.startswith("<") else f"<interface-name>{place}</interface-name>"
    return f"""<activeAlarms><resource><resource>{resource}</resource></resource><severity>{severity}</severity>
      <probableCause><cause>{cause}</cause><location>{location}</location><direction>{direction}</direction>
      </probableCause></activeAlarms>"""


@pytest.fixture
def read(tmp_path):
    def readings(states, alarms="", output_dbm=None, measured="12:00:00", admin=UP, port=""):
        """Of a shelf with one line port, given the operational state of each of its interfaces."""
        interfaces = "".join(
            f"""<interface><name>{name}</name><type>x:{STACK[name][0]}</type>
            <administrative-state>{admin}</administrative-state><operational-state>{state or ""}</operational-state>
            <supporting-circuit-pack-name>bay</supporting-circuit-pack-name><supporting-port>1</supporting-port>
            <supporting-interface>{STACK[name][1] or ""}</supporting-interface></interface>"""
            for name, state in states.items()
        )
        shelf = f"""<info><current-datetime>2026-01-01T12:00:00Z</current-datetime></info>
          <circuit-packs><circuit-pack-name>bay</circuit-pack-name>
          <parent-circuit-pack><circuit-pack-name>card</circuit-pack-name></parent-circuit-pack>
          <ports><port-name>1</port-name><port-qual>xpdr-network</port-qual>{port}</ports></circuit-packs>"""
        pm = f"""<current-pm-list><current-pm-entry><retrieval-time>2026-01-01T{measured}Z</retrieval-time>
          <pm-resource-instance>/d/circuit-packs[circuit-pack-name='bay']/ports[port-name='1']</pm-resource-instance>
          <current-pm><type>opticalPowerOutput</type><direction>tx</direction><measurement>
          <granularity>15min</granularity><pmParameterValue>{output_dbm}</pmParameterValue></measurement></current-pm>
          </current-pm-entry></current-pm-list>"""
        reply = f"{DEVICE.format(shelf + interfaces)}{pm}<active-alarm-list>{alarms}</active-alarm-list>"
        path = save(tmp_path / "reply.xml", reply)
        return host_saved(path, DriverSettings()).receivers(to_tree(load_saved(path)))[PORT]

    return readings


@pytest.mark.parametrize(
    ("states", "down"),
    [
        ({"och": UP, "otu": UP, "odu": UP}, []),
        ({"och": None, "otu": None, "odu": None}, []),
        ({"och": "degraded", "otu": "degraded"}, []),
        ({"och": UP, "otu": DOWN, "odu": DOWN}, ["otu"]),
        ({"och": DOWN, "otu": DOWN, "odu": DOWN}, ["och", "otu"]),
        ({"och": UP, "otu": UP, "odu": DOWN}, []),
        ({"och": UP, "otu": UP, "odu": UP, "client": DOWN}, []),
        ({"och": UP, "otu": UP, "odu": DOWN, "client": DOWN}, ["odu"]),
        ({"och": None, "otu": None, "odu": DOWN}, ["odu"]),
    ],
)
def test_d8_a_line_layer_that_is_down_is_a_fault_but_one_that_only_lacks_a_client_is_not(read, states, down):
    assert read(states).faults == tuple(f"{name} is outOfService" for name in down)


@pytest.mark.parametrize(
    ("raised", "fault"),
    [
        (alarm("lossOfFrame", "otu"), "lossOfFrame on otu"),
        (alarm("lossOfSignal", ON_PORT), "lossOfSignal on bay/1"),
        (alarm("alarmIndicationSignal", "otu"), "alarmIndicationSignal on otu"),
        (alarm("lossOfFrameAndLossOfMultiframe", "odu"), "lossOfFrameAndLossOfMultiframe on odu"),
        (alarm("alarmIndicationSignal", "odu"), None),
        (alarm("openConnectionIndication", "odu"), None),
        (alarm("lossOfFrame", "client"), None),
        (alarm("lossOfFrame", "elsewhere"), None),
        (alarm("lossOfSignal", ON_PORT.replace(">1<", ">C1<")), None),
        (alarm("backwardsDefectIndication", "otu"), None),
        (alarm("lossOfFrame", "otu", severity="clear"), None),
        (alarm("lossOfFrame", "otu", location="farEnd"), None),
        (alarm("lossOfSignal", "och", direction="tx"), None),
        (alarm("equipmentFault", ON_PACK.format("bay"), direction="tx"), "equipmentFault on circuit pack bay"),
        (alarm("equipmentRemoved", ON_PACK.format("card")), "equipmentRemoved on circuit pack card"),
        (alarm("equipmentFault", ON_PACK.format("fan")), None),
    ],
    ids=range(16),
)
def test_d8_only_an_alarm_that_means_no_frame_on_this_line_is_a_fault(read, raised, fault):
    assert read(dict.fromkeys(STACK, UP), raised).faults == ((fault,) if fault else ())


@pytest.mark.parametrize(
    ("states", "more", "on"),
    [
        ({}, {}, False),
        ({}, {"output_dbm": -3}, True),
        ({}, {"output_dbm": -3, "measured": "11:00:00"}, True),
        ({"och": UP}, {"output_dbm": -40}, False),
        ({"och": UP}, {"output_dbm": -40, "measured": "11:00:00"}, True),
        ({"och": UP}, {"admin": DOWN}, True),
        ({"och": DOWN}, {"admin": DOWN}, False),
        ({"och": DOWN}, {}, None),
        ({"och": None}, {"admin": DOWN}, None),
    ],
)
def test_d10_the_laser_is_told_from_state(read, states, more, on):
    assert read(states, **more).laser_on is on


@pytest.mark.parametrize("name", ["administrative-state", "operational-state"])
def test_d8_a_port_that_is_out_of_service_is_a_fault(read, name):
    assert read({"och": UP}, port=f"<{name}>{DOWN}</{name}>").faults == (f"port bay/1 has the {name} {DOWN}",)
    sound = read({"och": UP}, port=f"<{name}>{UP}</{name}>", output_dbm=-3)
    assert (sound.faults, sound.output_power_dbm) == ((), -3)


def checked(device):
    return lambda edit: validate_edit(device.description.dialect, edit)


def validate_state(emulator, name, family):
    with plain_client(next(entry for entry in emulator.inventory["devices"] if entry["name"] == name)) as client:
        validate_datastore(family, client.get().data_xml, state=True)


@pytest.mark.parametrize(("kind", "family"), [("openroadm-2.2.1",) * 2, ("openroadm-7.1-otsi", "openroadm-7.1")])
async def test_d8_light_without_a_frame_is_not_lit(kind, family):
    with lab(transponders=kind, habits=("no-frame@xpdr-B", "laser-stays-on", "osnr-without-nli")) as emulator:
        async with AsyncExitStack() as stack:
            transponder, port, mode, _ = await light_up(stack, emulator, checked)
            readings, quality = (
                (await transponder.receivers([port]))[port],
                (await transponder.measure({port: mode}))[port],
            )
            assert readings.input_power_dbm > -20
            assert readings.figures["osnr"] > 15
            assert (quality.lit, quality.snr_db, quality.laser_on) == (False, None, True)
            assert {fault.split()[0] for fault in quality.faults} >= {"lossOfFrame"}
            assert any(fault.endswith("is outOfService") for fault in quality.faults)
            other = await stack.enter_async_context(emulated(emulator, "xpdr-A"))
            assert (await other.measure({port: mode}))[port].lit
        validate_state(emulator, "xpdr-B", family)


async def test_d8_apply_fails_on_a_receiver_without_a_frame(tmp_path):
    with emulator_of(transponders="openroadm-2.2.1", habits=("no-frame@xpdr-B",)) as emulator:
        emulator.inventory["waits"]["light_s"] = 0.2
        async with Lab(emulator.inventory, tmp_path) as controller:
            with pytest.raises(TightwaveError, match="lossOfFrame"):
                await controller.apply(plan_of(lightpath("AB", 0, SC)))
        assert not emulator.margins_db()


@pytest.mark.parametrize("realistic", [False, True])
async def test_d8_only_a_realistic_receiver_shows_that_it_is_dark_and_rounds(realistic):
    async with lab(transponders="openroadm-7.1-och", realistic=realistic) as emulator, AsyncExitStack() as stack:
        transponder, port, _, undo = await light_up(stack, emulator)
        roadm = next(iter(undo))
        assert roadm.description.add_drop_ports[0].max_input_dbm == (3 if realistic else None)
        readings = (await transponder.receivers([port]))[port]
        assert readings.faults == ()
        assert (readings.figures["osnr"] == round(readings.figures["osnr"], 1)) == realistic
        await reach(roadm, undo[roadm])
        faults = (await transponder.receivers([port]))[port].faults
        assert (f"lossOfSignal on {port}-OCH" in faults, f"{port}-OTU4 is outOfService" in faults) == (realistic,) * 2


def on_pack(name, inside):
    return DEVICE.format(f"<circuit-packs><circuit-pack-name>{name}</circuit-pack-name>{inside}</circuit-packs>")


@pytest.mark.parametrize("stuck", [False, True])
async def test_d10_a_laser_that_stays_on_shows_after_its_interfaces_are_gone(stuck):
    async with (
        lab(transponders="openroadm-2.2.1", habits=("laser-stays-on",) * stuck) as emulator,
        AsyncExitStack() as stack,
    ):
        transponder, port, _, undo = await light_up(stack, emulator)
        assert not (await reach(transponder, undo[transponder])).carriers
        assert (await transponder.receivers([port]))[port].laser_on is stuck
        off = f"<ports><port-name>L1</port-name><administrative-state>{DOWN}</administrative-state></ports>"
        await transponder.send(configs(on_pack("XPDR1", off)))
        assert (await transponder.receivers([port]))[port].laser_on is False


def plug_in(emulator, node):
    """A module in the bay before all others."""
    inside = "<circuit-pack-type>XPDR</circuit-pack-type><shelf>1</shelf><slot>0</slot>"
    inside += f"<administrative-state>{UP}</administrative-state>"
    with plain_client(device_entry(emulator, node, roadm=False)) as client:
        client.edit_config(f'<config xmlns="{NETCONF}">{on_pack("XPDR0", inside)}</config>', target="running")


async def test_d10_teardown_switches_the_right_transmitter_off_after_a_module_came_in_an_earlier_bay(tmp_path):
    options = {"transponders": "openroadm-7.1-och", "habits": ("no-xponder-list",), "datastores": "running"}
    with emulator_of(**options) as emulator:
        async with Lab(emulator.inventory, tmp_path) as controller:
            await controller.apply(plan_of(lightpath("AB", 0, SC), lightpath("AB", 1, SC)))
        plug_in(emulator, "A")
        validate_state(emulator, "xpdr-A", "openroadm-7.1")
        async with emulated(emulator, "xpdr-A") as stranger:
            known = stranger.description.port_identities
            assert (known[PORT], known["XPDR1-NETWORK7"]) == ("XPDR1/L1", "XPDR0/L1")
        async with Lab(emulator.inventory, tmp_path) as controller:
            await controller.teardown()
        assert "<interface>" not in emulator.running_config("xpdr-A")
        inventory = inventory_of(emulator)
        device = await connect(
            next(each for each in inventory.devices if each.name == "xpdr-A"), inventory, known_ports=known
        )
        await device.close()
        assert device.description.port_identities == known


async def test_d9_a_shelf_that_lists_its_profiles_only_once_has_every_mode():
    async with (
        lab(transponders="openroadm-7.1-otsi", habits=("device-level-profiles@xpdr-A",)) as emulator,
        emulated(emulator, "xpdr-A") as one,
        emulated(emulator, "xpdr-B") as other,
    ):
        assert one.description.line_ports == other.description.line_ports
        assert len(one.description.line_ports[0].modes) == 6


async def test_d11_a_strict_device_takes_our_100g_and_refuses_a_narrow_nmc_or_a_bare_odu():
    async with lab(transponders="openroadm-2.2.1", habits=("strict-100g",)) as emulator, AsyncExitStack() as stack:
        transponder, *_, undo = await light_up(stack, emulator, checked)
        roadm = next(iter(undo))
        narrow = tuple(replace(each, signal_width_mhz=33_600) for each in duplex("SRG1-PP1", "DEG1"))
        with pytest.raises(DeviceError, match="must be 40 GHz or more"):
            await roadm.send((await roadm.read()).edits(Goal(connections=narrow)))
        carrier = Carrier("XPDR2-NETWORK1", SLOT.center_mhz, SC, -1, True, LABEL)
        (edit,) = (await transponder.read()).edits(Goal(carriers=(carrier,)))
        with pytest.raises(DeviceError, match="payload-type is missing"):
            await transponder.send([edit.replace("<payload-type>07</payload-type>", "")])


async def test_d11_100g_is_lit_on_strict_devices(tmp_path):
    with emulator_of(roadms="openroadm-2.2.1", transponders="openroadm-2.2.1", habits=("strict-100g",)) as emulator:
        async with Lab(emulator.inventory, tmp_path) as controller:
            await controller.apply(plan_of(lightpath("AB", 0, SC)))
        assert len(emulator.margins_db()) == 2
        assert set(re.findall("<width>(.*?)</width>", emulator.running_config("roadm-A"))) == {"40.0"}


async def test_an_osnr_without_nli_reads_higher_and_comes_with_a_counter_that_gives_the_true_snr():
    options = {"transponders": "openroadm-7.1-otsi", "habits": ("osnr-without-nli@xpdr-B",), "realistic": False}
    network = square(transceiver_snr_db=None, spectrum={"start_thz": 193.0, "slots": 40})
    async with emulator_of(network, noise_db=0, **options) as emulator, AsyncExitStack() as stack:
        blind, port, _, undo = await light_up(stack, emulator)
        honest = await stack.enter_async_context(emulated(emulator, "xpdr-A"))
        mode = blind.description.modes[DENSE]
        for device in undo:
            levelled = powering(duplex("SRG1-PP1", "DEG1"), 10.0)[1]
            tuned = Goal(carriers=(Carrier(port, SLOT.center_mhz, DENSE, -4.0, True, LABEL),))
            await reach(device, tuned if device.description.line_ports else levelled)
        first, whole = (await blind.receivers([port]))[port], (await honest.receivers([port]))[port]
        assert first.figures["osnr"] > whole.figures["osnr"] + 1
        await asyncio.sleep(0.01)  # the device's clock counts milliseconds
        second = (await blind.receivers([port]))[port]
        bits = second.corrected_bits["notApplicable"] - first.corrected_bits["notApplicable"]
        ber = bits / (8 * mode.baud_gbd * 1e9 * (second.counted_at_s - first.counted_at_s))
        snr_db = 10 * math.log10(5 * NormalDist().inv_cdf(ber / 0.75) ** 2)  # of 16QAM
        assert snr_db == pytest.approx(osnr_to_snr_db(whole.figures["osnr"], mode.baud_gbd), abs=0.1)


async def test_d12_a_lightpath_is_lit_through_one_way_add_drop_ports(tmp_path):
    network = square(foreign_channels=[FOREIGN])
    with emulator_of(network, roadms="openroadm-2.2.1,openroadm-7.1", habits=("one-way-add-drop",)) as emulator:
        before, lit = content(emulator.running_config("roadm-A")), len(emulator.margins_db())
        async with Lab(emulator.inventory, tmp_path) as controller:
            await controller.apply(plan_of(lightpath("AB", 0)))
            assert len(emulator.margins_db()) == lit + 2
            assert "<supporting-port>OUT1</supporting-port>" in emulator.running_config("roadm-A")
            validate_state(emulator, "roadm-A", "openroadm-2.2.1")
            await controller.teardown()
        assert content(emulator.running_config("roadm-A")) == before


async def test_degrees_without_a_span_loss_still_read_their_power():
    async with lab(habits=("no-span-loss",)) as emulator, emulated(emulator, "roadm-A") as roadm:
        assert (await roadm.read()).span_loss_db == {"DEG1": None}
        assert (await roadm.line_power())["DEG1"].input_dbm < 0
