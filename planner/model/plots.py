"""Draws a plan's rows with matplotlib, which is slow to import and so is imported on use."""

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

from tightwave.planner.model.errors import InputError
from tightwave.planner.model.tabular import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Quantity = Literal["snr_db", "margin_db", "power_dbm"]

_LABELS = {"snr_db": "SNR (dB)", "margin_db": "Margin (dB)", "power_dbm": "Launch power (dBm)"}
_LEAST_SPAN_THZ = 0.5
_MARKERS = "osD^vP"
_COLOURS = 10
"""matplotlib has this many before it repeats them."""


def plot_lightpaths(rows: Sequence[Row], title: str, ax: "Axes | None", y: Quantity | None) -> "Axes":
    """A point for each lightpath at its frequency, coloured by mode. One without the value is a cross on the axis."""
    if y is None:
        y = "snr_db" if any(row["snr_db"] is not None or "a_snr_db" in row for row in rows) else "power_dbm"
    if y not in _LABELS:
        raise InputError(f"y: must be one of {', '.join(_LABELS)}, not {y!r}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(8, 4), layout="constrained")[1]

    size = 7 if len(rows) <= 50 else 3.5
    by_mode = defaultdict(list)
    for row in sorted((row for row in rows if row[y] is not None), key=lambda row: row["mode"]):
        by_mode[row["mode"]].append(row)
    for index, (mode, own) in enumerate(by_mode.items()):
        colour, marker = f"C{index % _COLOURS}", _MARKERS[index // _COLOURS % len(_MARKERS)]
        for settling in (False, True):
            if part := [row for row in own if (y != "power_dbm" and _is_settling(row)) == settling]:
                label = _as_text(f"{mode}, settling" if settling else mode)
                face = "none" if settling else colour
                points = [row["center_thz"] for row in part], [row[y] for row in part]
                ax.plot(*points, marker, color=colour, markerfacecolor=face, markersize=size, label=label)
        if y == "snr_db":
            _draw_thresholds(ax, own, colour, size)
    if y == "snr_db" and any(row["margin_db"] is not None for row in rows):
        ax.plot([], [], "_", color="grey", markersize=10, label="Threshold")
    if y == "margin_db":
        ax.axhline(0, color="grey", linewidth=1)
    if missing := [row["center_thz"] for row in rows if row[y] is None]:
        on_axis = ax.get_xaxis_transform()
        ax.plot(missing, [0] * len(missing), "x", color="black", transform=on_axis, clip_on=False, label="No value")

    if frequencies := [row["center_thz"] for row in rows]:
        middle, span = (max(frequencies) + min(frequencies)) / 2, max(frequencies) - min(frequencies)
        half_thz = max(span * 1.1, _LEAST_SPAN_THZ) / 2
        ax.update_datalim([(middle - half_thz, 0), (middle + half_thz, 0)], updatey=False)
        ax.autoscale_view()
        entries = len(ax.get_legend_handles_labels()[0])
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small", ncols=1 + entries // 18)
    ax.ticklabel_format(useOffset=False)
    ax.set(xlabel="Centre frequency (THz)", ylabel=_LABELS[y])
    ax.set_title(_as_text(title), loc="left", fontsize="medium")
    ax.grid(alpha=0.3)
    return ax


def _draw_thresholds(ax: "Axes", rows: Sequence[Row], colour: str, size: float) -> None:
    """A dash at each threshold, joined to its SNR by a line that is as long as the margin."""
    known = [row for row in rows if row["margin_db"] is not None]
    frequencies, thresholds = [row["center_thz"] for row in known], [row["snr_db"] - row["margin_db"] for row in known]
    ax.vlines(frequencies, thresholds, [row["snr_db"] for row in known], color=colour, linewidth=size / 7, alpha=0.5)
    ax.plot(frequencies, thresholds, "_", color=colour, markersize=2 * size)


def _is_settling(row: Row) -> bool:
    return bool(row.get("a_settling") or row.get("b_settling"))


def _as_text(text: str) -> str:
    """matplotlib reads dollar signs as a formula, and leaves out of its legend a label that starts with `_`."""
    return " " * text.startswith("_") + text.replace("$", r"\$")
