import csv

import pytest

from support.lab import lightpath, square
from tightwave.planner import InputError, Lightpath, Plan, load_plan, plan_faults, save_plan
from tightwave.planner.io.documents import read_document, write_document
from tightwave.planner.rmsa.job import build_plan

LIGHTPATH = Lightpath(
    id="lp", route=("Zürich", "B", "C"), mode="m", center_thz=193.1, psd_uw_per_ghz=20, margin_db=-1.5
)
READINGS = [{"node": "C", "snr_db": None, "problem": "dark"}, {"node": "Zürich", "snr_db": 17.25, "source": "esnr"}]


def exported(tmp_path, *lightpaths):
    save_plan(Plan(lightpaths=lightpaths), tmp_path / "plan.CSV")
    with (tmp_path / "plan.CSV").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("suffix", ["json", "yaml"])
def test_a_status_survives_saving(tmp_path, suffix):
    plan = Plan(throughput_gbps=200, lightpaths=(LIGHTPATH.replace(readings=READINGS, ports=("p1", None)),))
    save_plan(plan, tmp_path / f"plan.{suffix}")
    assert load_plan(tmp_path / f"plan.{suffix}") == plan


def test_csv_has_a_row_for_each_lightpath_and_numbers_stay_numbers(tmp_path):
    (row,) = exported(tmp_path, LIGHTPATH)
    assert (row["a"], row["b"], row["route"]) == ("Zürich", "C", "Zürich > B > C")
    assert (row["center_thz"], row["margin_db"], row["snr_db"]) == ("193.1", "-1.5", "")
    assert "a_snr_db" not in row


def test_csv_of_a_status_has_each_ends_reading(tmp_path):
    (row,) = exported(tmp_path, LIGHTPATH.replace(readings=READINGS))
    assert (row["a_snr_db"], row["a_source"], row["b_snr_db"], row["b_problem"]) == ("17.25", "esnr", "", "dark")


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2", "@SUM(A1)", " =A1"])
def test_a_name_that_looks_like_a_formula_stays_text(tmp_path, name):
    (row,) = exported(tmp_path, LIGHTPATH.replace(id=name, mode=f"x;{name}", route=(name, "B")))
    assert (row["id"], row["a"], row["route"], row["mode"]) == (f"'{name}", f"'{name}", f"'{name} > B", f"x;'{name}")


def test_csv_is_read_back_with_its_settings_and_an_edited_power(tmp_path):
    path = LIGHTPATH.replace(id="=1", ports=("-p", None), pinned=True, margin_db=None).with_power(32)
    exported(tmp_path, path.replace(readings=READINGS))
    file = tmp_path / "plan.CSV"
    assert load_plan(file).lightpaths == (path,)
    file.write_text(file.read_text().replace("-1.94", "0"))
    assert load_plan(file).lightpaths[0].with_power(32).psd_uw_per_ghz == 31.25


def test_csv_that_is_written_by_hand_needs_four_columns(tmp_path):
    (file := tmp_path / "plan.csv").write_text("Route;Mode;center_thz;power_dbm\nA>B;100G;191,35;-2,5 dBm\n")
    assert load_plan(file).lightpaths == (Lightpath(route=("A", "B"), mode="100G", center_thz=191.35, power_dbm=-2.5),)
    for text, cause in (
        ("a,b,km\nA,B,80\n", "needs the columns route"),
        ("route,mode,center_thz\nA > B,100G,191.35\n", "line 2: power_dbm: is missing"),
        ("b,route,mode,center_thz,power_dbm\nC,A > B,100G,191.35,0\n", "line 2: b is 'C'"),
    ):
        file.write_text(text)
        with pytest.raises(InputError, match=cause):
            load_plan(file)


NETWORK = square()


def edited(tmp_path, suffix="json", without=(), **changes):
    """The lightpath of one of our files, after someone has edited that."""
    path = tmp_path / f"plan.{suffix}"
    save_plan(build_plan(NETWORK, [lightpath("AB", 0)]), path)
    document = read_document(path)
    assert document["capacity_gbps"] == 200
    (entry,) = document["lightpaths"]
    assert (entry["psd_uw_per_ghz"], entry["power_dbm"]) == (20, -1.94)
    document["lightpaths"] = [{key: value for key, value in (entry | changes).items() if key not in without}]
    write_document(path, document)
    return load_plan(path)


@pytest.mark.parametrize("suffix", ["json", "yaml"])
@pytest.mark.parametrize(
    ("edit", "psd", "power_dbm"),
    [
        ({}, 20, -1.94),
        ({"power_dbm": 0}, 31.25, 0),
        ({"power_dbm": 0, "mode": "200G"}, 31.25, 0),
        ({"power_dbm": 0, "without": ["psd_uw_per_ghz"]}, 31.25, 0),
        ({"power_dbm": 0, "psd_uw_per_ghz": 31.25}, 31.25, 0),
        ({"psd_uw_per_ghz": 10}, 10, -4.95),
        ({"without": ["power_dbm"]}, 20, -1.94),
        ({"mode": "200G"}, 20, -1.94),
    ],
)
def test_l2_whichever_of_power_and_psd_is_edited_counts(tmp_path, suffix, edit, psd, power_dbm):
    plan = edited(tmp_path, suffix, **edit)
    assert plan_faults(NETWORK, plan) == []
    (path,) = plan.completed(NETWORK).lightpaths
    assert (path.psd_uw_per_ghz, path.power_dbm) == (psd, power_dbm)


@pytest.mark.parametrize("edit", [{"psd_uw_per_ghz": 10}, {"without": ["stamp"]}])
def test_a_power_and_a_psd_that_disagree_are_refused_if_neither_is_known_to_be_older(tmp_path, edit):
    (fault,) = plan_faults(NETWORK, edited(tmp_path, power_dbm=0, **edit))
    assert "power_dbm is 0, but a psd_uw_per_ghz of" in fault


def test_a_lightpath_needs_a_power_or_a_psd(tmp_path):
    with pytest.raises(InputError, match=r"lightpaths\[0\].power_dbm: is missing; give it, or psd_uw_per_ghz"):
        edited(tmp_path, without=["power_dbm", "psd_uw_per_ghz"])


@pytest.mark.parametrize("copy", [Lightpath.replace, lambda path, **changes: path.model_copy(update=changes)])
def test_a_copy_keeps_no_stale_power(copy):
    path = lightpath("AB", 0).with_power(32)
    assert copy(path, pinned=True).power_dbm == -1.94
    assert copy(path, psd_uw_per_ghz=10).power_dbm is None
    assert copy(path, mode="wide").with_power(64).power_dbm == 1.07
    assert copy(path, mode="wide", power_dbm=-1.94).with_power(64).power_dbm == -1.94
    louder = copy(copy(path, power_dbm=0), mode="200G")
    assert Lightpath.model_validate_json(louder.model_dump_json()).with_power(32).psd_uw_per_ghz == 31.25
