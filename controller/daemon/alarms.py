"""Turns what a snapshot shows to be wrong into events: one when it begins, and one when it is over."""

from tightwave.controller.daemon.broadcast import Broadcast
from tightwave.controller.daemon.snapshot import Snapshot
from tightwave.planner.model.wording import in_tbps

ACTOR = "tightwave"
"""Who the daemon is, when nobody asked it."""

_TROUBLES = {"dark": "dark", "failing": "below threshold"}


def _ending(words: str) -> str:
    return f"no lightpath is {words} any more"


def _alarms(snapshot: Snapshot) -> dict[str, str]:
    """By the message that will end each: the message that raises it."""
    status = snapshot.status
    alarms = {f"link {link} is no longer seen as cut": f"link {link} is cut" for link in status.failed_links}
    alarms |= {f"device {each.name} answers again": each.problem for each in snapshot.devices if each.problem}
    for state, words in _TROUBLES.items():
        if rates_gbps := [path.rate_gbps for path in snapshot.lightpaths if path.state == state]:
            share = f"{in_tbps(2 * sum(rates_gbps))} of {in_tbps(status.capacity_gbps)}"
            alarms[_ending(words)] = f"lightpaths {words}: {len(rates_gbps)}, with {share}"
    if status.drift:
        alarms["the devices hold what was applied again"] = f"drift: {status.drift[0]}"
    if status.stale:
        alarms["the readings are fresh again"] = f"the readings are stale: {status.problem}"
    return alarms


class Alarms:
    def __init__(self, broadcast: Broadcast) -> None:
        self._broadcast = broadcast
        self._raised: dict[str, str] = {}

    def review(self, snapshot: Snapshot) -> None:
        before, now = self._raised, _alarms(snapshot)
        self._raised = before | now if snapshot.stale else now  # knowing nothing clears nothing
        failing = _ending(_TROUBLES["failing"])
        if failing in before and snapshot.capacity.settling_gbps:  # an unsettled reading is no proof of a cure
            self._raised.setdefault(failing, before[failing])
        for ending, beginning in self._raised.items():
            if ending not in before:
                self._broadcast.note("alarm", ACTOR, beginning, {"raised": True})
        for ending in before:
            if ending not in self._raised:
                self._broadcast.note("alarm", ACTOR, ending, {"raised": False})
