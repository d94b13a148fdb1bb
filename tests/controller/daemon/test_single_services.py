"""Single services, through the API and from the command line."""

import json

import pytest

from support.lab import configuration, lightpath
from support.served import eventually
from tightwave.controller.northbound.cli.service import _gbps
from tightwave.emulator import Fault

WISH = {"a": "A", "b": "B", "gbps": 300, "name": "camera/feed"}
ADDRESS = "services/camera%2Ffeed"


def own_lightpaths(api):
    keys = ("id", "route", "mode", "center_thz", "psd_uw_per_ghz", "ports")
    return [{key: path[key] for key in keys} for path in api.lightpaths() if path["service"] == WISH["name"]]


def test_a_service_is_made_released_kept_through_replanning_and_restored(api, emulator):
    api.light(lightpath("AB", 0, id="first"))
    before = configuration(emulator)
    api.run("services", WISH)
    service, lit = api.get(ADDRESS), own_lightpaths(api)
    assert 300 <= service["provisioned_gbps"] <= 400
    assert service["lightpaths"] == [path["id"] for path in lit]
    assert len(emulator.margins_db()) == 2 * (1 + len(lit))

    edits = emulator.rpc_counts()["edit-config"]
    assert api.run("services", WISH | {"a": "B", "b": "A"})["revision"] is None
    assert "choose another name" in api.run("services", WISH | {"gbps": 100}, state="failed")["error"]
    assert "no room for 9000" in api.run("services", {"a": "A", "b": "C", "gbps": 9000}, state="failed")["error"]
    without = api.upload(lightpath("AB", 0, id="first"))
    assert api.get(f"plans/{without}/preview")["ended_services"] == [WISH["name"]]
    assert "lacks the services" in api.run("jobs/apply", {"plan": without}, state="failed")["error"]
    assert emulator.rpc_counts()["edit-config"] == edits

    released = api.run(ADDRESS, method="DELETE", key="bye")
    assert api.run(ADDRESS, method="DELETE", key="bye") == released
    assert api.get("services") == {"services": []}
    assert configuration(emulator) == before
    alone = api.run("jobs/rollback")
    assert api.get(ADDRESS) == service

    for job, options in (("plan", {"from_scratch": True}), ("plan", {"method": "paper"}), ("tune", {"samples": 2})):
        if plan := api.run(f"jobs/{job}", {"iterations": 2000} | options)["plan"]:
            api.run("jobs/apply", {"plan": plan})
        assert len(api.lightpaths()) > len(lit) + 1
        assert own_lightpaths(api) == lit

    assert "warning: this ends the service 'camera/feed'" in api.run("jobs/rollback", {"revision": 1})["progress"]
    api.run("jobs/rollback", {"revision": alone["revision"]})
    emulator.inject(Fault(kind="cut", link="A-B"))
    eventually(lambda: api.get("status")["failed_links"] == ["A-B"])
    assert "restore those first" in api.run("services", WISH | {"name": "other"}, state="failed")["error"]
    api.run("jobs/restore")
    assert api.get(ADDRESS)["provisioned_gbps"] >= 300
    assert {
        (tuple(sorted(path["route"])), path["state"], path["service"]) for path in api.lightpaths() if path["service"]
    } == {(tuple("ABCD"), "ok", WISH["name"])}


@pytest.mark.parametrize("through_server", [False, True])
def test_the_command_line(emulator, tmp_path, cli, request, through_server):
    api = request.getfixturevalue("api") if through_server else None
    where = ["-i", emulator.write_inventory(tmp_path / "lab.json"), "--state", tmp_path / "state"]
    dark = configuration(emulator)
    assert "Dry run: 1 added" in cli("service", "add", "a", "c", "200G", "--dry-run", *where).out
    assert configuration(emulator) == dark
    for rate in ("200G", "0.2 Tb/s"):
        added = cli("service", "add", "a", "c", rate, "--yes", *where)
        assert added.out.startswith("Service A-C-200G: 200 Gb/s between A and C, on 1 lightpath. "), added.err
        assert "In all, 0.4 Tb/s lit" in added.out
    assert len(emulator.margins_db()) == 2
    assert [each["name"] for each in json.loads(cli("service", "list", "--json", *where).out)] == ["A-C-200G"]
    assert "A-C-200G" in cli("service", "list", *where).out
    assert cli("service", "add", "A", "C", "9T", "--yes", *where).code == 1
    assert cli("service", "add", "A", "C", "fast", "--yes", *where).code == 2
    (tmp_path / "empty.json").write_text('{"lightpaths": []}')
    assert "warning: this ends the service 'A-C-200G'" in cli("apply", tmp_path / "empty.json", "--dry-run", *where).err
    mistyped = cli("service", "release", "A-C-200", "--yes", *where)
    assert (mistyped.code, "did you mean 'A-C-200G'" in mistyped.err) == (2, True)
    released = cli("service", "release", "A-C-200G", "--yes", *where)
    assert released.out == "Released A-C-200G: 1 removed. In all, 0 Tb/s lit on 0 lightpaths\n"
    assert configuration(emulator) == dark
    if api:
        assert api.get("jobs")["jobs"][0]["kind"] == "release-service"


def test_a_rate_is_the_same_in_either_unit():
    assert [_gbps(f"{gbps / 1000}T") for gbps in range(10, 10_000, 10)] == list(range(10, 10_000, 10))
