"""The noise of whole lightpaths among their neighbours, split by cause. Noise means noise-to-signal ratio."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import ForeignChannel, Network, Route
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.model.units import dbm_to_psd, osnr_to_snr_db, to_linear
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, FiberNoise, Floats, fiber_noise

FOREIGN_ALLOWANCE_DB = 0.01
"""What we may cost a foreign channel that misses its guard even without us."""


@dataclass(frozen=True, slots=True)
class Signal:
    """Light on a route, ours or foreign."""

    route: Route
    center_thz: float
    width_ghz: float
    baud_gbd: float
    psd_uw_per_ghz: float
    transmitter_noise: float = 0.0


@dataclass(frozen=True, slots=True)
class NoiseBudget:
    """One row for each lightpath. Two columns, where there are two: along the route, and back."""

    ase: Floats
    nli: Floats
    roadm: Floats
    """With the transmitter's OSNR, which like a ROADM's does not depend on the launch power."""
    transceiver: Floats
    """Zero where the mode's threshold refers to the line."""
    threshold_db: Floats
    foreign: Floats
    """The worse direction's line noise of each of the network's foreign channels."""

    @property
    def total(self) -> Floats:
        return self.ase + self.nli + self.roadm + self.transceiver[:, None]

    @property
    def snr_db(self) -> Floats:
        """The worse direction's, in the terms of the mode's threshold."""
        return np.asarray(-10 * np.log10(np.maximum(self.total.max(axis=1), 1e-10)))

    @property
    def margin_db(self) -> Floats:
        return self.snr_db - self.threshold_db


def route_fibers(network: Network, route: Route, backwards: bool = False) -> list[FiberNoise]:
    """One direction's fibres, in the order of `route.links` either way."""
    entries = route.nodes[1:] if backwards else route.nodes[:-1]
    return [fiber_noise(network, network.link_by_id[id_], node) for id_, node in zip(route.links, entries, strict=True)]


def dispersion_ps_per_nm(network: Network, route: Route) -> float:
    """The worse direction's."""
    return max(
        abs(sum(fiber.dispersion_ps_per_nm for fiber in route_fibers(network, route, backwards)))
        for backwards in (False, True)
    )


def roadm_noise(network: Network, nodes: Sequence[str], baud_gbd: float) -> float:
    """What the ROADMs add to light that is added at the first node and dropped at the last."""
    noise = 0.0
    for index, name in enumerate(nodes):
        way = "add_osnr_db" if index == 0 else "drop_osnr_db" if index == len(nodes) - 1 else "express_osnr_db"
        if (osnr_db := roadm_figure_db(network, name, way)) is not None:
            noise += to_linear(-osnr_to_snr_db(osnr_db, baud_gbd))
    return noise


def roadm_figure_db(network: Network, node: str, key: str) -> float | None:
    """A key of the node's `roadm`, or else of the network's."""
    figures = (getattr(roadm, key, None) for roadm in (network.node_by_name[node].roadm, network.roadm))
    return next((figure for figure in figures if figure is not None), None)


def transmitter_noise(mode: Mode) -> float:
    """The noise with which light leaves the transmitter. An OSNR measurement shows it, so it is the line's."""
    osnr_db = mode.transmitter_osnr_db
    return 0.0 if osnr_db is None else to_linear(-osnr_to_snr_db(osnr_db, mode.baud_gbd))


def receiver_offset_db(network: Network, route: Route) -> float:
    """The input power of the route's weaker receiver, relative to the lightpath's launch power."""
    return min(
        network.link_by_id[route.links[end]].launch_offset_db
        - (roadm_figure_db(network, route.nodes[end], "drop_loss_db") or 0.0)
        for end in (0, -1)
    )


def least_psd(network: Network, route: Route, mode: Mode) -> float:
    """The lowest PSD at which both receivers get the power that the mode needs; zero if it states none."""
    if mode.min_rx_power_dbm is None:
        return 0.0
    return dbm_to_psd(mode.min_rx_power_dbm - receiver_offset_db(network, route), network.signal_width_ghz(mode))


def own_noise(network: Network, mode: Mode) -> float:
    """The noise of the transceivers themselves."""
    snr_db = network.transceiver_snr_db if mode.transceiver_snr_db is None else mode.transceiver_snr_db
    return 0.0 if snr_db is None else to_linear(-snr_db)


def transceiver_noise(network: Network, mode: Mode) -> float:
    """The transceiver noise that counts against the mode's threshold. A limit on the line already allows for it."""
    return own_noise(network, mode) if mode.threshold_refers_to == "receiver" else 0.0


def lightpath_signal(network: Network, lightpath: Lightpath) -> Signal:
    mode = network.mode_by_id[lightpath.mode]
    route = network.route(lightpath.route, lightpath.links)
    width_ghz, psd = network.signal_width_ghz(mode), lightpath.psd_uw_per_ghz
    return Signal(route, lightpath.center_thz, width_ghz, mode.baud_gbd, psd, transmitter_noise(mode))


def foreign_signal(network: Network, channel: ForeignChannel) -> Signal:
    baud_gbd = channel.baud_gbd or channel.width_ghz
    width_ghz = baud_gbd if network.physics.signal_width == "baud" else channel.width_ghz
    psd = channel.psd_uw_per_ghz or network.launch_psd_uw_per_ghz
    return Signal(network.route(channel.route, channel.links), channel.center_thz, width_ghz, baud_gbd, psd)


def line_noise(network: Network, signals: Sequence[Signal]) -> tuple[Floats, Floats, Floats]:
    """ASE, NLI and ROADM noise of each signal, along its route and back."""
    center_hz = np.array([signal.center_thz for signal in signals]) * 1e12
    width_hz = np.array([signal.width_ghz for signal in signals]) * 1e9
    psd = np.array([signal.psd_uw_per_ghz for signal in signals]) * W_PER_HZ_PER_UW_PER_GHZ
    ase, nli, roadm = np.zeros((3, len(signals), 2))
    on_link: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for index, signal in enumerate(signals):
        nodes = signal.route.nodes
        roadm[index] = roadm_noise(network, nodes, signal.baud_gbd), roadm_noise(network, nodes[::-1], signal.baud_gbd)
        roadm[index] += signal.transmitter_noise
        for link_id, entry in zip(signal.route.links, nodes, strict=False):
            on_link[link_id].append((index, int(entry != network.link_by_id[link_id].a)))
    for link_id, users in on_link.items():
        link = network.link_by_id[link_id]
        on, column_from_a = np.array(users).T
        fibers = fiber_noise(network, link, link.a), fiber_noise(network, link, link.b)
        nli_in = {fiber: fiber.eta_matrix(center_hz[on], width_hz[on]) @ psd[on] ** 2 for fiber in set(fibers)}
        for fiber, column in zip(fibers, (column_from_a, 1 - column_from_a), strict=True):
            ase[on, column] += fiber.ase_w_per_hz / psd[on]
            nli[on, column] += nli_in[fiber]
    return ase, nli, roadm


def noise_budget(network: Network, lightpaths: Sequence[Lightpath]) -> NoiseBudget:
    """The full physical model: these lightpaths, lit together with the network's foreign channels."""
    ours = [lightpath_signal(network, lightpath) for lightpath in lightpaths]
    ase, nli, roadm = line_noise(network, ours + [foreign_signal(network, each) for each in network.foreign_channels])
    modes = [network.mode_by_id[lightpath.mode] for lightpath in lightpaths]
    dispersion = {route: dispersion_ps_per_nm(network, route) for route in {signal.route for signal in ours}}
    thresholds = [mode.threshold_db(dispersion[signal.route]) for mode, signal in zip(modes, ours, strict=True)]
    count = len(ours)
    return NoiseBudget(
        ase=ase[:count],
        nli=nli[:count],
        roadm=roadm[:count],
        transceiver=np.array([transceiver_noise(network, mode) for mode in modes]),
        threshold_db=np.array(thresholds),
        foreign=(ase + nli + roadm)[count:].max(axis=1),
    )


def foreign_noise_limits(network: Network, guard_db: float) -> Floats:
    """The most line noise that each foreign channel may be left with; infinite where its threshold is unknown."""
    limits = [
        np.inf if channel.required_snr_db is None else to_linear(-channel.required_snr_db - guard_db)
        for channel in network.foreign_channels
    ]
    return np.asarray(np.maximum(limits, noise_budget(network, ()).foreign * to_linear(FOREIGN_ALLOWANCE_DB)))
