"""The current code takes over a lab, and its state folder, from the release.

The devices are the release's emulator, so the inventory is the release's too. Both controllers are driven only as
users drive them, by the command line and HTTP, and the devices are read with stock ncclient.
"""

import json
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
from lxml import etree

from support.lab import FOREIGN, lightpath, plain_client, plan_of, square
from support.release import CURRENT, environment, holds
from support.served import PATIENCE_S, Client, eventually
from tightwave.emulator import Emulator, EmulatorOptions

LAB = "-i", "lab.json"
MODE = "OR-W-100G-SC"
FIRST = lightpath("ABC", 0, MODE, id="first"), lightpath("CD", 1, MODE, id="second")
TUNE = "tune", *LAB, "--yes", "--method", "paper", "--samples", 4
# `service add` has no --method, and the release's search needs numba 0.68. Either method is stored alike.
WITH_THE_PAPERS_METHOD = """
from tightwave.controller.cli.main import main
from tightwave.planner.methods import _METHODS

_METHODS["search"] = _METHODS["paper"]
main()
"""


@contextmanager
def in_background(installation, *arguments, **pipes):
    command = installation.command("tightwave", *arguments)
    with subprocess.Popen(command, env=environment(), text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def serving(installation, token=None):
    """A client of `serve`, by default with the token that the state folder holds."""
    with in_background(installation, "serve", *LAB, "--port", 0, "--poll-s", 0.2, stdout=subprocess.PIPE) as server:
        url = server.stdout.readline().strip()
        assert url, "serve did not start"
        yield Client(url, token or Path("lab.json.state/token").read_text().strip())
        server.terminate()
        assert server.wait(PATIENCE_S) == 0


def running_configurations():
    """Every leaf of every device, in a form that does not depend on the order of entries."""

    def canonical(element):
        return etree.QName(element).localname, (element.text or "").strip(), sorted(map(canonical, element))

    def read(device):
        with plain_client(device) as client:
            return canonical(client.get_config("running").data_ele)

    return {device["name"]: read(device) for device in json.loads(Path("lab.json").read_text())["devices"]}


def settings_of(plan):
    keys = ("id", "route", "links", "ports", "mode", "center_thz", "psd_uw_per_ghz", "pinned")
    return sorted(({key: path.get(key) for key in keys} for path in plan["lightpaths"]), key=lambda path: path["id"])


@pytest.fixture
def old(release, tmp_path, monkeypatch):
    """Runs the release's commands beside `lab.json`: mixed makes, a foreign channel, and better than documented."""
    monkeypatch.chdir(tmp_path)
    links = [{"a": a, "b": b, "km": 800} for a, b in ("AB", "BC", "CD", "DA")]
    for name, noise_figure_db in (("network.json", 8), ("truth.json", 5)):
        network = square(links=links, foreign_channels=[FOREIGN], amplifier={"noise_figure_db": noise_figure_db})
        Path(name).write_text(network.model_dump_json(exclude_unset=True))
    Path("first.json").write_text(plan_of(*FIRST).model_dump_json(exclude_unset=True))
    makes = "--roadms", "mixed", "--transponders", "openconfig,openroadm-7.1-otsi"
    with in_background(release, "emulate", "network.json", "--truth", "truth.json", *LAB, "--settle-s", 0, *makes):
        eventually(Path("lab.json").exists)
        yield lambda *arguments: release.run("tightwave", *arguments)


@pytest.fixture
def new(cli):
    """Runs a command of the current code, which must succeed."""

    def run(*arguments):
        outcome = cli(*arguments)
        assert outcome.code == 0, outcome.err
        return outcome.out

    return run


def test_a_lab_that_the_release_lit_and_tuned_is_taken_over_whole(release, old, new):
    dark = running_configurations()
    with serving(release) as api:
        plan = api.request("POST", "plans", data=Path("first.json").read_text()).json()["id"]
        job = api.run("jobs/apply", {"plan": plan}, key="once")
        eventually(lambda: api.get("lightpaths/first/readings")["readings"])
        stored = {path: api.get(path) for path in (f"jobs/{job['id']}", f"plans/{plan}", "history/1")}
        first_reading, first_event = api.get("lightpaths/first/readings")["readings"][0], api.events("audit")[0]
        token = api.token
    release.run("python", "-c", WITH_THE_PAPERS_METHOD, "service", "add", "A", "B", "100G", "--name", "x", *LAB, "-y")
    old(*TUNE)
    readers = ("history",), ("service", "list"), ("status",), ("fault", "outages")
    history, services, status, outages = (json.loads(old(*each, *LAB, "--json")) for each in readers)
    old("discover", *LAB, "--calibrated", "-o", "fitted-then.json")
    assert {"apply", "tune", "add-service"} <= {revision["action"] for revision in history}
    assert [service["name"] for service in services] == ["x"]
    lit = running_configurations()

    assert holds(json.loads(new("history", *LAB, "--json")), history)
    assert holds(json.loads(new("service", "list", *LAB, "--json")), services)
    now = json.loads(new("status", *LAB, "--json", "-o", "running.json"))
    assert not now.get("drift")
    assert settings_of(now) == settings_of(status)
    assert holds(now["foreign_channels"], status["foreign_channels"])
    assert now["throughput_gbps"] == status["throughput_gbps"] > 0
    assert all(path["margin_db"] > 0 for path in now["lightpaths"])
    new("discover", *LAB, "--calibrated", "-o", "fitted-now.json")
    then, now = (json.loads(Path(f"fitted-{when}.json").read_text()) for when in ("then", "now"))
    assert holds(now["links"], then["links"])
    assert now["transceiver_snr_db"] == then["transceiver_snr_db"]
    assert all(link["noise_figure_db"] < 7 for link in now["links"])  # fitted, not the documents' 8 dB
    new("apply", "running.json", *LAB, "--yes")

    with serving(CURRENT, token) as api:
        eventually(lambda: api.get("status")["working_gbps"] == status["throughput_gbps"])
        assert not api.get("status")["drift"]
        for path, document in stored.items():
            assert holds(api.get(path), document), path
        assert api.start("jobs/apply", {"plan": plan}, key="once")["id"] == job["id"]
        assert holds(api.get("services")["services"], services)
        assert any(holds(each, first_reading) for each in api.get("lightpaths/first/readings?limit=1000")["readings"])
        assert api.events("audit")[0] == first_event
    assert running_configurations() == lit
    assert json.loads(old("fault", "outages", *LAB, "--json")) == outages

    new("service", "release", "x", *LAB, "--yes")
    others = [path for path in settings_of(status) if path["id"] not in services[0]["lightpaths"]]
    assert len(others) < len(status["lightpaths"])
    assert settings_of(json.loads(new("status", *LAB, "--json"))) == others
    assert json.loads(new("service", "list", *LAB, "--json")) == []
    new("teardown", *LAB, "--yes")
    assert running_configurations() == dark


def test_a_change_in_which_the_release_was_killed_is_undone(release, old, new):
    dark = running_configurations()
    old("apply", "first.json", *LAB, "--yes")
    lit = running_configurations()
    Path("more.json").write_text(plan_of(*FIRST, lightpath("BCD", 3, MODE)).model_dump_json(exclude_unset=True))
    inventory = json.loads(Path("lab.json").read_text())
    inventory["waits"]["hop_s"] = 3600  # it stays at its first hop until it is killed
    Path("slow.json").write_text(json.dumps(inventory))
    slowly = "apply", "more.json", "-i", "slow.json", "--state", "lab.json.state", "--yes"
    with in_background(release, *slowly, stderr=subprocess.PIPE) as change:
        assert any("waiting 3600 s" in line for line in change.stderr)
        change.kill()
        assert change.wait() == -signal.SIGKILL
    assert [revision["outcome"] for revision in json.loads(old("history", *LAB, "--json"))] == ["applied", "pending"]
    assert running_configurations() != lit

    status = json.loads(new("status", *LAB, "--json"))
    assert ([path["id"] for path in settings_of(status)], status.get("drift") or []) == (["first", "second"], [])
    assert running_configurations() == lit
    assert [revision["outcome"] for revision in json.loads(new("history", *LAB, "--json"))] == ["applied", "undone"]
    interrupted = {"".join(each["signal"]["route"]) for each in json.loads(old("fault", "outages", *LAB, "--json"))}
    assert interrupted <= {"BCD", "DCB"}
    new("teardown", *LAB, "--yes")
    assert running_configurations() == dark


def test_rollback_returns_to_what_ran_before_the_releases_tune(old, new):
    old("apply", "first.json", *LAB, "--yes")
    before = json.loads(old("status", *LAB, "--json"))
    old(*TUNE)
    assert len(json.loads(old("history", *LAB, "--json"))) > 2  # or the revision before the last would be right too
    new("rollback", *LAB, "--yes")
    assert settings_of(json.loads(new("status", *LAB, "--json"))) == settings_of(before)


def test_a_lab_that_the_release_lit_under_its_one_ceiling_keeps_its_powers(release, new, tmp_path, monkeypatch):
    """The short link capped the whole network, and the release wrote 20 dB for C-D, which is 25 km and not 80."""

    def save(name, *kms):
        links = [{"a": a, "b": b, "km": km} for a, b, km in zip("ABC", "BCD", kms, strict=True)]
        nodes = [{"name": name, "ports": [{"count": 3, "power_range_dbm": [-5, 0]}]} for name in "ABCD"]
        network = square(links=links, nodes=nodes, fiber={"loss_db_per_km": 0.25, "max_span_km": 100})
        Path(name).write_text(network.model_dump_json(exclude_unset=True))

    def apply(run, *lightpaths):
        Path("plan.json").write_text(plan_of(*lightpaths).model_dump_json(exclude_unset=True))
        return run("apply", "plan.json", *LAB, "--yes")

    def old(*arguments):
        return release.run("tightwave", *arguments)

    monkeypatch.chdir(tmp_path)
    save("network.json", 28, 92, 80)
    save("truth.json", 28, 92, 25)
    options = EmulatorOptions(settle_s=0, base_interfaces=False, transponders="openroadm-2.2.1")
    with Emulator("network.json", "truth.json", options) as emulator:
        Path("lab.json").write_text(json.dumps(emulator.inventory | {"power_ceiling": "span-loss"}))
        paths = lightpath("ABC", 0, MODE, 17.5, id="first"), lightpath("CD", 1, MODE, 17.5, id="second")
        apply(old, *paths)
        lit = running_configurations()
        assert "<span-loss-transmit>20" in emulator.running_config("roadm-D")
        assert not json.loads(new("status", *LAB, "--json")).get("drift")
        assert "2 untouched" in apply(new, *paths)
        assert running_configurations() == lit
        assert "1 added, 2 untouched" in apply(new, *paths, lightpath("CD", 3, MODE, 17.5))
        assert "<span-loss-transmit>6.25" in emulator.running_config("roadm-D")
        assert not emulator.outages()
        new("teardown", *LAB, "--yes")
        new("discover", *LAB, "-o", "found.json")
        found = json.loads(Path("found.json").read_text())
        assert [link.get("launch_offset_db", 0) for link in found["links"]] == [-3.5, 0, -3.5]
        assert "2 added" in apply(new, *paths)
