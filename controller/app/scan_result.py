"""What a scan gives: a row for each point, and what follows from the rows."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Literal, Self

from tightwave.controller.app.results import Result
from tightwave.controller.app.scan_requests import Stepped
from tightwave.controller.estimation.power_curve import PowerCurve
from tightwave.planner.model.tabular import Row, RowRecord, Tabular
from tightwave.planner.model.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FARTHEST_EXTRAPOLATION_DB = 4.0
_POOR_FIT_DB = 0.5


class ScanPoint(RowRecord):
    """One setting of the lightpath, and one row of the CSV file.

    `state` is `measured`; `unread` if it was lit but gave no SNR; `skipped` if it was never lit; or `planned` in a dry
    run. `reason` says why it is unread or skipped. `snr_db`, `margin_db` and `spread_db` are those of the worse end.
    The ends `a` and `b` are the first and the last node of the route. `time` is in ISO 8601, in UTC.
    """

    power_dbm: float
    center_thz: float
    snr_db: float | None = None
    model_snr_db: float | None = None
    threshold_db: float | None = None
    margin_db: float | None = None
    spread_db: float | None = None
    samples: int | None = None
    a_snr_db: float | None = None
    b_snr_db: float | None = None
    a_input_power_dbm: float | None = None
    b_input_power_dbm: float | None = None
    saturated: bool = False
    mode: str
    time: str | None = None
    state: Literal["measured", "unread", "skipped", "planned"]
    reason: str | None = None


def setting_text(stepped: Stepped, value: float) -> str:
    return f"{value + 0.0:+g} dBm" if stepped == "power_dbm" else f"{value:.10g} THz"


class ScanResult(Result, Tabular):
    """A lightpath's SNR at each point of a scan. `stepped` names the column that was stepped.

    `best_power_dbm` is the power with the highest SNR within the range that was measured: by `fit`, or else, with
    fewer than three points, the best of them. `model_best_power_dbm` is the model's, over all points. A scan of the
    frequency has `best_center_thz` instead. `best_snr_db` is the SNR at the best setting, and `revision` the scan's
    entry in the history, if it lit anything. `duration_s` is how long it took or, in a dry run, must at least take.
    """

    name: str
    stepped: Stepped
    points: tuple[ScanPoint, ...]
    dry_run: bool = False
    revision: int | None = None
    duration_s: float = 0.0
    best_power_dbm: float | None = None
    best_center_thz: float | None = None
    best_snr_db: float | None = None
    model_best_power_dbm: float | None = None
    fit: PowerCurve | None = None

    @classmethod
    def of(cls, name: str, stepped: Stepped, points: Sequence[ScanPoint], *, dry_run: bool = False) -> Self:
        """The result that these points give, even if they are only the start of a scan."""
        result = cls(summary="", name=name, stepped=stepped, points=tuple(points), dry_run=dry_run)
        if read := {getattr(each, stepped): each.snr_db for each in points if each.snr_db is not None}:
            best = max(read, key=read.__getitem__)
            key = "best_power_dbm" if stepped == "power_dbm" else "best_center_thz"
            result = result.replace(**{key: best}, best_snr_db=read[best])
        if stepped == "power_dbm":
            result = result._with_fits()
        return result.replace(summary="\n".join(result._sentences()))

    def _with_fits(self) -> Self:
        modelled = {each.power_dbm: each.model_snr_db for each in self.points if each.model_snr_db is not None}
        model = PowerCurve.fitted(list(modelled), list(modelled.values()))
        result = self.replace(model_best_power_dbm=model.best_between(min(modelled), max(modelled)) if model else None)
        # A saturated reading is only a lower bound, and would bend the curve.
        exact = {each.power_dbm: each.snr_db for each in self.points if each.snr_db is not None and not each.saturated}
        variances = [each.spread_db**2 / (each.samples or 1) for each in self.points if each.spread_db is not None]
        error_db = math.sqrt(statistics.fmean(variances or [0.0]))
        if (fit := PowerCurve.fitted(list(exact), list(exact.values()), error_db)) is None:
            return result
        if (best_dbm := fit.best_between(*self._read_range())) is not None:
            result = result.replace(best_power_dbm=best_dbm, best_snr_db=round(float(fit.snr_db(best_dbm)), 3))
        return result.replace(fit=fit)

    def _read_range(self) -> tuple[float, float]:
        read = [getattr(each, self.stepped) for each in self.points if each.snr_db is not None]
        return min(read), max(read)

    def _sentences(self) -> Iterator[str]:
        words = {"measured": "measured", "planned": "would be lit", "unread": "without an SNR", "skipped": "skipped"}
        counts = ((sum(each.state == state for each in self.points), text) for state, text in words.items())
        tally = ", ".join(f"{count} {text}" for count, text in counts if count)
        yield f"{self.name}: {counted(len(self.points), 'point')}{': ' * bool(tally)}{tally}."
        model = self.model_best_power_dbm
        by_model = "" if model is None else f"The model's best power in this range is {model:+.2f} dBm."
        if self.best_center_thz is not None:
            yield f"Best frequency {self.best_center_thz:.10g} THz, with an SNR of {self.best_snr_db:.2f} dB."
        elif self.best_power_dbm is not None:
            best = f"Best power {self.best_power_dbm:+.2f} dBm, with an SNR of {self.best_snr_db:.2f} dB."
            yield f"{best} {by_model}".strip()
            yield from self._about_the_fit(self.best_power_dbm)
        elif by_model:
            yield by_model

    def _about_the_fit(self, best_dbm: float) -> Iterator[str]:
        if (fit := self.fit) is None:
            yield "That is only the best point: a fit needs three powers whose readings resolve the SNR."
            return
        low_dbm, high_dbm = self._read_range()
        if fit.best_between(low_dbm, high_dbm) is None:
            yield "That is only the best point: in this range the SNR varies by no more than its noise."
        elif fit.optimum_dbm != best_dbm:
            side = "above" if best_dbm == high_dbm else "below"
            near = fit.optimum_dbm is not None and abs(fit.optimum_dbm - best_dbm) <= _FARTHEST_EXTRAPOLATION_DB
            yield f"The optimum lies {side} the powers that were measured" + (
                f"; the fit puts it near {fit.optimum_dbm:+.1f} dBm." if near else "."
            )
        terms = {"ASE": fit.ase_snr_db, "NLI": fit.nli_snr_db, "other noise": fit.other_snr_db}
        figures = (f"{name} {'not seen' if db is None else f'{db:.2f} dB'}" for name, db in terms.items())
        yield f"Fitted SNR at 0 dBm from each cause alone: {', '.join(figures)}."
        if fit.residual_db > _POOR_FIT_DB:
            yield f"The points are {fit.residual_db:.1f} dB from that curve on average, so do not rely on the fit."

    def rows(self) -> list[Row]:
        """One for each point, with the columns of the CSV file."""
        return [point.model_dump() for point in self.points]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the measured and the modelled SNR, the threshold and the fit. Without `ax`, on a new pyplot figure."""
        from tightwave.controller.app.scan_plot import draw_scan  # matplotlib is slow to import

        best = self.best_center_thz if self.best_power_dbm is None else self.best_power_dbm
        peak = None if best is None or self.best_snr_db is None else (best, self.best_snr_db)
        return draw_scan(ax, self.name, self.stepped, self.rows(), self.fit, peak)
