import math
from datetime import UTC, datetime, timedelta

import pytest

from support.drivers import connected
from support.scripted import BASE_11, Script, scripted
from tightwave.drivers.quality import Readings, judge, with_counted_ber
from tightwave.drivers.settings import DriverSettings, Waits
from tightwave.planner.model.mode import Mode
from tightwave.planner.qot.ber import ber_to_snr_db, constellation_size

QAM16 = Mode(id="m", modulation="dp-qam16", baud_gbd=62.5, width_ghz=75, rate_gbps=400, required_snr_db=13)
BY_OSNR = QAM16.replace(threshold_refers_to="line")
EVERYTHING = {"esnr": 16.6, "osnr": 27.0, "q": 9.9, "ber": 9e-4}


@pytest.mark.parametrize(
    ("figures", "mode", "source", "refers_to", "snr_db"),
    [
        (EVERYTHING, QAM16, "esnr", "receiver", 16.6),
        (EVERYTHING, BY_OSNR.replace(transceiver_snr_db=19.28), "osnr", "line", 20.01),
        ({"osnr": 27.0}, QAM16, "osnr", "line", 20.01),
        ({"esnr": 16.0}, BY_OSNR, "esnr", "receiver", 16.0),
        ({"q": 9.9, "osnr": 27.0}, QAM16, "q", "receiver", 16.6),
        ({"ber": 9e-4, "esnr": 0}, QAM16, "ber", "receiver", 16.6),
        ({"ber": 0.02}, QAM16, "ber", "receiver", 12.7),
        ({"q": 9.9}, QAM16.replace(modulation="PM-QPSK"), "q", "receiver", 9.9),
    ],
)
def test_like_is_compared_with_like(figures, mode, source, refers_to, snr_db):
    quality = judge(Readings(figures, -10), mode, 60)
    assert (quality.lit, quality.source, quality.refers_to) == (True, f"{source} by netconf", refers_to)
    assert quality.snr_db == pytest.approx(snr_db, abs=0.07)


@pytest.mark.parametrize(
    ("readings", "lit"),
    [
        (Readings(EVERYTHING, -40), False),
        (Readings(EVERYTHING, -10, link_up=False), False),
        (Readings(EVERYTHING, -10, age_s=61), False),
        (Readings({"esnr": 0, "q": 0, "ber": 0, "osnr": 30}, -10), False),
        (Readings({"ber": 0.5}, -10), False),
        (Readings(), False),
        (Readings({"ber": 0}, -10), True),
        (Readings({}, -10), True),
    ],
)
def test_no_reading(readings, lit):
    quality = judge(readings, BY_OSNR, 60)
    assert (quality.lit, quality.snr_db, quality.source) == (lit, None, None)


def test_a_shaped_or_unknown_format_is_not_converted():
    sizes = [constellation_size(name) for name in ("PM-64QAM", "DP-8QAM", "dp-qpsk", "PM-BPSK", "pcs-dp-qam16", None)]
    assert sizes == [64, 8, 4, 2, None, None]
    assert judge(Readings({"ber": 1e-3}, -10), QAM16.replace(modulation="pcs-dp-qam16"), 60).snr_db is None


@pytest.mark.parametrize("snr", [3, 10, 30, 100])
def test_ber_inverts_the_textbook(snr):
    assert ber_to_snr_db(math.erfc(math.sqrt(snr / 2)) / 2, 4) == pytest.approx(10 * math.log10(snr))
    assert ber_to_snr_db(3 / 8 * math.erfc(math.sqrt(snr / 10)), 16) == pytest.approx(10 * math.log10(snr))


def test_a_counter_that_restarted_gives_way_to_the_longer_one():
    first = Readings({}, -10, corrected_bits={"15min": 9e10, "24Hour": 1e11})
    second = Readings({}, -10, corrected_bits={"15min": 5e8, "24Hour": 1.01e11})
    assert with_counted_ber(first, second, 2, QAM16).figures == {"fec-counters": pytest.approx(1e-3)}
    assert with_counted_ber(second, second, 2, QAM16).figures == {}


def openroadm_transponder(extension="", late_s=0, validity="partial"):
    """Each reply is ten seconds later on its clock, with the errors of a BER of 0.001 on 112 Gb/s."""
    replies = iter(range(100))

    def pm(kind, value, name="", location="nearEnd"):
        return (
            f"<current-pm><type>{kind}</type><extension>{name}</extension><location>{location}</location>"
            "<direction>rx</direction><measurement><granularity>15min</granularity>"
            f"<pmParameterValue>{value}</pmParameterValue><validity>{validity}</validity></measurement></current-pm>"
        )

    def answer(request):
        count = next(replies)
        now = datetime(2020, 1, 1, 0, 0, 0, 1000, UTC) + timedelta(seconds=10 * count)
        values = pm("opticalPowerInput", -12) + pm("preFECCorrectedErrors", count * 1_120_000_000)
        values += pm("preFECCorrectedErrors", 0, location="farEnd") + pm("vendorExtension", 21.5, extension)
        return f"""<data><org-openroadm-device>
          <info><current-datetime>{(now + timedelta(seconds=late_s)).isoformat()}</current-datetime></info>
          <circuit-packs><circuit-pack-name>1/0</circuit-pack-name>
            <ports><port-name>L</port-name><port-qual>xpdr-network</port-qual></ports></circuit-packs>
          <interface><name>a]b</name><type>undeclared:otnOtu</type>
            <supporting-circuit-pack-name>1/0</supporting-circuit-pack-name><supporting-port>L</supporting-port>
          </interface></org-openroadm-device>
          <current-pm-list><current-pm-entry>
            <pm-resource-instance>/q:org-openroadm-device/q:interface[q:name="a]b"]</pm-resource-instance>
            <retrieval-time>{now.isoformat()}</retrieval-time>{values}</current-pm-entry></current-pm-list></data>"""

    return Script((BASE_11, "x?module=org-openroadm-device&amp;revision=2018-10-19"), answer)


@pytest.mark.parametrize(
    ("script", "source", "snr_db", "age_s"),
    [
        (openroadm_transponder(), "fec-counters by netconf", 9.8, 0),
        (openroadm_transponder("rxSnr", late_s=30), "esnr by netconf", 21.5, 30),
        (openroadm_transponder("rxSnr", late_s=121), None, None, 121),
        (openroadm_transponder("rxSnr", validity="suspect"), None, None, 0),
    ],
)
async def test_openroadm_performance_counters(script, source, snr_db, age_s):
    mode, shared = QAM16.replace(modulation="dp-qpsk", baud_gbd=28), DriverSettings(waits=Waits(sample_s=0))
    async with (
        scripted(script) as box,
        connected(box.replace(snr_extension={"name": "rxSnr", "quantity": "esnr"}), shared) as device,
    ):
        quality = (await device.measure({"XPDR1-NETWORK1": mode}))["XPDR1-NETWORK1"]
    assert (quality.source, quality.snr_db, quality.age_s) == (source, pytest.approx(snr_db, abs=0.01), age_s)
