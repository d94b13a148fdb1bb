"""OpenROADM devices that are laid out otherwise than the samples: their modes, ports, names and releases."""

import json
import random
from contextlib import asynccontextmanager

import pytest

from support.drivers import LABEL, SLOT, connected, duplex
from support.outside import shared
from support.saved import save
from support.scripted import BASE_11, TERMINAL, Script, capability, rpc_error, scripted
from support.yang import validate_edit
from tightwave.controller.topology.inventory import Inventory
from tightwave.drivers.api import Carrier, DeviceError, Goal, Offer
from tightwave.drivers.api.xml import each, parse_xml, text, to_tree
from tightwave.drivers.hosting import HostedDriver, host_saved
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.planner.io.saved_reply import load_saved

OPENROADM = "http://org/openroadm/device"
SC, SLOW, FAST = "OR-W-100G-SC", "OR-W-100G-oFEC-31.6Gbd", "OR-W-400G-oFEC-63.1Gbd"
MIDDLE = "OR-W-200G-oFEC-31.6Gbd"


def case(name):
    return shared(f"cases/devices/{name}.xml")


def catalog():
    return DriverSettings(catalog_file=shared("standards/samples/catalog/openroadm-18_0-optical-spec-9_0.json"))


def element(name, /, *children, **leaves):
    """Underscores in the names of leaves stand for hyphens."""
    tags = {key.replace("_", "-"): value for key, value in leaves.items() if value is not None}
    return f"<{name}>{''.join(f'<{tag}>{value}</{tag}>' for tag, value in tags.items())}{''.join(children)}</{name}>"


def device(*children):
    return f'<org-openroadm-device xmlns="{OPENROADM}">{"".join(children)}</org-openroadm-device>'


def pack(name, *ports):
    return element("circuit-packs", *ports, circuit_pack_name=name)


def module(bay, *children, label=None):
    return pack(
        bay, element("ports", *children, port_name="1", port_qual="xpdr-network", logical_connection_point=label)
    )


def add_drop(name, way, label=None, partner=None):
    other = element("partner-port", circuit_pack_name="S", port_name=partner) if partner else ""
    leaves = {"port_qual": "roadm-external", "port_direction": way, "logical_connection_point": label}
    return element("ports", other, port_name=name, **leaves)


def bank(*ports):
    return pack("S", *ports) + element(
        "shared-risk-group", element("circuit-packs", circuit_pack_name="S"), srg_number=1
    )


def interface(name, place, label="tightwave:lp-1@abcdef", kind="opticalChannel"):
    bay, _, port = place.partition("/")
    leaves = {"supporting_circuit_pack_name": bay, "supporting_port": port}
    return element("interface", name=name, description=label, type=kind, **leaves)


def hosted(*children, known=None, shared_settings=None, dialect="openroadm-7.1", **entry):
    settings = DeviceSettings(name="box", host="box", username="lab", **entry)
    host = HostedDriver(dialect, Offer(), settings, shared_settings or DriverSettings(), known)
    data = parse_xml(f"<data>{device(*children)}</data>".encode())
    host.describe(data)
    return host.description, host.snapshot(data)


def places(description):
    return {port.name: port.aliases[0] for port in (*description.line_ports, *description.add_drop_ports)}


def made_by(edits):
    found = [each(to_tree(parse_xml(edit.encode())), "org-openroadm-device/interface") for edit in edits]
    return {text(one, "name"): one for interfaces in found for one in interfaces}


@pytest.mark.parametrize(
    ("name", "modes"), [("named-and-flexo", (SLOW, FAST)), ("device-level-profiles", (FAST, MIDDLE))]
)
def test_d9_no_mode_is_lost(name, modes):
    (port,) = host_saved(case(name), catalog()).description.line_ports
    assert port.modes == modes


def test_d9_the_sample_transponder_has_400g_where_its_flexo_types_say_so():
    found = host_saved(shared("standards/samples/openroadm-7.1/oper-XPDRA2.xml"), catalog()).description
    assert {port.name: (len(port.modes), FAST in port.modes) for port in found.line_ports} == {
        **{f"XPDR{number}-NETWORK1": (5, True) for number in (1, 2, 3)},
        **{f"XPDR4-NETWORK{number}": (2, False) for number in (1, 2)},
    }


@pytest.mark.parametrize(
    ("kinds", "modes"),
    [
        ({}, {SC, MIDDLE, FAST}),
        ({"if-OCH-OTU4-ODU4": None}, {SC}),
        ({"if-otsi-otsigroup": None}, {MIDDLE, FAST}),
        ({"if-otsi-otsigroup": SLOW}, {SLOW}),
        ({"if-otsi-otsigroup": SLOW, "if-OCH-OTU4-ODU4": None}, {SLOW, SC}),
        ({"if-otsi-otsigroup": None, "if-OCH-OTU4-ODU4": None}, {SC, MIDDLE, FAST}),
    ],
)
def test_d9_the_devices_lists_count_only_for_a_port_that_has_none_and_can_run_them(kinds, modes):
    capabilities = (
        element("supported-interface-capability", if_cap_type=kind, optical_operational_mode_profile_name=profile)
        for kind, profile in kinds.items()
    )
    found, _ = hosted(
        module("bay1", element("port-capabilities", *capabilities)),
        *(element("optical-operational-mode-profile", profile_name=name) for name in (SC, MIDDLE)),
        element("otsigroup-capability-profile", profile_name="fast", foic_type="x:foic4.8"),
        shared_settings=catalog(),
    )
    assert set(found.line_ports[0].modes) == modes


@pytest.mark.parametrize("seed", range(5))
def test_d10_no_name_ever_moves_to_another_port(seed):
    chance, known, seen = random.Random(seed), {}, {}
    for run in range(12):
        bays = sorted(chance.sample(range(1, 13), chance.randint(1, 8)))
        ports = [add_drop(f"C{bay}", "bidirectional") for bay in bays]
        found, _ = hosted(*(module(f"bay{bay}") for bay in bays), bank(*ports), known=known)
        if run == 0:
            assert places(found) == {
                name: place
                for index, bay in enumerate(bays, 1)
                for name, place in ((f"XPDR1-NETWORK{index}", f"bay{bay}/1"), (f"SRG1-PP{index}", f"S/C{bay}"))
            }
        assert len(places(found)) == 2 * len(bays)
        for name, place in places(found).items():
            assert (seen.setdefault(name, place), seen.setdefault(place, name)) == (place, name)
        known = found.port_identities


def test_d10_a_port_keeps_its_name_when_an_xponder_list_appears():
    known = hosted(module("bay1"), module("bay2"))[0].port_identities
    listed = element("xponder", element("xpdr-port", circuit_pack_name="bay2", port_name="1"), xpdr_number=7)
    found, _ = hosted(module("bay0"), module("bay1"), module("bay2"), listed, known=known)
    assert places(found) == {"XPDR1-NETWORK1": "bay1/1", "XPDR1-NETWORK2": "bay2/1"}
    assert "line port bay0/1 is left out: no xponder lists it" in found.notes


@pytest.mark.parametrize(
    ("bays", "lit", "numbers", "unsure"),
    [
        ("234", {3: 2}, (1, 2, 3), None),
        ("1234", {2: 1}, (4, 1, 2, 3), None),
        ("1234", {3: 2}, (4, 5, 2, 3), "bay1/1, bay2/1"),
        ("34", {3: 2}, (2, 3), None),
        ("245", {5: 4}, (5, 6, 4), "bay2/1, bay4/1"),
    ],
)
def test_d10_without_a_memory_our_interfaces_tell_the_names(bays, lit, numbers, unsure):
    ours = [interface(f"XPDR1-NETWORK{number}-OCH", f"bay{bay}/1") for bay, number in lit.items()]
    found, snapshot = hosted(*(module(f"bay{bay}") for bay in bays), *ours, dialect="openroadm-2.2.1")
    assert places(found) == {f"XPDR1-NETWORK{n}": f"bay{bay}/1" for bay, n in zip(bays, numbers, strict=True)}
    assert list(snapshot.carriers) == [f"XPDR1-NETWORK{number}" for number in lit.values()]
    doubts = [note for note in found.notes if "come or gone" in note]
    assert [unsure in note for note in doubts] == [True] * bool(unsure)


def test_d10_an_add_drop_port_is_recovered_from_either_of_its_halves():
    ways = ("a", "d", "rx"), ("d", "a", "tx")
    halves = [add_drop(f"{own}{n}", way, partner=f"{other}{n}") for n in (1, 2) for own, other, way in ways]
    found, _ = hosted(bank(*halves), interface("SRG1-PP1-TX-nmc-281:288", "S/d2"))
    assert {port.name: port.aliases for port in found.add_drop_ports} == {
        "SRG1-PP1": ("S/a2", "S/d2"),
        "SRG1-PP2": ("S/a1", "S/d1"),
    }


def test_d10_another_controllers_numbering_is_neither_followed_nor_overwritten():
    theirs = interface("XPDR1-NETWORK1-OCH", "bay2/1", label="TBD")
    found, snapshot = hosted(module("bay1"), module("bay2"), theirs, dialect="openroadm-2.2.1")
    assert places(found) == {"XPDR1-NETWORK1": "bay1/1", "XPDR1-NETWORK2": "bay2/1"}
    made = made_by(snapshot.edits(Goal(carriers=(Carrier("XPDR1-NETWORK1", SLOT.center_mhz, SC, -1, True, LABEL),))))
    assert list(made) == ["XPDR1-NETWORK1-OCH-2", "XPDR1-NETWORK1-OTU", "XPDR1-NETWORK1-ODU4"]


@pytest.mark.parametrize(
    ("labels", "aliases"),
    [(("east", "west"), [("east",), ("west",)]), (("XPDR1-NETWORK2", "XPDR1-NETWORK3"), [(), ()]), ("xx", [(), ()])],
)
def test_d10_the_devices_labels_are_aliases_unless_one_would_mean_two_ports(labels, aliases):
    found, _ = hosted(*(module(f"bay{bay}", label=label) for bay, label in enumerate(labels)))
    assert [port.aliases[1:] for port in found.line_ports] == aliases


@pytest.mark.parametrize(
    ("name", "port", "mode", "payload"),
    [
        ("2.2.1/oper-XPDRA", "XPDR1-NETWORK1", SC, "07"),
        ("7.1/oper-XPDRA2", "XPDR1-NETWORK1", SC, "07"),
        ("7.1/oper-XPDRA2", "XPDR2-NETWORK1", SC, "21"),
        ("7.1/oper-XPDRA2", "XPDR1-NETWORK1", SLOW, "22"),
        ("7.1/oper-XPDRA2", "XPDR2-NETWORK1", FAST, "22"),
    ],
)
def test_d11_the_odu_has_its_payload_types(name, port, mode, payload):
    path = shared(f"standards/samples/openroadm-{name}.xml")
    host = host_saved(path, DriverSettings())
    edits = host.snapshot(load_saved(path)).edits(Goal(carriers=(Carrier(port, SLOT.center_mhz, mode, -1, True),)))
    (odu,) = (one["odu"] for one in made_by(edits).values() if "odu" in one)
    assert odu["opu"] == {"payload-type": payload, "exp-payload-type": payload}
    validate_edit(host.dialect, edits[-1])


def test_d11_an_odu_without_a_payload_type_is_left_alone():
    goal = Goal(carriers=(Carrier("XPDR1-NETWORK1", SLOT.center_mhz, SC, -1, True, "tightwave:old"),))
    (edit,) = hosted(module("bay1"))[1].edits(goal)
    built = edit[edit.index("<interface>") : edit.index("</org-openroadm-device>")]
    old = built[: built.index("<opu>")] + built[built.index("</opu>") + len("</opu>") :]
    assert hosted(module("bay1"), old)[1].edits(goal) == []


def test_d12_one_way_ports_are_paired_by_their_labels():
    host = host_saved(case("one-way-add-drop"), DriverSettings())
    assert [(port.name, port.aliases) for port in host.description.add_drop_ports] == [
        ("SRG1-PP1", ("splitter/in1", "splitter/out1"))
    ]
    edits = host.snapshot(load_saved(case("one-way-add-drop"))).edits(Goal(connections=duplex("SRG1-PP1", "DEG1")))
    on_srg = {name: one["supporting-port"] for name, one in made_by(edits).items() if name.startswith("SRG")}
    assert on_srg == {"SRG1-PP1-RX-nmc-281:288": "in1", "SRG1-PP1-TX-nmc-281:288": "out1"}


def test_d12_pairing_more_ports_renames_none():
    labelled = [
        add_drop(f"{stem}-{way}", way, label)
        for stem, labels in (("a", ("SRG1-PP1-RX", "SRG1-PP1-TX")), ("b", ("SRG1-PP7",) * 2), ("c", ("x in", "x out")))
        for way, label in zip(("rx", "tx"), labels, strict=True)
    ]
    found, _ = hosted(bank(*labelled, add_drop("z", "bidirectional")))
    assert places(found) == {"SRG1-PP1": "S/z", "SRG1-PP7": "S/b-rx", "SRG1-PP8": "S/a-rx", "SRG1-PP9": "S/c-rx"}


def test_d12_ports_that_cannot_be_paired_are_named_with_the_line_that_pairs_them():
    ports = bank(add_drop("in", "rx"), add_drop("out", "tx"), add_drop("z", "bidirectional"))
    (advice,) = hosted(ports)[0].missing
    assert (
        'S/in, S/out, which name no partner, as in `port_pairs: [{name: AD1, input: "S/in", output: "S/out"}]`'
        in advice
    )
    found, snapshot = hosted(ports, port_pairs=[{"name": "AD1", "input": "S/in", "output": "S/out"}])
    assert (places(found), found.missing) == ({"SRG1-PP1": "S/z", "AD1": "S/in"}, ())
    assert (
        made_by(snapshot.edits(Goal(connections=duplex("AD1", "SRG1-PP1"))))["AD1-TX-nmc-281:288"]["supporting-port"]
        == "out"
    )
    for name, rx, tx, cause in (("AD1", "out", "in", "not such a pair"), ("SRG1-PP1", "in", "out", "another port")):
        found, _ = hosted(ports, port_pairs=[{"name": name, "input": f"S/{rx}", "output": f"S/{tx}"}])
        assert places(found) == {"SRG1-PP1": "S/z"}
        assert any(cause in sentence for sentence in found.missing)


def test_d12_a_degree_with_one_direction_is_completed_or_named():
    degrees = (
        element("degree", element("connection-ports", circuit_pack_name="S", port_name=port), degree_number=number)
        for number, port in ((1, "a"), (2, "c"))
    )
    found, _ = hosted(pack("S", add_drop("a", "rx", partner="b"), add_drop("b", "tx"), add_drop("c", "rx")), *degrees)
    assert [(degree.name, degree.aliases) for degree in found.degrees] == [("DEG1", ("S/a", "S/b"))]
    assert any(note.startswith("DEG2 is left out") for note in found.notes)


CARRIER = """<components xmlns="http://openconfig.net/yang/platform"><component><name>och</name>
  <optical-channel xmlns="http://openconfig.net/yang/terminal-device"><state><frequency>193100000</frequency></state>
  </optical-channel></component></components>"""


def test_d13_a_saved_reply_is_read_by_the_family_that_has_ports(tmp_path):
    found = host_saved(case("both-models"), DriverSettings()).description
    assert (found.dialect, [port.name for port in found.line_ports]) == ("openconfig", ["carrier-bay1"])
    for openroadm, dialect, other in (
        ("", "openconfig", "openroadm-7.1"),
        (module("a"), "openroadm-7.1", "openconfig"),
    ):
        path = save(tmp_path / "box.xml", device(openroadm) + CARRIER)
        found = host_saved(path, DriverSettings()).description
        assert found.dialect == dialect
        assert any(f"`dialect: {other}`" in note for note in found.notes)
        inventory = Inventory(devices=[{"name": "box", "host": "box", "username": "lab", "dialect": other}])
        assert host_saved(path, inventory).dialect == other


@asynccontextmanager
async def live(*advertised, answer=lambda request: "<data/>", **entry):
    script = Script((BASE_11, capability("writable-running"), *advertised), answer)
    async with scripted(script) as box, connected(box.replace(**entry)) as found:
        yield found


def revision(date):
    return f"{OPENROADM}?module=org-openroadm-device&amp;revision={date}"


@pytest.mark.parametrize(
    ("openroadm", "hello", "named", "dialect"),
    [
        (f"<data>{device(pack('bay1'))}</data>", TERMINAL, None, "openconfig"),
        (f"<data>{device(pack('bay1'))}</data>", capability("yang-library"), None, "openconfig"),
        (rpc_error("operation-not-supported"), TERMINAL, None, "openconfig"),
        (f"<data>{device(module('bay1'))}</data>", TERMINAL, None, "openroadm-7.1"),
        (f"<data>{device(module('bay1'))}</data>", TERMINAL, "openconfig", "openconfig"),
        (f"<data>{device(pack('bay1'))}</data>", TERMINAL, "openroadm-7.1", "openroadm-7.1"),
    ],
    ids=["no ports", "in the library", "refused", "ports in both", "named", "named without ports"],
)
async def test_d13_a_live_device_is_driven_by_the_family_that_has_ports(openroadm, hello, named, dialect):
    def answer(request):
        if "modules-state" in request:
            return f"<data>{element('modules-state', element('module', name='openconfig-terminal-device'))}</data>"
        return openroadm if "org-openroadm-device" in request else f"<data>{CARRIER}</data>"

    async with live(revision("2020-05-29"), hello, answer=answer, dialect=named) as found:
        await found.read()
        assert found.description.dialect == dialect
        assert any("`dialect: " in note for note in found.description.notes) == (named is None)


OCNOS = "http://www.ipinfusion.com/yang/ocnos/ipi-platform-terminal-device"
REFUSED = {
    "OpenROADM 1.2.1": lambda _: case("openroadm-1.2.1"),
    "connection-number": lambda path: save(path, device(element("roadm-connections", connection_number="1"))),
    "OcNOS": lambda _: shared("equipment/captures/cassini-ocnos5-terminal-device.xml"),
    "Juniper": lambda path: save(path, f'<open-optical-device xmlns="{OPENROADM}"><ports/></open-optical-device>'),
    "Lumentum": lambda _: shared("equipment/lumentum/get-physical-ports.xml"),
    "{urn:acme}shelf": lambda path: save(path, '<shelf xmlns="urn:acme"><slot/></shelf>'),
}


@pytest.mark.parametrize("name", REFUSED)
def test_d14_a_saved_reply_of_another_model_is_refused_by_name(cli, tmp_path, name):
    outcome = cli("inspect", REFUSED[name](tmp_path / "reply.xml"))
    assert outcome.code == 2
    assert name in outcome.err


@pytest.mark.parametrize(
    ("hello", "name"),
    [
        (revision("2017-02-06"), r"OpenROADM 1\.2\.1"),
        (revision("2019-05-31"), r"OpenROADM 5\.1"),
        (f"{OCNOS}?module=ipi-platform-terminal-device", "OcNOS"),
        (OPENROADM, "Juniper"),
    ],
)
async def test_d14_a_live_device_of_another_model_is_refused_by_name(hello, name):
    with pytest.raises(DeviceError, match=name) as refusal:
        async with live(hello):
            pass
    assert "not supported" in str(refusal.value)


@pytest.mark.parametrize(
    ("version", "nodes", "doubt"),
    [
        (None, "", "may be OpenROADM 1.2.1"),
        (None, element("interface", supporting_interface="OTS"), "may be OpenROADM 1.2.1"),
        ("2.2.1", "", "rests on the stated version"),
        ("5.1.0", "<mc-capability-profile/>", "it states OpenROADM 5.1.0"),
        ("10.0", "<mc-capability-profile/>", "10.0 is later than 7.1"),
        ("7.1.0", "<mc-capability-profile/>", None),
        (None, element("degree", "<mc-capabilities/>"), None),
    ],
)
def test_d14_a_guess_is_called_a_guess(tmp_path, version, nodes, doubt):
    path = save(tmp_path / "reply.xml", device(element("info", node_id="box", openroadm_version=version), nodes))
    guesses = [note for note in host_saved(path, DriverSettings()).description.notes if "is a guess" in note]
    assert [doubt in note for note in guesses] == [True] * bool(doubt)


@pytest.mark.parametrize(("date", "guessed"), [("2018-10-19", False), ("2020-05-29", False), ("2022-09-30", True)])
async def test_d14_a_live_release_after_7_1_is_a_guess(date, guessed):
    async with live(revision(date), answer=lambda _: f"<data>{device(module('bay1'))}</data>") as found:
        assert any("is a guess" in note for note in found.description.notes) == guessed


def test_the_adtran_capture_is_read_port_by_port(cli):
    path = shared("equipment/captures/adtran-openroadm-12.xml")
    (report,) = json.loads(cli("inspect", path, "--json").out)
    grid = {"center_step_ghz": 6.25, "width_step_ghz": 12.5, "min_width_ghz": 37.5, "max_width_ghz": 4800}
    assert report["grids"] == [grid | {"range_thz": [191.3, 196.1]}]
    assert (report["dialect"], report["line_ports"], report["modes"]) == ("openroadm-7.1", [], {})
    (note,) = report["notes"]
    assert "guess: OpenROADM 12.0.1 is later than 7.1" in note
    host, data = host_saved(path, DriverSettings()), load_saved(path)
    assert [(degree.name, degree.aliases, degree.neighbour) for degree in host.description.degrees] == [
        (name, (f"{name}-AMPRX/{name}-AMPRX-IN", f"{name}-AMPTX/{name}-AMPTX-OUT"), None)
        for name in ("DEG1", "DEG2", "DEG3")
    ]
    assert [
        (port.name, port.aliases, port.bank, port.min_input_dbm, port.max_input_dbm)
        for port in host.description.add_drop_ports
    ] == [(f"SRG1-PP{n}", (f"SRG1-CS/SRG1-CS-IN{n}", f"SRG1-CS/SRG1-CS-OUT{n}"), "SRG1", -22, 1) for n in range(1, 13)]
    snapshot = host.snapshot(data)
    assert (snapshot.connections, snapshot.reserved, set(snapshot.span_loss_db.values())) == ([], [], {None})
    assert {(power.input_dbm, power.output_dbm) for power in host.line_power(to_tree(data)).values()} == {(None, None)}
    (edit,) = snapshot.edits(Goal(connections=duplex("SRG1-PP10", "DEG2")))
    validate_edit(host.dialect, edit)
    assert {(one["supporting-port"], one.get("supporting-interface-list")) for one in made_by([edit]).values()} == {
        ("SRG1-CS-IN10", None),
        ("SRG1-CS-OUT10", None),
        ("DEG2-AMPRX-IN", "OMS-DEG2-TTP-RX"),
        ("DEG2-AMPRX-IN", "DEG2-TTP-RX-mc-281:288"),
        ("DEG2-AMPTX-OUT", "OMS-DEG2-TTP-TX"),
        ("DEG2-AMPTX-OUT", "DEG2-TTP-TX-mc-281:288"),
    }
