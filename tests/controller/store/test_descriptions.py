"""The history says what each revision changed."""

import asyncio
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from support.lab import lightpath, plan_of, rig
from tightwave.controller.app.observation import history
from tightwave.controller.store import contents
from tightwave.controller.store.store import Store

SCHEMA_1 = Path(__file__).parents[2] / "formats/1/state.sql"


@pytest.fixture(scope="module")
def circuit(tmp_path_factory):
    async def preview():
        async with rig(tmp_path_factory.mktemp("lab")) as lab:
            return (await lab.controller.preview(plan_of(lightpath("ABC", 0, id="one")))).circuits[0]

    return asyncio.run(preview())


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as opened:
        opened.claim()
        yield opened


def like(circuit, power_dbm=None, **changes):
    return circuit.replace(lightpath=circuit.lightpath.replace(**changes), power_dbm=power_dbm or circuit.power_dbm)


def begin(store, *circuits, **more):
    plan = plan_of(*(each.lightpath for each in circuits))
    return store.begin(plan, circuits, action="apply", actor="ada", summary="tally", **more)


def make(store, *circuits, **more):
    store.commit(begin(store, *circuits, **more))
    return history(store, 1)[0]


def test_it_names_the_lightpath_and_what_it_was_changed_from_and_to(store, circuit):
    added = make(store, circuit)
    assert (added.capacity_gbps, added.changes) == (200, ("added one (A - B - C, 100G, 191.35 THz, -1.94 dBm)",))
    begin(store, like(circuit, 3))
    assert history(store, 1)[0].changes == ("changed one: power from -1.94 dBm to 3.00 dBm",)
    store.undone("it was refused")
    moved = like(circuit, 1.5, center_thz=191.4)
    assert make(store, moved).changes == (
        "changed one: frequency from 191.35 THz to 191.4 THz, power from -1.94 dBm to 1.50 dBm",
    )
    assert make(store, like(moved, id="two", pinned=True)).changes == ("changed two: name from one to two, now pinned",)
    assert make(store).changes == ("removed two (A - B - C, 100G, 191.4 THz, 1.50 dBm)",)


def test_many_changes_are_summed_up_and_a_run_is_told_from_its_start(store, circuit):
    many = [like(circuit, id=f"lp{index}", center_thz=192 + index / 10) for index in range(9)]
    assert make(store, *many).changes == ("added 9 lightpaths: 9 for A - C",)
    raised = [like(each, each.power_dbm + index / 10) for index, each in enumerate(many)]
    assert make(store, *raised).changes == ("changed 8 lightpaths: 8 in power, by +0.10 to +0.80 dB",)
    last = make(store, raised[1], *many[2:], continues_run=True)
    assert last.run_changes == (
        "changed lp1: power from -1.94 dBm to -1.84 dBm",
        "removed lp0 (A - B - C, 100G, 192 THz, -1.94 dBm)",
    )
    assert last.changes[0].startswith("changed 7 lightpaths")


def test_a_narrow_terminal_gets_the_changes_below_their_row(store, circuit, cli, monkeypatch):
    make(store, circuit)
    command = "history", "-i", store.folder / "lock", "--state", store.folder
    assert cli(*command).out.splitlines()[1].endswith("tally | added one (A - B - C, 100G, 191.35 THz, -1.94 dBm)")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    assert cli(*command).out.splitlines()[2:] == ["    tally", "    added one (A - B - C, 100G, 191.35 THz, -1.94 dBm)"]


def test_the_releases_revisions_are_described_and_once_claimed_no_plan_is_read_again(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(SCHEMA_1.read_text())
    with closing(Store(tmp_path)) as store:
        as_reader = history(store)
        assert as_reader[-1].changes[0].startswith("added ")
        assert as_reader[-1].capacity_gbps == 2 * sum(each.mode.rate_gbps for each in store.circuits(1)) > 0
        store.claim()
        monkeypatch.delattr(contents, "plain_circuits")
        assert history(store) == as_reader


def test_a_damaged_old_plan_costs_only_its_own_description(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(SCHEMA_1.read_text() + "UPDATE revisions SET circuits = '[{}]' WHERE id = 1;")
    with closing(Store(tmp_path)) as store:
        assert store.claim()
        assert (history(store)[-1].capacity_gbps, history(store)[-1].changes) == (None, ())
