"""Services: a rate that a user has asked for between two nodes, on lightpaths of its own.

A service's record lists every lightpath that was ever made for it. Its state follows from those that the intent
holds, and changes in the same database transaction as the intent. So a rollback to a revision brings back the
services that it had. Only a service that is down has no lightpath to follow, and is ended in a step of its own.
"""

import hashlib
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from typing import Literal

from tightwave.controller.state.circuit import Circuit
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.tabular import RowRecord
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.throughput import RATE_TOLERANCE_GBPS


class Service(RowRecord):
    """`gbps` was asked for, and `provisioned_gbps` is what its lightpaths can carry, in each direction.

    An `active` service has all of its rate, and a `degraded` one part of it. One that is `down` has lost all of its
    lightpaths to a cut, and the next restoration tries again.
    """

    name: str
    a: str
    b: str
    gbps: float
    provisioned_gbps: float
    lightpaths: tuple[str, ...]
    actor: str
    time: float
    state: Literal["active", "degraded", "down"]

    @property
    def booking(self) -> "Booking":
        return Booking(self.name, self.a, self.b, self.gbps, self.actor, self.time)

    def __str__(self) -> str:
        return (
            f"Service {self.name}: {self.provisioned_gbps:g} Gb/s between {self.a} and {self.b}, "
            f"on {counted(len(self.lightpaths), 'lightpath')}"
        )


@dataclass(frozen=True, slots=True)
class Booking:
    """What was asked for. Its record is `requested` until it is first lit, and `ended` once it is no longer wanted."""

    name: str
    a: str
    b: str
    gbps: float
    actor: str
    time: float

    @property
    def id(self) -> str:
        """Equal for equal requests, whoever makes them and when."""
        request = repr((self.name, sorted((self.a, self.b)), float(self.gbps)))
        return "svc-" + hashlib.sha256(request.encode()).hexdigest()[:8]

    def own(self, lightpath: Lightpath) -> Lightpath:
        """A new lightpath as the service's own: pinned, and with an id that no other in its place will get."""
        id_ = "lp-" + hashlib.sha256(f"{self.id} {lightpath.id}".encode()).hexdigest()[:10]
        return lightpath.model_copy(update={"id": id_, "pinned": True})


def book(database: sqlite3.Connection, booking: Booking, lightpath_ids: Iterable[str]) -> None:
    """Record a service and its new lightpaths, before the change that lights them."""
    database.execute("DELETE FROM services WHERE id = ? AND state IN ('requested', 'ended')", (booking.id,))
    row = booking.id, *astuple(booking)
    database.execute("INSERT OR IGNORE INTO services VALUES (?, ?, ?, ?, ?, ?, ?, 'requested')", row)
    rows = [(id_, booking.id) for id_ in lightpath_ids]
    database.executemany("INSERT OR REPLACE INTO service_lightpaths VALUES (?, ?)", rows)


def end_if_down(database: sqlite3.Connection, name: str) -> None:
    """A service that is down has no lightpath whose removal would end it."""
    database.execute("UPDATE services SET state = 'ended' WHERE name = ? AND state = 'down'", (name,))


def update_states(database: sqlite3.Connection, intent: Sequence[Circuit], *, lost_to_a_cut: bool) -> None:
    """A service that has lost its last lightpath has ended, unless it lost it to a cut."""
    state = "down" if lost_to_a_cut else "ended"
    database.execute("UPDATE services SET state = ? WHERE state IN ('active', 'degraded')", (state,))
    database.executemany(
        "UPDATE services SET state = CASE WHEN gbps > ? THEN 'degraded' ELSE 'active' END WHERE id = ?",
        [(_rate_gbps(circuits) + RATE_TOLERANCE_GBPS, id_) for id_, circuits in _by_service(database, intent).items()],
    )


def current(database: sqlite3.Connection, intent: Sequence[Circuit]) -> list[Service]:
    owned = _by_service(database, intent)
    return [
        Service(
            **dict(zip(("name", "a", "b", "gbps", "actor", "time", "state"), asked, strict=True)),
            provisioned_gbps=_rate_gbps(owned[id_]),
            lightpaths=tuple(circuit.id for circuit in owned[id_]),
        )
        for id_, *asked in database.execute(
            "SELECT * FROM services WHERE state NOT IN ('requested', 'ended') ORDER BY time"
        )
    ]


def owners(database: sqlite3.Connection, circuits: Sequence[Circuit]) -> dict[str, str]:
    """By lightpath id: the id of the service that it was made for, whatever has become of that."""
    return {each.id: id_ for id_, owned in _by_service(database, circuits).items() for each in owned}


def _rate_gbps(circuits: Iterable[Circuit]) -> float:
    return sum(circuit.mode.rate_gbps for circuit in circuits)


def _by_service(database: sqlite3.Connection, circuits: Sequence[Circuit]) -> dict[str, list[Circuit]]:
    """A plan file may reuse an id for a lightpath between other nodes, which then serves no service."""
    rows = database.execute("SELECT lightpath, id, a, b FROM service_lightpaths JOIN services ON id = service")
    service_of = {(lightpath, frozenset((a, b))): id_ for lightpath, id_, a, b in rows}
    owned = defaultdict(list)
    for circuit in circuits:
        route = circuit.lightpath.route
        if id_ := service_of.get((circuit.id, frozenset((route[0], route[-1])))):
            owned[id_].append(circuit)
    return owned
