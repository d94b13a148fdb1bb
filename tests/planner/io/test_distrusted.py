import csv

from support.lab import lightpath, plan_of
from tightwave.planner.io.plan_file import plan_document, save_plan
from tightwave.planner.model.plan import Reading


def test_json_and_csv_say_what_is_distrusted_even_if_nothing_is(tmp_path):
    plan = plan_of(lightpath("AB", 0, readings=(Reading(node="A", distrusted=("esnr", "q")), Reading(node="B"))))
    assert [each["distrusted"] for each in plan_document(plan)["lightpaths"][0]["readings"]] == [["esnr", "q"], []]
    save_plan(plan, tmp_path / "status.csv")
    (row,) = csv.DictReader((tmp_path / "status.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row["a_distrusted"], row["b_distrusted"]) == ("esnr q", "")
