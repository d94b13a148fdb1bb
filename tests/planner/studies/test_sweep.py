import csv
import os
import signal
import subprocess
import sys

import pytest

from tightwave.planner import load_network, load_plan, plan_faults, save_network
from tightwave.planner.io.sheets import write_csv

RING = ("ring4", "--baud", 32, "--jobs", 1)


def rows(folder):
    with (folder / "results.csv").open() as file:
        return list(csv.DictReader(file))


def test_a_grid_is_planned_then_resumed_and_widened(cli, tmp_path):
    command = ("sweep", *RING, "-o", tmp_path, "--methods", "paper", "--seeds", "0-1")
    first = cli(*command, "--loads", "0.4,1")
    assert first.code == 0, first.err
    assert "[4/4]" in first.err
    before = rows(tmp_path)
    assert [(row["load"], row["seed"]) for row in before] == [("0.4", "0"), ("0.4", "1"), ("1.0", "0"), ("1.0", "1")]
    for row in before:
        plan = load_plan(tmp_path / row["plan"])
        assert plan.throughput_gbps == float(row["throughput_gbps"])
        assert not plan_faults(load_network("ring4"), plan, guard_db=0.5, load=float(row["load"]))

    (tmp_path / before[0]["plan"]).unlink()
    second = cli(*command, "--loads", "0.4,1", "--loads", "0.6")
    assert "resuming: 3 of 6" in second.err
    assert len(rows(tmp_path)) == 6
    assert all(row in rows(tmp_path) for row in before[1:])

    other = cli(*command, "--margin-db", 1)
    assert other.code == 2
    assert "holds a sweep with another margin_db" in other.err
    assert len(rows(tmp_path)) == 6


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_sweep_leaves_no_worker_and_resumes(cli, tmp_path, how):
    arguments = ["sweep", *map(str, RING), "-o", str(tmp_path), "--method", "paper", "--worst-case", "--seeds"]
    program = "from tightwave.controller.northbound.cli.main import main; import signal as s; "
    program += "s.signal(s.SIGINT, s.default_int_handler); main()"
    with subprocess.Popen(
        [sys.executable, "-c", program, *arguments, "0-999"], stderr=subprocess.PIPE, text=True
    ) as run:
        assert run.stderr.readline().startswith("[1/1000]")
        os.kill(run.pid, how)
        assert "Traceback" not in run.stderr.read()  # the pipe closes only when the workers have ended too
    assert run.returncode != 0
    done = [row["seed"] for row in rows(tmp_path)]
    assert 1 <= len(done) < 1000
    assert "resuming: 1 of 1" in cli(*arguments, done[0]).err


def test_a_run_without_a_plan_is_recorded_as_text(cli, tmp_path):
    ring = load_network("ring4")
    save_network(
        ring.replace(name="=1+1", traffic=[{"a": a, "b": b} for a, b in ring.weight_by_pair]), tmp_path / "ring.json"
    )
    outcome = cli("sweep", tmp_path / "ring.json", *RING[1:], "-o", tmp_path, "--method", "paper", "--loads", "0.07,1")
    assert outcome.code == 1
    assert "1 of 2 runs gave no plan" in outcome.err
    failed, planned = rows(tmp_path)
    assert failed["error"].startswith("'=1+1: ")
    assert not planned["error"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--loads", "0.2,2"), "--loads: '2': must be less than or equal to 1"),
        (("--loads", "nan"), "--loads: 'nan'"),
        (("--methods", "papr"), "--methods: 'papr'"),
        (("--seeds", "5-1"), "--seeds: '5-1': must rise"),
        (("--seeds", "1", "--seed", "2"), "--seeds: cannot go with --seed"),
        (("--seeds", "0-9000", "--loads", "0.5,1"), "18,002 runs"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(cli, tmp_path, flags, message):
    outcome = cli("sweep", "ring4", "-o", tmp_path / "out", *flags)
    assert outcome.code == 2
    assert message in outcome.err
    assert not (tmp_path / "out").exists()


def test_someone_elses_results_are_not_overwritten(cli, tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    assert cli("sweep", "ring4", "-o", tmp_path).code == 2
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_a_name_inside_an_error_is_no_formula_where_semicolons_split_cells(tmp_path):
    write_csv(tmp_path / "results.csv", ["error", "margin"], [["no way to x;=1+1", -1.5]])
    assert (tmp_path / "results.csv").read_text() == "error,margin\nno way to x;'=1+1,-1.5\n"
