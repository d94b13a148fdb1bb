"""Cases D3 and D4: which of a receiver's figures are believed, and the way from them to a margin."""

import csv
import math
import random
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError

from support.outside import shared
from tightwave.drivers import quality
from tightwave.drivers.quality import Readings, judge, measure
from tightwave.drivers.settings import Waits
from tightwave.emulator.optics.plant import Reading
from tightwave.emulator.optics.receiver import pre_fec_ber
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.units import osnr_to_snr_db, snr_to_osnr_db, to_db, to_linear
from tightwave.planner.qot.ber import ber_to_q_db, q_to_ber

QAM16 = Mode(id="m", modulation="DP-16QAM", baud_gbd=63.1, width_ghz=75, rate_gbps=400, required_snr_db=13)
BY_OSNR = QAM16.replace(threshold_refers_to="line", required_snr_db=17, fec_limit_ber=0.02)
GALILEO = {"esnr": 32.5, "osnr": 32.5, "q": 9.4, "ber": 1.571e-3}
STALE = {"esnr": 33.4, "osnr": 33.4, "q": 18.0, "ber": 0.0}


def read(figures, mode=QAM16, power_dbm=-10, link_up=None):
    return judge(Readings(figures, power_dbm, link_up), mode, 60)


def margin_db(figures, mode, **more):
    snr_db = read(figures, mode, **more).snr_db
    return None if snr_db is None else snr_db - mode.threshold_db(0)


@pytest.mark.parametrize(
    ("figures", "distrusted", "snr_db"),
    [
        (GALILEO, "esnr", 16.1),
        (GALILEO | {"esnr": 32.3}, "esnr", 16.1),
        ({"esnr": 21.0, "ber": 1.571e-3}, "esnr", 16.1),
        ({"esnr": 11.0, "ber": 1.571e-3}, "esnr", 16.1),
        ({"esnr": 32.5, "q": 9.4}, "esnr", 16.1),
        ({"esnr": 17.0, "ber": 1.571e-3}, "", 16.1),
        ({"esnr": 32.5, "osnr": 32.5}, "esnr", 25.5),
        ({"esnr": 32.3, "osnr": 32.5}, "esnr", 25.5),
        ({"q": 14.0, "ber": 1.571e-3}, "q", 16.1),
        ({"q": 9.4, "ber": 0}, "ber", 16.1),
        ({"esnr": 12.0, "ber": 0}, "ber", 12.0),
        ({"osnr": 15.0, "ber": 1.571e-3}, "osnr", 16.1),
        ({"ber": 1.571e-3, "fec-counters": 1e-5}, "fec-counters", 16.1),
        ({"esnr": 16.1, "ber": 1612819}, "ber", 16.1),
        ({"esnr": math.nan, "ber": 1.571e-3}, "", 16.1),
    ],
)
def test_d3_a_figure_that_the_others_contradict_is_named_and_not_used(figures, distrusted, snr_db):
    found = read(figures)
    assert (" ".join(found.distrusted), found.snr_db) == (distrusted, pytest.approx(snr_db, abs=0.05))


def test_d3_a_copy_needs_no_mode_to_be_seen_and_no_ber_to_lose_its_credit():
    assert list(read(GALILEO, None).distrusted) == ["esnr"]
    mode = QAM16.replace(transceiver_snr_db=20)
    assert read({"esnr": 32.5, "osnr": 32.5}, mode).snr_db == read({"osnr": 32.5}, mode).snr_db < 19
    assert not read({"esnr": 15.0, "osnr": 15.0}, QAM16.replace(baud_gbd=12.5)).distrusted


@pytest.mark.parametrize(("power_dbm", "link_up"), [(-40, None), (-40, True), (None, None), (-20, None), (-20, False)])
def test_d3_stale_figures_are_no_reading(power_dbm, link_up):
    found = read(STALE, power_dbm=power_dbm, link_up=link_up)
    assert (found.lit, found.snr_db, found.distrusted.keys()) == (False, None, STALE.keys())


def test_a_ber_of_zero_or_at_a_floor_is_only_a_lower_bound():
    bound = read({"ber": 0}, link_up=True)
    assert (bound.snr_db, bound.saturated) == (pytest.approx(23.9, abs=0.05), True)
    assert read(STALE | {"esnr": 40.0, "osnr": 40.0}, link_up=True).snr_db == bound.snr_db
    for ber in (0, 1e-15, 1e-12):
        found = read({"ber": ber, "esnr": 28.0})
        assert (found.snr_db, found.saturated, found.distrusted) == (28, False, {})
    found = read({"ber": 1e-8, "q": 18.0, "esnr": 28.0})
    assert (found.snr_db, found.saturated, found.distrusted) == (pytest.approx(21.9, abs=0.05), True, {})


def test_an_unlocked_ber_outweighs_a_good_esnr():
    found = read({"ber": 0.5, "esnr": 20.0})
    assert (found.lit, list(found.distrusted)) == (False, ["esnr"])


def test_an_osnr_never_claims_more_than_the_ber_allows():
    failing = read({"osnr": 32.5, "ber": 0.025}, BY_OSNR)
    assert (failing.snr_db < 17, list(failing.distrusted)) == (True, ["osnr"])
    for mode in (BY_OSNR, BY_OSNR.replace(fec_limit_ber=None), BY_OSNR.replace(modulation=None), QAM16):
        assert margin_db({"osnr": 32.5, "ber": 0.01}, mode) == margin_db({"ber": 0.01}, mode)


@pytest.mark.parametrize("modulation", [None, "pcs-64qam", "PS-64QAM", "vendor-7"])
def test_without_a_format_or_a_limit_the_ber_still_caps_the_others(modulation):
    mode = QAM16.replace(modulation=modulation)
    assert read({"ber": 1.571e-3}, mode).snr_db is None
    for figures in (GALILEO, {"osnr": 32.5, "ber": 1.571e-3}):
        assert read(figures, mode).snr_db == pytest.approx(16.1, abs=0.05)
    flattering = read({"esnr": 32.5, "ber": 1.571e-3}, mode)
    most_db = 22.1 if "64" in str(modulation) else 16.1
    assert (flattering.snr_db, list(flattering.distrusted)) == (pytest.approx(most_db, abs=0.05), ["esnr"])
    assert read({"esnr": 15.0, "ber": 1.571e-3}, mode).snr_db == 15


def test_below_the_sensitivity_an_osnr_alone_shows_no_margin():
    mode = BY_OSNR.replace(min_rx_power_dbm=-14)
    assert margin_db({"osnr": 30}, mode, power_dbm=-14) > 5
    for figures in ({"osnr": 30}, {"osnr": 30, "esnr": 30}, {"osnr": 30, "ber": 0}):
        assert margin_db(figures, mode, power_dbm=-15) is None
    assert margin_db({"osnr": 30, "ber": 0.01}, mode, power_dbm=-15) > 0


def test_d4_the_correction_for_own_noise_has_no_step():
    mode = QAM16.replace(modulation="DP-QPSK", baud_gbd=91.6, width_ghz=100, required_snr_db=5.99)
    mode = mode.replace(threshold_refers_to="line", transceiver_snr_db=10.9)
    worse, better = (margin_db({"ber": ber}, mode) for ber in (0.0066, 0.0065))
    assert (worse, better) == (pytest.approx(4.90, abs=0.01), pytest.approx(4.94, abs=0.01))


def random_mode(chance, with_limit=False):
    baud_gbd, required_db = chance.uniform(20, 130), chance.uniform(4, 20)
    osnr_db, q_db, curve = snr_to_osnr_db(required_db, baud_gbd) - 1, chance.uniform(3, 7), []
    for _ in range(chance.choice([0, 0, 2, 9])):
        curve.append({"osnr_db": osnr_db, "ber": max(q_to_ber(q_db), 1e-7)})
        step_db = chance.uniform(0.5, 2)
        osnr_db, q_db = osnr_db + step_db, q_db + step_db * chance.uniform(0.6, 1)
    limit = max([10 ** chance.uniform(-3, -1.3), *(point["ber"] for point in curve[-1:])])
    return Mode(
        id="m",
        modulation=chance.choice(["BPSK", "DP-QPSK", "8QAM", "PM-16 QAM", "dp-qam64", "pcs-64qam", None]),
        baud_gbd=baud_gbd,
        width_ghz=150,
        rate_gbps=chance.choice([100, 200, 400]),
        required_snr_db=required_db,
        threshold_refers_to=chance.choice(["line", "receiver"]),
        transceiver_snr_db=chance.choice([None, required_db + chance.uniform(3, 15)]),
        penalty_db=chance.choice([0, 1.5]),
        fec_limit_ber=limit if with_limit else chance.choice([None, limit]),
        ber_curve=chance.sample(curve, len(curve)),
    )


def other_figures(chance):
    """A function from the Q factor to any of the other figures: held or moving with it, honest or not."""
    moves = {
        name: (chance.uniform(-3, 25), chance.choice([0, 1])) for name in ("esnr", "osnr") if chance.random() < 0.7
    }
    if len(moves) == 2 and chance.random() < 0.3:
        moves["esnr"] = moves["osnr"]

    def at(q_db):
        figures = {name: start + (q_db + 5 if moving else 12) for name, (start, moving) in moves.items()}
        if len(set(moves.values())) == 2:  # An ESNR that met the OSNR on its way would be dropped there as a copy.
            figures["esnr"] = min(figures["esnr"], figures["osnr"] - 0.1)
        return figures

    return at


def assert_continuous(function, xs):
    """Narrow the largest step down by halving. Only a jump survives that."""
    low, high = max(pairwise(xs), key=lambda pair: abs(function(pair[1]) - function(pair[0])))
    for _ in range(18):
        middle = (low + high) / 2
        low, high = max((low, middle), (middle, high), key=lambda pair: abs(function(pair[1]) - function(pair[0])))
    assert abs(function(high) - function(low)) < 0.005, (low, high)


def margin_by_q(mode, others, name):
    return cache(lambda q_db: margin_db(others(q_db) | {name: q_db if name == "q" else q_to_ber(q_db)}, mode))


def test_d4_a_better_ber_never_gives_less_margin_and_never_a_jump():
    chance, qs_db = random.Random(13), np.arange(2, 19, 0.1).tolist()
    for _ in range(120):
        mode, others, name = random_mode(chance), other_figures(chance), chance.choice(["ber", "q", "fec-counters"])
        margin = margin_by_q(mode, others, name)
        if margin(10) is None:
            assert (others(10), mode.fec_limit_ber, mode.ber_curve) == ({}, None, ())
            continue
        assert np.diff([margin(q_db) for q_db in qs_db]).min() > -1e-9, (mode, others(10))
        assert_continuous(margin, qs_db)


def test_d4_the_margin_rises_with_the_osnr_without_a_jump():
    chance, osnrs_db = random.Random(14), np.arange(10, 45, 0.25).tolist()
    for _ in range(100):
        mode = random_mode(chance)
        rest = chance.choice([{}, {"ber": 10 ** chance.uniform(-16, -1.3)}])
        rest |= chance.choice([{}, {"esnr": chance.uniform(3, 9.9)}, {"esnr": chance.uniform(46, 50)}])
        margin = cache(lambda db, rest=rest, mode=mode: margin_db(rest | {"osnr": db}, mode))
        assert np.diff([margin(db) for db in osnrs_db]).min() > -1e-9, (mode, rest)
        assert_continuous(margin, osnrs_db)


@pytest.mark.parametrize("rest", [{"ber": 1e-3}, {"ber": 1e-11}, {"osnr": 24}, {"osnr": 30, "ber": 1e-14}])
@pytest.mark.parametrize("mode", [QAM16, BY_OSNR, QAM16.replace(modulation=None, transceiver_snr_db=20)])
def test_d4_the_margin_does_not_jump_where_the_esnr_loses_its_credit(rest, mode):
    below_a_copy = np.arange(5, rest.get("osnr", 40) - 0.1, 0.25).tolist()
    assert_continuous(cache(lambda db: margin_db(rest | {"esnr": db}, mode)), below_a_copy)


def test_the_fec_limit_has_the_last_word_on_the_sign():
    chance = random.Random(15)
    for _ in range(400):
        mode = random_mode(chance, with_limit=True)
        others, limit = other_figures(chance)(chance.uniform(2, 19)), mode.fec_limit_ber
        assert margin_db(others | {"ber": 1.02 * limit}, mode) < 0 < margin_db(others | {"ber": limit / 1.02}, mode)


def test_an_honest_receiver_has_nothing_distrusted_and_crosses_its_limit_at_its_threshold():
    chance = random.Random(16)
    for _ in range(1500):
        mode, digits = random_mode(chance), chance.choice([1, 2])
        own = 0 if mode.transceiver_snr_db is None else to_linear(-mode.transceiver_snr_db)
        line_db = mode.required_snr_db + chance.uniform(-4, 20)
        receiver_db = -to_db(to_linear(-line_db) + own)
        true_db = (line_db if mode.threshold_refers_to == "line" else receiver_db) - mode.threshold_db(0)
        ber = pre_fec_ber(Reading(-10, line_db, receiver_db, true_db >= 0), mode)
        figures = {"esnr": receiver_db, "osnr": snr_to_osnr_db(line_db, mode.baud_gbd), "q": ber_to_q_db(ber)}
        figures = {name: round(db, digits) for name, db in figures.items()} | {"ber": float(f"{ber:.3g}")}
        found = read(figures, mode)
        assert not found.distrusted, (mode, figures)
        if mode.fec_limit_ber:
            assert (ber < mode.fec_limit_ber) == (true_db > 0)
        # A random limit may lie beyond the transceivers' own noise, or far beyond a short curve.
        if abs(true_db) < 2 and own < 0.02 and len(mode.ber_curve) != 2 and mode.modulation not in (None, "pcs-64qam"):
            assert found.snr_db - mode.threshold_db(0) == pytest.approx(true_db, abs=0.1), (str(mode), figures)


@pytest.mark.parametrize("transponder", ["ot1", "ot2"])
@pytest.mark.parametrize("refers_to", ["line", "receiver"])
@pytest.mark.parametrize("modulation", [None, "DP-QPSK"])
@pytest.mark.parametrize("with_limit", [False, True])
def test_d4_real_curves_are_read_within_015_db_at_points_left_out(transponder, refers_to, modulation, with_limit):
    with shared("physics/data/ber_curves.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["transponder"] == transponder]
    points = [{"osnr_db": float(row["gosnr_db"]), "ber": float(row["pre_fec_ber"])} for row in rows]
    baud_gbd, limit_db = float(rows[0]["baud_gbd"]), float(rows[0]["osnr_limit_db"])
    mode = QAM16.replace(modulation=modulation, baud_gbd=baud_gbd, width_ghz=100, threshold_refers_to=refers_to)
    mode = mode.replace(
        required_snr_db=osnr_to_snr_db(limit_db, baud_gbd), fec_limit_ber=points[0]["ber"] if with_limit else None
    )
    near = [point for point in points if point["osnr_db"] <= limit_db + 7]
    for index, point in enumerate(near):
        for given in (points, near):
            for curve in (given[:index] + given[index + 1 :], given[1 - index % 2 :: 2]):
                found_db = margin_db({"ber": point["ber"]}, mode.replace(ber_curve=curve[::-1]))
                assert found_db == pytest.approx(point["osnr_db"] - limit_db, abs=0.15)


def with_curve(*points):
    return BY_OSNR.replace(fec_limit_ber=None, ber_curve=[{"osnr_db": db, "ber": ber} for db, ber in points])


def test_a_curves_floor_gives_the_least_osnr_that_reaches_it():
    mode = with_curve((36, 2e-8), (24, 0.02), (34, 1.5e-8), (28, 1e-3), (38, 1.5e-8))
    found = read({"ber": 1.5e-8, "osnr": 38}, mode)
    assert (found.snr_db, found.saturated) == (pytest.approx(osnr_to_snr_db(34, 63.1)), True)
    assert not found.distrusted


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(24, 0.02)], "at least two points"),
        ([(24, 0.02), (25, 0.02)], "at least two points"),
        ([(24, 0.02), (24, 0.01)], "two points at 24 dB"),
        ([(24, 0.02), (26, 0.001), (28, 0.005)], "0.001 at 26 dB and 0.005 at 28 dB"),
        ([(24, 0.02), (26, 0)], "must be above 0"),
    ],
)
def test_a_bad_curve_is_refused(points, message):
    with pytest.raises(ValidationError, match=message):
        with_curve(*points)


def test_a_curve_must_reach_the_fec_limit():
    with pytest.raises(ValidationError, match="never gets down to"):
        with_curve((20, 0.06), (22, 0.04)).replace(fec_limit_ber=0.02)


class CountingReceiver:
    """It reports an OSNR that is too good and counts errors, on a clock that moves only when someone waits."""

    def __init__(self, monkeypatch):
        self.ber, self.now_s, self.errors, self.waits, self.counts = 0.025, 0.0, 0.0, 0, {}
        monkeypatch.setattr(quality, "time", self)
        monkeypatch.setattr(quality, "asyncio", self)

    def monotonic(self):
        return self.now_s

    def advance(self, seconds):
        self.now_s += seconds
        self.errors += self.ber * 8 * 63.1e9 * seconds

    async def sleep(self, seconds):
        self.waits += 1
        self.advance(seconds)

    async def read(self, ports):
        return {"L": Readings({"osnr": 32.5}, -10, corrected_bits={"15min": self.errors})}

    async def poll(self, after_s):
        self.advance(after_s)
        return (await measure(self.read, {"L": BY_OSNR}, Waits(sample_s=10, stale_s=120), self.counts))["L"]


async def test_counters_cap_the_osnr_and_only_the_first_poll_waits(monkeypatch):
    receiver = CountingReceiver(monkeypatch)
    first = await receiver.poll(0)
    assert (first.snr_db < 17, first.source) == (True, "fec-counters by netconf")
    receiver.ber = 0.01
    early, later = await receiver.poll(2), await receiver.poll(8)
    assert (early.snr_db, early.age_s) == (first.snr_db, 2)
    assert (later.snr_db, receiver.waits) == (pytest.approx(read({"ber": 0.01}, BY_OSNR).snr_db), 1)
    receiver.ber = 0  # The counter is slow, or has restarted: the last BER holds until it is stale.
    assert (await receiver.poll(100)).snr_db == later.snr_db
    assert (await receiver.poll(100)).source == "osnr by netconf"
    receiver.ber = 0.025
    assert ((await receiver.poll(500)).snr_db, receiver.waits) == (pytest.approx(first.snr_db), 2)


async def test_a_look_for_light_does_not_wait_for_counters(monkeypatch):
    receiver = CountingReceiver(monkeypatch)
    assert (await measure(receiver.read, {"L": BY_OSNR}, Waits()))["L"].lit
    assert receiver.waits == 0
