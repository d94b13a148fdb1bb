"""Plans and readings in pandas, in Jupyter and in matplotlib."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from lxml import html
from matplotlib.figure import Figure

from tightwave.planner import InputError, Lightpath, Plan, load_network, route_snr, save_plan
from tightwave.planner.model.plan import Reading

ODD = "<img src=x onerror=alert(1)> $\\nosuch$"


def path(center_thz, snr_db=None, **more):
    figures = {"snr_db": snr_db, "margin_db": snr_db and snr_db - 16, "psd_uw_per_ghz": 20}
    given = {"route": ("A", "B", "C"), "mode": "400G", "center_thz": center_thz} | figures | more
    return Lightpath(**given).with_power(50)


READINGS = Reading(node="A", snr_db=19.5, settling=True), Reading(node="C", snr_db=20, distrusted=("esnr", "q"))
STATUS = Plan(lightpaths=[path(193.1, 19.5, readings=READINGS), path(193.2, 18, id=ODD, mode=ODD), path(193.3)])


def test_l10_a_plans_lightpaths_and_their_readings_are_rows():
    frame = pd.DataFrame(STATUS.lightpaths)
    assert list(frame["center_thz"]) == [193.1, 193.2, 193.3]
    assert (frame["route"][0], frame["snr_db"].mean(), list(frame["power_dbm"])) == (("A", "B", "C"), 18.75, [0] * 3)
    assert list(pd.DataFrame(STATUS.lightpaths[0].readings)["snr_db"]) == [19.5, 20]
    assert pd.DataFrame(load_network("ring4").links)["km"].min() > 0


def test_a_lightpath_is_still_the_value_that_it_was():
    one = STATUS.lightpaths[0]
    assert type(STATUS.lightpaths) is tuple
    assert (next(iter(one)), dict(one)["readings"]) == (("id", None), READINGS)
    assert {Lightpath(**dict(one)), pickle.loads(pickle.dumps(one))} == {one}
    assert np.array(STATUS.lightpaths).shape == (3,)


def test_rows_are_flat_and_have_the_columns_of_the_csv_file(tmp_path):
    save_plan(STATUS, tmp_path / "plan.csv")
    frame = pd.DataFrame(STATUS.rows())
    assert [*frame.columns, "stamp"] == list(pd.read_csv(tmp_path / "plan.csv").columns)
    assert list(frame.loc[0, ["route", "a_snr_db", "a_settling", "b_distrusted"]]) == [
        "A > B > C",
        19.5,
        True,
        "esnr q",
    ]
    assert "a_snr_db" not in Plan(lightpaths=[path(193.1)]).rows()[0]
    assert Plan(lightpaths=()).rows() == []


def test_a_notebook_shows_a_table_in_which_names_stay_text():
    page = html.fromstring(STATUS._repr_html_())
    assert (len(page.xpath("//tbody/tr")), page.xpath("//img")) == (3, [])
    assert ODD in page.xpath("//td/text()")
    many = Plan(lightpaths=[path(192 + index / 100) for index in range(100)])
    assert "40 more" in many._repr_html_()


def test_a_plot_has_each_snr_and_threshold_and_marks_what_is_settling_or_unread():
    ax = STATUS.plot(Figure().subplots())
    ax.figure.savefig(io.BytesIO(), format="svg")
    points = {line.get_label(): line.get_xydata().tolist() for line in ax.lines}
    assert (points["400G, settling"], points["No value"]) == ([[193.1, 19.5]], [[193.3, 0]])
    assert [[193.2, 16]] in points.values()
    unjudged = Plan(lightpaths=[path(193.1)]).plot(Figure().subplots())
    assert unjudged.get_ylabel() == "Launch power (dBm)"
    assert not Plan(lightpaths=()).plot(Figure().subplots()).lines
    with pytest.raises(InputError, match="y: must be one of snr_db"):
        STATUS.plot(y="snr")


def test_neither_pandas_nor_matplotlib_is_imported_until_it_is_used():
    code = "import sys, tightwave.planner; sys.exit(bool({'pandas', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_routes_snr_follows_the_power_in_dbm_and_gives_rows():
    def alone(power_dbm):
        return route_snr("testbed5", "a", "C", via="B", power_dbm=power_dbm, plan=Plan(lightpaths=()))

    low, high = alone(-3), alone(0)
    assert (low.route, low.power_dbm) == (("A", "B", "C"), -3)
    assert high.snr_db_by_cause["ase"] - low.snr_db_by_cause["ase"] == pytest.approx(3, abs=0.002)
    assert high.snr_db_by_cause["nli"] - low.snr_db_by_cause["nli"] == pytest.approx(-6, abs=0.002)
    assert route_snr("testbed5", "A", "C", via=["B"], power_dbm=0, mode=high.mode).snr_db < high.snr_db
    frame = pd.DataFrame(high.rows()).set_index("mode")
    assert (set(frame["power_dbm"]), frame["snr_db"][high.mode]) == ({0}, high.snr_db)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"power_dbm": float("nan")}, "route_snr: power_dbm"),
        ({"power_dbm": 39}, "beyond any transmitter"),
        ({"mode": "x"}, "^mode: unknown mode 'x'"),
        ({"plan": Plan(lightpaths=[path(193.1)])}, "^plan: not a plan for"),
    ],
)
def test_a_routes_snr_refuses_bad_input_by_name(given, message):
    with pytest.raises(InputError, match=message):
        route_snr("testbed5", "A", "B", **given)
