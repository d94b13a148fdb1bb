"""One lightpath's SNR against its launch power, fitted to the points of a scan.

With the power P in mW, the GN model gives

    1/SNR = a/P + b·P² + c

The amplifiers' noise (ASE) is the first term, and the lightpath's own nonlinear interference (NLI) the second. The
third does not depend on its power: transceivers, ROADMs and the neighbours' NLI. The SNR is highest at
P = (a / 2b)^(1/3), where the NLI is half the ASE.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from tightwave.planner.model.base import Record
from tightwave.planner.model.units import to_db, to_linear
from tightwave.planner.qot.gn import Floats

_EXPONENTS = np.array([-1, 2, 0])
_LEAST_ERROR_DB = 0.005
"""Devices give an SNR to two decimals at best."""
_PENALTIES = np.array([4, 9, 2])
"""How much each term must lower χ² to count as seen. NLI makes the curve peak, so it needs three sigmas."""


class PowerCurve(Record):
    """Each term as the SNR that it alone would give at 0 dBm. It is null where the points do not show it.

    The SNR from ASE rises by 1 dB for each dB of power, and that from NLI falls by 2 dB.
    """

    ase_snr_db: float | None
    nli_snr_db: float | None
    other_snr_db: float | None
    optimum_dbm: float | None
    """Where the curve peaks. That may be outside the scan, and is then an extrapolation."""
    residual_db: float
    """The root mean square of the points' distances from the curve."""

    @classmethod
    def fitted(cls, powers_dbm: Sequence[float], snrs_db: Sequence[float], error_db: float = 0.0) -> Self | None:
        """Least squares on the relative error, with no term negative. It takes at least three powers.

        `error_db` is the standard error of a point, if that is known. A term is left out unless it stands out from
        that error and from the points' scatter.
        """
        if len(set(powers_dbm)) < len(_EXPONENTS):
            return None
        # Each row is divided by its noise, so that a good fit gives 1 everywhere and all points weigh the same.
        design = _shapes(powers_dbm) * 10 ** (np.array(snrs_db)[:, None] / 10)

        def squares_db2(coefficients: Floats) -> float:
            return float(np.sum((10 * np.log10(design @ coefficients)) ** 2))

        subsets = (list(terms) for count in (1, 2, 3) for terms in combinations(range(3), count))
        solutions = [each for each in (_solution(design, terms) for terms in subsets) if (each >= 0).all()]
        scatter_db2 = min(map(squares_db2, solutions)) / max(len(design) - len(_EXPONENTS), 1)
        variance_db2 = max(scatter_db2, error_db**2, _LEAST_ERROR_DB**2)
        best = min(solutions, key=lambda each: squares_db2(each) / variance_db2 + float(_PENALTIES @ (each > 0)))
        residual_db = math.sqrt(squares_db2(best) / len(design))
        ase, nli, other = (round(-to_db(value), 3) if value else None for value in best)
        optimum_dbm = None if ase is None or nli is None else round((nli - ase - to_db(2)) / 3, 2)
        return cls(
            ase_snr_db=ase,
            nli_snr_db=nli,
            other_snr_db=other,
            optimum_dbm=optimum_dbm,
            residual_db=round(residual_db, 3),
        )

    def snr_db(self, powers_dbm: ArrayLike) -> Floats:
        terms_db = self.ase_snr_db, self.nli_snr_db, self.other_snr_db
        noise = _shapes(powers_dbm) @ [0.0 if db is None else to_linear(-db) for db in terms_db]
        return np.asarray(-10 * np.log10(noise))

    def best_between(self, low_dbm: float, high_dbm: float) -> float | None:
        """The power with the highest SNR in this range; None if the curve is flat."""
        if self.optimum_dbm is not None:
            return min(max(self.optimum_dbm, low_dbm), high_dbm)
        if self.ase_snr_db is not None:
            return high_dbm
        return None if self.nli_snr_db is None else low_dbm


def _shapes(powers_dbm: ArrayLike) -> Floats:
    """1/P, P² and 1, in a row for each power."""
    return np.asarray(10 ** (np.multiply.outer(np.asarray(powers_dbm, dtype=float), _EXPONENTS) / 10))


def _solution(design: Floats, terms: list[int]) -> Floats:
    """The coefficients when only these terms are free. The columns are scaled, as they span many decades."""
    scale, coefficients = np.linalg.norm(design[:, terms], axis=0), np.zeros(3)
    coefficients[terms] = np.linalg.lstsq(design[:, terms] / scale, np.ones(len(design)), rcond=None)[0] / scale
    return coefficients
