"""Each fault, and the record of what the light did."""

import time

import pytest
from ncclient import NCClientError
from ncclient.operations import RPCError, TimeoutExpiredError

from support.plain_user import OR, channel_interfaces, connection, device, texts
from tightwave.emulator import Effects, Fault, ManualClock
from tightwave.planner import InputError, load_network

ROADM = "roadm-A"
CHANNELS = device(channel_interfaces("DEG1", 191.35, 50) + channel_interfaces("DEG1", 191.4, 50))
DROPPED = NCClientError, OSError, EOFError


def interfaces_made(lab):
    return sum("-191." in name.text for name in lab.running(ROADM).iter("{*}name"))


def write(lab, style):
    lab.edit(ROADM, CHANNELS, style)
    if style == "candidate":
        lab[ROADM].commit()


@pytest.mark.parametrize(("style", "on"), [("running", "edit"), ("candidate", "commit")])
@pytest.mark.parametrize(
    ("kind", "error", "made"),
    [("refuse", RPCError, 0), ("half-apply", RPCError, 2), ("ignore", None, 0), ("drop", DROPPED, 0)],
)
def test_a_fault_strikes_one_write(make_lab, style, on, kind, error, made):
    lab = make_lab(datastores=style)
    lab.emulator.inject(Fault(kind=kind, device=ROADM, on=on))
    if error:
        with pytest.raises(error):
            write(lab, style)
    else:
        write(lab, style)
    assert (interfaces_made(lab), lab.emulator.faults()) == (made, [])
    lab.forget(ROADM)
    write(lab, style)
    assert interfaces_made(lab) == 4


@pytest.mark.parametrize(("kind", "made"), [("lose-reply", 4), ("silent", 0)])
def test_no_reply_says_nothing_of_what_was_done(lab, kind, made):
    lab.emulator.inject(Fault(kind=kind, device=ROADM, on="edit"))
    lab[ROADM].timeout = 0.1
    with pytest.raises(TimeoutExpiredError):
        write(lab, "running")
    while not lab.emulator.rpc_counts()["edit-config"]:
        time.sleep(0.01)
    lab.emulator.clear(ROADM)
    lab[ROADM].timeout = 30
    assert sum("-191." in name for name in texts(lab[ROADM].get_config("running"), "name")) == made


def test_a_slow_device_answers_late(lab):
    session = lab[ROADM]
    lab.emulator.inject(Fault(kind="slow", device=ROADM, delay_s=0.2))
    start_s = time.monotonic()
    session.lock("running")
    assert time.monotonic() - start_s >= 0.2


def test_the_nth_request_is_counted_for_one_device_or_for_all(lab):
    lab.emulator.inject(Fault(kind="refuse", device=ROADM, on="edit", nth=2))
    lab.emulator.inject(Fault(kind="refuse", on="write", nth=5))
    refused = []
    for number, name in enumerate([ROADM, "roadm-B"] * 3, 1):
        lab[name].get_config("running")
        try:
            lab.edit(name, CHANNELS)
        except RPCError:
            refused.append(number)
    assert refused == [3, 5]


def test_someone_elses_lock_holds_until_cleared(lab):
    lab.emulator.inject(Fault(kind="lock", device=ROADM))
    with pytest.raises(RPCError, match="is locked"):
        lab[ROADM].lock("candidate")
    lab.emulator.clear()
    lab[ROADM].lock("candidate")


def test_a_device_that_is_down_comes_back_at_its_address(lab):
    lab.emulator.inject(Fault(kind="down", device=ROADM))
    with pytest.raises(DROPPED):
        lab.connect(ROADM)
    lab.emulator.inject(Fault(kind="slow", device=ROADM, seconds=0.01))
    while len(lab.emulator.faults()) > 1:
        time.sleep(0.01)
    lab.emulator.clear(ROADM)
    write(lab, "running")


@pytest.mark.parametrize(("kind", "lit"), [("reboot", 2), ("reset", 0)])
def test_a_restart_keeps_or_loses_what_was_confirmed(lab, kind, lit):
    lab.light("AB", 191.5)
    lab.edit(ROADM, CHANNELS, "candidate")
    lab[ROADM].commit(confirmed=True, persist="outlives the session")
    lab.emulator.inject(Fault(kind=kind, device=ROADM))
    assert "191.35" not in lab.emulator.running_config(ROADM)
    assert len(lab.emulator.margins_db()) == lit
    assert [outage.cause for outage in lab.emulator.outages()] == ["fault"] * (2 - lit)


def test_a_cut_shows_at_receivers_line_power_and_later_lldp(make_lab):
    lab = make_lab(clock=(clock := ManualClock()))
    lab.light("ABC", 191.35)
    lab.light("AE", 191.35, port=2)
    clock.advance(5)
    lab.emulator.inject(Fault(kind="cut", link="B-A"))
    assert (lab.reading("A"), lab.reading("C")) == (None, None)
    counter = "<current-pm-entry><current-pm><type>opticalPowerInputOSC</type></current-pm></current-pm-entry>"
    powers = lab.get(ROADM, f'<current-pm-list xmlns="{OR}pm">{counter}</current-pm-list>')
    assert texts(powers, "pmParameterValue") == ["-60.0", "-16.0"]
    assert texts(lab.get(ROADM, device("<protocols/>")), "remoteSysName") == ["ROADM-B", "ROADM-E"]
    clock.advance(200)
    assert texts(lab.get(ROADM, device("<protocols/>")), "remoteSysName") == ["ROADM-E"]
    lab.emulator.clear("A-B")
    assert {("".join(o.signal.route), o.kind, o.cause, o.start_s, o.end_s) for o in lab.emulator.outages()} == {
        ("ABC", "dark", "fault", 5, 205),
        ("CBA", "dark", "fault", 5, 205),
    }


def test_added_loss_raises_one_spans_noise(make_lab):
    lab = make_lab(load_network("testbed5").replace(physics={"nli_scale": 0}, transceiver_snr_db=None))
    lab.light("AB", 191.35)
    before_db = lab.reading("B")
    for loss_db in (9, 3):
        lab.emulator.inject(Fault(kind="loss", link="A-B", span=2, loss_db=loss_db))
    # Five spans of 16 dB, and one of them now 19.
    ratio = (4 * (10**1.6 - 1) + 10**1.9 - 1) / (5 * (10**1.6 - 1))
    assert 10 ** ((before_db - lab.reading("A")) / 10) == pytest.approx(ratio, rel=0.003)


def test_the_record_tells_who_pushed_a_lightpath_under(make_lab):
    lab = make_lab(clock=(clock := ManualClock()), effects=Effects(ageing_db_per_day=10))

    def story():
        outages = [(o.kind, o.cause) for o in lab.emulator.outages() if o.signal.receiver == ("xpdr-B", "och-1")]
        lab.emulator.forget_outages()
        return outages

    lab.light("AB", 191.35, "32GBd-250G")
    assert story() == []
    lab.light("AB", 191.4, power_dbm=12, port=2)
    lab.light("AB", 191.4, port=2)
    assert story() == [("low", "other-change")]
    for power_dbm in (-15, -70, -2):
        lab.edit(ROADM, device(connection("SRG1-PP1", "DEG1", 191.35, power_dbm)))
    assert story() == [("low", "own-change"), ("dark", "own-change")]
    clock.advance(2 * 86_400)
    assert story() == [("low", "drift")]


def test_a_signal_that_its_own_change_leaves_under_threshold_is_lit_low(make_lab):
    lab = make_lab()
    lab.light("AB", 191.35, "32GBd-250G")

    def causes(*powers_dbm):
        for power_dbm in powers_dbm:
            lab.edit(ROADM, device(connection("SRG1-PP1", "DEG1", 191.35, power_dbm)))
        return [outage.cause for outage in lab.emulator.outages()]

    client = lab[ROADM]
    with client.locked("running"):
        assert causes(-15) == causes(-2) == ["own-change"]
    with client.locked("running"):
        causes(-15)
    assert causes(-2) == ["own-change", "lit-low"]
    assert causes(-15) == ["own-change", "lit-low", "lit-low"], "an edit without a lock has ended too"


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"kind": "down", "device": "roadm-a"}, "did you mean 'roadm-A'"),
        ({"kind": "cut", "link": "A-C"}, "no link 'A-C'"),
        ({"kind": "loss", "link": "A-B", "loss_db": 1, "span": 6}, "no span 6, only 5"),
    ],
)
def test_a_fault_on_nothing_is_refused(lab, fault, message):
    with pytest.raises(InputError, match=message):
        lab.emulator.inject(Fault(**fault))
    assert lab.emulator.faults() == []
