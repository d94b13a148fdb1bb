"""Ways in which a device departs from its standard, and the ready profiles of known makes."""

from typing import Any

from tightwave.planner.model.base import Count, Positive, Record


class Quirks(Record):
    power_scale: Positive = 1
    """What the device wants for 1 dBm: 10 where it counts in tenths."""
    first_assignment_index: Count = 1
    channel_admin_state: bool = True
    """False for a device that refuses a logical channel's `admin-state`."""
    power_step_db: Positive = 0.1
    """The coarsest step to which the device may round a power that it is given."""
    lock: bool = True
    """False for a device that cannot lock its datastore."""
    confirmed_commit: bool = True
    """False for a device that advertises confirmed commits, but does not keep them."""
    one_object_per_commit: bool = False
    """The cautious way of writing: each list entry of an edit is sent and committed alone."""


def with_profile(entry: dict[str, Any]) -> dict[str, Any]:
    """A device's inventory entry, with what its `profile` adds."""
    return entry
