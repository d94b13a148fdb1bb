import pytest

from support.lab import lightpath, rig, square
from tightwave.controller.state.circuit import Circuit, End
from tightwave.controller.state.cuts import failed_links
from tightwave.controller.state.readings import measured
from tightwave.controller.topology.fleet import Answers
from tightwave.controller.topology.topology import Topology
from tightwave.drivers.errors import UnreachableError
from tightwave.drivers.model import LinePower
from tightwave.drivers.quality import Quality, Readings, judge

NETWORK = square()


def quality(power_dbm=-10, age_s=0, faults=(), **figures):
    return judge(Readings(figures, power_dbm, age_s=age_s, faults=faults), NETWORK.modes[0], 60)


GOOD = quality(esnr=15.0)


def reading_of(far, route="AB", threshold_refers_to="receiver"):
    mode = NETWORK.modes[0].replace(threshold_refers_to=threshold_refers_to)
    ends = tuple(End(device=device, port="L1", device_mode="1") for device in ("near", "far"))
    path = lightpath(route, 0, links=NETWORK.route(route).links)
    circuit = Circuit(lightpath=path, mode=mode, power_dbm=0, label="", ends=ends, hops=())
    if isinstance(far, Exception):
        return measured(NETWORK, circuit, Answers({"near": {"L1": GOOD}}, {"far": far}), 60)
    return measured(NETWORK, circuit, Answers({"near": {"L1": GOOD}, "far": {"L1": far} if far else {}}, {}), 60)


def test_the_worse_direction_counts():
    path = reading_of(quality(esnr=12.0))
    assert (path.snr_db, path.margin_db) == (12, 5)


@pytest.mark.parametrize(
    ("far", "problem"),
    [
        (None, "no reading"),
        (quality(), "no reading"),
        (quality(-40, osnr=33.4), "dark"),
        (quality(faults=("lossOfFrame on L1",), esnr=15.0), "no frame: lossOfFrame on L1"),
        (quality(-60, faults=("lossOfFrame on L1",)), "dark"),
        (quality(-30, faults=("lossOfFrame on L1",)), "dark"),
        (quality(None, faults=("lossOfFrame on L1",)), "dark"),
        (quality(faults=("L1 is outOfService", "lossOfSignal on L1")), "dark"),
        (quality(esnr=15.0, age_s=61), "stale"),
        (UnreachableError("far", "no reply"), "device far: no reply"),
    ],
)
def test_a_missing_or_stale_reading_is_never_a_pass(far, problem):
    path = reading_of(far)
    assert (path.snr_db, path.margin_db, path.readings[1].problem) == (None, None, problem)


def test_readings_are_put_in_the_terms_of_the_threshold():
    assert reading_of(quality(osnr=28.08)).readings[1].snr_db == pytest.approx(20.99, abs=0.01)
    assert reading_of(GOOD, threshold_refers_to="line").snr_db == pytest.approx(15.58, abs=0.01)


def cut(dark, lit=(), power=None):
    degrees = {link.id: {link.a: link.id, link.b: link.id} for link in NETWORK.links}
    topology = Topology(network=NETWORK, roadms={name: name for name in "ABCD"}, degrees=degrees, terminals={})
    paths = [reading_of(Quality(False), route) for route in dark] + [reading_of(GOOD, route) for route in lit]
    return failed_links(topology, paths, power or {})


ALL_LIT = {node: {link.id: LinePower(-10, 5) for link in NETWORK.links} for node in "ABCD"}


def test_line_power_shows_a_cut_even_in_one_direction_of_an_idle_link():
    assert cut([], power=ALL_LIT | {"B": ALL_LIT["B"] | {"A-B": LinePower(-60, 5)}}) == ["A-B"]


def test_without_line_power_the_dark_receivers_point_to_the_link():
    assert cut(["ABC", "BCD"], lit=["AB"]) == ["B-C"]


def test_one_dark_lightpath_on_lit_fibres_is_no_cut():
    assert cut(["ABC"], power=ALL_LIT) == []
    assert cut(["ABC", "BCD"], power=ALL_LIT) == ["B-C"]


async def test_a_failure_to_read_line_power_is_told_once(tmp_path, monkeypatch, caplog):
    async with rig(tmp_path) as lab:
        survey, plan = await lab.controller.survey(), await lab.controller.measure()
        monkeypatch.setattr("tightwave.drivers.openroadm.pm.read_pm", lambda data: 1 / 0)
        for _ in range(2):
            assert await lab.controller.failed_links(survey, plan) == []
    (told,) = [each for each in caplog.messages if "roadm-A" in each]
    assert "failed in line_power: ZeroDivisionError" in told
