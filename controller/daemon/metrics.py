"""Prometheus metrics. A figure that is not known is left out, never given as zero."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from tightwave.controller.app.health import State
from tightwave.controller.daemon.snapshot import Snapshot
from tightwave.controller.store.jobs import JobKind

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_BUCKETS_S = (0.005, 0.02, 0.05, 0.2, 1, 5)
_ENDS = ("done", "failed", "cancelled", "interrupted")

_Samples = Iterable[tuple[Sequence[str], float | None]]


def _gauge(name: str, meaning: str, labels: Sequence[str], samples: _Samples) -> Metric:
    family = GaugeMetricFamily(f"tightwave_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family


class _Testbed(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        snapshot, status = self._snapshot, self._snapshot.status
        for name, meaning, value in (
            ("capacity_gbps", "The rates of all lightpaths, both directions counted.", status.capacity_gbps),
            ("working_capacity_gbps", "The capacity that is lit and working.", status.working_capacity_gbps),
            ("settling_capacity_gbps", "The capacity that is lit but not settled.", status.settling_capacity_gbps),
            ("throughput_gbps", "The multiple of the traffic matrix that is provisioned.", status.throughput_gbps),
            ("working_throughput_gbps", "How much of it the working lightpaths can carry.", status.working_gbps),
            ("least_margin_db", "The least margin, if all have a settled reading.", status.least_margin_db),
            ("revision", "The revision that is applied.", status.revision),
            ("drift", "Places where the devices differ from what was applied.", len(status.drift)),
            ("readings_stale", "1 while there are no fresh readings.", status.stale),
            ("last_reading_timestamp_seconds", "When the receivers were last read.", status.measured_at),
        ):
            yield _gauge(name, meaning, (), [((), value)])
        states = Counter(path.state for path in snapshot.lightpaths)
        yield _gauge("lightpaths", "Lightpaths by state.", ["state"], (([s], states[s]) for s in get_args(State)))
        paths = [([path.id or "", path.route[0], path.route[-1]], path) for path in snapshot.lightpaths]
        for name, meaning in (("snr_db", "The worse direction's SNR."), ("margin_db", "SNR over the threshold.")):
            samples = ((labels, getattr(path, name)) for labels, path in paths)
            yield _gauge(f"lightpath_{name}", meaning, ["lightpath", "a", "b"], samples)
        links = snapshot.map.links if snapshot.map else ()
        yield _gauge("link_fill_ratio", "Share of the band lit.", ["link"], (([each.id], each.fill) for each in links))
        yield _gauge("link_cut", "1 for a cut link.", ["link"], (([each.id], each.health == "cut") for each in links))
        devices = (([device.name], device.reachable) for device in snapshot.devices)
        yield _gauge("device_up", "Whether the device answered its last request.", ["device"], devices)


class _Jobs(Collector):
    def __init__(self, ended: Mapping[tuple[str, str], int]) -> None:
        self._ended = ended

    def collect(self) -> Iterator[Metric]:
        """Each series starts at zero, or `increase` would miss its first job."""
        family = CounterMetricFamily("tightwave_jobs", "Jobs that have ended.", labels=["kind", "state"])
        for labels in ((kind, state) for kind in get_args(JobKind) for state in _ENDS):
            family.add_metric(labels, self._ended.get(labels, 0))
        yield family


class Metrics:
    def __init__(self, ended_jobs: Mapping[tuple[str, str], int]) -> None:
        self._registry = CollectorRegistry()
        self._registry.register(_Jobs(ended_jobs))
        ProcessCollector(registry=self._registry)
        self.requests = Histogram(
            "tightwave_http_request_duration_seconds",
            "Time taken to answer.",
            ["route", "status"],
            buckets=_BUCKETS_S,
            registry=self._registry,
        )
        self._written: tuple[Snapshot, bytes] | None = None

    def text(self, snapshot: Snapshot) -> bytes:
        if self._written is None or self._written[0] is not snapshot:
            self._written = snapshot, generate_latest(_Testbed(snapshot))
        return self._written[1] + generate_latest(self._registry)
