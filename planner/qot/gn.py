"""ASE and NLI of one direction of a link.

The incoherent GN model in its dilogarithm form (Johannisson and Agrell, JLT 2014), with both polarisations in
every PSD. Units are SI: Hz and W/Hz.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tightwave.planner.model.link import Amplifier, Fiber, Link, Span
from tightwave.planner.model.network import Network, Physics
from tightwave.planner.model.units import to_linear

Floats = NDArray[np.float64]

PLANCK_J_S = 6.62607015e-34
LIGHT_M_PER_S = 299_792_458.0
W_PER_HZ_PER_UW_PER_GHZ = 1e-15


def _fit_ti2_over_x() -> np.polynomial.Chebyshev:
    nodes, weights = np.polynomial.legendre.leggauss(24)
    t = (nodes + 1) / 2

    def ti2_over_x(x_squared: Floats) -> Floats:
        xt = np.sqrt(x_squared)[:, None] * t
        return np.asarray(np.arctan(xt) / xt @ weights / 2)

    return np.polynomial.Chebyshev.interpolate(ti2_over_x, 14, domain=[0, 1])


_TI2_OVER_X = _fit_ti2_over_x()


def imaginary_dilog(x: ArrayLike) -> Floats:
    """Im Li2(ix), the inverse tangent integral, without the cost of a complex dilogarithm."""
    size = np.abs(np.asarray(x, dtype=np.float64))
    above_one = np.maximum(size, 1.0)
    folded = np.minimum(size, 1 / above_one)  # Ti2(x) = Ti2(1/x) + π/2 ln x
    return np.asarray(np.sign(x) * (folded * _TI2_OVER_X(folded * folded) + np.pi / 2 * np.log(above_one)))


@dataclass(frozen=True, slots=True)
class FiberNoise:
    """One direction of a link, with its spans summed."""

    ase_w_per_hz: float
    nli_terms: tuple[tuple[float, float], ...]
    """For each kind of fibre: ξ, and the factor in front of the dilogarithms with `nli_scale` in it."""
    self_channel: bool
    dispersion_ps_per_nm: float
    span_count: int

    def cross_eta(self, victim_hz: ArrayLike, source_hz: ArrayLike, gap_hz: ArrayLike) -> Floats:
        """η(p, q): a source at PSD G adds η G² to the victim's noise-to-signal ratio. Arguments broadcast."""
        victim, source, gap = np.asarray(victim_hz) / 2, np.asarray(source_hz) / 2, np.abs(gap_hz)
        eta = np.zeros(np.broadcast_shapes(victim.shape, source.shape, gap.shape))
        for xi, factor in self.nli_terms:
            eta += factor * sum(imaginary_dilog(xi * victim * (source + side * gap)) for side in (-1, 1))
        return eta

    def self_eta(self, width_hz: ArrayLike) -> Floats:
        """η(p, p), or zero where the network leaves self-channel interference out."""
        return self.cross_eta(width_hz, width_hz, 0.0) * (0.5 if self.self_channel else 0.0)

    def eta_matrix(self, center_hz: Floats, width_hz: Floats) -> Floats:
        """η for channels that share this fibre: victims in rows, sources in columns."""
        eta = self.cross_eta(width_hz[:, None], width_hz[None, :], center_hz[:, None] - center_hz[None, :])
        eta[np.diag_indices_from(eta)] *= 0.5 if self.self_channel else 0.0
        return eta


def fiber_noise(network: Network, link: Link, from_node: str) -> FiberNoise:
    """The noise of `link` for light that enters at `from_node`."""
    return _fiber_noise(link, from_node if link.spans else link.a, network.fiber, network.amplifier, network.physics)


def span_loss_db(network: Network, link: Link, span: Span) -> float:
    return _span_loss_db(span, link, network.fiber)


def _span_loss_db(span: Span, link: Link, fiber: Fiber) -> float:
    return _inherited("loss_db_per_km", span, link, fiber) * span.km + span.input_loss_db + span.output_loss_db


def _inherited(key: str, *levels: object) -> float:
    return next(float(value) for level in levels if (value := getattr(level, key)) is not None)


@lru_cache(maxsize=8192)
def _fiber_noise(link: Link, from_node: str, fiber: Fiber, amplifier: Amplifier, physics: Physics) -> FiberNoise:
    frequency_hz = physics.reference_thz * 1e12
    ase = beta2_s2 = 0.0
    factors: dict[float, float] = defaultdict(float)
    spans = link.spans_from(from_node, fiber)
    for span in spans:
        offset_db = link.launch_offset_db + span.power_offset_db
        if span.amplified:
            gain = to_linear(_span_loss_db(span, link, fiber))
            noise_figure = to_linear(_inherited("noise_figure_db", span, link, amplifier))
            ase += (gain - 1) * noise_figure * PLANCK_J_S * frequency_hz / to_linear(offset_db)
        if span.km > 0:
            alpha_per_m = _inherited("loss_db_per_km", span, link, fiber) * math.log(10) / 1e4
            beta2_s2_per_m = _inherited("beta2_ps2_per_km", span, link, fiber) * 1e-27
            gamma_per_w_m = _inherited("gamma_per_w_km", span, link, fiber) * 1e-3
            effective_m = -math.expm1(-alpha_per_m * span.km * 1e3) / alpha_per_m
            xi = 4 * math.pi**2 * abs(beta2_s2_per_m) / alpha_per_m
            level = to_linear(offset_db - span.input_loss_db)
            factors[xi] += physics.nli_scale * 64 / 27 * (gamma_per_w_m * effective_m * level) ** 2 / xi
            beta2_s2 += beta2_s2_per_m * span.km * 1e3
    dispersion_ps_per_nm = -2 * math.pi * frequency_hz**2 / LIGHT_M_PER_S * beta2_s2 * 1e3
    span_count = sum(span.km > 0 for span in spans)
    return FiberNoise(ase, tuple(sorted(factors.items())), physics.self_channel, dispersion_ps_per_nm, span_count)
