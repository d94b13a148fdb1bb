import json
import math

import pytest

from support.outside import shared
from support.saved import save
from tightwave.planner import Lightpath, Plan, load_network, save_plan
from tightwave.planner.rmsa.job import build_plan


def report(cli, *arguments):
    outcome = cli("snr", *arguments, "--json")
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out)


@pytest.fixture
def plan(tmp_path):
    network = load_network("testbed5")
    lit = [
        Lightpath(route=("A", "B", "C"), mode="32GBd-100G", center_thz=center_thz, psd_uw_per_ghz=20)
        for center_thz in (191.35, 191.4, 191.45)
    ]
    save_plan(plan := build_plan(network, lit), tmp_path / "plan.json")
    return tmp_path / "plan.json", plan


def test_the_causes_add_up_in_both_conventions(cli):
    found = report(cli, "testbed5", "a", "C", "--mode", "32GBd-100G")
    noise = {cause: 10 ** (-db / 10) if db else 0 for cause, db in found["snr_db"].items()}
    assert (found["route"], found["km"]) == (["A", "B", "C"], 720)
    assert noise["total"] == pytest.approx(noise["ase"] + noise["nli"] + noise["transceiver"], rel=1e-3)
    assert found["osnr_db"]["line"] - found["snr_db"]["line"] == pytest.approx(10 * math.log10(32 / 12.5), abs=0.002)


def test_the_full_band_is_the_worst_channel_of_a_packed_link(cli):
    comb = [
        Lightpath(route=("A", "B"), mode="16GBd-112.5G", center_thz=191.3375 + 0.025 * index, psd_uw_per_ghz=15.03)
        for index in range(160)
    ]
    modes = {each["mode"]: each for each in report(cli, "link600", "A", "B", "--margin-db", 0)["modes"]}
    assert modes["16GBd-112.5G"]["margin_db"] == build_plan(load_network("link600"), comb).least_margin_db
    assert (modes["16GBd-112.5G"]["fits"], modes["16GBd-125G"]["fits"]) == (True, False)


def test_gnpys_published_figure_for_stockholm_to_gothenburg(cli, tmp_path):
    files = shared("gnpy/Sweden_OpenROADMv5_example_network.json"), shared("gnpy/eqpt_config_openroadm_ver5.json")
    cli("import", "gnpy", files[0], "-e", files[1], "-o", tmp_path / "n.json")
    found = report(cli, tmp_path / "n.json", "Stockholm", "Gothenburg", "--mode", "100 Gbit/s, 31.57 Gbaud, DP-QPSK")
    assert found["osnr_db"]["total"] == pytest.approx(19.18, abs=0.2)


def test_with_a_plan_its_own_lightpaths_are_shown(cli, plan):
    path, planned = plan
    found = report(cli, "testbed5", "C", "A", "--plan", path)
    assert [each["snr_db"] for each in found["lightpaths"]] == [each.snr_db for each in planned.lightpaths]
    assert found["center_thz"] == 191.4
    assert planned.lightpaths[0].id in cli("snr", "testbed5", "A", "C", "--plan", path).out


def test_a_pair_that_the_plan_lacks_gets_the_lowest_free_slot(cli, plan):
    found = report(cli, "testbed5", "A", "B", "--plan", plan[0], "--mode", "32GBd-100G")
    assert (found["center_thz"], found["lightpaths"]) == (191.5, [])


def test_via_and_psd(cli):
    usual, louder = (report(cli, "ring4", "A", "C", "--via", "D", "--mode", "32GBd-50G", "--psd", p) for p in (1, 10))
    assert usual["route"] == ["A", "D", "C"]
    assert louder["snr_db"]["ase"] - usual["snr_db"]["ase"] == pytest.approx(10, abs=0.002)


def test_a_way_that_doubles_back_is_shown(cli):
    assert "A > B > C > B, passes 'B' twice" in cli("snr", "testbed5", "A", "B", "--via", "C").err


def test_only_modes_with_ports_at_both_ends_are_listed(cli, tmp_path):
    text = "links: [{a: A, b: B, km: 80}]\nnodes: [{name: B, ports: [{count: 1, modes: [32GBd-50G]}]}]"
    assert [each["mode"] for each in report(cli, save(tmp_path / "n.yaml", text), "A", "B")["modes"]] == ["32GBd-50G"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["A", "X"], "unknown node 'X'"), (["A", "a"], "must all differ"), (["A", "B", "--mode", "x"], "unknown mode")],
)
def test_bad_input(cli, arguments, message):
    outcome = cli("snr", "ring4", *arguments)
    assert (outcome.code, message in outcome.err) == (2, True)


def test_check_tells_a_valid_plan_from_a_failed_one_and_from_bad_input(cli, plan, tmp_path):
    path, planned = plan
    assert "valid" in cli("check", "testbed5", path).out
    assert cli("check", "testbed5", path, "--margin-db", 20).code == 1
    assert cli("check", "testbed5", path, "--load", "nan").code == 2
    save(path, json.dumps(planned.model_dump() | {"guard_db": -50}))
    assert "guard_db: must be at least 0" in cli("check", "testbed5", path).err
    save_plan(Plan(lightpaths=[planned.lightpaths[0].replace(id=None)] * 2), path)
    assert "overlap" in cli("check", "testbed5", path).err
    assert cli("check", tmp_path / "absent.json").code == 2


def test_the_power_is_given_in_dbm_or_as_a_psd_but_not_both(cli):
    found = report(cli, "ring4", "A", "B", "--dbm=-2.5")
    assert {found["power_dbm"], *(each["power_dbm"] for each in found["modes"])} == {-2.5}
    assert (
        report(cli, "ring4", "A", "B", "--psd", found["psd_uw_per_ghz"], "--mode", found["mode"])["power_dbm"] == -2.5
    )
    assert "give --dbm or --psd, not both" in cli("snr", "ring4", "A", "B", "--dbm", 0, "--psd", 20).err
