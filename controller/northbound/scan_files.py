"""The files that a scan leaves for its user."""

import asyncio
import csv
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tightwave.controller.app.scan_requests import ScanRequest
from tightwave.controller.app.scan_result import ScanPoint, ScanResult
from tightwave.planner.io.sheets import not_a_formula
from tightwave.planner.io.storage import require_writable
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.wording import counted
from tightwave.planner.rmsa.job import Progress

_PLOT_DPI = 150


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise TightwaveError(f"{path}: cannot write: {error.strerror or error}") from None


class ScanFiles:
    """A scan's CSV file and its plot. Those of an earlier scan stay until this one has lit a point."""

    def __init__(self, rows: Path, *inputs: Path | None) -> None:
        if rows.suffix.lower() != ".csv":
            raise InputError(f"{rows}: the rows go into a CSV file, such as sweep.csv; the plot goes beside it")
        self._csv, self._png = rows, rows.with_suffix(".png")
        self.points: list[ScanPoint] = []
        self._written = 0
        require_writable(self._csv, *inputs)
        require_writable(self._png, *inputs)

    def add(self, point: ScanPoint) -> None:
        """The row is on disk when this returns, so it outlasts a kill or a power cut."""
        self.points.append(point)
        if not self._written and point.state == "skipped" and self._csv.exists():
            return
        rows, first = [each.model_dump() for each in self.points[self._written :]], not self._written
        with _writing(self._csv), self._csv.open("w" if first else "a", newline="", encoding="utf-8") as file:
            cells = (map(not_a_formula, row.values()) for row in rows)
            csv.writer(file, lineterminator="\n").writerows([*rows[:1] * first, *cells])
            file.flush()
            with suppress(OSError):  # not every file system can
                os.fsync(file.fileno())
        if first:
            with _writing(self._png):
                self._png.unlink(missing_ok=True)
        self._written = len(self.points)

    def plot(self, result: ScanResult) -> str:
        """Write the plot, and return a line that says where everything is."""
        if not self._written:
            return f"No point was lit, so {self._csv} keeps the earlier scan"
        from matplotlib.figure import Figure

        from tightwave.controller.app.scan_plot import SIZE_INCHES

        figure = Figure(figsize=SIZE_INCHES, layout="constrained")
        result.plot(figure.add_subplot())
        with _writing(self._png):
            figure.savefig(self._png, dpi=_PLOT_DPI)
        return f"Wrote {counted(len(self.points), 'row')} to {self._csv}, and the plot to {self._png}"

    @contextmanager
    def plotted_if_cut_short(self, request: ScanRequest, progress: Progress) -> Iterator[None]:
        """A scan that is interrupted, or fails, still leaves a plot of its rows."""
        try:
            yield
        except (KeyboardInterrupt, asyncio.CancelledError, TightwaveError):
            if self.points:
                with suppress(TightwaveError):  # the first error is the one to show
                    progress(self.plot(ScanResult.of(request.name, request.stepped, self.points)))
            raise
