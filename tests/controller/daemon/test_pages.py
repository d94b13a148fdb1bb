"""The dashboard and the report, in headless Chromium."""

import csv
import json
import re

import pytest

from support.browser import chromium
from support.lab import emulator_of, lightpath, plan_of, square
from support.served import READER, WRITER, served
from tightwave.controller.app.map_layout import positions
from tightwave.controller.app.views import picture
from tightwave.controller.northbound.cli.serve import fibre_operations
from tightwave.controller.northbound.dashboard.report import write_report
from tightwave.controller.store.store import Event
from tightwave.emulator import Fault
from tightwave.planner import load_network
from tightwave.planner.qot.budget import noise_budget

TAG = "<img src=x onerror=f()>"
END_OF_SCRIPT = "</script><b>$data"


@pytest.fixture(scope="module")
def browser():
    with chromium() as page:
        yield page


@pytest.fixture
def page(browser):
    browser.driver.get("about:blank")
    browser.resize(1440)
    browser.errors()
    return browser


def with_odd_names(**changes):
    ring = [TAG, "B", "C", "D"]
    links = [{"a": a, "b": b, "km": 240} for a, b in zip(ring, ring[1:] + ring[:1], strict=True)]
    return square(name=END_OF_SCRIPT, links=links, nodes=[{"name": name, "ports": 6} for name in ring], **changes)


def column(page, name):
    return page.texts(f".rows td.{name}")


def confirm(page, outcome):
    page.click("#confirm")
    page.until_text("#outcome", outcome)
    page.click("#dismiss")


def upload(page, path):
    page.find("[name=file]").send_keys(str(path))
    page.click("#confirm")


def test_log_in_plan_preview_apply_and_see_a_cut(page, tmp_path):
    with emulator_of(with_odd_names()) as emulator:
        with served(emulator, tmp_path, poll_s=0.5) as api:
            page.driver.get(api.url)
            page.click("#token")
            page.find("#token").send_keys(WRITER + "\n")
            page.until_text("#freshness", "live")
            page.until_text("#map .node text", TAG)

            page.click("#open-plan")
            page.fill(method="paper")
            page.click("#confirm")
            page.until_text(".changes", TAG)
            changes = page.texts(".changes")[0].splitlines()
            assert not emulator.margins_db()
            page.click("#confirm")
            page.until_text("#outcome", f"{len(changes)} added")
            page.click("#dismiss")

            page.until(lambda: len(column(page, "snr")) == len(changes) and "–" not in column(page, "snr"))
            assert len(emulator.margins_db()) == 2 * len(changes)
            assert all(15 < float(snr_db) < 24 for snr_db in column(page, "snr"))
            page.find("#spectrum .channel .threshold")
            page.find("#margin-trend .line.least")

            emulator.inject(Fault(kind="cut", link=f"{TAG}-B"))
            page.until_text("#banners", f"Fibre cut on {TAG}-B")
            page.until_text("#map .badge.cut", "CUT")
            page.find("#filter").send_keys("dark")
            page.until(lambda: set(column(page, "state")) == {"dark"})
            assert len(column(page, "state")) < len(changes)
            for tab, text in (("history", "apply"), ("devices", TAG), ("services", "None"), ("events", "is cut")):
                page.click(f"#tab-{tab}")
                page.until_text("#activity", text)

            assert page.texts("#name") == [END_OF_SCRIPT]
            assert page.texts("img, #name b") == []
            assert page.errors() == []
        page.until_text("#banners", "This data is stale")


def test_a_service_is_added_released_and_brought_back(page, api, emulator):
    page.driver.get(f"{api.url}/#token={WRITER}")
    page.find("#map .node")
    page.click("#open-service")
    page.fill(gbps=9000, name=TAG)
    page.click("#confirm")
    page.until_text("#refusal", "No room")
    page.fill(gbps=100)
    confirm(page, f"Service {TAG}")
    page.click("#tab-services")
    page.until_text("#activity button", "Release")
    page.click("#activity button")
    confirm(page, "1 removed")
    page.click("#tab-history")
    page.until_text("#activity button", "Return")
    page.click("#activity button")
    confirm(page, "1 added")
    page.until(lambda: column(page, "id") == [TAG])
    page.click("#open-teardown")
    page.click("#dialog footer button")
    assert len(emulator.margins_db()) == 2
    page.click("#open-teardown")
    confirm(page, "1 removed")
    assert not emulator.margins_db()
    assert page.errors() == []


def test_a_lightpath_is_added_edited_swept_and_removed(page, tmp_path):
    name, mode = f"{TAG}/?#", "=1+1"
    network = square(modes=[square().modes[0].replace(id=mode), *square().modes[1:]])
    page.driver.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    with emulator_of(network) as emulator, served(emulator, tmp_path, poll_s=1) as api:
        page.driver.get(f"{api.url}/#token={WRITER}")
        page.click("#open-lightpath")
        typed = {"a": "A", "b": "C", "name": name, "mode": mode, "thz": "191.51", "dbm": "-3", "via0": "D"}
        page.fill(**typed)
        page.click("#confirm")
        page.until_text("#refusal", "Frequency 191.5125")
        assert page.values(*typed) == list(typed.values())
        page.fill(thz=191.5)
        confirm(page, f"Lit {name}")
        page.until_text("#details-facts", "A – D – C")

        page.click("#open-edit")
        assert page.values("mode", "thz", "dbm") == [mode, "191.5", "-3"]
        page.fill(dbm=-4)
        confirm(page, f"Set {name}")
        page.until(lambda: (column(page, "id"), column(page, "power")) == ([name], ["−4.00"]))

        page.click("#open-sweep")
        page.fill(low=-9, high=3, step=4, samples=1)
        page.click("#confirm")
        page.click("#save-csv")
        assert len(page.texts("#sweep-plot circle")) == 3
        assert page.texts("#sweep-plot text.best") == ["best −1.0 dBm"]
        page.until_text("#unmeasured", "3.0 dBm, skipped")
        with page.until(lambda: next(tmp_path.glob("*.csv"), None)).open(newline="") as file:
            rows = list(csv.DictReader(file))
        assert [row["power_dbm"] for row in rows] == ["-9", "-5", "-1", "3"]
        assert {row["mode"] for row in rows} == {f"'{mode}"}
        assert all(float(row["snr_db"]) == pytest.approx(float(row["model_snr_db"]), abs=1) for row in rows[:3])
        page.click("#dismiss")

        page.click("#open-sweep")
        page.fill(low=-9, high=-1, step=0.2)
        page.click("#confirm")
        page.find("#sweep-plot circle")
        page.click("#cancel-job")
        page.until_text("#outcome.thin", "Cancelled by ada")
        page.find("#save-csv")
        page.click("#dismiss")
        assert [path["power_dbm"] for path in api.lightpaths()] == [-4]

        page.click("#open-remove")
        confirm(page, f"Removed {name}")
        page.until_text("#snr-trend", "Once a lightpath is lit")
        assert not emulator.margins_db()
        page.click("#tab-sweeps")
        page.until_text("#activity", "3 measured, 1 skipped")
        page.click("#activity li:last-child button")
        page.until(lambda: len(page.texts("#sweep-plot circle")) == 3)
        assert page.texts("img") == page.errors() == []


def test_l5_an_uploaded_lightpath_shows_as_settling_and_with_its_power_on_each_link(page, tmp_path):
    links = [{"a": "A", "b": "B", "km": 240}, {"a": "B", "b": "C", "km": 40}]  # the short span is launched lower
    plan = tmp_path / "one.yaml"
    with emulator_of(square(links=links, nodes=[])) as emulator, served(emulator, tmp_path, {"settle_s": 999}) as api:
        page.driver.get(f"{api.url}/#token={WRITER}")
        page.click("#open-upload")
        plan.write_text("lightpaths:\n- {route: [A, B, C], mode: 100G, center_thz: high}\n")
        upload(page, plan)
        page.until_text("#refusal", "one.yaml, line 2: lightpaths[0].center_thz")
        assert ["422" in error for error in page.errors()] == [True]
        plan.write_text("lightpaths:\n- {route: [A, B, C], mode: 100G, center_thz: 191.5, power_dbm: -2}", "utf-16")
        upload(page, plan)
        page.until_text(".changes", "A - B - C")
        assert not emulator.margins_db()
        confirm(page, "1 added")

        page.until_text("#figures .figure:first-child", "0 Tb/sof 0.2 Tb/s; the rest is settling")
        page.find("#snr-trend .unsettled")
        assert page.texts("#snr-trend .line.throughput") == []
        assert (column(page, "state"), column(page, "power")) == (["settling"], ["−2.00"])
        page.click("#tab-history")
        page.until_text("#activity", "191.5 THz, -2.00 dBm")
        page.click("[name=Power]")
        for strip, dbm in ((1, "−2.0"), (2, "−4.7")):
            page.click(f"#strips .strip:nth-child({strip}) .band")
            page.until(lambda dbm=dbm: page.texts("#spectrum .channel text") == [dbm])

        for width in (1, 100, 390):  # a window passes through any width, and no shape may get a negative size
            page.resize(width)
        for name in ("state", "snr", "margin"):
            cell = page.find(f".rows td.{name}")
            assert cell.is_displayed()
            assert cell.rect["x"] + cell.rect["width"] < 390
        assert not page.find("#open-cut").is_displayed()
        assert page.errors() == []


def test_l1_l7_capacity_is_the_headline_and_a_partial_restoration_is_not_green(page, tmp_path):
    with (
        emulator_of(square(spectrum={"slots": 8})) as emulator,
        served(emulator, tmp_path, extra=fibre_operations(emulator)) as api,
    ):
        api.light(lightpath("AB", 0, "200G"), lightpath("AB", 1, "200G"), lightpath("CD", 0))
        page.driver.get(f"{api.url}/#token={WRITER}")
        page.until_text("#figures .figure:first-child", "Capacity1 Tb/slit and working")
        page.find("#snr-trend .line.throughput")
        page.click("#open-cut")
        page.fill(link="A-B")
        page.click("#confirm")
        page.click("#open-restore")
        page.click("#confirm")
        page.until_text("#outcome.thin", "Regained 0.4 Tb/s of the 0.8 Tb/s that was lost. 1 pair still short")
        assert page.texts("#dialog-title") == ["Partly restored"]
        assert page.texts("#short-pairs .text") == ["A – B has 200 Gb/s of 400 Gb/s each way"]
        page.click("#dismiss")
        page.click("#mend")
        page.until(lambda: not page.texts("#mend"))
        assert emulator.faults() == []
        assert page.errors() == []


def test_a_wrong_token_is_told_and_a_reader_gets_no_controls(page, api):
    api.light(lightpath("AB", 0))
    page.driver.get(f"{api.url}/#token=wrong")
    page.until_text("#login-problem", "does not know this token")
    page.find("#token").send_keys(READER + "\n")
    page.until_text("#freshness", "live")
    assert page.driver.current_url == f"{api.url}/"
    page.until_text("#details-facts", "A – B")
    shown = [button.text for button in page.driver.find_elements("css selector", ".button") if button.is_displayed()]
    assert shown == ["Save report", "Log out"]


def test_the_report_stands_alone_and_keeps_names_as_text(page, tmp_path):
    network = with_odd_names(foreign_channels=[{"route": ["B", "C"], "center_thz": 191.8, "width_ghz": 50}])
    plan = plan_of(lightpath([TAG, "B"], 0, "200G"), lightpath([TAG, "B", "C"], 1), lightpath("CD", 0, "400G"))
    details = [
        {"round": n, "throughput_gbps": 1000 * n, "least_margin_db": 2 / n, "accepted": n < 3} for n in (1, 2, 3)
    ]
    decisions = [Event(each["round"], 0, "decision", "ada", TAG, each) for each in details]
    write_report(tmp_path / "report.html", network, plan, decisions)
    assert not re.search(r"""(src|href)=["'](?!data:)""", (tmp_path / "report.html").read_text())
    page.driver.get((tmp_path / "report.html").as_uri())
    page.until_text("#map .node text", TAG)
    assert page.driver.title.startswith(END_OF_SCRIPT)
    assert page.texts("img") == []
    assert sorted(column(page, "snr")) == sorted(f"{db:.2f}" for db in noise_budget(network, plan.lightpaths).snr_db)
    assert sorted(column(page, "state")) == ["below threshold", "ok", "ok"]
    marks = (
        "#strips .strip",
        "#strips .foreign",
        "#margins rect",
        "#noise rect",
        "#run-throughput .step",
        "#decisions li",
    )
    assert [len(page.texts(selector)) for selector in marks] == [4, 1, 3, 9, 3, 3]
    assert page.errors() == []


def test_a_thousand_lightpaths_sort_and_filter_with_few_rows_on_the_page(page, tmp_path):
    network = load_network("germany50")
    mode = next(mode.id for mode in network.modes if mode.width_ghz == 50)
    paths = [lightpath((link.a, link.b), channel, mode) for link in network.links for channel in range(12)]
    assert len(paths) > 1000
    write_report(tmp_path / "report.html", network, plan_of(*paths))
    page.driver.get((tmp_path / "report.html").as_uri())
    page.until_text("#tally", str(len(paths)))
    assert len(column(page, "id")) < 50
    page.click("th.snr button")
    snr_db = sorted(noise_budget(network, paths).snr_db)
    assert float(column(page, "snr")[0]) == pytest.approx(snr_db[0], abs=0.011)
    page.driver.execute_script("document.getElementById('table').scrollTop = 1e6")
    page.until(lambda: float(column(page, "snr")[-1]) == pytest.approx(snr_db[-1], abs=0.011))
    page.find("#filter").send_keys(network.links[0].id)
    page.until_text("#tally", f"12 of {len(paths)}")
    assert len(column(page, "id")) == 12
    assert page.errors() == []


def test_plan_writes_a_report_whose_causes_add_up(cli, tmp_path):
    assert cli("plan", "testbed5", "--method", "paper", "--worst-case", "--report", tmp_path / "r.html").code == 0
    data = json.loads(re.search(r'id="data">(.*?)</script>', (tmp_path / "r.html").read_text())[1])
    assert data["lightpaths"]
    for path in data["lightpaths"]:
        shares = path["predicted"]
        assert shares["ase"] + shares["nli"] + shares["transceiver"] == pytest.approx(1, abs=1e-3)
        assert shares["transceiver"] == pytest.approx(10 ** ((path["snr_db"] - 24) / 10), abs=1e-3)
    assert cli("plan", "testbed5", "--report", tmp_path / "none" / "r.html").code == 2


@pytest.mark.parametrize("links", ["AB", "AB BC", "AB CD", "AB AB BC", "AB AC AD AE AF"])
def test_nodes_never_share_a_place(links):
    network = square(nodes=[], links=[{"a": a, "b": b, "km": 80} for a, b in links.split()])
    places = list(positions(network).values())
    assert all(0 <= figure <= 1 for place in places for figure in place)
    assert len({(round(x, 1), round(y, 1)) for x, y in places}) == len(places)
    assert {link.health for link in picture(network, plan_of()).map.links} == {"idle"}


def test_coordinates_put_north_up_even_across_the_date_line():
    nodes = [{"name": "A", "latitude": 10, "longitude": 179}, {"name": "B", "latitude": 0, "longitude": -179}]
    places = positions(square(nodes=nodes, links=[{"a": "A", "b": "B", "km": 1000}]))
    assert places == {"A": (0, 0), "B": (pytest.approx(0.2, abs=0.01), 1)}
