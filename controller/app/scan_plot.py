"""The picture of a scan: measured against modelled SNR, the threshold, the best setting and the fitted noise."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from tightwave.controller.app.scan_requests import Stepped
from tightwave.controller.estimation.power_curve import PowerCurve
from tightwave.planner.model.tabular import Row
from tightwave.planner.qot.gn import Floats

SIZE_INCHES = 8.0, 5.2
_MEASURED, _MODEL, _THRESHOLD, _ASE, _NLI, _GREY = "#0b5cad", "#333333", "#c0262d", "#1b8a5a", "#d9730d", "#808080"
_CURVE_POINTS = 200
_LEAST_RANGE_DB = 2.0
_HEADROOM_DB = 12.0
"""The fitted ASE and NLI cross above the SNR. The axis grows by at most this much to show where."""


def draw_scan(
    ax: Axes | None,
    name: str,
    stepped: Stepped,
    rows: Sequence[Row],
    fit: PowerCurve | None,
    peak: tuple[float, float] | None,
) -> Axes:
    """`peak` is the best setting with its SNR."""
    if ax is None:
        from matplotlib import pyplot  # it chooses a window system, which a file needs none of

        ax = pyplot.figure(figsize=SIZE_INCHES, layout="constrained").add_subplot()

    def column(key: str) -> Floats:
        return np.array([row[key] for row in rows], dtype=float)

    x, snr_db, model_db, threshold_db = map(column, (stepped, "snr_db", "model_snr_db", "threshold_db"))
    if (read := ~np.isnan(snr_db)).any():
        spread_db, style = np.nan_to_num(column("spread_db")), "o" if fit else "o-"
        ax.errorbar(x, snr_db, spread_db, fmt=style, color=_MEASURED, ms=5, lw=1, zorder=5, label="Measured")
    if not np.isnan(model_db).all():
        line, marker = (_smoothed(x, model_db), "") if stepped == "power_dbm" and len(x) > 1 else ((x, model_db), ".")
        ax.plot(*line, "--", marker=marker, color=_MODEL, lw=1.2, zorder=4, label="Model")
    if len(known := threshold_db[~np.isnan(threshold_db)]):
        ax.axhline(known[0], color=_THRESHOLD, lw=1.2, label=f"Threshold, {known[0]:.1f} dB")
    shown_db = [db for db in (*snr_db, *model_db, *threshold_db) if not np.isnan(db)] or [0.0]
    low_db, high_db = min(shown_db), max(shown_db)
    if fit:
        high_db = max(high_db, min(_draw_fit(ax, fit, x[read], x), high_db + _HEADROOM_DB))
    if peak:
        what = "power" if fit and fit.optimum_dbm == peak[0] else "point"
        setting = f"{what}, {peak[0]:+.1f} dBm" if stepped == "power_dbm" else f"{what}, {peak[0]:.10g} THz"
        ax.axvline(peak[0], color=_GREY, lw=0.8, ls=":")
        ax.plot(*peak, "*", ms=14, color="#f2b705", mec=_MODEL, zorder=6, label=f"Best {setting}: {peak[1]:.1f} dB")
    for state, marker, label in (("skipped", "x", "Skipped"), ("unread", "v", "Lit, but no SNR")):
        if at := [row[stepped] for row in rows if row["state"] == state]:
            ax.plot(at, [0.025] * len(at), marker, color=_GREY, transform=ax.get_xaxis_transform(), label=label)
    pad_db = 0.1 * max(high_db - low_db, _LEAST_RANGE_DB)
    ax.set_ylim(low_db - pad_db, high_db + pad_db)
    _label(ax, name, stepped, rows)
    return ax


def _smoothed(powers_dbm: Floats, model_db: Floats) -> tuple[Floats, Floats]:
    """The model has the fit's form, so its curve between the points follows from them."""
    known = ~np.isnan(model_db)
    if (curve := PowerCurve.fitted(powers_dbm[known].tolist(), model_db[known].tolist())) is None:
        return powers_dbm, model_db
    dense_dbm = np.linspace(powers_dbm[known].min(), powers_dbm[known].max(), _CURVE_POINTS)
    return dense_dbm, curve.snr_db(dense_dbm)


def _draw_fit(ax: Axes, fit: PowerCurve, read_dbm: Floats, all_dbm: Floats) -> float:
    """Returns the SNR up to which the axis should reach, so that the lines of ASE and NLI show."""
    powers_dbm = np.linspace(read_dbm.min(), read_dbm.max(), _CURVE_POINTS)
    ax.plot(powers_dbm, fit.snr_db(powers_dbm), color=_MEASURED, lw=1.2, alpha=0.6, zorder=3, label="Fit")
    powers_dbm, lines_db = np.linspace(all_dbm.min(), all_dbm.max(), _CURVE_POINTS), []
    for name, at_0_dbm, slope, color in (("ASE", fit.ase_snr_db, 1, _ASE), ("NLI", fit.nli_snr_db, -2, _NLI)):
        if at_0_dbm is not None:
            lines_db.append(at_0_dbm + slope * powers_dbm)
            label = f"Fitted {name} alone, {at_0_dbm:.1f} dB at 0 dBm"
            ax.plot(powers_dbm, lines_db[-1], "-.", color=color, lw=1.2, label=label)
    # Both show if the axis reaches their crossing or, where they do not cross, the lower end of the upper one.
    return float(np.max(lines_db, axis=0).min()) + 1 if lines_db else -np.inf


def _label(ax: Axes, name: str, stepped: Stepped, rows: Sequence[Row]) -> None:
    title = name
    if rows:
        fixed = f"{rows[0]['center_thz']:.10g} THz" if stepped == "power_dbm" else f"{rows[0]['power_dbm']:+g} dBm"
        title += f": {rows[0]['mode']} at {fixed}"
    ax.set_title(title, parse_math=False)  # a name with dollar signs is no formula
    ax.set(xlabel="Launch power (dBm)" if stepped == "power_dbm" else "Centre frequency (THz)", ylabel="SNR (dB)")
    ax.ticklabel_format(useOffset=False)
    ax.grid(alpha=0.25)
    if handles := sorted(ax.get_legend_handles_labels()[0], key=lambda each: each.get_label() != "Measured"):
        ax.legend(
            handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=3, frameon=False, fontsize="small"
        )
