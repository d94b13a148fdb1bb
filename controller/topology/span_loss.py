"""The loss of the spans at each degree: what the documents say, what the device holds, and what its meters show."""

import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Self

from tightwave.controller.topology.topology import LossSource, SpanLoss, Topology
from tightwave.drivers.api import Snapshot
from tightwave.drivers.model import LinePower
from tightwave.planner.model.link import Link
from tightwave.planner.model.network import Network
from tightwave.planner.qot.gn import span_loss_db

AGREEMENT_DB = 0.5
"""A figure this near to a measurement stands, so that the meters' noise does not move the launch levels."""
_CONTRADICTION_DB = 1.0
"""Someone else's figure is doubted only from here on."""
_RELEASE_CONTRADICTION_DB = 3.0
_NO_LIGHT_DBM = -50.0
_PLAUSIBLE_DB = -AGREEMENT_DB, 45.0
_SIDES = "transmit", "receive"

LinePowers = Mapping[str, Mapping[str, LinePower]]
"""By device, then by degree."""


@dataclass(frozen=True)
class Written:
    """The span losses that we have written. A device does not say who set a value, and only ours may be corrected."""

    values: Mapping[str, Mapping[str, LossSource]] = field(default_factory=dict)
    """By device, degree and side, then by the value in dB: where it came from."""

    @classmethod
    def load(cls, text: str | None, stored: Topology | None) -> Self:
        """Release 0f7f225 kept no record, but what it wrote was the documented loss of the topology that it stored."""
        if text or stored is None:
            return cls(json.loads(text or "{}"))
        return cls(
            {
                _key(device, degree, side): {_value(loss_db): "release"}
                for link, node, device, degree in link_ends(stored)
                for side, loss_db in zip(_SIDES, documented_span_loss_db(stored.network, link, node), strict=True)
            }
        )

    def source(self, device: str, degree: str, side: str, held_db: float) -> LossSource:
        return self.values.get(_key(device, degree, side), {}).get(_value(held_db), "theirs")

    def with_degrees(self, losses: Mapping[tuple[str, str], tuple[SpanLoss, SpanLoss]]) -> str:
        """The record to store before these are written. A value that is replaced stays ours, as the edit may fail."""
        values = dict(self.values)
        for (device, degree), both in losses.items():
            for side, loss in zip(_SIDES, both, strict=True):
                if loss.source != "theirs":
                    key = _key(device, degree, side)
                    held = {} if loss.held_db is None else {_value(loss.held_db)}
                    values[key] = {value: source for value, source in values.get(key, {}).items() if value in held}
                    values[key] = {**values[key], _value(loss.db): loss.source}
        return json.dumps(values, sort_keys=True)


def _key(device: str, degree: str, side: str) -> str:
    return f"{device}/{degree}/{side}"


def _value(loss_db: float) -> str:
    return f"{loss_db:.3f}"


def link_ends(topology: Topology) -> Iterator[tuple[Link, str, str, str]]:
    """Each link twice, with the node, the ROADM and the degree at one end."""
    for link_id, ends in topology.degrees.items():
        for node, degree in ends.items():
            yield topology.network.link_by_id[link_id], node, topology.roadms[node], degree


def _span_losses_db(network: Network, link: Link, entry: str) -> list[float]:
    spans = link.spans_from(entry, network.fiber)
    return [round(span_loss_db(network, link, span), 3) for span in spans if span.km] or [0.0]


def documented_span_loss_db(network: Network, link: Link, node: str) -> tuple[float, float]:
    """The loss of the span into which a node sends, and of the one from which it receives."""
    return _span_losses_db(network, link, node)[0], _span_losses_db(network, link, link.other_end(node))[-1]


def is_one_span(network: Network, link: Link) -> bool:
    return all(len(_span_losses_db(network, link, end)) == 1 for end in (link.a, link.b))


def _difference_db(sender: LinePower | None, receiver: LinePower | None) -> float | None:
    """From the total powers, or from the supervisory channel's where the fibre carries nothing else."""
    if sender is None or receiver is None:
        return None
    pairs = (sender.output_dbm, receiver.input_dbm), (sender.supervisory_output_dbm, receiver.supervisory_input_dbm)
    for sent_dbm, received_dbm in pairs:
        # A dark meter shows its floor, often -40 dBm, and the difference from that is no loss.
        if sent_dbm is None or received_dbm is None or sent_dbm <= -35 or received_dbm <= _NO_LIGHT_DBM:
            continue
        if received_dbm != -40 and _PLAUSIBLE_DB[0] <= sent_dbm - received_dbm <= _PLAUSIBLE_DB[1]:
            return round(max(sent_dbm - received_dbm, 0.0), 2)
    return None


def measured_span_loss_db(
    topology: Topology, link: Link, node: str, powers: LinePowers
) -> tuple[float | None, float | None]:
    """The transmit and the receive loss at a node, as one end's output power less the other's input power.

    Line amplifiers make up every span but the last, so that is the one measured. On a link of several spans, the
    span into which a node sends is taken to lose what the fibre beside it does.
    """
    here, there = (
        powers.get(topology.roadms[end], {}).get(topology.degrees[link.id][end]) for end in (node, link.other_end(node))
    )
    receive_db = _difference_db(there, here)
    return _difference_db(here, there) if is_one_span(topology.network, link) else receive_db, receive_db


def devices_to_measure(topology: Topology, snapshots: Mapping[str, Snapshot]) -> set[str]:
    """The ROADMs at both ends of each link of which a degree holds span losses."""
    return {
        topology.roadms[end]
        for link, _, device, degree in link_ends(topology)
        if degree in snapshots[device].span_loss_db
        for end in (link.a, link.b)
    }


def find_span_losses(
    topology: Topology,
    snapshots: Mapping[str, Snapshot],
    powers: LinePowers | None,
    written: Written,
    remembered: Topology | None,
) -> dict[str, dict[str, tuple[SpanLoss, SpanLoss]]]:
    """By link and node, for each degree that holds span losses. Without `powers`, the last measurements stand."""
    found: dict[str, dict[str, tuple[SpanLoss, SpanLoss]]] = {}
    for link, node, device, degree in link_ends(topology):
        snapshot = snapshots[device]
        if degree not in snapshot.span_loss_db:
            continue
        earlier = remembered.span_losses.get(link.id, {}).get(node) if remembered else None
        before_db = [loss.measured_db for loss in earlier] if earlier else [None, None]
        now_db = before_db if powers is None else measured_span_loss_db(topology, link, node, powers)
        held = snapshot.span_loss_db[degree], snapshot.receive_loss_db.get(degree)
        documented = documented_span_loss_db(topology.network, link, node)
        transmit, receive = (
            _settled(
                documented[index],
                held[index],
                None if (held_db := held[index]) is None else written.source(device, degree, side, held_db),
                _steadied(now_db[index], before_db[index]),
            )
            for index, side in enumerate(_SIDES)
        )
        found.setdefault(link.id, {})[node] = transmit, receive
    return found


def _steadied(now_db: float | None, before_db: float | None) -> float | None:
    """A fibre that is cut keeps the loss that it had."""
    return (
        before_db if now_db is None or (before_db is not None and abs(now_db - before_db) <= AGREEMENT_DB) else now_db
    )


def _settled(
    documented_db: float, held_db: float | None, source: LossSource | None, measured_db: float | None
) -> SpanLoss:
    """Someone else's value stays. Ours is the measurement, or the documented loss where nothing contradicts that."""

    def result(db: float, origin: LossSource) -> SpanLoss:
        return SpanLoss(db=db, source=origin, held_db=held_db, measured_db=measured_db)

    if held_db is not None:
        off_db = 0.0 if measured_db is None else abs(measured_db - held_db)
        # An operator may have entered the documented loss too, so the release's is ours only if it is far off.
        if source == "theirs" or (source == "release" and off_db <= _RELEASE_CONTRADICTION_DB):
            return result(held_db, "theirs")
        if off_db <= AGREEMENT_DB and (measured_db is not None or source == "measured"):
            return result(held_db, "measured")
    if measured_db is None:
        return result(documented_db, "documented")
    return result(documented_db if abs(measured_db - documented_db) <= AGREEMENT_DB else measured_db, "measured")


def ruling_loss_db(transmit: SpanLoss) -> float:
    """The loss that sets the power ceiling. Of someone else's figure and a measurement against it, the safer."""
    if transmit.measured_db is not None and transmit.measured_db < transmit.db - _CONTRADICTION_DB:
        return transmit.measured_db
    return transmit.db


def span_loss_notes(topology: Topology) -> Iterable[str]:
    """What the measurements contradict, once for each link."""
    for link_id, ends in topology.span_losses.items():
        link, notes = topology.network.link_by_id[link_id], []
        for node, both in ends.items():
            documented = documented_span_loss_db(topology.network, link, node)
            for loss, documented_db in zip(both, documented, strict=True):
                if loss.measured_db is None:
                    continue
                start = f"link {link_id}: the span at {node} measures {loss.measured_db:g} dB"
                if loss.source == "theirs" and abs(loss.measured_db - loss.db) > _CONTRADICTION_DB:
                    notes.append(
                        f"{start}, but {topology.roadms[node]} {topology.degrees[link_id][node]} holds {loss.db:g} dB. "
                        "That value is not ours and stays; correct it or delete it on the device"
                    )
                elif abs(loss.measured_db - documented_db) > _CONTRADICTION_DB:
                    notes.append(f"{start}, but {documented_db:g} dB is documented; correct the link in the inventory")
        yield from notes[:1]
