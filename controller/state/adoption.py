"""Recognises our own lightpaths among foreign connections, by the label that they carry."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from tightwave.controller.state.circuit import Circuit, id_in, is_probe, is_tightwave, realise
from tightwave.controller.state.device_state import DeviceState, Foreign
from tightwave.controller.topology.power_rule import planned_psds
from tightwave.controller.topology.span_loss import AGREEMENT_DB
from tightwave.controller.topology.topology import Topology
from tightwave.drivers.model import Connection
from tightwave.planner.model.network import Network
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.rmsa.job import name_lightpaths


def recognise(
    topology: Topology, device_state: DeviceState, foreign: Foreign, taken_ids: Iterable[str | None]
) -> tuple[list[Circuit], list[str]]:
    """The circuits that can be followed from one transponder to another, and the labels of those that cannot."""
    by_label: dict[tuple[str, Slot], dict[tuple[str, str], Connection]] = defaultdict(dict)
    for device, connection in foreign.connections:
        if connection.label and is_tightwave(connection.label):
            by_label[connection.label, connection.slot][device, connection.source] = connection
    patched = {(topology.roadms[end.node], end.add_drop_port): name for name, end in topology.terminals.items()}
    followed, broken = [], []
    for (label, _), connections in by_label.items():
        found = (
            _follow(topology, device_state, connections, patched, start) for start in connections if start in patched
        )
        if (whole := next(filter(None, found), None)) is None:
            broken.append(label)
        else:
            followed.append((label, whole))
    # They were lit with today's launch levels, or by release 0f7f225, which had none.
    choices = topology.network, topology.network.with_launch_offsets({})
    network = min(choices, key=lambda choice: sum(each.spread_db(choice) for _, each in followed))
    planned = planned_psds(topology)
    taken, circuits = set(taken_ids), []
    for label, each in followed:
        # A lightpath that took over a probe's slot has kept its label, but is no probe.
        id_ = "" if is_probe(id_in(label)) else id_in(label)
        lightpath = each.lightpath_in(network)
        lightpath = name_lightpaths([lightpath])[0] if id_ in taken or not id_.strip() else lightpath.replace(id=id_)
        taken.add(lightpath.id)
        # The devices hold no pin. But a name or a power that no planner gives shows that a person wanted it so.
        if not ((lightpath.id or "").startswith("lp-") and planned[0] <= lightpath.psd_uw_per_ghz <= planned[1]):
            lightpath = lightpath.replace(pinned=True)
        circuit = realise(topology.model_copy(update={"network": network}), lightpath, label)
        circuits.append(each.as_held(circuit, network))
    return circuits, broken


@dataclass(frozen=True)
class _Followed:
    """A lightpath as the devices hold it, in one direction. Its PSD is not known yet."""

    lightpath: Lightpath
    launch_dbm: list[float]
    tx_power_dbm: tuple[float | None, float | None]
    signal_width_mhz: int | None

    def _powers_dbm(self, network: Network) -> list[float]:
        """The lightpath's power, as each link tells it."""
        links = (network.link_by_id[id_] for id_ in self.lightpath.links)
        return [dbm - link.launch_offset_db for dbm, link in zip(self.launch_dbm, links, strict=True)]

    def spread_db(self, network: Network) -> float:
        return max(self._powers_dbm(network)) - min(self._powers_dbm(network))

    def lightpath_in(self, network: Network) -> Lightpath:
        width_ghz = network.signal_width_ghz(network.mode_by_id[self.lightpath.mode])
        return self.lightpath.replace(power_dbm=max(self._powers_dbm(network))).with_power(width_ghz)

    def as_held(self, circuit: Circuit, network: Network) -> Circuit:
        """The circuit with the settings that were found. A target that is far from the others stays as drift."""
        held: dict[str, object] = {"signal_width_mhz": self.signal_width_mhz or circuit.signal_width_mhz}
        if None not in self.tx_power_dbm:
            held["tx_power_dbm"] = self.tx_power_dbm
        if self.spread_db(network) <= AGREEMENT_DB:
            held["offsets_db"] = [round(dbm - circuit.power_dbm, 2) for dbm in self.launch_dbm]
        return circuit.replace(**held)


def _follow(
    topology: Topology,
    device_state: DeviceState,
    connections: dict[tuple[str, str], Connection],
    patched: dict[tuple[str, str], str],
    start: tuple[str, str],
) -> _Followed | None:
    network, link_at = topology.network, topology.link_at()
    first = topology.terminals[patched[start]]
    nodes, links, targets_dbm, at = [first.node], [], [], start
    while (connection := connections.get(at)) and (link := link_at.get((at[0], connection.destination))):
        if (far := network.link_by_id[link].other_end(nodes[-1])) in nodes:
            return None
        nodes.append(far)
        links.append(link)
        targets_dbm.append(connection.power_dbm)
        at = topology.roadms[far], topology.degrees[link][far]
    if not connection or not links or (last_name := patched.get((at[0], connection.destination))) is None:
        return None
    carrier = device_state.snapshots[first.device].carriers.get(first.port)
    last = topology.terminals[last_name]
    shared = topology.mode_sets[last.mode_set]
    mode_ids = [id_ for id_, key in topology.mode_sets[first.mode_set].items() if carrier and key == carrier.mode]
    launch_dbm = [dbm for dbm in targets_dbm if dbm is not None]
    if not carrier or len(launch_dbm) < len(links) or not mode_ids or mode_ids[0] not in shared:
        return None
    mode, center_thz = network.mode_by_id[mode_ids[0]], connection.slot.center_mhz / 1e6
    if Slot.around(center_thz, mode.width_ghz) != connection.slot:
        return None
    lightpath = Lightpath(
        route=tuple(nodes),
        links=tuple(links),
        mode=mode.id,
        center_thz=center_thz,
        psd_uw_per_ghz=network.launch_psd_uw_per_ghz,
        ports=(patched[start], last_name),
    )
    far_carrier = device_state.snapshots[last.device].carriers.get(last.port)
    tx_power_dbm = carrier.power_dbm, far_carrier.power_dbm if far_carrier else None
    return _Followed(lightpath, launch_dbm, tx_power_dbm, connection.signal_width_mhz)
