"""What the OpenConfig driver reads from the replies of real makes, and the profiles of those makes."""

import json

import pytest
from pydantic import ValidationError

from support.outside import shared
from tightwave.drivers.api import Context, Offer, Settings, UnsupportedError
from tightwave.drivers.api.xml import parse_xml, to_tree
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.hosting import HostedDriver, host_saved
from tightwave.drivers.model import Carrier, Goal
from tightwave.drivers.openconfig.driver import OpenConfig
from tightwave.drivers.quirks import Quirks, advice_for, profiles
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import InputError

ACCESS = {"name": "box", "host": "192.0.2.1", "username": "lab"}
GALILEO = ("400g-components", "terminal-device", "operational-modes")
CARRIERS = [f"cfp2-opt-{number}-1" for number in range(1, 5)]
ROW = {"device_mode": 4308, "id": "400G", "baud_gbd": 63.1, "width_ghz": 87.5, "rate_gbps": 400, "required_snr_db": 13}
OCNOS = "http://www.ipinfusion.com/yang/ocnos/ipi-platform-terminal-device"


def hosted(body, **entry):
    driver = HostedDriver("openconfig", Offer(), DeviceSettings(**ACCESS, **entry), DriverSettings())
    driver.describe(data := parse_xml(f"<data>{body}</data>".encode()))
    return driver, data


def components(**bodies):
    entries = "".join(f"<component><name>{name}</name>{body}</component>" for name, body in bodies.items())
    return f"<components>{entries}</components>"


def leaves(values):
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


def instants(values):
    return leaves({name: f"<instant>{value}</instant>" for name, value in values.items()})


def optical(config="", state="", parent="optics"):
    inside = f"<config>{config}</config><state>{state}</state>"
    return f"<state><parent>{parent}</parent></state><optical-channel>{inside}</optical-channel>"


def transceiver(state="", *lanes):
    listed = "".join(f"<channel><index>{n}</index><state>{lane}</state></channel>" for n, lane in enumerate(lanes, 1))
    return f"<transceiver><state>{state}</state><physical-channels>{listed}</physical-channels></transceiver>"


def receivers(body):
    driver, data = hosted(body)
    return driver.receivers(to_tree(data))


@pytest.fixture
def galileo(tmp_path):
    def read(*parts, **settings):
        texts = (shared(f"equipment/captures/galileo-{part}.xml").read_text() for part in parts)
        (path := tmp_path / "galileo.xml").write_text("".join(texts))
        return host_saved(path, DriverSettings(**settings)), load_saved(path)

    return read


@pytest.mark.parametrize("parts", [GALILEO[:1], GALILEO])
def test_a_galileo_has_four_carriers_and_its_figures_come_raw(galileo, parts):
    driver, data = galileo(*parts)
    assert [port.name for port in driver.description.line_ports] == CARRIERS
    found = driver.receivers(to_tree(data))
    assert found.keys() == {"cfp2-opt-1-1", "cfp2-opt-3-1"}
    lit, dark = found.values()
    assert (lit.figures, lit.input_power_dbm) == ({"esnr": 32.5, "osnr": 32.5, "q": 9.4, "ber": 1.571e-3}, 0.4)
    assert (dark.figures["osnr"], dark.input_power_dbm, dark.laser_on) == (33.4, -40, True)
    notes = "\n".join(driver.description.notes)
    assert "`profile: galileo`" in notes
    assert "{device_mode: 4308, id: mode-4308, modulation: DP-16QAM, rate_gbps: 400}" in notes
    assert "no module is plugged in for cfp2-opt-2-1, cfp2-opt-4-1" in notes


def test_a_galileos_192_descriptors_give_one_short_message(galileo):
    (alone,) = galileo("operational-modes")[0].description.missing
    assert "192 modes, 1101 to 4412" in alone
    assert len(alone) < 200
    (joined,) = galileo(*GALILEO)[0].description.missing
    assert joined.endswith("device_mode 1104, 1304, 2304, 2306, 2308, 2404, 2406, 2408, 3306, 3408, 4308, 4408")
    assert "11000101 to cfp2-opt-1-1, 11000301 to cfp2-opt-3-1" in galileo("terminal-device")[0].description.notes[-1]


def test_a_galileos_own_chain_is_used_and_left_alone(galileo):
    driver, data = galileo(*GALILEO, mode_tables=[{"vendor": "Wistron", "modes": [ROW]}])
    assert driver.description.line_ports[0].modes == ("4308",)
    snapshot = driver.snapshot(data)
    assert snapshot.carriers["cfp2-opt-1-1"] == Carrier("cfp2-opt-1-1", 191_500_000, "4308", 0.0, True)
    (edit,) = snapshot.edits(Goal(carriers=(Carrier("cfp2-opt-1-1", 193_100_000, "4308", 0.0, False, "tightwave:a"),)))
    assert "terminal-device" not in to_tree(parse_xml(edit.encode()))
    assert "<admin-state>DISABLED" in edit
    assert snapshot.edits(Goal(restore={port: snapshot.baseline(port) for port in CARRIERS})) == []


@pytest.mark.parametrize(
    ("parts", "vendor", "snr_db"),
    [
        (GALILEO[:1], "Wistron", 16.1),
        (GALILEO[::2], "Acme", 16.1),
        (GALILEO[:2], "Acme", 16.1),
        (GALILEO[:1], "Acme", None),
    ],
)
def test_d3_the_format_alone_turns_a_ber_into_an_snr(cli, tmp_path, parts, vendor, snr_db):
    texts = (shared(f"equipment/captures/galileo-{part}.xml").read_text() for part in parts)
    (path := tmp_path / "galileo.xml").write_text("".join(texts).replace("Wistron", vendor))
    (report,) = json.loads(cli("inspect", path, "--json").out)
    assert report["receivers"]["cfp2-opt-1-1"]["snr_db"] == pytest.approx(snr_db, abs=0.05)
    assert report["receivers"]["cfp2-opt-3-1"]["snr_db"] is None


def test_d14_the_cassini_capture_is_refused_by_name():
    with pytest.raises(InputError, match=r"cassini-ocnos5.*OcNOS.*ipi-platform-terminal-device.*not supported"):
        host_saved(shared("equipment/captures/cassini-ocnos5-terminal-device.xml"), DriverSettings())


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('<terminal-device xmlns="urn:acme"><a>1</a></terminal-device>', "namespace urn:acme"),
        ('<components xmlns="urn:acme"><component><name>a</name></component></components>', "known to an installed"),
        (f'<terminal-device xmlns="{OCNOS}"/><components xmlns="http://openconfig.net/yang/platform"/>', "OcNOS"),
    ],
)
def test_d14_a_familiar_name_in_another_namespace_is_not_openconfig(tmp_path, body, message):
    (path := tmp_path / "reply.xml").write_text(body)
    with pytest.raises(InputError, match=message):
        host_saved(path, DriverSettings())


@pytest.mark.parametrize("offer", [Offer(modules={"ipi-platform-terminal-device": ""}), Offer(namespaces={OCNOS})])
def test_d14_a_live_ocnos_device_is_refused_by_name(offer):
    with pytest.raises(UnsupportedError, match="OcNOS"):
        OpenConfig.recognises(offer)
    forced = OpenConfig(Context("box", "openconfig", offer, Settings(), DeviceSettings(**ACCESS), DriverSettings()))
    with pytest.raises(DeviceError, match=r"device box: .*OcNOS"):
        forced.describe({})


@pytest.mark.parametrize("name", ["router-reply.xml", "router-fragment.xml"])
def test_d15_one_line_port_and_a_hint_of_power_scale(cli, name):
    (report,) = json.loads(cli("inspect", shared(f"cases/devices/{name}"), "--json").out)
    assert report["line_ports"] == ["carrier-zr-9"]
    assert any("`quirks: {power_scale: 10}`" in text for text in report["missing"])


@pytest.mark.parametrize(
    ("config", "module", "is_line"),
    [
        ({}, {}, True),
        ({"frequency": 0}, {}, True),
        ({"frequency": 1310}, {}, False),
        ({}, {"ethernet-pmd": "t:ETH_400GBASE_DR4"}, False),
        ({"frequency": 1600}, {"ethernet-pmd": "t:ETH_400GBASE_ZR"}, True),
        ({"frequency": 1600, "operational-mode": 1}, {}, False),
        ({"frequency": 228_849_204}, {}, False),
        ({"frequency": 186_000_000}, {}, True),
        ({"frequency": 193_414_489}, {"ethernet-pmd": "t:ETH_10GBASE_ER"}, False),
        ({"operational-mode": 5003}, {"ethernet-pmd": "t:ETH_400GBASE_DR4"}, True),
        ({"frequency": 193_100}, {}, True),
    ],
)
def test_d15_a_grey_optic_is_told_from_an_unused_carrier(config, module, is_line):
    driver, _ = hosted(components(och=optical(leaves(config)), optics=transceiver(leaves(module))))
    assert bool(driver.description.line_ports) == is_line


@pytest.mark.parametrize(
    ("scale", "setting", "state", "hint"),
    [
        (1, -100, "", 10),
        (1, -100, "<target-output-power>-100</target-output-power>", 10),
        (1, -1050, "", 100),
        (1, -20, instants({"output-power": -2.1}), 10),
        (1, -20, "", None),
        (1, -3, instants({"output-power": 0.0}), None),
        (1, -3, instants({"output-power": -0.01}), None),
        (1, -3, instants({"output-power": 0.5}), None),
        (1, 4, instants({"output-power": 1.2}), None),
        (1, -4, instants({"output-power": -0.4}), 10),
        (1, -99, instants({"output-power": -40}), None),
        (10, -105, "<target-output-power>-10.42</target-output-power>", None),
        (10, -10, instants({"output-power": -10}), 1),
    ],
)
def test_d5_the_scale_that_a_device_shows_is_named(scale, setting, state, hint):
    body = components(och=optical(leaves({"target-output-power": setting}), state))
    driver, data = hosted(body, quirks={"power_scale": scale})
    hints = [text.partition("power_scale: ")[2] for text in driver.description.missing if "power_scale" in text]
    assert hints == ([f"{hint}}}`"] if hint else [])
    assert driver.snapshot(data).carriers["och"].power_dbm == setting / scale


@pytest.mark.parametrize(("scale", "held", "step_db"), [(10, 28, 0.1), (100, 276, 0.01)])
def test_d5_a_device_that_counts_in_whole_numbers_tells_its_resolution(scale, held, step_db):
    body = components(och=optical(leaves({"target-output-power": held})))
    driver, data = hosted(body, quirks={"power_scale": scale, "power_step_db": 0.001})
    snapshot = driver.snapshot(data)
    assert snapshot.power_step_db == pytest.approx(step_db)
    for power_dbm, is_set in ((2.76, True), (2.76 - step_db, False)):
        assert (snapshot.edits(Goal(carriers=(Carrier("och", None, None, power_dbm, False),))) == []) == is_set


def test_d15_each_carrier_has_the_input_power_of_its_own_physical_channel():
    lanes = (
        leaves({"associated-optical-channel": name}) + instants({"input-power": dbm})
        for name, dbm in (("b", -7), ("a", -12))
    )
    found = receivers(components(a=optical(), b=optical(), optics=transceiver(instants({"input-power": -5}), *lanes)))
    assert {port: each.input_power_dbm for port, each in found.items()} == {"a": -12, "b": -7}


@pytest.mark.parametrize(
    ("carrier_dbm", "lane", "on"),
    [
        (-10, "", True),
        (-40, "<tx-laser>true</tx-laser>", False),
        (-10, "<tx-laser>false</tx-laser>", True),
        (-10, instants({"output-power": -40}), True),
        (None, instants({"output-power": -9}), True),
        (None, "<tx-laser>False</tx-laser>", False),
        (None, "", None),
    ],
)
def test_a_laser_is_on_by_its_measured_power(carrier_dbm, lane, on):
    state = instants({"osnr": 20} | ({"output-power": carrier_dbm} if carrier_dbm else {}))
    assert receivers(components(och=optical(state=state), optics=transceiver("", lane)))["och"].laser_on is on


def test_measured_light_counts_as_on_on_a_galileo_too():
    body = components(
        och=optical(state=instants({"output-power": -1.5})), optics=transceiver("", "<tx-laser>false</tx-laser>")
    )
    driver, data = hosted(body, profile="galileo")
    found = driver.receivers(to_tree(data))["och"]
    assert (found.laser_on, found.output_power_dbm) == (True, -1.5)


def logical_channels(*bodies):
    assigned = "<assignment><state><optical-channel>och</optical-channel></state></assignment>"
    entries = "".join(
        f"<channel><index>{n}</index>{body}<logical-channel-assignments>{assigned}</logical-channel-assignments></channel>"
        for n, body in enumerate(bodies, 1)
    )
    return f"<terminal-device><logical-channels>{entries}</logical-channels></terminal-device>"


BAD, GOOD, ZERO = (instants({"pre-fec-ber": ber}) for ber in (0.03, 0.001, 0))


@pytest.mark.parametrize(
    ("carrier", "channels", "module", "figures"),
    [
        (leaves({"pre-fec-ber": leaves({"avg": 0.03, "min": 0, "max": 0.5})}), [], "", {"ber": 0.03}),
        (leaves({"pre-fec-ber": leaves({"avg": 0, "max": 0.03})}), [], "", {"ber": 0.03}),
        (leaves({"pre-fec-ber": leaves({"instant": 0, "max": 0.5})}), [], "", {"ber": 0}),
        (leaves({"esnr": leaves({"min": 9, "max": 19})}), [], "", {"esnr": 9}),
        ("", [BAD, GOOD, ""], "", {"ber": 0.03}),
        (GOOD, ["", BAD], "", {"ber": 0.03}),
        (ZERO, [], BAD, {"ber": 0.03}),
        (GOOD, [], BAD, {"ber": 0.001}),
        (instants({"esnr": 15}), [instants({"esnr": -100})], "", {"esnr": 15}),
    ],
    ids=range(9),
)
def test_d3_a_bad_figure_is_found_wherever_it_is(carrier, channels, module, figures):
    body = components(och=optical(state=carrier), optics=transceiver(module))
    body += logical_channels(*(f"<otn><state>{each}</state></otn>" for each in channels))
    assert receivers(body)["och"].figures == figures


@pytest.mark.parametrize(("ber", "fails"), [(0, False), (1e-15, False), (1e-6, True), (0.4, True)])
def test_errors_after_the_fec_are_a_fault(ber, fails):
    found = receivers(components(och=optical(state=instants({"post-fec-ber": ber}))))["och"]
    assert ["FEC is failing" in fault for fault in found.faults] == [True] * fails


@pytest.mark.parametrize(("added", "is_removed"), [("", True), ("<description>mine</description>", False)])
def test_a_channel_that_showed_only_under_state_leaves_no_configuration(added, is_removed):
    carrier = components(och=optical())
    driver, _ = hosted(carrier + logical_channels("<state><admin-state>DISABLED</admin-state></state>"))
    baseline = driver.snapshot(parse_xml(f"<data>{carrier}</data>".encode())).baseline("och")
    made = f"""<terminal-device><logical-channels><channel><index>1</index>
      <config><index>1</index><admin-state>ENABLED</admin-state>{added}</config></channel></logical-channels></terminal-device>"""
    (edit,) = driver.snapshot(parse_xml(f"<data>{carrier}{made}</data>".encode())).edits(
        Goal(restore={"och": baseline})
    )
    assert ('<channel nc:operation="remove">' in edit, "<admin-state nc:" in edit) == (is_removed, not is_removed)


@pytest.mark.parametrize(
    ("scale", "written", "refusal", "hint"),
    [
        (1, "1.00", "1 dBm is outside the transmitter's range", None),
        (1, "10.00", "the power must be at most 1 dBm", None),
        (10, "10.00", "1 dBm is outside the transmitter's range", None),
        (10, "-100.00", "invalid target-output-power", None),
        (10, "10.00", "10 dBm is outside the transmitter's range", "1"),
        (1, "-9.00", "-0.9 dBm is outside the transmitter's range", "10"),
        (1, "-9.50", "target-output-power must be an integer", "10"),
    ],
)
def test_d5_a_refused_power_names_the_range_and_a_scale_only_with_evidence(scale, written, refusal, hint):
    edit = f'<optical-channel xmlns="x"><target-output-power>{written}</target-output-power></optical-channel>'
    first, _, scale_named = advice_for(edit, refusal, Quirks(power_scale=scale)).partition("power_scale: ")
    assert "`tx_power_range_dbm: [LOW, HIGH]`" in first
    assert scale_named == (f"{hint}}}`" if hint else "")


def test_state_that_shows_no_frame_is_a_fault():
    channel = """<terminal-device><logical-channels><channel><index>7</index>
      <state><link-state>DOWN</link-state></state>
      <logical-channel-assignments><assignment><state><optical-channel>och</optical-channel></state></assignment>
      </logical-channel-assignments></channel></logical-channels></terminal-device>"""
    module = transceiver("<fec-status>t:FEC_STATUS_UNLOCKED</fec-status>")
    assert receivers(components(och=optical(), optics=module) + channel)["och"].faults == (
        "logical channel 7 has link-state DOWN",
        "its transceiver has fec-status UNLOCKED",
    )


SIGNAL = leaves({"bit-rate": "TRIB_RATE_400G", "baud-rate": 63.1e9, "optical-channel-spectrum-width": 75})


@pytest.mark.parametrize("layout", ["0.1", "0.2"])
@pytest.mark.parametrize(("given", "read"), [((0.02, -14, 37), (0.02, -14, 37)), ((0, 0, 0), (None, None, None))])
def test_descriptors_give_the_fec_limit_the_sensitivity_and_the_transmitters_noise(layout, given, read):
    fec = leaves({"pre-fec-ber-threshold": given[0]})
    limits = leaves({"min-rx-osnr": 24, "min-input-power": given[1], "min-tx-osnr": given[2]})
    descriptors = {
        "0.1": f"""<operational-modes><mode-descriptor><mode-id>7</mode-id><explicit-mode>
          <operational-mode-capabilities><state>{SIGNAL}{limits}</state><fec><state>{fec}</state></fec>
          </operational-mode-capabilities></explicit-mode></mode-descriptor></operational-modes>""",
        "0.2": f"""<operational-mode-descriptors><operational-modes><mode-id>7</mode-id><state>{SIGNAL}</state>
          <mode-descriptors><mode-descriptor><state>{limits}{fec}</state></mode-descriptor></mode-descriptors>
          </operational-modes></operational-mode-descriptors>""",
    }
    mode = hosted(components(och=optical()) + descriptors[layout])[0].description.modes["7"]
    assert (mode.fec_limit_ber, mode.min_rx_power_dbm, mode.transmitter_osnr_db) == read


def test_a_profile_supplies_what_the_entry_leaves_out():
    ready = DeviceSettings(**ACCESS, profile="cisco-zr")
    assert (ready.tx_power_range_dbm, ready.quirks.power_scale) == ((-13, -9), 10)
    own = DeviceSettings(**ACCESS, profile="cisco-zr", quirks={"power_scale": 1}, tx_power_range_dbm=[-9, 1])
    assert (own.tx_power_range_dbm, own.quirks.power_scale, own.quirks.channel_admin_state) == ((-9, 1), 1, False)
    assert own.replace(port=22).quirks == own.quirks


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"profile": "cisco"}, r"did you mean 'cisco-zr'\? There are galileo, cisco-zr, arista-zr"),
        ({"profile": ["galileo"]}, "there is no profile"),
        ({"profile": "galileo", "quirks": "none"}, "quirks"),
    ],
)
def test_a_wrong_profile_is_refused(entry, message):
    with pytest.raises(ValidationError, match=message):
        DeviceSettings(**ACCESS, **entry)


@pytest.mark.parametrize(
    ("vendor", "name"),
    [
        ("Cisco Systems, Inc.", "cisco-zr"),
        ("Arista Networks", "arista-zr"),
        ("JUNIPER", "juniper-zr"),
        ("Nokia", "nokia-zr"),
    ],
)
def test_a_known_make_gets_its_profile_suggested(vendor, name):
    key = next(iter(profiles()[name].modes))
    chassis = f"<state><type>t:CHASSIS</type><mfg-name>{vendor}</mfg-name></state>"
    body = components(box=chassis, och=optical(leaves({"operational-mode": key})))
    (suggested,) = hosted(body)[0].description.notes
    assert f"`profile: {name}`" in suggested
    (entry,) = hosted(body, profile=name)[0].description.notes
    assert f"{{device_mode: {key}, id: 400ZR, modulation: DP-16QAM, rate_gbps: 400}}" in entry
