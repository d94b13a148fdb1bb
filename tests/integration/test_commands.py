import json
import statistics
import subprocess
import time

import pytest
from lxml import etree

from support.lab import TIGHTWAVE, configuration, device_entry, emulator_of, lightpath, plain_client, plan_of, run
from support.outside import check_plan, shared
from tightwave.emulator import Fault
from tightwave.planner import load_network, load_plan, save_plan

DEVICE = "http://org/openroadm/device"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """An emulator, with lab.json and plan.json in the working folder."""
    monkeypatch.chdir(tmp_path)
    save_plan(plan_of(lightpath("ABC", 0, id="through"), lightpath("AB", 1, id="short")), "plan.json")
    with emulator_of() as emulator:
        emulator.write_inventory("lab.json")
        yield emulator


def test_the_whole_job_on_cost239_as_separate_processes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = shared("scenarios/cost239.json")
    with subprocess.Popen([TIGHTWAVE, "emulate", scenario, "--realistic", "--inventory", "lab.json"]) as emulator:
        try:
            while not (tmp_path / "lab.json").exists():
                assert emulator.poll() is None
                time.sleep(0.1)
            run("discover", "-i", "lab.json", "-o", "found.json")
            run("plan", "found.json", "--method", "paper", "--baud", "32", "-o", "plan.json")
            run("apply", "plan.json", "-i", "lab.json", "--yes")
            (tmp_path / "status.json").write_text(run("status", "-i", "lab.json", "--json"))
        finally:
            emulator.terminate()
    assert emulator.returncode == 0
    found, documented = load_network("found.json"), load_network(scenario)
    assert (found.links, found.modes) == (documented.links, documented.modes)
    assert check_plan(scenario, "plan.json")["valid"]
    planned, status = load_plan("plan.json"), load_plan("status.json")
    assert len(status.lightpaths) == len(planned.lightpaths) > 600
    # check_plan.py has just confirmed the plan's own SNR figures.
    errors_db = [
        reading.snr_db - path.snr_db
        for path, measured in zip(planned.lightpaths, status.lightpaths, strict=True)
        for reading in measured.readings
    ]
    assert abs(statistics.mean(errors_db)) < 0.02
    assert 0.08 < statistics.stdev(errors_db) < 0.12
    assert max(map(abs, errors_db)) < 0.5


def test_removing_one_express_connection_darkens_one_direction_and_apply_repairs_it(lab, cli):
    assert cli("apply", "plan.json", "-i", "lab.json", "--yes").code == 0
    lit = configuration(lab)
    with plain_client(device_entry(lab, "B")) as client:
        held = client.get_config("running").data_ele.iter(f"{{{DEVICE}}}roadm-connections")
        name = min(name for each in held if "SRG" not in (name := each.findtext(f"{{{DEVICE}}}connection-name")))
        client.edit_config(
            target="running",
            config=f"""<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"><org-openroadm-device xmlns="{DEVICE}">
            <roadm-connections xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0" nc:operation="delete">
            <connection-name>{name}</connection-name></roadm-connections></org-openroadm-device></config>""",
        )
    status = json.loads(cli("status", "-i", "lab.json", "--json").out)
    dark = [(p["id"], r["node"]) for p in status["lightpaths"] for r in p["readings"] if r["snr_db"] is None]
    assert name.startswith("DEG1")  # which faces A
    assert dark == [("through", "C")]
    assert [path["snr_db"] is None for path in status["lightpaths"]] == [True, False]
    assert len(status["drift"]) == 1
    assert "1 repaired, 1 untouched" in cli("apply", "plan.json", "-i", "lab.json", "--yes").out
    assert configuration(lab) == lit


def test_a_dry_run_shows_the_changes_and_makes_none(lab, cli, tmp_path):
    assert "add    through A - B - C, 100G" in cli("apply", "plan.json", "-i", "lab.json", "--dry-run").out
    edits = etree.fromstring(f"<all>{cli('apply', 'plan.json', '-i', 'lab.json', '--dry-run', '--xml').out}</all>")
    assert len(list(edits.iter(f"{{{DEVICE}}}roadm-connections"))) == 10
    assert lab.rpc_counts()["edit-config"] == 0
    assert not (tmp_path / "lab.json.state").exists()


@pytest.mark.parametrize(("answer", "code", "signals"), [("y\n", 0, 4), ("n\n", 1, 0), ("", 1, 0)])
def test_apply_asks_first(lab, cli, monkeypatch, answer, code, signals):
    monkeypatch.setattr("sys.stdin.readline", lambda: answer)
    assert cli("apply", "plan.json", "-i", "lab.json").code == code
    assert len(lab.margins_db()) == signals


def test_history_rollback_and_teardown(lab, cli):
    cli("apply", "plan.json", "-i", "lab.json", "--yes")
    assert cli("teardown", "-i", "lab.json", "--yes").code == 0
    assert not lab.margins_db()
    assert cli("rollback", "1", "-i", "lab.json", "--yes").code == 0
    assert len(lab.margins_db()) == 4
    history = json.loads(cli("history", "-i", "lab.json", "--json").out)
    assert [(each["action"], each["lightpaths"]) for each in history] == [
        ("apply", 2),
        ("teardown", 0),
        ("rollback", 2),
    ]
    assert len(json.loads(cli("history", "1", "-i", "lab.json").out)["lightpaths"]) == 2
    assert cli("history", "7", "-i", "lab.json").code == 2


@pytest.mark.parametrize(("change", "cause"), [({"password": "not-this-secret"}, "refused"), (None, "connect")])
def test_a_device_that_is_down_or_refuses_the_password_changes_nothing(lab, cli, tmp_path, change, cause):
    device = device_entry(lab, "C")
    if change:
        device.update(change)
        lab.write_inventory("lab.json")
    else:
        lab.inject(Fault(kind="down", device=device["name"]))
    outcome = cli("apply", "plan.json", "-i", "lab.json", "--yes")
    assert outcome.code == 1
    assert f"device {device['name']}: " in outcome.err
    assert cause in outcome.err
    assert device["password"] not in outcome.err
    assert lab.rpc_counts()["edit-config"] == 0
