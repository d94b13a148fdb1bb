"""Single services. One exists while the intent holds a lightpath whose id starts with its own.

So a change brings or ends a service in the same commit as its lightpaths, and so does a rollback.
"""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import astuple, dataclass

from tightwave.controller.store.store import Store
from tightwave.planner.model.plan import Lightpath

_OWNED = re.compile(r"(svc-[0-9a-f]{8})-.+")


@dataclass(frozen=True, slots=True)
class Booking:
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


def service_of(lightpath: Lightpath) -> str | None:
    """The id of the service that it belongs to."""
    match = _OWNED.fullmatch(lightpath.id or "")
    return match[1] if match else None


def by_service(lightpaths: Iterable[Lightpath]) -> dict[str, list[Lightpath]]:
    groups = defaultdict(list)
    for path in lightpaths:
        if service_id := service_of(path):
            groups[service_id].append(path)
    return dict(groups)


def owned_by(service_id: str, lightpath: Lightpath) -> Lightpath:
    """Pinned, so that planning and tuning leave it alone."""
    own_id = (lightpath.id or "").removeprefix("lp-")
    return lightpath.model_copy(update={"id": f"{service_id}-{own_id}", "pinned": True})


def book(store: Store, booking: Booking) -> None:
    with store.sql(write=True) as database:
        database.execute(
            "INSERT OR REPLACE INTO services VALUES (?, ?, ?, ?, ?, ?, ?)", (booking.id, *astuple(booking))
        )


def bookings(store: Store, service_ids: Iterable[str]) -> list[Booking]:
    """The oldest first."""
    query = "SELECT name, a, b, gbps, actor, time FROM services WHERE id = ?"
    with store.sql() as database:
        found = [Booking(*row) for id_ in service_ids for row in database.execute(query, (id_,))]
    return sorted(found, key=lambda booking: booking.time)
