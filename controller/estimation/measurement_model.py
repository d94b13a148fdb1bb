"""The measurement model: the SNR that each receiver should read, given the parameters, and its Jacobian.

A receiver's noise-to-signal ratio is a sum of parts: the ASE and the NLI of each fibre on its route, the ROADMs' noise,
and the transceivers' noise. The GN model gives each part's documented size, and a weighted sum of parameters scales it.
A new noise term is one more part in `NoiseBreakdown.add`, with its parameters in `priors`. docs/physics.md lists the
other places that must know of it.

Each receiver has one row. Lightpath `i` has row `2 i` at the first node of its route and row `2 i + 1` at the last.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from tightwave.controller.estimation import priors
from tightwave.controller.estimation.priors import Epochs, Parameter, Terms
from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.qot.budget import foreign_signal, lightpath_signal, roadm_noise, transmitter_noise
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, Floats, fiber_noise

Indices = NDArray[np.intp]
Columns = dict[Parameter, int]
"""The column of each parameter in the Jacobian."""
Receiver = tuple[str, str]
"""A node and a transponder port."""


def receivers(lightpaths: Sequence[Lightpath]) -> list[Receiver]:
    """The receiver of each row. A port that has no name yet counts as one that has never been read."""
    return [
        (node, port or f"unnamed {index}")
        for index, path in enumerate(lightpaths)
        for node, port in zip((path.route[0], path.route[-1]), path.ports or (None, None), strict=True)
    ]


def weight_matrix(sums: Sequence[Terms], columns: Columns) -> sparse.csr_array:
    """The weights of these sums, one sum to a row. A parameter that `columns` lacks is added to it."""
    indices = [columns.setdefault(key, len(columns)) for terms in sums for key, _ in terms]
    values = np.array([value for terms in sums for _, value in terms], dtype=np.float64)
    starts = np.cumsum([0, *map(len, sums)])
    return sparse.csr_array((values, np.array(indices, dtype=np.intp), starts), shape=(len(sums), len(columns)))


@dataclass(frozen=True, slots=True)
class FiberNli:
    """The NLI in one fibre, in a form that can be evaluated at other launch powers."""

    parts: slice
    """Which parts of the breakdown hold this fibre's NLI."""
    sources: Indices
    """The indices of the lightpaths in the fibre, in the order of the parts."""
    eta: Floats
    """The GN model's η between those lightpaths, for PSDs in µW/GHz."""
    foreign: Floats
    """The NLI that the foreign channels cause in each of them."""


class NoiseBreakdown:
    """The documented noise of some receivers, part by part, and the parameters that scale each part."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self.noise: list[float] = []
        """Each part's noise-to-signal ratio, according to the documents."""
        self.row: list[int] = []
        """The row to which each part belongs."""
        self.terms: list[Terms] = []
        """The sum of parameters that scales each part, in dB."""
        self.penalties: list[Terms] = []
        """The sum of parameters that is subtracted from each row's SNR, in dB."""
        self.ase_parts: list[int] = []
        self.roadm_parts: list[int] = []
        self.nli_by_fiber: list[FiberNli] = []

    def add(self, lightpaths: Sequence[Lightpath], foreign: Sequence[ForeignChannel], epochs: Epochs) -> None:
        """Append the rows of lightpaths that are lit together, beside these foreign channels."""
        network, first_row = self._network, len(self.penalties)
        signals = [lightpath_signal(network, path) for path in lightpaths]
        signals += [foreign_signal(network, channel) for channel in foreign]
        users: dict[tuple[str, str], list[tuple[int, int]]] = defaultdict(list)
        for index, signal in enumerate(signals):
            nodes = signal.route.nodes
            for link, near, far in zip(signal.route.links, nodes, nodes[1:], strict=False):
                users[link, near].append((index, 1))
                users[link, far].append((index, 0))
        center_thz, width_ghz, psd = (
            np.array([(each.center_thz, each.width_ghz, each.psd_uw_per_ghz) for each in signals]).reshape(-1, 3).T
        )
        for (link, entry), members in users.items():
            on, end = np.array(members).T
            count = int(np.sum(on < len(lightpaths)))
            ours, rows = on[:count], (first_row + 2 * on + end)[:count].tolist()
            fiber = fiber_noise(network, network.link_by_id[link], entry)
            eta = fiber.eta_matrix(center_thz[on] * 1e12, width_ghz[on] * 1e9)[:count] * W_PER_HZ_PER_UW_PER_GHZ**2
            ripples = [priors.ripple_terms(network, link, entry, thz) for thz in center_thz[ours].tolist()]
            ase, nli = priors.ase_terms(network, link, entry, epochs), priors.nli_terms(link, entry, epochs)
            for row, own_psd, ripple in zip(rows, psd[ours], ripples, strict=True):
                self.ase_parts.append(len(self.noise))
                self._add_part(row, fiber.ase_w_per_hz / W_PER_HZ_PER_UW_PER_GHZ / own_psd, ase + ripple)
            parts = slice(len(self.noise), len(self.noise) + count)
            self.nli_by_fiber.append(FiberNli(parts, ours, eta[:, :count], eta[:, count:] @ psd[on[count:]] ** 2))
            for row, noise, ripple in zip(rows, eta @ psd[on] ** 2, ripples, strict=True):
                # NLI goes with power squared. The weight is 1.5, not 2, as some comes from channels with other ripple.
                self._add_part(row, noise, nli + [(key, -1.5 * value) for key, value in ripple])
        for row, receiver in enumerate(receivers(lightpaths)):
            path, route = lightpaths[row // 2], signals[row // 2].route
            mode, way = network.mode_by_id[path.mode], 1 if row % 2 else -1
            self.roadm_parts.append(len(self.noise))
            fixed = roadm_noise(network, route.nodes[::way], mode.baud_gbd) + transmitter_noise(mode)
            self._add_part(first_row + row, fixed, [priors.ROADM_TERM] if fixed else [])
            own = priors.assumed_own_noise(network, mode)
            self._add_part(first_row + row, own, [priors.transceiver_term(network, mode)])
            self.penalties.append(
                [
                    (priors.filter_parameter(mode), len(route.nodes)),
                    (("receiver", *receiver), 1),
                    (("channel", frozenset(route.links), round(path.center_thz, 6)), 1),
                    (("error", len(epochs), *receiver), 1),
                ]
            )

    def _add_part(self, row: int, noise: float, terms: Terms) -> None:
        self.row.append(row)
        self.noise.append(noise)
        self.terms.append(terms)


class MeasurementModel:
    """The SNR of a breakdown's rows as a function of the parameters. It adds those that it uses to `columns`."""

    def __init__(self, breakdown: NoiseBreakdown, columns: Columns) -> None:
        self._noise, self._row = np.array(breakdown.noise), np.array(breakdown.row, dtype=np.intp)
        self._scaling, self._penalty = (
            weight_matrix(breakdown.terms, columns),
            weight_matrix(breakdown.penalties, columns),
        )
        self._scaling.resize((len(self._noise), len(columns)))

    def factors(self, parameters_db: Floats) -> Floats:
        """The ratio of each part's real noise to its documented noise, including the penalty of its row."""
        return np.asarray(10 ** ((self._scaling @ parameters_db + (self._penalty @ parameters_db)[self._row]) / 10))

    def penalties(self, parameters_db: Floats) -> Floats:
        """The factor by which each row's penalties raise all of its noise."""
        return np.asarray(10 ** (self._penalty @ parameters_db / 10))

    def at(self, parameters_db: Floats) -> tuple[Floats, sparse.csr_array]:
        """Each row's SNR in dB, and the Jacobian: the dB of SNR that a row loses for each dB of each parameter."""
        rows, noise = self._penalty.shape[0], self._noise * self.factors(parameters_db)
        total = np.maximum(np.bincount(self._row, noise, rows), 1e-10)
        multiples = sparse.csr_array((noise / total[self._row], (self._row, np.arange(len(noise)))), (rows, len(noise)))
        return -10 * np.log10(total), multiples @ self._scaling + self._penalty
