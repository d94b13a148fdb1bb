"""The testbed as last seen. Requests are answered from this, so that no reader ever waits for a device."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from pydantic import TypeAdapter

from tightwave.controller.app.health import WORKING, Capacity
from tightwave.controller.app.results import NetworkFile
from tightwave.controller.app.views import LightpathView, MapView, map_view
from tightwave.controller.provisioning.admission import fits
from tightwave.planner.model.base import Record
from tightwave.planner.model.network import Network
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair, throughput_gbps


class Status(Record):
    """`capacity_gbps` is the sum of all lightpaths' rates, both directions counted. Of that, `working_capacity_gbps`
    measures above its threshold, and `settling_capacity_gbps` has light but was changed too recently to be judged.

    `throughput_gbps` is the largest multiple of the traffic matrix that the lightpaths carry, and `working_gbps` how
    much of that the working ones can carry. The margins leave out readings that are settling.

    While it is `stale`, no lightpath has an SNR. `problem` says why the last round of readings failed.
    """

    network: str | None
    revision: int
    measured_at: float | None
    stale: bool
    stale_after_s: float
    capacity_gbps: float
    working_capacity_gbps: float
    settling_capacity_gbps: float
    throughput_gbps: float
    working_gbps: float
    lightpaths: int
    least_margin_db: float | None
    median_margin_db: float | None
    failed_links: tuple[str, ...]
    drift: tuple[str, ...]
    devices: int
    unreachable_devices: tuple[str, ...]
    problem: str | None


class Lightpaths(Record):
    revision: int
    measured_at: float | None
    stale: bool
    capacity_gbps: float
    throughput_gbps: float
    lightpaths: tuple[LightpathView, ...]


class DeviceView(Record):
    """`reachable` is null until the device has been asked, and while the readings are stale."""

    name: str
    host: str
    port: int
    reachable: bool | None
    problem: str | None
    node: str | None = None
    dialect: str | None = None
    vendor: str | None = None
    model: str | None = None


def working_gbps(network: Network, lightpaths: Sequence[LightpathView]) -> float:
    """Each pair still offers its share of the provisioned throughput, so one that fails takes only that share along."""
    known = [path for path in lightpaths if fits(network, path)]
    capacity = capacity_gbps_by_pair(network, known)
    working = capacity_gbps_by_pair(network, (path for path in known if path.state in WORKING))
    offered = {pair: min(gbps, capacity[pair]) for pair, gbps in network.demand_gbps_by_pair.items()}
    shared_gbps = throughput_gbps(network, known) / 2 - sum(offered.values())
    all_weights = sum(network.weight_by_pair.values())
    for pair, weight in network.weight_by_pair.items():
        offered[pair] = offered.get(pair, 0) + shared_gbps * weight / all_weights
    return round(2 * sum(min(gbps, working[pair]) for pair, gbps in offered.items()), 3)


@dataclass(frozen=True)
class Diagnosis:
    """What takes a reading of every device, and so is renewed less often than the SNR."""

    network: Network | None = None
    model: Network | None = None
    """The network as calibrated, where it is."""
    failed_links: tuple[str, ...] = ()
    drift: tuple[str, ...] = ()
    facts: Mapping[str, Mapping[str, str | None]] = field(default_factory=dict)
    """By device: the fields of its view that it told itself."""

    @cached_property
    def network_json(self) -> bytes:
        assert self.network
        return TypeAdapter(NetworkFile).dump_json(self.network)


@dataclass(frozen=True)
class Snapshot:
    revision: int
    throughput_gbps: float
    diagnosis: Diagnosis
    lightpaths: Sequence[LightpathView]
    devices: Sequence[DeviceView]
    measured_at: float | None
    stale: bool
    stale_after_s: float
    problem: str | None

    @cached_property
    def capacity(self) -> Capacity:
        return Capacity.of((path.rate_gbps, path.state) for path in self.lightpaths)

    @property
    def capacity_gbps(self) -> float:
        return self.capacity.provisioned_gbps

    @cached_property
    def status(self) -> Status:
        network = self.diagnosis.network
        settled = [path for path in self.lightpaths if path.state != "settling"]
        margins_db = [path.margin_db for path in settled if path.margin_db is not None]
        return Status(
            network=network.name if network else None,
            revision=self.revision,
            measured_at=self.measured_at,
            stale=self.stale,
            stale_after_s=self.stale_after_s,
            capacity_gbps=self.capacity_gbps,
            working_capacity_gbps=self.capacity.working_gbps,
            settling_capacity_gbps=self.capacity.settling_gbps,
            throughput_gbps=self.throughput_gbps,
            working_gbps=working_gbps(network, self.lightpaths) if network else 0,
            lightpaths=len(self.lightpaths),
            least_margin_db=min(margins_db) if margins_db and len(margins_db) == len(self.lightpaths) else None,
            median_margin_db=round(statistics.median(margins_db), 3) if margins_db else None,
            failed_links=self.diagnosis.failed_links,
            drift=self.diagnosis.drift,
            devices=len(self.devices),
            unreachable_devices=tuple(device.name for device in self.devices if device.reachable is False),
            problem=self.problem,
        )

    @cached_property
    def map(self) -> MapView | None:
        network = self.diagnosis.network
        return map_view(network, self.lightpaths, self.diagnosis.failed_links) if network else None

    @cached_property
    def lightpaths_json(self) -> bytes:
        """Written once for all readers."""
        figures = {name: getattr(self, name) for name in Lightpaths.model_fields}
        return Lightpaths(**figures).model_dump_json().encode()
