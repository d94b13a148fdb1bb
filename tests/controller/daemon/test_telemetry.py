"""Readings, alarms, metrics and the live stream."""

import json
from contextlib import closing

import pytest
from prometheus_client.parser import text_string_to_metric_families

from support.lab import device_entry, lightpath, plan_of, square
from support.served import eventually, served
from tightwave.controller.app.views import picture
from tightwave.controller.daemon.snapshot import working_gbps
from tightwave.controller.store import readings
from tightwave.controller.store.store import Store
from tightwave.emulator import Fault


def metrics(api):
    families = text_string_to_metric_families(api.request("GET", "/metrics").text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def messages(response):
    frame = {}
    for line in response.iter_lines(decode_unicode=True):
        if line:
            frame.update([line.partition(": ")[::2]])
        elif "data" in frame:
            yield frame["event"], json.loads(frame["data"]), frame.get("id")
            frame = {}


def test_a_cut_shows_everywhere_and_so_does_its_repair(api, emulator):
    api.light(lightpath("AB", 0, id="hit"), lightpath("ABC", 1), lightpath("BC", 0, id="safe"))
    assert metrics(api)["tightwave_lightpaths", "ok"] == 3
    emulator.inject(Fault(kind="cut", link="A-B"))
    eventually(lambda: "link A-B is cut" in api.events("alarm"))
    links = {link["id"]: (link["health"], link["fill"]) for link in api.get("map")["links"]}
    assert links == {"A-B": ("cut", 0.2), "B-C": ("ok", 0.2), "C-D": ("idle", 0), "D-A": ("idle", 0)}
    assert (api.get("lightpaths/hit")["state"], api.get("lightpaths/safe")["state"]) == ("dark", "ok")
    assert api.get("status")["least_margin_db"] is None
    exposed = metrics(api)
    assert (exposed["tightwave_capacity_gbps",], exposed["tightwave_working_capacity_gbps",]) == (600, 200)
    assert "lightpaths dark: 2, with 0.4 Tb/s of 0.6 Tb/s" in api.events("alarm")
    eventually(lambda: api.get("trend")["points"][-1]["working_capacity_gbps"] <= 200)
    assert api.get("history")["revisions"][0]["capacity_gbps"] == 600
    assert exposed["tightwave_link_cut", "A-B"] == 1
    assert [key for key in exposed if key[0] == "tightwave_lightpath_margin_db" and "safe" not in key] == []
    emulator.clear()
    eventually(lambda: "link A-B is no longer seen as cut" in api.events("alarm"))
    eventually(lambda: api.get("lightpaths/hit/readings")["readings"][-1]["snr_db"])
    assert None in [point["snr_db"] for point in api.get("lightpaths/hit/readings")["readings"]]
    assert api.events("alarm").count("link A-B is cut") == 1


@pytest.mark.parametrize(
    ("dark", "expected_gbps"), [((), 500), ((0,), 400), ((0, 1), 200), ((2,), 300), ((0, 1, 2), 0)]
)
def test_a_pair_that_fails_takes_only_its_own_share_of_the_throughput(dark, expected_gbps):
    network = square(traffic=[{"a": "A", "b": "B"}, {"a": "C", "b": "D"}], demands=[{"a": "A", "b": "B", "gbps": 50}])
    views = picture(network, plan_of(lightpath("AB", 0), lightpath("AB", 1), lightpath("CD", 0))).lightpaths
    views = [view.replace(state="dark") if index in dark else view for index, view in enumerate(views)]
    assert working_gbps(network, views) == expected_gbps


def test_it_starts_while_devices_are_down_and_finds_them_later(emulator, tmp_path):
    names = [device["name"] for device in emulator.inventory["devices"]]
    for name in names:
        emulator.inject(Fault(kind="down", device=name))
    with served(emulator, tmp_path) as api:
        assert api.get("/healthz") == {"status": "ok"}
        eventually(lambda: api.get("status")["unreachable_devices"] == names)
        assert (api.get("lightpaths")["stale"], api.request("GET", "network").status_code) == (True, 503)
        assert names[0] in api.run("jobs/plan", state="failed")["error"]
        assert metrics(api)["tightwave_device_up", names[0]] == 0
        emulator.clear()
        eventually(lambda: not api.get("status")["stale"])
        assert all(device["reachable"] and device["dialect"] for device in api.get("devices")["devices"])


def test_old_readings_are_withdrawn_while_a_device_hangs(emulator, tmp_path):
    with served(emulator, tmp_path) as api:
        api.light(lightpath("AB", 0))
    with served(emulator, tmp_path, {"stale_s": 1, "rpc_s": 600}) as api:
        eventually(lambda: api.lightpaths()[0]["snr_db"])
        emulator.inject(Fault(kind="silent", device=device_entry(emulator, "A", roadm=False)["name"]))
        eventually(lambda: api.get("status")["stale"])
        (path,) = api.lightpaths()
        assert (path["snr_db"], path["state"], api.get("status")["working_gbps"]) == (None, "unknown", 0)
        assert metrics(api)["tightwave_readings_stale",] == 1


def test_drift_is_seen_without_a_change(emulator, tmp_path):
    with served(emulator, tmp_path, survey_s=0.2) as api:
        api.light(lightpath("ABC", 0))
        emulator.inject(Fault(kind="reset", device=device_entry(emulator, "B")["name"]))
        assert "is missing" in eventually(lambda: api.get("status")["drift"])[0]


def test_the_stream_follows_a_job_and_replays_missed_events(api):
    with api.request("GET", "stream", stream=True) as response:
        stream = messages(response)
        assert next(stream)[0] == "status"
        api.light(lightpath("AB", 0))
        states, lit, ids = [], [], []
        for name, data, id_ in stream:
            states += [data["state"]] if name == "job" else []
            lit += [data["lightpaths"]] if name == "status" else []
            ids += [id_] if name == "event" else []
            if name == "event" and "apply done" in data["message"]:
                break
    assert list(dict.fromkeys(states)) == ["queued", "running", "done"]
    assert lit[-1] == 1
    again = api.request("GET", f"stream?limit={len(ids)}", headers={"Last-Event-ID": ids[0]}, stream=True)
    assert [id_ for name, _, id_ in messages(again) if name == "event"] == ids[1:]


def test_readings_are_kept_within_their_bounds_and_a_dip_survives_thinning(tmp_path):
    paths = [lightpath("AB", index, id=f"p{index}", snr_db=20, margin_db=1) for index in range(4)]
    with closing(Store(tmp_path)) as store:
        store.claim()
        for second in range(60):
            margin_db = -3 if second == 45 else 1
            point = readings.TrendPoint(
                time=second, throughput_gbps=1, working_gbps=1, least_margin_db=margin_db, median_margin_db=1
            )
            readings.record(store, point, paths, keep_s=29.5, keep_rows=40)
        assert [point.time for point in readings.readings(store, "p0", 1000)] == list(range(50, 60))
        assert [point.time for point in readings.trend(store, 0, 1000)] == list(range(30, 60))
        assert [point.least_margin_db for point in readings.trend(store, 0, 3)] == [1, -3, 1]
