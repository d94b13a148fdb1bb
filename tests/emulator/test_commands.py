"""`tightwave emulate`, `tightwave fault`, and the pytest fixture."""

import json
import os
import signal
import stat
import subprocess
import sys
import time

import pytest

from support.outside import REPOSITORY
from support.plain_user import connect, texts
from tightwave.controller.topology.inventory import load_inventory

TIGHTWAVE = [sys.executable, "-c", "from tightwave.controller.northbound.cli.main import main; main()"]


@pytest.fixture
def emulating(tmp_path):
    network = {"links": [{"a": "A", "b": "B", "km": 80}], "spectrum": {"slots": 16}}
    network["foreign_channels"] = [{"route": ["A", "B"], "center_thz": 191.35, "width_ghz": 50}]
    (tmp_path / "network.json").write_text(json.dumps(network))
    inventory = tmp_path / "lab.json"
    command = [*TIGHTWAVE, "emulate", tmp_path / "network.json", "--inventory", inventory, "--effect", "tilt-db=1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while not inventory.exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            yield process, inventory
        finally:
            process.kill()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_emulate_serves_until_it_is_stopped(emulating, cli, stop):
    process, inventory = emulating
    assert {stat.S_IMODE(path.stat().st_mode) for path in inventory.parent.glob("lab.json*")} == {0o600}
    assert len(load_inventory(inventory).devices) == 4
    entry = json.loads(inventory.read_text())["devices"][0]
    assert texts(connect(entry).get(), "remoteSysName") == ["ROADM-B"]
    process.send_signal(stop)
    assert process.wait(60) == 0
    assert len((log := process.stderr.read()).splitlines()) == 1
    assert entry["password"] not in log
    outcome = cli("fault", "list", "-i", inventory)
    assert (outcome.code, "no emulator is running" in outcome.err) == (2, True)


def test_fault_reaches_a_running_emulator_only_with_its_token(emulating, cli):
    _, inventory = emulating
    margins = json.loads(cli("fault", "margins", "--json", "-i", inventory).out)
    assert sorted(each["route"] for each in margins) == [["A", "B"], ["B", "A"]]
    assert all(each["margin_db"] > 0 and 190 < each["center_thz"] < 197 for each in margins)
    assert f"{margins[0]['margin_db']:.2f}" in cli("fault", "margins", "-i", inventory).out
    assert "A-B" in cli("fault", "cut", "A-B", "-i", inventory).out
    assert cli("fault", "margins", "-i", inventory).out == "nothing is lit\n"
    assert "nth=3" in cli("fault", "refuse", "xpdr-A", "--nth", 3, "-i", inventory).out
    assert cli("fault", "clear", "-i", inventory).out == "no faults\n"
    outages = json.loads(cli("fault", "outages", "--json", "-i", inventory).out)
    assert [(outage["kind"], outage["cause"]) for outage in outages] == [("dark", "fault")] * 2
    assert "B > A" in cli("fault", "outages", "-i", inventory).out
    for arguments, message in {
        ("rebot", "roadm-A"): "did you mean 'reboot'",
        ("reboot", "roadm-Z"): "no device 'roadm-Z'",
        ("loss", "A-B"): "loss_db",
        ("cut",): "needs a link",
    }.items():
        outcome = cli("fault", *arguments, "-i", inventory)
        assert (outcome.code, message in outcome.err) == (2, True), outcome.err
    control = inventory.with_name("lab.json.control")
    genuine = control.read_text()
    control.write_text(json.dumps(json.loads(genuine) | {"token": "wrong"}))
    assert cli("fault", "cut", "A-B", "-i", inventory).code == 1
    control.write_text(genuine)
    assert cli("fault", "list", "-i", inventory).out == "no faults\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to emulate"),
        (["ring4", "--roadms", "openroadm-9"], "roadms"),
        (["ring4", "--noise-db", "nan"], "noise_db"),
        (["ring4", "--effect", "riple_db=1"], "riple_db"),
        (["ring4", "--truth", "testbed5"], "same links"),
    ],
)
def test_bad_input_writes_no_inventory(cli, tmp_path, arguments, message):
    outcome = cli("emulate", *arguments, "--inventory", tmp_path / "lab.json")
    assert (outcome.code, message in outcome.err, list(tmp_path.iterdir())) == (2, True, []), outcome.err


def test_the_inventory_never_replaces_the_network(cli, tmp_path):
    (network := tmp_path / "network.json").write_text('{"links": [{"a": "A", "b": "B", "km": 80}]}')
    assert "overwritten" in cli("emulate", network, "--inventory", network).err


def test_the_documented_fixture_works_in_a_users_own_project(tmp_path):
    manual = (REPOSITORY / "docs/emulator.md").read_text()
    (tmp_path / "test_mine.py").write_text(manual.split("```python\n")[1].split("```")[0])
    command = [sys.executable, "-m", "pytest", "-q", "-p", "tightwave.emulator.pytest_plugin"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False)
    assert "1 passed" in result.stdout, result.stdout


def test_the_plugin_costs_other_projects_no_heavy_import():
    code = "import sys, tightwave.emulator.pytest_plugin; print({'numpy', 'asyncssh', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
