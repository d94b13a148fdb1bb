"""The headline is the capacity that is lit and working, and one rule gives a lightpath's state."""

import asyncio
import json
from unittest.mock import Mock

import pytest

from support.lab import device_entry, lightpath, plan_of, rig, square
from support.use_cases import apply, restore
from tightwave.controller.app import changes, observation, requests
from tightwave.controller.app.context import Context
from tightwave.controller.app.health import Capacity, state_of
from tightwave.controller.app.results import RestoreResult
from tightwave.controller.app.views import judged, picture
from tightwave.controller.daemon.alarms import Alarms
from tightwave.controller.daemon.snapshot import Diagnosis, Snapshot
from tightwave.controller.northbound.cli.status import print_readings
from tightwave.emulator import Fault
from tightwave.planner.model.plan import Reading
from tightwave.planner.model.wording import headline


def read(margin_db, id_="lp", **at_a):
    snr_db = None if margin_db is None else 7 + margin_db
    readings = Reading(node="A", snr_db=snr_db, **at_a), Reading(node="B", snr_db=20)
    return lightpath("AB", 0, id=id_, snr_db=snr_db, margin_db=margin_db, readings=readings).with_power(32)


async def command(cli, lab, *arguments):
    folder = lab.controller.store.folder
    where = "-i", lab.emulator.write_inventory(folder / "lab.json"), "--state", folder
    return await asyncio.to_thread(cli, *arguments, *where)


@pytest.mark.parametrize(
    ("path", "state", "working_gbps"),
    [
        (read(0.3), "ok", 200),
        (read(0.08), "thin", 200),
        (read(-0.1), "failing", 0),
        (read(5, settling=True), "settling", 0),
        (read(-2, settling=True), "settling", 0),
        (read(None, problem="dark", settling=True), "dark", 0),
        (read(None, problem="no frame: LOF"), "dark", 0),
        (read(None, problem="stale", settling=True), "unknown", 0),
    ],
)
def test_status_has_the_dashboards_states_and_only_a_settled_margin_works(path, state, working_gbps, capsys):
    assert state_of(path, 0.5) == state
    assert Capacity.of([(100, state)]).working_gbps == working_gbps
    print_readings(plan_of(path))
    assert capsys.readouterr().out.splitlines()[1].split()[3:6] == [state, "191.35000", "-1.94"]


def test_a_whole_error_stands_once_below_the_table_and_a_mean_has_its_spread(capsys):
    error = "device xpdr-A: no answer from 127.0.0.1:830 within 30 s; check that it is up"
    print_readings(plan_of(read(None, "one", problem=error), read(None, "two", problem=error), read(1, spread_db=0.12)))
    header, *rows, note = capsys.readouterr().out.splitlines()
    assert note == f"no SNR at A, on one, two: {error}"
    assert "Spread" in header
    assert rows[2].split()[-3:] == ["8.00", "0.12", "1.00"]


@pytest.mark.parametrize(
    ("working_gbps", "settling_gbps", "text"),
    [
        (None, 0, "1.2 Tb/s lit on 2 lightpaths"),
        (0, 1200, "1.2 Tb/s lit on 2 lightpaths, still settling"),
        (400, 800, "1.2 Tb/s lit on 2 lightpaths, 0.8 Tb/s of it still settling"),
        (0, 800, "0.8 Tb/s lit, of 1.2 Tb/s provisioned on 2 lightpaths, still settling"),
    ],
)
def test_what_is_settling_is_lit_but_is_not_called_working(working_gbps, settling_gbps, text):
    said = headline(1200, 2, 600, working_gbps=working_gbps, settling_gbps=settling_gbps)
    assert said == f"{text}; traffic-matrix throughput 0.6 Tb/s"


async def test_l1_one_lightpath_is_capacity_and_a_dark_or_failing_one_is_not_working(tmp_path, cli):
    async with rig(tmp_path, noise_db=0) as lab:
        context, first = Context(lab.controller), lightpath("AB", 0, "200G", id="first")
        change = await changes.apply(context, plan_of(first), requests.ApplyOptions())
        assert change.summary.startswith("1 added; 0.4 Tb/s lit and working on 1 lightpath; traffic-matrix")
        assert "0.4 Tb/s lit and working" in (await observation.measure(context)).summary
        assert (await command(cli, lab, "history")).out.splitlines()[1].split()[6] == "0.4"

        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        more = plan_of(first, lightpath("CD", 0), lightpath("DA", 0, "400G"))
        change = await changes.apply(context, more, requests.ApplyOptions(force=True))
        assert (change.capacity_gbps, change.working_capacity_gbps) == (1400, 200)
        summary = (await observation.measure(context)).summary
        assert summary.startswith("0.2 Tb/s lit and working, of 1.4 Tb/s provisioned on 3 lightpaths")
        assert "1 dark, 1 below threshold" in summary
        document = json.loads((await command(cli, lab, "status", "--json")).out)
        assert [document[f"{key}_gbps"] for key in ("capacity", "working_capacity", "throughput")] == [1400, 200, 0]


async def test_l7_a_partial_restoration_says_what_it_regained_and_who_is_short(tmp_path, cli):
    """Two channels cross the cut, and the way round has room for only one."""
    network = square(modes=square().modes[:1], spectrum={"slots": 8})
    async with rig(tmp_path, network, noise_db=0) as lab:
        await apply(lab.controller, plan_of(lightpath("AB", 0), lightpath("AB", 1), lightpath("CD", 0)))
        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        lab.controller.store.release()
        done = await command(cli, lab, "restore", "--yes", "--time-limit", "1")
        assert (done.code, "Done" in done.out) == (1, False)
        assert "0.4 Tb/s lit and working on 2 lightpaths" in done.out
        assert "Regained only 0.2 Tb/s of the 0.4 Tb/s lost; 1 pair still short" in done.out

        again = await restore(lab.controller)
        (pair,) = again.short_pairs
        assert (again.regained_gbps, again.short_gbps) == (0, 200)
        assert (pair.a, pair.b, pair.carried_gbps, pair.short_gbps) == ("A", "B", 100, 100)
        assert "A - B by 100 Gb/s" in again.summary
        assert RestoreResult.model_validate_json(again.model_dump_json()) == again

        lab.emulator.clear()
        mended = await restore(lab.controller)
        assert (mended.outcome, mended.short_pairs, mended.failure) == ("Regained all 0.2 Tb/s", (), None)


async def test_l7_a_cut_lightpath_that_is_out_of_reach_leaves_its_pair_short(tmp_path):
    async with rig(tmp_path) as lab:
        await apply(lab.controller, plan_of(lightpath("ABC", 0, id="far"), lightpath("AB", 1)))
        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        lab.emulator.inject(Fault(kind="down", device=device_entry(lab.emulator, "C", roadm=False)["name"]))
        result = await restore(lab.controller)
        (pair,) = result.short_pairs
        assert (pair.a, pair.b, pair.short_gbps, pair.reason) == ("A", "C", 100, "lightpath far stays cut")
        lit_gbps = result.change.capacity_gbps - 200
        assert lit_gbps >= 200
        assert (result.change.plan.capacity_gbps, result.change.working_capacity_gbps) == (lit_gbps + 200, lit_gbps)


def test_a_settling_reading_neither_raises_nor_clears_an_alarm_and_gives_no_least_margin():
    broadcast = Mock()
    alarms, (view,) = Alarms(broadcast), picture(square(), plan_of(read(1))).lightpaths

    def review(path):
        broadcast.reset_mock()
        snapshot = Snapshot(1, 0, Diagnosis(), [judged(view, path, 0.5)], [], 0, False, 10, None)
        alarms.review(snapshot)
        return snapshot.status.least_margin_db, [call.args[2] for call in broadcast.note.call_args_list]

    assert review(read(-2, settling=True)) == (None, [])
    assert review(read(-2)) == (-2, ["lightpaths below threshold: 1, with 0.2 Tb/s of 0.2 Tb/s"])
    assert review(read(2, settling=True)) == (None, [])
    assert review(read(2)) == (2, ["no lightpath is below threshold any more"])
