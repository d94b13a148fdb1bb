"""Predicts the SNR of particular lightpaths from the posterior, with its uncertainty.

An array with two columns has one row for each lightpath, and one column for each receiving end.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tightwave.controller.estimation.measurement_model import MeasurementModel, NoiseBreakdown, receivers
from tightwave.controller.estimation.posterior import Posterior
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.qot.budget import dispersion_ps_per_nm
from tightwave.planner.qot.gn import Floats

_GUARD_SIGMAS = 2.0
"""A lightpath is planned at least this many standard deviations above its guard."""
THRESHOLD_SIGMAS = 4.0
"""A lightpath is planned at least this many standard deviations above its threshold."""


def target_margin_db(guard_db: float, sigma_db: Floats) -> Floats:
    """The margin to plan for when the SNR has standard deviation σ: max(guard + 2σ, 4σ)."""
    return np.maximum(guard_db + _GUARD_SIGMAS * sigma_db, THRESHOLD_SIGMAS * sigma_db)


@dataclass(frozen=True, slots=True)
class NoiseCoefficients:
    """Each receiver's noise-to-signal ratio as a function of all lightpaths' PSDs `g`, in µW/GHz:

    noise = ase / own g + eta @ g**2 + fixed + penalty × the mode's transceiver noise
    """

    ase: Floats
    eta: Floats
    fixed: Floats
    penalty: Floats


class Forecast:
    """The predicted SNR of these lightpaths when they are lit together.

    If the fit set a receiver aside as an outlier, a low reading still lowers that receiver's own forecast. A high
    reading does not raise it.
    """

    def __init__(self, posterior: Posterior, lightpaths: Sequence[Lightpath]) -> None:
        self.posterior, self.lightpaths = posterior, tuple(lightpaths)
        self._breakdown = NoiseBreakdown(posterior.network)
        self._breakdown.add(lightpaths, posterior.network.foreign_channels, posterior.epochs)
        self._columns = dict(posterior.columns)
        self._model = MeasurementModel(self._breakdown, self._columns)
        self._parameters_db = posterior.mean_db(self._columns)
        snr_db, self._jacobian = self._model.at(self._parameters_db)
        outliers_db = np.array([posterior.outliers_db.get(receiver, 0.0) for receiver in receivers(lightpaths)])
        self._low_reading_db = np.maximum(-outliers_db, 0)
        self.snr_db = (snr_db - self._low_reading_db).reshape(-1, 2)
        self.reading_db = (snr_db + outliers_db).reshape(-1, 2)
        """What the receivers are expected to report, including the error of those that are outliers."""

    def threshold_db(self, index: int, mode: Mode) -> float:
        return mode.threshold_db(self._dispersions[index])

    @cached_property
    def _dispersions(self) -> list[float]:
        network = self.posterior.network
        return [dispersion_ps_per_nm(network, network.route(path.route, path.links)) for path in self.lightpaths]

    @cached_property
    def margin_db(self) -> Floats:
        modes = self.posterior.network.mode_by_id
        thresholds_db = [self.threshold_db(index, modes[path.mode]) for index, path in enumerate(self.lightpaths)]
        return np.asarray(self.snr_db - np.array(thresholds_db)[:, None])

    @cached_property
    def sigma_db(self) -> Floats:
        """The standard deviation of `snr_db`."""
        return self.posterior.sigma_db(self._jacobian, self._columns).reshape(-1, 2)

    def dip_db(self, old_psd: Floats) -> Floats:
        """How far each receiver may fall below `snr_db` while the PSDs change from `old_psd` to the forecast's.

        Power changes hop by hop and in any order. So the bound takes the worse of each lightpath's own two powers, and
        the higher of each neighbour's.
        """
        coefficients, new_psd = self.noise_coefficients(), np.array([path.psd_uw_per_ghz for path in self.lightpaths])
        rows = np.arange(self.snr_db.size)
        self_eta, excess = coefficients.eta[rows, rows // 2], old_psd**2 - new_psd**2
        own = coefficients.ase * (1 / old_psd - 1 / new_psd).repeat(2) + self_eta * excess.repeat(2)
        others = coefficients.eta @ np.maximum(excess, 0) - self_eta * np.maximum(excess, 0).repeat(2)
        return np.asarray(10 * np.log10(1 + (np.maximum(own, 0) + others).reshape(-1, 2) * 10 ** (self.snr_db / 10)))

    def noise_coefficients(self) -> NoiseCoefficients:
        """The fitted noise in a form that power control can evaluate at other launch powers."""
        breakdown, rows = self._breakdown, self.snr_db.size
        row = np.array(breakdown.row, dtype=np.intp)
        factor = self._model.factors(self._parameters_db) * 10 ** (self._low_reading_db[row] / 10)
        noise = factor * breakdown.noise
        eta, fixed = np.zeros((rows, len(self.lightpaths))), noise[breakdown.roadm_parts]
        for fiber in breakdown.nli_by_fiber:
            eta[np.ix_(row[fiber.parts], fiber.sources)] += factor[fiber.parts, None] * fiber.eta
            fixed[row[fiber.parts]] += factor[fiber.parts] * fiber.foreign
        psd = np.repeat([path.psd_uw_per_ghz for path in self.lightpaths], 2)
        ase = np.bincount(row[breakdown.ase_parts], noise[breakdown.ase_parts], rows) * psd
        penalty = self._model.penalties(self._parameters_db) * 10 ** (self._low_reading_db / 10)
        return NoiseCoefficients(ase, eta, fixed, penalty)
