"""`tightwave serve` as a process: its logs, its signals, and a crash."""

import json
import os
import signal
import subprocess
from contextlib import contextmanager

import pytest

from support.lab import TIGHTWAVE, configuration, lightpath, square
from support.served import PATIENCE_S, WRITER, Client, eventually, served

HOP_S = 1


@contextmanager
def process(folder, *arguments, **variables):
    with (folder / "log").open("w") as log:
        command = [TIGHTWAVE, *map(str, arguments)]
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=log, text=True, env=os.environ | variables
        ) as run:
            try:
                yield run
            finally:
                run.kill()


@pytest.mark.parametrize(
    ("stop", "grace_s", "state", "outcome"),
    [
        (signal.SIGTERM, 600, "done", "applied"),
        (signal.SIGTERM, 0, "interrupted", "undone"),
        (signal.SIGKILL, 0, "interrupted", "undone"),
    ],
)
def test_a_stop_finishes_or_undoes_the_change_under_way(emulator, tmp_path, stop, grace_s, state, outcome):
    dark, inventory = configuration(emulator), tmp_path / "lab.json"
    inventory.write_text(json.dumps(emulator.inventory | {"waits": emulator.inventory["waits"] | {"hop_s": HOP_S}}))
    flags = ["-i", inventory, "--state", tmp_path / "state", "--port", 0, "--grace-s", grace_s, "--log-level", "debug"]
    with process(tmp_path, "serve", *flags, TIGHTWAVE_TOKEN=WRITER) as server:
        api = Client(server.stdout.readline().strip())
        api.request("GET", f"status?token={WRITER}")
        job = api.start("jobs/apply", {"plan": api.upload(lightpath("ABC", 0))})
        queued = api.start("jobs/teardown")
        eventually(lambda: configuration(emulator) != dark)
        server.send_signal(stop)
        assert server.wait(PATIENCE_S) == (0 if stop == signal.SIGTERM else -stop)
    if stop == signal.SIGTERM:
        assert (configuration(emulator) == dark) == (outcome == "undone")
    log = (tmp_path / "log").read_text()
    lines = [json.loads(line) for line in log.splitlines()]
    assert {"route": "/api/v1/jobs/apply", "actor": "operator", "status": 202}.items() <= next(
        line for line in lines if line.get("status") == 202
    ).items()
    assert {line["level"] for line in lines} <= {"debug", "info"}
    assert WRITER not in log
    assert emulator.inventory["devices"][0]["password"] not in log
    with served(emulator, tmp_path) as api:
        eventually(lambda: api.get("history")["revisions"][0]["outcome"] == outcome)
        assert [api.end(each)["state"] for each in (job, queued)] == [state, "interrupted"]
        assert len(emulator.margins_db()) == 2 * len(api.lightpaths()) == (2 if outcome == "applied" else 0)
    assert (configuration(emulator) == dark) == (outcome == "undone")


def test_a_second_service_and_a_taken_port_are_refused(api, emulator, tmp_path, cli):
    inventory = emulator.write_inventory(tmp_path / "lab.json")
    second = cli("serve", "-i", inventory, "--state", tmp_path / "state", "--port", 0)
    assert (second.code, "another controller is working" in second.err) == (1, True)
    taken = cli("serve", "-i", inventory, "--port", api.url.rpartition(":")[2])
    assert (taken.code, "address already in use" in taken.err) == (1, True)


def test_the_demo_serves_what_it_has_tuned(tmp_path):
    (tmp_path / "square.json").write_text(square().model_dump_json(exclude_unset=True))
    with process(tmp_path, "demo", tmp_path / "square.json", "--method", "paper", "--serve") as demo:
        link = next(line for line in demo.stdout if line.startswith("Dashboard: ")).split()[1]
        api = Client(*link.split("/#token="))
        assert eventually(lambda: api.get("status")["working_gbps"]) > 0
        assert api.events("decision")
        api.run("services", {"a": "A", "b": "B", "gbps": 100})
        api.run("lightpaths", {"a": "A", "b": "C"})
        assert api.request("POST", "demo/fibres", json={"link": "A-B", "cut": True}).json() == {"cut": ["A-B"]}
        eventually(lambda: api.get("status")["failed_links"] == ["A-B"])
        demo.send_signal(signal.SIGINT)
        assert demo.wait(PATIENCE_S) == 0
