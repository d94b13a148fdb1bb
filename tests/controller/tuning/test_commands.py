"""`demo` and `tune` as users run them, judged by the independent checker."""

import json
import signal
import subprocess
import tempfile

import pytest

from support.lab import TIGHTWAVE, emulator_of, lightpath, square
from support.outside import check_plan
from support.plants import LINE
from tightwave.planner import PlanOptions, load_network, plan_network, save_network
from tightwave.planner.qot.budget import noise_budget

BUDGET = "--iterations", 300_000, "--time-limit", 600


def test_the_demo_shows_a_gain_leaves_nothing_behind_and_its_plan_holds_in_truth(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = cli("demo", "-o", "plan.json", *BUDGET)
    assert result.code == 0, result.err
    before, after = (float(line.split("Tb/s")[1].split()[-1]) for line in result.out.splitlines()[1:3])
    assert result.out.splitlines()[1].startswith("Flat 2 dB margin")
    flat = plan_network(load_network("testbed5"), PlanOptions(margin_db=2, iterations=BUDGET[1], time_limit_s=600))
    assert before >= 0.97 * flat.throughput_gbps / 1e3, "the baseline is weaker than the planner without tuning"
    assert after > 1.05 * before
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]
    verdict = check_plan("testbed5-truth", tmp_path / "plan.json", "--truth", "--margin-db", 0.4)
    assert verdict["valid"], verdict
    assert verdict["throughput_gbps"] == after * 1e3


def test_the_demo_starts_from_the_guard_alone_where_no_plan_has_the_flat_margin(cli, tmp_path):
    path = lightpath("AB", 0, "32GBd-100G")
    (snr_db,) = noise_budget(LINE, [path]).snr_db
    mode = LINE.mode_by_id[path.mode].replace(required_snr_db=snr_db - 1.9)
    save_network(LINE.replace(modes=[mode], psd_range_uw_per_ghz=None), tmp_path / "line.json")
    result = cli("demo", tmp_path / "line.json", "--method", "paper")
    assert result.code == 0, result.err
    assert "no plan has that margin" in result.err
    assert result.out.splitlines()[1].startswith("Flat 0.5 dB margin")
    assert "0.8 Tb/s" in result.out.splitlines()[2]


def test_tune_asks_first_and_writes_a_plan_a_report_and_a_calibrated_network(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with emulator_of(square(), square(amplifier={"noise_figure_db": 6.5})) as emulator, open("no", "w+") as no_answer:
        emulator.write_inventory("lab.json")
        monkeypatch.setattr("sys.stdin", no_answer)
        refused = cli("tune", "-i", "lab.json", *BUDGET)
        assert (refused.code, emulator.rpc_counts()["edit-config"]) == (1, 0)
        assert "pass --yes" in refused.err
        assert cli("tune", "-i", "lab.json", "--yes", "-o", "lab.json").code == 2

        result = cli("tune", "-i", "lab.json", "--yes", "-o", "plan.json", "--report", "run.html", *BUDGET)
        assert result.code == 0, result.err
        assert 2 * len(json.loads((tmp_path / "plan.json").read_text())["lightpaths"]) == len(emulator.margins_db())
        assert "calibrated on" in (tmp_path / "run.html").read_text()
        assert cli("discover", "-i", "lab.json", "--calibrated", "-o", "fitted.json").code == 0
    fitted = json.loads((tmp_path / "fitted.json").read_text())
    for link in fitted["links"]:
        assert 0 < float(fitted["description"].partition(f"{link['a']}-{link['b']} ")[2][:4]) < 0.5
        assert link["noise_figure_db"] == pytest.approx(6.5, abs=0.4)


def test_a_watch_that_is_stopped_leaves_the_network_lit_and_writes_its_plan(tmp_path):
    with emulator_of() as emulator:
        inventory, plan = emulator.write_inventory(tmp_path / "lab.json"), tmp_path / "plan.json"
        command = [TIGHTWAVE, "tune", "-i", inventory, "--yes", "--watch", "--method", "paper", "-o", plan]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert "watching\n" in process.stderr
            finally:
                process.send_signal(signal.SIGTERM)
        assert process.returncode == 0
        assert 2 * len(json.loads(plan.read_text())["lightpaths"]) == len(emulator.margins_db()) > 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("tune", "-i", "lab.json", "--samples", 0), "--samples: must be"),
        (("tune", "-i", "lab.json", "--interval-s", -1), "--interval-s: must be"),
        (("tune", "-i", "lab.json", "-o", "nowhere/plan.json"), "cannot write"),
        (("demo", "testbed6"), "no such example"),
        (("demo", "ring4", "--truth", "testbed5"), "the same links"),
    ],
)
def test_bad_input_names_its_place(cli, arguments, message):
    result = cli(*arguments)
    assert result.code == 2
    assert message in result.err
