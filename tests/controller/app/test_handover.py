"""While `serve` holds the state folder, commands and `Lab` hand their changes over. Any other holder is named."""

import asyncio
import io
import json
import os
import signal
import threading
import warnings

import pytest

from support.lab import emulator_of, lightpath, plan_of, square
from support.served import eventually, served
from tightwave.controller import Lab, SyncLab
from tightwave.emulator import Fault
from tightwave.planner import InputError, PlanOptions, TightwaveError, save_plan

PAIR = square(links=[{"a": "A", "b": "B", "km": 240}], nodes=[{"name": name, "ports": 2} for name in "AB"])
ONE, TWO = plan_of(lightpath("AB", 0)), plan_of(lightpath("AB", 0), lightpath("AB", 1))


@pytest.fixture
def emulator():
    with emulator_of(PAIR) as started:
        yield started


@pytest.fixture
def files(emulator, tmp_path):
    save_plan(ONE, tmp_path / "one.json")
    return tmp_path / "one.json", "-i", emulator.write_inventory(tmp_path / "lab.json"), "--state", tmp_path / "state"


def test_l6_apply_asks_and_is_then_made_by_the_service(emulator, files, tmp_path, cli, monkeypatch):
    with served(emulator, tmp_path, poll_s=600) as api:
        monkeypatch.setattr("sys.stdin", io.StringIO("n\n"))
        refused = cli("apply", *files)
        assert (refused.code, emulator.margins_db()) == (1, {})
        assert "add " in refused.err
        assert "1 added; 0 live lightpaths interrupted. Go ahead?" in refused.err
        monkeypatch.setattr("sys.stdin", io.StringIO("y\n"))
        done = cli("apply", *files)
        job = api.get("jobs?limit=1")["jobs"][0]
        assert (done.code, job["kind"], job["state"], len(api.lightpaths())) == (0, "apply", "done", 1)
        assert done.out.startswith("Done: 1 added")
        assert len(job["progress"]) > 2
        assert "\n".join(job["progress"]) in done.err
        assert "warning" not in done.err


def test_a_service_with_another_inventory_is_pointed_out(emulator, files, tmp_path, cli):
    with served(emulator, tmp_path, waits={"light_s": 77}, poll_s=600):
        assert "That differs from this one" in cli("apply", *files, "--yes").err


async def test_cancelling_returns_when_the_service_has_undone_the_change(emulator, tmp_path):
    lines = []
    with served(emulator, tmp_path, poll_s=600) as api:
        async with Lab(emulator.inventory, tmp_path / "state", progress=lines.append) as lab:
            emulator.inject(Fault(kind="cut", link="A-B"))  # so it waits for light
            applying = asyncio.create_task(lab.apply(ONE))
            await asyncio.to_thread(eventually, lambda: len(lines) > 2)
            applying.cancel()
            await asyncio.wait([applying])
            assert applying.cancelled()
            assert api.get("jobs?limit=1")["jobs"][0]["state"] == "cancelled"
            assert [each.outcome for each in await lab.history()] == ["undone"]
            assert "The change was undone" in lines[-1]


def test_a_watch_that_was_handed_over_gives_its_result_when_it_is_stopped(emulator, files, tmp_path, cli):
    def stop():
        eventually(lambda: any("watch" in line for job in api.get("jobs")["jobs"] for line in job["progress"]))
        os.kill(os.getpid(), signal.SIGTERM)

    with served(emulator, tmp_path, poll_s=600) as api:
        threading.Thread(target=stop, daemon=True).start()
        ran = cli("tune", *files[1:], "--watch", "--yes", "--method", "paper", "--samples", "2")
        assert (ran.code, "After" in ran.out) == (0, True)
        assert api.get("jobs")["jobs"][0]["state"] == "cancelled"


async def test_another_holder_is_named_and_a_dead_services_address_is_not_used(emulator, files, tmp_path, cli):
    async with Lab(emulator.inventory, tmp_path / "state") as lab:
        await lab.apply(TWO)
        (tmp_path / "state" / "server.json").write_text(json.dumps({"url": "http://unused", "token": "x", "pid": 0}))
        ran = await asyncio.to_thread(cli, "apply", *files, "--yes")
    assert ran.code == 1
    assert "has been running a Python program (its last call: `apply`) since 20" in ran.err
    assert f"as process {os.getpid()}" in ran.err


def test_a_command_that_holds_the_folder_is_named(emulator, files, tmp_path, cli, monkeypatch):
    def meanwhile(question, yes):
        with SyncLab(emulator.inventory, tmp_path / "state") as lab:
            lab.teardown()

    monkeypatch.setattr("tightwave.controller.northbound.cli.connection.ask", meanwhile)
    assert f"has been running `tightwave apply {files[0]} -i " in cli("apply", *files).err


async def test_l10_a_notebook_shares_the_command_lines_state_folder_and_holds_it_only_in_a_call(
    files, cli, monkeypatch
):
    """This test runs an event loop, as a notebook does."""
    monkeypatch.delenv("TIGHTWAVE_STATE", raising=False)
    plan, _, inventory, *_ = files
    lab = SyncLab(inventory)
    assert len(lab.apply(str(plan)).lightpaths) == 1
    assert (await asyncio.to_thread(cli, "teardown", "-i", inventory, "--yes")).out.startswith("Done: 1 removed")
    assert [each.action for each in lab.history()] == ["apply", "teardown"]
    with pytest.raises(InputError, match="must be a Plan or the name of a plan file, not a list"):
        lab.apply([])
    lab.close()
    with pytest.raises(TightwaveError, match="is closed"):
        lab.status()
    with pytest.raises(InputError, match="state: must be given"):
        Lab(json.loads(inventory.read_text()))


def test_sync_lab_offers_all_that_lab_does():
    assert {name for name in vars(Lab) if name[0] != "_"} == {name for name in vars(SyncLab) if name[0] != "_"} - {
        "close"
    }


def test_a_lightpath_in_place_of_its_name_is_an_error_of_ours(emulator, tmp_path):
    with SyncLab(emulator.inventory, tmp_path, progress=None) as lab:
        for method in (lab.set_lightpath, lab.remove_lightpath, lab.release_service, lab.spectrum):
            with pytest.raises(InputError, match="as text, not a Lightpath"):
                method(ONE.lightpaths[0])


def test_ctrl_c_in_a_notebook_undoes_the_change_and_the_lab_goes_on(emulator, tmp_path):
    def interrupt(line):
        lines.append(line)
        if len(lines) == 3:
            raise KeyboardInterrupt

    lines = []
    with SyncLab(emulator.inventory, tmp_path, progress=interrupt) as lab:
        emulator.inject(Fault(kind="cut", link="A-B"))  # so it waits for light
        with pytest.raises(KeyboardInterrupt):
            lab.apply(ONE)
        assert ([each.outcome for each in lab.history()], emulator.margins_db()) == (["undone"], {})
        emulator.clear()
        assert lab.apply(lab.plan(PlanOptions(method="paper"))).lightpaths


def test_a_warning_that_is_an_error_stops_a_notebooks_change_before_any_edit(emulator, tmp_path):
    with SyncLab(emulator.inventory, tmp_path, progress=None) as lab, warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match="forced below threshold"):
            lab.apply(plan_of(lightpath("AB", 0, "400G")), force=True)
        assert not lab.history()


def test_a_scan_that_was_handed_over_keeps_its_rows_when_it_is_interrupted(emulator, tmp_path):
    rows = tmp_path / "sweep.csv"

    def interrupt(line):
        if rows.exists() and not stopped:
            stopped.append(line)
            raise KeyboardInterrupt

    stopped = []
    with (
        served(emulator, tmp_path, poll_s=600),
        SyncLab(emulator.inventory, tmp_path / "state", progress=interrupt) as lab,
    ):
        lab.add_lightpath("A", "B", mode="100G", dbm=-1)
        before = emulator.margins_db()
        with pytest.raises(KeyboardInterrupt):
            lab.scan("A-B", dbm=(-8, -2, 0.05), samples=1, output=rows)
        assert emulator.margins_db() == before
    assert 2 <= len(rows.read_text().splitlines()) < 122
    assert rows.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
