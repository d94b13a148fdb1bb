"""Scans: their rows, their fit and their files, and the lightpath's way back from any point."""

import asyncio
import csv
import itertools

import pytest
from matplotlib.figure import Figure

from support.lab import configuration, emulator_of, inventory_of, lightpath, plan_of, rig, square
from support.outside import shared
from support.use_cases import apply, rollback
from tightwave.controller.app import observation
from tightwave.controller.app.context import Context
from tightwave.controller.app.scan import scan
from tightwave.controller.app.scan_requests import ScanRequest
from tightwave.controller.app.scan_result import ScanPoint, ScanResult
from tightwave.controller.controller import Controller
from tightwave.controller.northbound.scan_files import ScanFiles
from tightwave.controller.provisioning import heartbeat
from tightwave.drivers.device import Device
from tightwave.emulator import Fault
from tightwave.planner.io.network_file import load_network
from tightwave.planner.io.plan_file import load_plan, save_plan
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.units import to_db, to_linear

PAIR = square(links=[{"a": "A", "b": "B", "km": 240}], nodes=[{"name": name, "ports": 2} for name in "AB"])
LINE = square(
    links=[{"a": a, "b": b, "km": 240} for a, b in ("AB", "BC")], nodes=[{"name": n, "ports": 3} for n in "ABC"]
)
OURS, BESIDE = lightpath("AB", 0, id="ours"), lightpath("AB", 1, "200G", id="beside")


def steps(text):
    return dict(zip(("low", "high", "step"), map(float, text.split(":")), strict=True))


async def scanned(controller, dbm=None, thz=None, on_row=lambda _: None, **options):
    given = {"dbm": dbm and steps(dbm), "thz": thz and steps(thz)}
    return await scan(Context(controller), ScanRequest(**{"name": "ours", "samples": 1} | given | options), on_row)


def states(result):
    return [point.state for point in result.points]


def outages_beside(emulator):
    return [outage for outage in emulator.outages() if outage.signal.center_thz == BESIDE.center_thz]


def test_l3_one_command_sweeps_lab4_and_writes_rows_and_a_plot(tmp_path, cli):
    (path,) = load_plan(shared("cases/lab/one-lightpath.yaml")).lightpaths
    save_plan(plan_of(path.replace(id="=lp")), tmp_path / "plan.json")
    assert load_network("lab4") == load_network(shared("cases/lab/lab4.yaml"))
    with emulator_of("lab4", realistic=False, noise_db=0) as emulator:
        lab = "-i", emulator.write_inventory(tmp_path / "lab.json")
        cli("apply", tmp_path / "plan.json", "-y", *lab)
        before = configuration(emulator)
        sweep = "scan", "=lp", "--samples", 1, "-o", tmp_path / "sweep.csv", *lab
        unforced = cli(*sweep, "--dbm=-16:10:2", "--dry-run").out
        assert ("6 would be lit, 8 skipped" in unforced, "--force" in unforced) == (True, True)
        assert not (tmp_path / "sweep.csv").exists()
        outcome = cli(*sweep, "--dbm=-16:10:6.5", "--force", "-y")
        assert (outcome.code, configuration(emulator)) == (0, before)
    with (tmp_path / "sweep.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(float(row["power_dbm"]), row["center_thz"]) for row in rows] == [
        (-16 + 6.5 * n, "193.1") for n in range(5)
    ]
    assert [float(row["snr_db"]) for row in rows] == pytest.approx(
        [float(row["model_snr_db"]) for row in rows], abs=0.1
    )
    best_dbm = float(outcome.out.partition("Best power ")[2].split()[0])
    assert best_dbm == pytest.approx(float(unforced.partition("in this range is ")[2].split()[0]), abs=0.5)
    assert abs(best_dbm - 3.5) > 1, "the best power is the fit's, and not that of the best point"
    assert "point 2 of 5, -9.5 dBm: SNR" in outcome.err
    assert " left\n" in outcome.err
    assert (tmp_path / "sweep.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("-o", "x.csv"), "give one of --dbm"),
        (("--dbm=0:1", "-o", "x.csv"), "--dbm=-6:4:1"),
        (("--dbm=3:1:1", "-o", "x.csv"), "lower end first"),
        (("--dbm=0:1:0", "-o", "x.csv"), "step"),
        (("--dbm=0:nan:1", "-o", "x.csv"), "high"),
        (("--thz=191:196:0.001", "-o", "x.csv"), "5001 points"),
        (("--dbm=0:1:1", "-o", "x.png"), "the rows go into a CSV file"),
        (("--dbm=0:1:1", "-o", "nowhere/x.csv"), "folder does not exist"),
    ],
)
def test_a_wrong_command_is_refused_before_any_device_is_asked(cli, arguments, message):
    outcome = cli("scan", "ours", "-i", "absent.yaml", *arguments)
    assert (outcome.code, message in outcome.err) == (2, True), outcome.err


async def test_steps_touch_only_the_route_and_the_scan_is_one_entry_that_rollback_passes_over(tmp_path):
    async with rig(tmp_path, LINE, noise_db=0) as lab:
        controller, emulator = lab.controller, lab.emulator
        await apply(controller, plan_of(OURS))
        await apply(controller, plan_of(OURS, BESIDE, lightpath("BC", 0, id="far")))
        before, seen = configuration(emulator), []

        def on_row(point):
            seen.append((point, emulator.rpc_counts("roadm-C") + emulator.rpc_counts("xpdr-C"), lab.edits_sent()))

        edits_at_c = (emulator.rpc_counts("roadm-C") + emulator.rpc_counts("xpdr-C"))["edit-config"]
        result = await scanned(controller, "-24:6:6", on_row=on_row)
        assert states(result) == ["skipped", "measured", "measured", "measured", "skipped", "skipped"]
        assert "--force" in result.points[0].reason
        assert "ceiling" in result.points[-1].reason
        assert "The optimum lies above" in result.summary
        assert [point for point, _, _ in seen] == list(result.points)
        assert seen[0][2] < seen[1][2] < seen[2][2], "each row comes as soon as it is measured"
        assert seen[0][1] == emulator.rpc_counts("roadm-C") + emulator.rpc_counts("xpdr-C")
        assert seen[0][1]["edit-config"] == edits_at_c
        assert (configuration(emulator), emulator.outages()) == (before, [])
        assert ScanResult.model_validate_json(result.model_dump_json()) == result

        assert [each.action for each in controller.store.history()] == ["scan", "apply", "apply"]
        assert result.revision == 3
        assert [path.id for path in (await rollback(controller)).plan.lightpaths] == ["ours"]


async def test_force_never_costs_a_neighbour_its_margin_and_a_dark_point_is_a_row(tmp_path):
    async with rig(tmp_path, PAIR, realistic=False, waits={"light_s": 0.05}) as lab:
        await apply(lab.controller, plan_of(OURS, BESIDE))
        before = configuration(lab.emulator)
        result = await scanned(lab.controller, "-30:18:24", force=True)
        assert (states(result), result.points[0].margin_db < 0) == (["measured", "measured", "skipped"], True)
        assert "cost lightpath beside its margin" in result.points[2].reason

        result = await scanned(lab.controller, thz="191.402:191.502:0.05")
        assert [point.center_thz for point in result.points] == [191.4, 191.45, 191.5]
        assert "moved to the nearest" in result.warnings[0]
        assert (states(result), result.best_center_thz > 191.4) == (["skipped", "measured", "measured"], True)
        assert (configuration(lab.emulator), outages_beside(lab.emulator)) == (before, [])

        result = await scanned(lab.controller, thz="191.4:191.4:1")
        assert ("no point" in result.failure, result.revision) == (True, None)

        script = iter([lambda: lab.emulator.inject(Fault(kind="cut", link="A-B")), lab.emulator.clear, list])
        result = await scanned(lab.controller, "-6:-2:2", on_row=lambda _: next(script)())
        assert (states(result), result.failure) == (["measured", "unread", "measured"], None)
        assert (result.points[1].snr_db, result.points[1].reason) == (None, "A: dark; B: dark")


async def test_a_refusal_a_cancellation_or_a_full_disk_ends_the_scan_with_the_lightpath_back(tmp_path, monkeypatch):
    async with rig(tmp_path, PAIR) as lab:
        await apply(lab.controller, plan_of(OURS))
        before, lines = configuration(lab.emulator), []
        lab.controller.progress = lines.append

        def is_back():
            return (configuration(lab.emulator), lab.controller.store.pending()) == (before, [])

        refusal = Fault(kind="refuse", device="roadm-B")
        result = await scanned(lab.controller, "-8:-4:2", on_row=lambda _: lab.emulator.inject(refusal))
        assert (states(result), "roadm-B" in result.failure, "is back" in result.failure) == (["measured"], True, True)
        assert is_back()

        monkeypatch.setattr(heartbeat, "INTERVAL_S", 0.001)
        task = asyncio.create_task(scanned(lab.controller, "-8:-4:2", on_row=lambda _: task.cancel()))
        with pytest.raises(asyncio.CancelledError):
            await task
        assert is_back()
        assert "Lightpath ours is back as it was." in lines
        assert any(line.startswith("point 1 of 3, -8 dBm: powering up") for line in lines), "a long step is not silent"
        monkeypatch.undo()

        with pytest.raises(ZeroDivisionError):
            await scanned(lab.controller, "-8:-4:2", on_row=lambda _: 1 / 0)
        assert is_back()

        lab.emulator.inject(Fault(kind="reset", device="xpdr-A"))
        with pytest.raises(TightwaveError, match="not on the devices as it was applied"):
            await scanned(lab.controller, "-8:-4:2")


class Killed(BaseException):
    """Stands for SIGKILL: from then on the process does nothing more to any device."""


def kill_at(monkeypatch, count):
    """Let this many locks, edits and confirmations through."""
    calls = itertools.count()
    for real in (Device.lock, Device.send, Device.confirm):

        async def dying(device, *arguments, real=real):
            if next(calls) >= count:
                raise Killed
            await real(device, *arguments)

        monkeypatch.setattr(Device, real.__name__, dying)


@pytest.mark.parametrize(
    ("stepping", "counts"),
    [({"dbm": "-9:-5:4"}, range(4, 25, 4)), ({"thz": "191.45:191.475:0.025"}, range(9, 90, 35))],
    ids=["power", "frequency"],
)
async def test_after_a_kill_at_any_point_the_next_command_puts_the_lightpath_back(
    tmp_path, monkeypatch, stepping, counts
):
    async with emulator_of(PAIR, noise_db=0) as emulator, Controller(inventory_of(emulator), tmp_path) as controller:
        await apply(controller, plan_of(OURS, BESIDE))
        before, margins_db = configuration(emulator), emulator.margins_db()
        for count in counts:
            with monkeypatch.context() as patch:
                kill_at(patch, count)
                with pytest.raises(Killed):
                    await scanned(controller, **stepping)
            assert controller.store.pending()
            controller.store.release()
            if count == counts[-1]:
                assert "planned" in states(await scanned(controller, **stepping, dry_run=True))
                async with Controller(inventory_of(emulator), tmp_path) as another:
                    assert (await observation.measure(Context(another))).plan.drift == ()
            else:
                await controller.recover()
            assert (configuration(emulator), controller.store.pending()) == (before, []), count
            assert emulator.margins_db() == pytest.approx(margins_db), f"{count}: a ROADM holds another gain"
        assert outages_beside(emulator) == []


def result_of(powers_dbm, optimum_dbm, saturated=()):
    """Exact points of a link with an ASE of 22 dB at 0 dBm and transceivers of 21 dB."""

    def snr_db(dbm):
        nli = to_linear(-22 - 3 * optimum_dbm + 2 * dbm) / 2
        return 5.0 if dbm in saturated else -to_db(to_linear(-22 - dbm) + nli + to_linear(-21))

    points = (
        ScanPoint(
            power_dbm=dbm, center_thz=193.1, snr_db=snr_db(dbm), saturated=dbm in saturated, mode="m", state="measured"
        )
        for dbm in powers_dbm
    )
    return ScanResult.of("$a_{b$ <i>", "power_dbm", list(points))


def test_the_fit_finds_the_optimum_between_coarse_points_and_says_when_it_is_outside():
    result = result_of([-10, -3, 2, 4, 11], 1.3, saturated=[2])
    assert result.best_power_dbm == pytest.approx(1.3, abs=0.01)
    assert (result.fit.ase_snr_db, result.fit.other_snr_db) == pytest.approx((22, 21), abs=0.01)
    assert "lies" not in result.summary
    for powers_dbm, best_dbm, words in (
        ([-6, -4, -2, 0], 0, "above the powers that were measured; the fit puts it near +1.3 dBm"),
        ([3, 5, 7], 3, "below the powers that were measured"),
        ([-30, -25, -20], -20, "NLI not seen"),
        ([-2, 0], 0, "only the best point"),
    ):
        result = result_of(powers_dbm, 1.3)
        assert (result.best_power_dbm, words in result.summary) == (best_dbm, True), result.summary


def test_the_fit_takes_no_noise_for_nli():
    readings_db = {-16: 6.42, -14: 8.48, -12: 10.46, -10: 12.37}
    given = {"center_thz": 193.1, "spread_db": 0.1, "samples": 3, "mode": "m", "state": "measured"}
    points = [ScanPoint(power_dbm=dbm, snr_db=db, **given) for dbm, db in readings_db.items()]
    fit = ScanResult.of("ours", "power_dbm", points).fit
    assert (fit.ase_snr_db, fit.nli_snr_db, fit.optimum_dbm) == (pytest.approx(22.45, abs=0.1), None, None)


def test_a_scan_gives_rows_a_table_and_a_plot_whatever_its_name():
    result, figure = result_of([-6, -2, 2, 6], 1.3), Figure()
    assert [row["power_dbm"] for row in result.rows()] == [-6, -2, 2, 6]
    assert "&lt;i&gt;" in result._repr_html_()
    legend = " ".join(text.get_text() for text in result.plot(figure.add_subplot()).get_legend().get_texts())
    assert all(word in legend for word in ("Measured", "ASE", "NLI", "Best power, +1.3 dBm"))
    result_of([], 0).plot(figure.add_subplot())
    figure.draw_without_rendering()


def test_a_scan_that_lights_nothing_keeps_the_earlier_files(tmp_path):
    rows = tmp_path / "sweep.csv"
    rows.write_text("earlier")
    files = ScanFiles(rows)
    files.add(ScanPoint(power_dbm=9, center_thz=193.1, mode="100G", state="skipped", reason="above the ceiling"))
    assert "keeps the earlier scan" in files.plot(ScanResult.of("probe", "power_dbm", files.points))
    assert rows.read_text() == "earlier"
    files.add(ScanPoint(power_dbm=0, center_thz=193.1, mode="100G", state="measured", snr_db=20))
    assert [row["state"] for row in csv.DictReader(rows.read_text().splitlines())] == ["skipped", "measured"]
