import json

import pytest

from support.drivers import lab
from support.yang import yang_dir
from tightwave.drivers.emit import configs
from tightwave.drivers.model import Description, LinePort
from tightwave.drivers.schema.needs import absent_nodes
from tightwave.drivers.schema.validate import validate_edits
from tightwave.emulator.faults import Fault

EMPTY = {
    "openroadm-7.1": '<org-openroadm-device xmlns="http://org/openroadm/device"/>',
    "openconfig": '<terminal-device xmlns="http://openconfig.net/yang/terminal-device"/>',
}


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "cannot read"), ("<data>", "not well-formed"), ("", "not well-formed"), ("<data><a/></data>", "neither")],
)
def test_bad_files(cli, tmp_path, content, cause):
    path = tmp_path / "reply.xml"
    if content is not None:
        path.write_text(content)
    outcome = cli("inspect", path)
    assert outcome.code == 2
    assert f"{path}: " in outcome.err
    assert cause in outcome.err


def test_live_devices_are_reported_even_if_one_is_down(cli, tmp_path):
    assert cli("inspect").code == 2
    with lab(roadms="openroadm-2.2.1,openconfig", transponders="openconfig-table") as emulator:
        del emulator.inventory["mode_tables"]
        emulator.inject(Fault(kind="down", device="xpdr-B"))
        outcome = cli("inspect", "-i", emulator.write_inventory(tmp_path / "lab.json"), "--json")
    assert outcome.code == 1
    assert "device xpdr-B" in outcome.err
    reports = {report["name"]: report for report in json.loads(outcome.out)}
    assert [(report["dialect"], report["degrees"]) for report in reports.values()] == [
        ("openroadm-2.2.1", 1),
        ("openconfig", 1),
        ("openconfig", 0),
    ]
    assert reports["roadm-A"]["missing"] == []  # no LLDP, but the inventory has the cabling
    assert reports["xpdr-A"]["missing"][0].startswith("mode_tables needs, for vendor 'Tightwave'")


def test_fetched_modules_have_every_needed_node_and_can_check_edits(cli, tmp_path):
    options = {"roadms": "openroadm-7.1,openconfig", "transponders": "openroadm-7.1-otsi,openconfig"}
    with lab(**options, yang_dir=yang_dir()) as emulator:
        inventory = emulator.write_inventory(tmp_path / "lab.json")
        outcome = cli("inspect", "-i", inventory, "--json", "--save-yang", tmp_path / "yang")
    assert [report["absent_nodes"] for report in json.loads(outcome.out)] == [{}] * 4
    for dialect in ("openroadm-7.1", "openconfig"):
        validate_edits("box", tmp_path / "yang" / dialect, configs(EMPTY[dialect]))


def test_a_deviation_takes_a_node_away():
    modules = {path.stem: path.read_text() for path in (yang_dir() / "openconfig").glob("*.yang")}
    modules["acme-deviations"] = """module acme-deviations { namespace "urn:acme"; prefix acme;
      import openconfig-platform { prefix p; } import openconfig-terminal-device { prefix t; }
      deviation /p:components/p:component/t:optical-channel/t:state/t:osnr { deviate not-supported; } }"""
    absent = absent_nodes(Description("openconfig", None, line_ports=(LinePort("och"),)), modules)
    assert absent == {"/components/component/optical-channel/state/osnr": "measurements"}
