"""What a device model adds to the transport. A dialect does no I/O: it writes filters and reads replies."""

from collections.abc import Collection, Mapping
from typing import Protocol, TypeVar

from tightwave.drivers.device import Snapshot
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.model import Description, LinePower
from tightwave.drivers.quality import Readings
from tightwave.drivers.tree import Element, Tree

T = TypeVar("T")

OPENROADM_2, OPENROADM_7, OPENCONFIG = "openroadm-2.2.1", "openroadm-7.1", "openconfig"


class Dialect(Protocol):
    description: Description
    config_filter: str
    line_power_filter: str

    def snapshot(self, data: Element) -> Snapshot: ...

    def receiver_filter(self, ports: Collection[str]) -> str: ...

    def receivers(self, data: Tree) -> dict[str, Readings]:
        """By line port."""

    def line_power(self, data: Tree) -> dict[str, LinePower]: ...


def look_up(device: str, what: str, known: Mapping[str, T], name: str) -> T:
    if name not in known:
        raise DeviceError(device, f"it has no {what} {name!r}")
    return known[name]
