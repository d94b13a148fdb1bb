"""Summarises the posterior by link and by route, for use before frequencies and ports have been chosen.

The planner gets two things from here: a calibrated network, and an uncertainty margin for each route.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from tightwave.controller.estimation import priors
from tightwave.controller.estimation.forecast import target_margin_db
from tightwave.controller.estimation.measurement_model import Indices
from tightwave.controller.estimation.posterior import Posterior
from tightwave.planner.model.base import Record
from tightwave.planner.model.link import Link, Span
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Route
from tightwave.planner.model.node import RoadmNoise
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.budget import roadm_noise, transmitter_noise
from tightwave.planner.qot.gn import W_PER_HZ_PER_UW_PER_GHZ, FiberNoise, Floats, fiber_noise
from tightwave.planner.qot.worst_case import Shape, comb_nli, logon_psd_uw_per_ghz
from tightwave.planner.rmsa.job import Job
from tightwave.planner.rmsa.options import PlanOptions

Fiber = tuple[str, str]
"""One direction of a link: the link's id, and the node at which light enters it."""

_WORSE_OF_TWO = 0.56
"""The mean of the larger of two standard normal values, 1/√π. A lightpath is judged by its worse end."""

R = TypeVar("R", bound=Record)


@dataclass(frozen=True, slots=True)
class RouteEstimate:
    """The estimated SNR in one direction of a lightpath that has a route, but no frequency or ports yet."""

    snr_db: float
    sigma_db: float
    indices: Indices
    """The quantities of `LinkEstimates` on which the SNR depends."""
    jacobian: Floats
    """The dB of SNR that is lost for each dB of each of those quantities."""
    planned_snr_db: float
    """The SNR that the planner will compute for it on the calibrated network."""


class LinkEstimates:
    """The posterior mean and covariance of the quantities that depend on neither frequency nor port.

    Each is an excess over the documents, in dB. In order, they are the ASE and the NLI of each fibre, the transceivers'
    noise, the filter penalty of each combination of baud-rate and slot width, and the ROADMs' noise.
    """

    def __init__(self, posterior: Posterior, options: PlanOptions) -> None:
        self._posterior, self._options = posterior, options
        self.documented = network = posterior.network
        fibers = [(link.id, end) for link in network.links for end in (link.a, link.b)]
        self._ase_index = {fiber: 2 * number for number, fiber in enumerate(fibers)}
        self._fiber_quantities = 2 * len(fibers)
        owns = dict.fromkeys(priors.transceiver_term(network, mode) for mode in network.modes)
        shapes = dict.fromkeys(map(priors.filter_parameter, network.modes))
        self._transceiver_indices = {term: number for number, term in enumerate(owns, self._fiber_quantities)}
        self._filter_index = {key: number for number, key in enumerate(shapes, self._fiber_quantities + len(owns))}
        epochs = posterior.epochs
        by_fiber = ((priors.ase_terms(network, *fiber, epochs), priors.nli_terms(*fiber, epochs)) for fiber in fibers)
        sums = [terms for both in by_fiber for terms in both]
        sums += [*([term] for term in owns), *([(key, 1.0)] for key in shapes), [priors.ROADM_TERM]]
        self._roadm_index = len(sums) - 1
        self._mean_db, self.covariance = posterior.moments(sums)
        self._planned_db = self._mean_db.copy()
        both_ways = self._mean_db[: self._fiber_quantities].reshape(-1, 2, 2)
        self._planned_db[: self._fiber_quantities] = both_ways.max(axis=1).repeat(2, axis=0).ravel()
        self._scatter_db = math.hypot(*(posterior.prior_sigmas_db[group] for group in ("receiver", "channel", "error")))
        """The standard deviation between lightpaths that have the same route and mode."""
        modes = Job(network, options).modes
        self.typical_mode = max(modes, key=lambda mode: (mode.baud_gbd / mode.width_ghz, -mode.required_snr_db))
        self._unit_nli: dict[tuple[FiberNoise, Shape], tuple[float, float]] = {}

    @cached_property
    def network(self) -> Network:
        """The calibrated network: each link has the noise figure and γ that match its worse direction."""
        network = self.documented

        def own_snr_db(modes: Iterable[Mode], documented_db: float | None) -> float | None:
            noise = max(map(self._posterior.own_noise, modes), default=0.0)
            return min(round(-to_db(noise), 3), 100.0) if noise else documented_db

        modes = [
            mode
            if mode.transceiver_snr_db is None
            else mode.replace(transceiver_snr_db=own_snr_db([mode], mode.transceiver_snr_db))
            for mode in network.modes
        ]
        plain = (mode for mode in network.modes if mode.transceiver_snr_db is None)
        return network.replace(
            links=[self._fitted(link) for link in network.links],
            modes=[self._with_fitted_osnr(mode, "transmitter_osnr_db") for mode in modes],
            nodes=[
                node.replace(roadm=self._fitted_roadm(node.roadm)) if node.roadm else node for node in network.nodes
            ],
            roadm=network.roadm and self._fitted_roadm(network.roadm),
            transceiver_snr_db=own_snr_db(plain, network.transceiver_snr_db),
        )

    def _fitted_roadm(self, roadm: RoadmNoise) -> RoadmNoise:
        return self._with_fitted_osnr(roadm, "add_osnr_db", "express_osnr_db", "drop_osnr_db")

    def _with_fitted_osnr(self, record: R, *keys: str) -> R:
        excess_db = float(self._mean_db[self._roadm_index])
        figures = {
            key: min(round(db - excess_db, 3), 100.0) for key in keys if (db := getattr(record, key)) is not None
        }
        return record.replace(**figures) if figures else record

    def description(self) -> str:
        """The text for the calibrated network's file, whose figures cannot express their own uncertainty."""
        links = [Route((link.a, link.b), (link.id,)) for link in self.documented.links]
        extras = ", ".join(f"{route.links[0]} {self.route_margin_db(route):.2f}" for route in links)
        return f"Fitted to measured SNR. The dB that tune adds to the guard for each link's uncertainty: {extras}."

    def _transceiver_index(self, mode: Mode) -> int:
        return self._transceiver_indices[priors.transceiver_term(self.documented, mode)]

    def _fitted(self, link: Link) -> Link:
        """The link with its excess ASE put into the noise figure, and its excess NLI into γ (NLI goes with γ²)."""
        first = self._ase_index[link.id, link.a]
        ase_db, nli_db = self._planned_db[first : first + 2].tolist()

        def shifted(noise_figure_db: float | None, gamma: float | None) -> dict[str, float]:
            values = {}
            if noise_figure_db is not None:
                values["noise_figure_db"] = round(min(max(noise_figure_db + ase_db, -10), 60), 3)
            if gamma is not None:
                values["gamma_per_w_km"] = round(min(gamma * to_linear(nli_db / 2), 100), 4)
            return values

        def fitted(spans: Sequence[Span]) -> list[Span]:
            return [span.replace(**shifted(span.noise_figure_db, span.gamma_per_w_km)) for span in spans]

        network = self.documented
        values = shifted(
            network.amplifier.noise_figure_db if link.noise_figure_db is None else link.noise_figure_db,
            network.fiber.gamma_per_w_km if link.gamma_per_w_km is None else link.gamma_per_w_km,
        )
        return link.replace(spans=fitted(link.spans), reverse_spans=fitted(link.reverse_spans), **values)

    def findings(self) -> dict[str, Any]:
        """The `calibration` detail of a decision: each excess over the documents in dB, and its standard deviation."""

        def excess(*numbers: int) -> list[float]:
            worse = max(numbers, key=self._mean_db.__getitem__)
            return [round(float(self._mean_db[worse]), 3), round(math.sqrt(max(self.covariance[worse, worse], 0)), 3)]

        firsts = {link.id: self._ase_index[link.id, link.a] for link in self.documented.links}
        return {
            "links": {id_: {"ase_db": excess(n, n + 2), "nli_db": excess(n + 1, n + 3)} for id_, n in firsts.items()},
            "transceiver_db": excess(self._transceiver_index(self.typical_mode)),
            "unmodelled_db": {
                group: round(self._posterior.prior_sigmas_db[group], 3) for group in priors.LEARNED_SIGMAS_DB
            },
            "doubted_receivers": [port for _, port in self._posterior.outliers_db],
        }

    @cached_property
    def _typical_psd(self) -> float:
        best = logon_psd_uw_per_ghz(self.network, [self.typical_mode])
        return float(np.clip(best, *self.network.psd_limits(self._options.fixed_power)))

    def _loaded(self, route: Route) -> RouteEstimate:
        """The estimate for a typical lightpath on this route, in a band that is as full as the options allow."""
        return self.route_estimate(route, self.typical_mode, self._typical_psd, self._options.load)

    def loaded_fibers(self) -> dict[Fiber, RouteEstimate]:
        """The estimate for a typical lightpath on each fibre alone, in a loaded band."""
        return {
            (link.id, entry): self._loaded(Route((entry, link.other_end(entry)), (link.id,)))
            for link in self.documented.links
            for entry in (link.a, link.b)
        }

    def line_sigma_db(self, route: Route) -> float:
        """The standard deviation of a loaded route's SNR, counting its ASE and NLI only."""
        estimate = self._loaded(route)
        on_line = estimate.indices < self._fiber_quantities
        return self._sigma_db(estimate.indices[on_line], estimate.jacobian[on_line] / estimate.jacobian[on_line].sum())

    def least_nli_db(self, route: Route) -> float:
        """The smallest excess NLI that the calibrated network has on any link of the route."""
        indices = [self._ase_index[fiber] + 1 for fiber in zip(route.links, route.nodes, strict=False)]
        return float(self._planned_db[indices].min())

    def _sigma_db(self, indices: Indices, jacobian: Floats) -> float:
        return math.sqrt(max(float(jacobian @ self.covariance[np.ix_(indices, indices)] @ jacobian), 0))

    def route_margin_db(self, route: Route) -> float:
        """The uncertainty margin that the planner adds to the guard on this route.

        It also covers what the calibrated network cannot express, such as filter penalties. Once frequencies and ports
        are known, trimming fits the margin to each receiver.
        """
        guard_db, extra_db = self._options.margin_db, 0.0
        for way in (route, Route(route.nodes[::-1], route.links[::-1])):
            estimate = self._loaded(way)
            target_db = (
                float(target_margin_db(guard_db, np.array(estimate.sigma_db))) + _WORSE_OF_TWO * self._scatter_db
            )
            extra_db = max(extra_db, target_db - guard_db + estimate.planned_snr_db - estimate.snr_db)
        return extra_db

    def route_estimate(self, route: Route, mode: Mode, psd: float, load: float) -> RouteEstimate:
        """Estimate a lightpath at mid-band, with the share `load` of the band filled by channels like it."""
        network, indices, documented = self.documented, list[int](), list[float]()
        shape = Shape.of(network, mode, 1.0)
        for link, entry in zip(route.links, route.nodes, strict=False):
            fiber, first = fiber_noise(network, network.link_by_id[link], entry), self._ase_index[link, entry]
            if (fiber, shape) not in self._unit_nli:
                own = float(fiber.self_eta(shape.signal_hz)) * shape.psd_squared
                self._unit_nli[fiber, shape] = own, comb_nli(fiber, network.spectrum, shape, shape)
            own, others = self._unit_nli[fiber, shape]
            indices += first, first + 1
            documented += fiber.ase_w_per_hz / W_PER_HZ_PER_UW_PER_GHZ / psd, (own + load * others) * psd**2
        indices.append(self._transceiver_index(mode))
        documented.append(priors.assumed_own_noise(network, mode))
        indices.append(self._roadm_index)
        documented.append(max(roadm_noise(network, route.nodes, mode.baud_gbd) + transmitter_noise(mode), 1e-10))
        noise, planned = (documented * 10 ** (db[indices] / 10) for db in (self._mean_db, self._planned_db))
        total, filter_index = noise.sum(), self._filter_index[priors.filter_parameter(mode)]
        used, jacobian = np.array([*indices, filter_index]), np.append(noise / total, len(route.nodes))
        return RouteEstimate(
            snr_db=-to_db(total) - len(route.nodes) * self._mean_db[filter_index],
            sigma_db=self._sigma_db(used, jacobian),
            indices=used,
            jacobian=jacobian,
            planned_snr_db=-to_db(planned.sum()),
        )
