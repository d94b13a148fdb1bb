"""The order in which a lightpath's devices are set, and what is left alone."""

from dataclasses import replace

import pytest

from support.circuits import Devices, circuit
from tightwave.controller.provisioning.stages import drop_stages, light_stages, stray_stage
from tightwave.controller.topology.topology import SpanLoss
from tightwave.drivers.model import Control
from tightwave.drivers.settings import Waits
from tightwave.planner.model.spectrum import Slot

WAITS = Waits(transmitter_s=120, hop_s=20)
THROUGH = circuit("ABC", 0)
FORTH, BACK = THROUGH.directions
BASELINES = dict.fromkeys(THROUGH.line_ports, "as it was")


def lighting(devices, lit=THROUGH, way=FORTH):
    return devices.story(light_stages(devices.state, [lit], {}, WAITS), way)


def dropping(devices, staying=(), baselines=BASELINES, way=FORTH):
    foreign = devices.state.foreign([THROUGH, *staying])
    return devices.story(drop_stages(devices.state, [THROUGH], staying, foreign, baselines, WAITS), way)


@pytest.mark.parametrize(("way", "first", "last"), [(FORTH, "A", "C"), (BACK, "C", "A")])
def test_power_goes_up_hop_by_hop_from_the_transmitter(way, first, last):
    assert lighting(Devices(), way=way) == [
        ("A off, B off, C off, xA on, xC on", 120),
        (f"{first} level", 20),
        (", ".join(sorted([f"{first} hold", "B level"])), 20),
        (", ".join(sorted(["B hold", f"{last} level"])), 0),
    ]


def test_power_goes_down_from_the_receiver_and_nothing_is_removed_while_it_is_on():
    assert dropping(Devices(THROUGH)) == [
        ("C off", 0),
        ("B level dark", 20),
        ("A level dark, B off", 20),
        ("A off", 0),
        ("A removed, B removed, C removed, xA restored, xC restored", 0),
    ]


def test_a_port_whose_earlier_settings_are_lost_is_switched_off():
    assert dropping(Devices(THROUGH), baselines={})[-1][0].endswith("xA off, xC off")


def test_a_connection_that_is_off_is_not_switched_on_to_be_dimmed():
    devices = Devices(THROUGH)
    devices.put("B", replace(FORTH[1][1], control=Control.OFF, power_dbm=None))
    assert [events for events, _ in dropping(devices)[:-1]] == ["C off", "A level dark", "A off"]


def test_another_power_is_levelled_at_every_hop_with_no_hop_switched_off():
    events = [events for events, _ in lighting(Devices(THROUGH), circuit("ABC", 0, psd=25))]
    assert events == ["xA on, xC on", "A level", "A hold, B level", "B hold"]


@pytest.mark.parametrize("hop", range(3))
def test_a_repair_levels_the_whole_of_the_broken_direction_and_leaves_the_other(hop):
    def broken():
        devices = Devices(THROUGH)
        devices.remove(*FORTH[hop])
        return devices

    told = "; ".join(events for events, _ in lighting(broken()))
    assert told.startswith(f"{'ABC'[hop]} off; A level; A hold, B level; B hold")
    assert lighting(broken(), way=BACK) == []


def test_hops_level_again_after_their_transmitter_was_off():
    devices = Devices(THROUGH)
    del devices.held["xA"].carriers[THROUGH.ends[0].port]
    assert [events for events, _ in lighting(devices)] == ["xA on", "A level", "A hold, B level", "B hold"]


def test_degrees_get_their_span_losses_before_any_power():
    new, wrong = SpanLoss(db=16, source="documented"), SpanLoss(db=6, source="measured", held_db=20)
    losses = {("A", "B"): (new, new), ("A", "D"): (new, new), ("B", "A"): (new, wrong)}
    first, *_ = light_stages(Devices().state, [THROUGH], losses, WAITS)
    assert (first.goals["A"].span_loss_db, first.goals["A"].corrected_span_loss_db) == ({"B": (16, 16)}, {})
    assert first.goals["B"].corrected_span_loss_db == {"A": (16, 6)}


def test_what_a_standing_lightpath_shares_with_a_half_made_one_stays():
    """As when an undo removes a successor that was to take over the ports at A."""
    standing = circuit("AB", 0, port="ABC0").replace(label=THROUGH.label)
    devices = Devices(THROUGH, standing)
    assert dropping(devices, [standing])[-1][0] == "B removed, C removed, xC restored"
    assert devices.state.intact(standing)


def test_anothers_connection_in_our_place_stays():
    devices = Devices(THROUGH)
    devices.put("B", theirs := replace(FORTH[1][1], label="theirs"))
    dropping(devices)
    assert devices.held["B"].connections == [theirs]


@pytest.mark.parametrize("by", ["connection", "laser"])
def test_a_line_port_that_another_has_taken_over_stays_on(by):
    devices, theirs = Devices(THROUGH), circuit("AD", 5, port="ABC0", owner="them")
    if by == "connection":
        devices.put(*theirs.connections[0])
    else:
        devices.held["xA"].carriers["ABC0"] = theirs.carriers[0][1]
    assert dropping(devices)[-1][0] == "A removed, B removed, C removed, xC restored"


def test_only_the_altered_connections_of_the_lightpaths_in_hand_are_cleared_away():
    other = circuit("AB", 3)
    devices = Devices(THROUGH, other)
    for device, wanted in (THROUGH.connections[0], other.connections[0]):
        devices.remove(device, wanted)
        devices.put(device, replace(wanted, slot=Slot(wanted.slot.low_mhz, wanted.slot.high_mhz + 12_500)))
    goals = stray_stage(devices.state, [THROUGH, other], [THROUGH]).goals
    assert [each.label for goal in goals.values() for each in goal.absent] == [THROUGH.label]
