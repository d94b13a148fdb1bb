"""Ways in which a device departs from its standard, and the ready profiles of known makes."""

import functools
import json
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


def quirk_for(edit: str, refusal: str, quirks: Quirks) -> str | None:
    """The line under `quirks` that may mend a refused edit of an OpenConfig transponder, by what the refusal says."""
    channels = edit.partition("<logical-channels>")[2].partition("</logical-channels>")[0]
    for name, line in _CHANNEL_LEAVES.items():
        if f"<{name}" in channels and name in refusal:
            return line
    if "<optical-channel " in edit and "<target-output-power>" in edit and re.search("power|dBm", refusal):
        return f"power_scale: {10 if quirks.power_scale == 1 else 1}"
    if "<admin-state>" in channels and re.search("unknown-element|not.supported|unsupported", refusal):
        return _CHANNEL_LEAVES["admin-state"]
    return None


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
