"""Ways in which a device departs from its standard, and the ready profiles of known makes."""

import functools
import json
import math
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from importlib.resources import files
from typing import Any

from tightwave.planner.model.base import Count, Name, Positive, Record
from tightwave.planner.model.network import suggestion


class Quirks(Record):
    power_scale: Positive = 1
    """What the device wants for 1 dBm: 10 where it counts in tenths."""
    first_assignment_index: Count = 1
    channel_admin_state: bool = True
    """False for a device that refuses a logical channel's `admin-state`."""
    ethernet_channel: bool | None = None
    """Whether a carrier needs an Ethernet channel on its OTN channel.

    If absent, it does where it belongs to a router's interface and `channel_admin_state` is false.
    """
    rate_class: bool = True
    """False for a device that refuses the Ethernet channel's `rate-class`."""
    trib_protocol: bool = True
    """False for a device that refuses `trib-protocol` on the Ethernet channel and on the OTN channel beneath."""
    ingress: bool = False
    """Whether the Ethernet channel names its interface and its transceiver."""
    declare_coherent: bool = False
    """Whether a transceiver must be configured as a coherent one before it works."""
    power_step_db: Positive = 0.1
    """The coarsest step to which the device may round a power that it is given."""
    laser_state: bool = True
    """False for a device whose state shows a laser on after it was switched off."""
    lock: bool = True
    """False for a device that cannot lock its datastore."""
    confirmed_commit: bool = True
    """False for a device that advertises confirmed commits, but does not keep them."""
    one_object_per_commit: bool = False
    """The cautious way of writing: each list entry of an edit is sent and committed alone."""


_CHANNEL_LEAVES = {
    "admin-state": "channel_admin_state: false",
    "trib-protocol": "trib_protocol: false",
    "rate-class": "rate_class: false",
    "ingress": "ingress: false",
}


_WRITTEN_POWER = re.compile(r"<(target-output-power|transmit-power)>([-0-9.]+)<")
_REFUSED_POWER = re.compile(r"(?<![\w.-])(-?[0-9]+(?:\.[0-9]+)?) ?dBm,? (?:is (?:out|not|too|above|below)|out|exceeds)")
_SCALES = (1, 10, 100)


def advice_for(edit: str, refusal: str, quirks: Quirks) -> str | None:
    """The inventory line that may mend a refused edit of a transponder, by what the refusal says."""
    channels = edit.partition("<logical-channels>")[2].partition("</logical-channels>")[0]
    for name, line in _CHANNEL_LEAVES.items():
        if f"<{name}" in channels and name in refusal:
            return _habit(line)
    powers = [
        (name, float(value))
        for name, value in _WRITTEN_POWER.findall(edit)
        if name == "transmit-power" or "<optical-channel " in edit  # a ROADM's connections have a target too
    ]
    if powers and re.search("power|dbm", refusal, re.IGNORECASE):
        advice = (
            "if the transmitter cannot send that power, give its range in dBm as `tx_power_range_dbm: [LOW, HIGH]` "
            "in the device's entry in the inventory"
        )
        scale = _scale_shown([value for name, value in powers if name != "transmit-power"], refusal, quirks.power_scale)
        if scale != quirks.power_scale:
            advice += f"; it seems to want {scale:g} for 1 dBm, and if so, add `quirks: {{power_scale: {scale:g}}}`"
        return advice
    if "<admin-state>" in channels and re.search("unknown-element|not.supported|unsupported", refusal):
        return _habit(_CHANNEL_LEAVES["admin-state"])
    return None


def quirk_advice(line: str) -> str:
    return f"add `quirks: {{{line}}}` to its entry in the inventory"


def _habit(line: str) -> str:
    return f"if that is a habit of the device, {quirk_advice(line)}"


def _scale_shown(written: list[float], refusal: str, assumed: float) -> float:
    """By the dBm that the device took a setting for, or by its wanting whole numbers. A wrong scale can be harmful."""
    if (refused := _REFUSED_POWER.search(refusal)) and (taken_dbm := float(refused[1])):
        fitting = (each for each in (assumed, *_SCALES) if any(math.isclose(x, taken_dbm * each) for x in written))
        return next(fitting, assumed)
    if assumed == 1 and any(value % 1 for value in written) and re.search("whole|integer", refusal):
        return 10
    return assumed


class ModeFacts(Record):
    """What is known of a mode by its id alone. That is never enough to plan with."""

    name: Name | None = None
    modulation: Name | None = None
    rate_gbps: Positive | None = None


class Profile(Record):
    """A known make, as `profiles.json` holds it."""

    title: Name
    vendor: Name
    model: Name | None = None
    """Both are patterns for what the chassis reports. Without a model, a match is only a guess."""
    entry: dict[str, Any] = {}  # noqa: RUF012
    """Keys of a device's inventory entry."""
    modes: dict[str, ModeFacts] = {}  # noqa: RUF012
    """By a pattern for the mode's id. All that match count."""

    def matches(self, vendor: str | None, model: str | None) -> bool:
        pairs = ((vendor, self.vendor), (model, self.model or "*"))
        return all(fnmatchcase((found or "").casefold(), pattern.casefold()) for found, pattern in pairs)

    def mode_facts(self, key: str) -> ModeFacts:
        found = (facts for pattern, facts in self.modes.items() if fnmatchcase(key, pattern))
        return ModeFacts(**{name: value for facts in found for name, value in facts if value is not None})


@functools.cache
def profiles() -> Mapping[str, Profile]:
    """The ready profiles, by name."""
    document = json.loads((files("tightwave.drivers") / "profiles.json").read_text("utf-8"))
    return {name: Profile.model_validate(profile) for name, profile in document.items()}


def with_profile(entry: dict[str, Any]) -> dict[str, Any]:
    """A device's inventory entry, with what its `profile` adds. The entry wins, key by key, in `quirks` too."""
    if (name := entry.get("profile")) is None:
        return entry
    if not isinstance(name, str) or name not in profiles():
        hint = suggestion(str(name), profiles()) or "."
        raise ValueError(f"profile: there is no profile {name!r}{hint} There are {', '.join(profiles())}")
    ready, own = profiles()[name].entry, entry.get("quirks", {})
    if isinstance(own, Quirks):
        own = own.model_dump(exclude_unset=True)
    if not isinstance(own, dict):
        return entry  # its validation says what is wrong with that
    return ready | entry | {"quirks": ready.get("quirks", {}) | own}
