"""Programs written against the release keep working: whatever it offered them is still there."""

import copy
import json
from pathlib import Path

import pytest

from support import surface
from support.release import CURRENT
from support.surface import Surface, broken_promises, note_api


def read_surface(installation, output):
    installation.run("python", "-P", surface.__file__, output)
    found = json.loads(output.read_text())
    return found["surface"], [Path(each) for each in found["files"]]


def test_everything_that_the_release_offered_is_still_there(release, tmp_path):
    old, old_files = read_surface(release, tmp_path / "old.json")
    new, new_files = read_surface(CURRENT, tmp_path / "new.json")
    assert {each.is_relative_to(release.programs.parent) for each in old_files} == {True}
    assert {each.is_relative_to(release.programs.parent) for each in new_files} == {False}
    broken = broken_promises(old, new)
    assert not broken, "\n".join(broken)

    # One of each kind, so that a part of the surface cannot go unread without notice.
    for place, aspect, value in [
        ("command tune --rounds", "default", "6"),
        ("command service add argument 3", "takes_value", True),
        ("command status --state", "has", ["the variable TIGHTWAVE_STATE"]),
        ("route GET /api/v1/jobs/{id} query wait_s", "accepts", ["integer", "number"]),
        ("route POST /api/v1/services body application/json $", "requires", ["a", "b", "gbps"]),
        ("route GET /api/v1/history reply 200 application/json $.revisions[].outcome", "gives", ["string"]),
        ("file Inventory.devices[].quirks.power_scale", "default", "1"),
        ("file TokenFile.tokens[].read_only", "default", "false"),
        ("output of inspect[].line_ports[]", "has", ["str"]),
        ("output of fault outages[].signal.center_thz", "has", ["float"]),
        ("metric tightwave_lightpath_snr_db", "labels", ["a", "b", "lightpath"]),
        ("emulator inventory.power_ceiling", "value", '"none"'),
        ("python tightwave.emulator.EmulatorOptions().noise_db", "default", "0.1"),
        ("python tightwave.emulator.Emulator.inventory", "kind", "attribute"),
        ("python tightwave.controller.Lab.apply", "kind", "coroutine"),
        ("python tightwave.planner.plan_faults(load)", "default", "1.0"),
        ("entry point pytest11 tightwave", "has", ["tightwave_emulator"]),
    ]:
        assert old[place][aspect] == value, place
        assert broken_promises(old, {key: each for key, each in new.items() if key != place}) == [f"{place}: is gone"]


@pytest.mark.parametrize(
    ("aspect", "old", "harmless", "breaking"),
    [
        ("default", "0.5", "0.5", "1.0"),
        ("default", "0.5", "0.5", None),
        ("default", '[{"a": 1}]', '[{"a": 1, "b": null}]', '[{"a": 1, "b": 0}]'),
        ("accepts", ["paper", "ilp"], ["search", "ilp", "paper"], ["paper"]),
        ("accepts", None, None, ["paper"]),
        ("has", ["InputError"], ["InputError", "ValueError"], ["ValueError"]),
        ("requires", ["a"], None, ["a", "b"]),
        ("requires", None, [], ["a"]),
        ("gives", ["null", "string"], ["string"], ["null", "number"]),
        ("order", ["plan", "path"], ["plan", "path", "force"], ["plan", "force", "path"]),
        ("minimum", 0, -1, 1),
        ("maximum", 10, None, 9),
        ("maximum", None, None, 9),
    ],
)
def test_only_a_change_that_a_program_could_notice_breaks_the_promise(aspect, old, harmless, breaking):
    def facts(value):
        return {"place": {} if value is None else {aspect: value}}

    assert not broken_promises(facts(old), facts(harmless) | {"a new place": {}})
    assert len(broken_promises(facts(old), facts(breaking))) == 1


def test_a_field_is_followed_through_references_and_lists():
    def described(document):
        note_api(found := Surface(), document)
        return found

    jobs = {"type": "array", "items": {"anyOf": [{"$ref": "#/models/Job"}, {"type": "null"}]}}
    reply = {"content": {"application/json": {"schema": jobs}}}
    old = {
        "paths": {"/jobs": {"get": {"operationId": "jobs", "responses": {"200": reply}}}},
        "models": {"Job": {"type": "object", "properties": {"id": {"type": "integer"}, "state": {"type": "string"}}}},
    }
    new = copy.deepcopy(old)
    new["models"]["Job"]["properties"] = {"id": {"type": "string"}, "status": {"type": "string"}}
    assert broken_promises(described(old), described(new)) == [
        "route GET /jobs reply 200 application/json $[].id: gives: was ['integer'], is ['string']",
        "route GET /jobs reply 200 application/json $[].state: is gone",
    ]
