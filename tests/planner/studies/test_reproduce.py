import csv
from xml.etree import ElementTree

import pytest

from tightwave.planner import PlanningError, PlanOptions, load_network, plan_network
from tightwave.planner.studies.pool import Outcome
from tightwave.planner.studies.reproduce.cases import Runs, case_network
from tightwave.planner.studies.reproduce.figures import FIGURES


def read_csv(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_figure_is_written_and_compared(cli, tmp_path):
    (tmp_path / "comparison.csv").write_text("figure,quantity,paper,ours\nfig2,old,1,2\nfig7,kept,3,4\n")
    outcome = cli("reproduce", "--only", "fig2", "-o", tmp_path, "--jobs", 1)
    assert outcome.code == 0, outcome.err
    *comparison, other = read_csv(tmp_path / "comparison.csv")
    assert other["quantity"] == "kept"
    assert len(comparison) == 6
    for row in comparison:
        assert float(row["ours"].split()[0]) == pytest.approx(float(row["paper"].split()[0]), abs=0.1)
        assert row["ours"] in outcome.out
    assert len(read_csv(tmp_path / "fig2.csv")) == 4 * 2 * 30
    assert "600 km, spread" in "".join(ElementTree.parse(tmp_path / "fig2.svg").getroot().itertext())


def test_an_unknown_figure_is_refused(cli, tmp_path):
    outcome = cli("reproduce", "--only", "fig3", "-o", tmp_path / "out")
    assert outcome.code == 2
    assert "no such figure 'fig3'" in outcome.err


class RingPool:
    """Plans each case on the ring instead, at few loads, and finds no plan for a fixed spacing at full load."""

    def __init__(self):
        self.plans = {}

    def plan(self, runs):
        for key, (_, options) in runs.items():
            if options.spacing == "fix" and options.load == 1:
                yield key, Outcome(PlanningError("infeasible"), 0)
                continue
            if options.worst_case not in self.plans:
                small = options.replace(method="paper", load=0.2, baud_gbd=16, spacing="cso", spacing_ghz=None)
                self.plans[options.worst_case] = plan_network(load_network("ring4"), small)
            yield key, Outcome(self.plans[options.worst_case], 0)


@pytest.mark.parametrize("name", [name for name in FIGURES if name != "fig2"])
def test_every_figure_is_drawn_from_its_plans(name, tmp_path):
    pool = RingPool()
    figure = FIGURES[name](Runs(pool, "route-first", print))
    figure.save(tmp_path / name)
    jp, ep = (pool.plans[worst_case].throughput_gbps / 1e3 for worst_case in (False, True))
    rows = read_csv(tmp_path / f"{name}.csv")
    assert {row["panel"] for row in rows} == {panel.title for panel in figure.panels}
    for row in (row for row in rows if row["series"] != "lightpaths"):
        expected = {
            "Throughput (Tb/s)": jp if row["series"].startswith("JP") else ep,
            "Gain over EP (%)": 100 * (jp / ep - 1),
            "Gain over EP (Tb/s)": jp - ep,
        }
        if "FIX" in row["series"] and row["x_quantity"] == "Load (%)" and row["x"] == "100":
            assert row["y"] == ""
        elif row["y_quantity"] in expected:
            assert float(row["y"]) == pytest.approx(expected[row["y_quantity"]], abs=1e-3)
    assert all(claim.ours for claim in figure.claims)


def test_a_case_in_which_not_every_pair_fits_has_no_plan_rather_than_a_partial_one():
    options = PlanOptions(method="paper", baud_gbd=16, load=0.07, worst_case=True)
    assert plan_network(load_network("ring4"), options).unmet
    with pytest.raises(PlanningError):
        plan_network(case_network("ring4"), options)
