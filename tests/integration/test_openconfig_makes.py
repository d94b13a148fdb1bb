"""The emulated Galileo and ZR router under a controller, and what their habits make them report."""

import pytest

from support.drivers import emulated
from support.lab import at_stage, configuration, inventory_of, lightpath, plan_of, rig, square
from support.use_cases import adopt, apply, teardown
from support.yang import validate_datastore, validate_reply
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.drivers.api.xml import parse_xml, to_tree
from tightwave.emulator import Fault
from tightwave.emulator.datastore.tree import to_xml
from tightwave.emulator.netconf.operations import OK, Operations

MAKES = ("galileo", "router-zr")
LINE = square(links=[{"a": "A", "b": "B", "km": 480}], nodes=[{"name": name, "ports": 2} for name in "AB"])
FIRST, SECOND = plan_of(lightpath("AB", 0)), plan_of(lightpath("AB", 0, "200G", psd=25), lightpath("AB", 1))


async def figures(lab, port=0):
    async with emulated(lab.emulator, "xpdr-B") as device:
        name = device.description.line_ports[port].name
        return (await device.receivers([name]))[name]


@pytest.fixture
def replies(monkeypatch):
    """Each different reply and configuration of an OpenConfig device."""
    seen, perform = set(), Operations.perform

    def tapped(self, request):
        reply = perform(self, request)
        if self.device.family == "openconfig":
            seen.add((validate_datastore, f"<data>{to_xml(self.device.running)}</data>"))
            seen.update([(validate_reply, reply)] * (reply != OK))
        return reply

    monkeypatch.setattr(Operations, "perform", tapped)
    return seen


@pytest.mark.parametrize("make", MAKES)
async def test_d5_d6_apply_undo_and_tear_down(tmp_path, make):
    async with rig(tmp_path, LINE, transponders=make) as lab:
        dark = configuration(lab.emulator)
        at_stage(lab, "powering up", Fault(kind="refuse", device="roadm-B"))
        with pytest.raises(ChangeError, match="was undone"):
            await apply(lab.controller, FIRST)
        assert configuration(lab.emulator) == dark

        await apply(lab.controller, FIRST)
        lit = configuration(lab.emulator)
        at_stage(lab, "powering up", Fault(kind="refuse", device="roadm-B"))
        with pytest.raises(ChangeError, match="was undone"):
            await apply(lab.controller, SECOND)
        assert configuration(lab.emulator) == lit

        plan = await apply(lab.controller, SECOND)
        status = await lab.controller.status()
        assert not status.drift
        assert all(reading.snr_db for path in status.lightpaths for reading in path.readings)
        assert len(lab.emulator.margins_db()) == 4
        assert (await lab.controller.preview(plan)).empty
        await teardown(lab.controller)
        assert configuration(lab.emulator) == dark


@pytest.mark.parametrize("make", MAKES)
async def test_lightpaths_are_adopted_and_then_switched_off(tmp_path, make):
    async with rig(tmp_path / "lost", LINE, transponders=make) as lab:
        await apply(lab.controller, SECOND)
        async with Controller(inventory_of(lab.emulator), tmp_path / "new") as heir:
            await adopt(heir)
            status = await heir.status()
            assert (len(status.lightpaths), bool(status.drift)) == (2, False)
            await teardown(heir)
            assert (await figures(lab)).laser_on is False
            left = configuration(lab.emulator)
            await apply(heir, plan_of(lightpath("AB", 2, "200G")))
            await teardown(heir)
            assert configuration(lab.emulator) == left


@pytest.mark.parametrize("make", MAKES)
async def test_every_reply_is_valid(tmp_path, replies, make):
    async with rig(tmp_path, LINE, transponders=make, habits=["off-by-default@xpdr-A"]) as lab:
        await apply(lab.controller, FIRST)
        async with emulated(lab.emulator, "xpdr-A") as device:
            whole = to_tree(await device.session.call("<get/>"))
        assert "components" in whole["data"]
    for check, document in replies:
        check("openconfig", document)


async def test_a_galileo_copies_an_osnr_without_nli_and_keeps_it_in_the_dark(tmp_path):
    seen = {}
    for kind in ("openconfig", "galileo"):
        async with rig(tmp_path / kind, LINE, transponders=kind, noise_db=0) as lab:
            await apply(lab.controller, plan_of(lightpath("AB", 0, "200G", psd=28)))
            seen[kind] = (await figures(lab)).figures
            lab.emulator.inject(Fault(kind="cut", link="A-B"))
            dark, unused = await figures(lab), await figures(lab, 1)
    honest, galileo = seen.values()
    assert galileo["esnr"] == galileo["osnr"] > honest["osnr"] > honest["esnr"]
    assert galileo["ber"] == honest["ber"] == float(f"{honest['ber']:.4g}")
    assert all(round(honest[name], 1) == honest[name] for name in ("esnr", "osnr", "q"))
    assert (dark.figures, dark.input_power_dbm) == (galileo | {"ber": 0, "q": 18}, -40)
    assert (unused.figures["esnr"], unused.laser_on) == (-100, False)
    assert dark.faults
    assert lab.emulator.inventory["mode_tables"][0]["modes"][1]["device_mode"] == "2308"


async def test_d5_d15_a_router_has_its_setting_in_tenths_and_its_input_on_the_transceiver(tmp_path):
    async with rig(tmp_path, LINE, transponders="router-zr") as lab:
        await apply(lab.controller, FIRST)
        async with emulated(lab.emulator, "xpdr-B") as device:
            assert [port.name for port in device.description.line_ports] == ["och-1", "och-2"]
            reply = await device.session.fetch(device.driver.receiver_query(["och-1"]))
        carrier = to_tree(reply)["components"]["component"][0]["optical-channel"]["state"]
        config = to_tree(parse_xml(lab.emulator.running_config("xpdr-B").encode()))
        setting = config["components"]["component"][1]["optical-channel"]["config"]["target-output-power"]
        assert -13 <= float(carrier["output-power"]["instant"]) == float(setting) / 10 <= -9
        assert "input-power" not in carrier
        assert (await figures(lab)).input_power_dbm > -30


@pytest.mark.parametrize("make", MAKES)
async def test_readings_come_by_gnmi(tmp_path, make):
    async with rig(tmp_path, LINE, transponders=make, gnmi="plain", noise_db=0) as lab:
        await apply(lab.controller, FIRST)
        async with emulated(lab.emulator, "xpdr-B", waits={"sample_s": 0.1}) as device:
            port = device.description.line_ports[0].name
            polled = device.driver.receivers(to_tree(await device.session.fetch(device.driver.receiver_query([port]))))
            while (streamed := (await device.receivers([port]))[port]).via != "gnmi":
                pass  # on a busy machine the stream may lapse, and NETCONF stands in meanwhile
        assert (streamed.figures, streamed.link_up, streamed.laser_on) == (polled[port].figures, True, True)
        assert streamed.input_power_dbm == polled[port].input_power_dbm > -30


async def test_descriptors_carry_a_modes_limits(tmp_path):
    limits = {"fec_limit_ber": 0.02, "min_rx_power_dbm": -20, "transmitter_osnr_db": 37}
    network = LINE.replace(modes=[LINE.modes[0].replace(**limits)])
    async with (
        rig(tmp_path, network, transponders="openconfig-plain") as lab,
        emulated(lab.emulator, "xpdr-A") as device,
    ):
        assert device.description.modes["1"].model_dump(include=set(limits)) == limits
