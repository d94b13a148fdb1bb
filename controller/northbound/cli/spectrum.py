"""`tightwave spectrum`."""

import math
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, NamedTuple

import typer

from tightwave.controller.northbound.cli.common import InventoryOption, JsonOption, StateOption
from tightwave.controller.northbound.cli.connection import call
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.wording import counted

if TYPE_CHECKING:
    from tightwave.controller.app.spectrum import Channel, LinkSpectrum, SpectrumResult

_MOST_LISTED = 12
"""Among all links, one with more channels than this gets only their range of power."""
_CHART_ROWS = 10
_STEPS = (0.5, 1, 2, 5, 10, 20, 50)
_MARGIN = " " * 7
"""Room for the power axis."""
_WIDTHS = range(40, 161)


class _Marks(NamedTuple):
    ours: str
    foreign: str
    blocked: str
    free: str


_BLOCKS, _ASCII = _Marks("█", "▒", "x", "·"), _Marks("#", "F", "x", ".")


def spectrum(
    inventory: InventoryOption,
    link: Annotated[str | None, typer.Argument(help="Chart this link alone, such as R1-R2.")] = None,
    as_json: JsonOption = False,
    state: StateOption = None,
) -> None:
    """Show each link's channels, ours and foreign, with the power at which they enter it."""
    from tightwave.controller.app import spectrum as use_case

    result = call(inventory, state, lambda context: use_case.spectrum(context, link))
    if as_json:
        print(result.model_dump_json(indent=1))
    else:
        print_spectrum(result, in_detail=link is not None)


def print_spectrum(result: "SpectrumResult", *, in_detail: bool) -> None:
    """Each link gets a strip of the whole band and a list of its channels and, in detail, a chart of their powers."""
    width = min(max(shutil.get_terminal_size().columns, _WIDTHS[0]), _WIDTHS[-1])
    marks, band = _marks(), _Axis(Slot.between(result.band_thz), width - len(_MARGIN) - 1)
    lines: list[str] = []
    for link in result.links:
        lines += textwrap.wrap(_heading(link), width, subsequent_indent="  ")
        if link.channels or link.blocked_thz:
            lines += _MARGIN + _strip(link, band, marks), *band.scale()
            if in_detail:
                lines += _chart(link, band, marks)
            lines += _listing(link, width, in_full=in_detail)
            lines.append("")
    if any(link.channels or link.blocked_thz for link in result.links):
        lines += [""] * bool(lines[-1])
        lines.append(f"{marks.ours} ours  {marks.foreign} foreign  {marks.blocked} blocked  {marks.free} free")
    print(*lines, result.summary, sep="\n")


def _marks() -> _Marks:
    try:
        "".join(_BLOCKS).encode(sys.stdout.encoding or "ascii")
    except (UnicodeError, LookupError):
        return _ASCII
    return _BLOCKS


@dataclass(frozen=True)
class _Axis:
    """A stretch of spectrum, spread over the terminal's columns."""

    span: Slot
    columns: int

    def position(self, mhz: float) -> float:
        return (mhz - self.span.low_mhz) / self.span.width_mhz * self.columns

    def covered(self, slot: Slot) -> range:
        """A slot that is narrower than a column still gets the column of its centre."""
        if not slot.overlaps(self.span):
            return range(0)
        first, end = max(round(self.position(slot.low_mhz)), 0), min(round(self.position(slot.high_mhz)), self.columns)
        middle = min(max(int(self.position(slot.center_mhz)), 0), self.columns - 1)
        return range(first, end) or range(middle, middle + 1)

    def scale(self) -> list[str]:
        """Round frequencies, each starting with a tick at its own column."""
        steps_mhz = (factor * 10**power for power in range(2, 9) for factor in (1, 2, 5))
        step_mhz = next(step for step in steps_mhz if step / self.span.width_mhz * self.columns >= 10)
        line = ""
        for mhz in range(math.ceil(self.span.low_mhz / step_mhz) * step_mhz, self.span.high_mhz, step_mhz):
            column, label = int(self.position(mhz)), f"|{mhz / 1e6:.10g}"
            if column + len(label) <= self.columns:
                line = line.ljust(column) + label
        return [f"{'THz ':>{len(_MARGIN)}}{line}"]


def _heading(link: "LinkSpectrum") -> str:
    facts = [counted(len(link.channels), "channel") if link.channels else "no channel"]
    if link.channels:
        facts.append(f"{link.fill:.1%} of the band")
    if link.total_dbm is not None:
        facts.append(f"{link.total_dbm:.2f} dBm in all")
    if not link.complete:
        facts.append("but there may be foreign ones, as its ROADMs were not read")
    return f"{link.id}, {link.km:g} km{', CUT' * link.cut}: {', '.join(facts)}"


def _strip(link: "LinkSpectrum", axis: _Axis, marks: _Marks) -> str:
    """Where several things share a column, the rarer kind is shown."""
    cells = [marks.free] * axis.columns
    layers = [(Slot.between(blocked), marks.blocked) for blocked in link.blocked_thz]
    layers += [(each.slot, marks.ours) for each in link.channels if not each.foreign]
    layers += [(each.slot, marks.foreign) for each in link.channels if each.foreign]
    for slot, mark in layers:
        for column in axis.covered(slot):
            cells[column] = mark
    return "".join(cells)


def _chart(link: "LinkSpectrum", band: _Axis, marks: _Marks) -> Iterator[str]:
    """A bar for each channel whose power is known, on the part of the band that they take."""
    bars = [(each, each.power_dbm) for each in link.channels if each.power_dbm is not None]
    if not bars:
        return
    low_mhz, high_mhz = min(each.slot.low_mhz for each, _ in bars), max(each.slot.high_mhz for each, _ in bars)
    room_mhz = max((high_mhz - low_mhz) // 20, 200_000)
    low_mhz = max(low_mhz - room_mhz, min(low_mhz, band.span.low_mhz))
    high_mhz = min(high_mhz + room_mhz, max(high_mhz, band.span.high_mhz))
    axis = _Axis(Slot(low_mhz, high_mhz), band.columns)

    least_dbm, most_dbm = min(dbm for _, dbm in bars), max(dbm for _, dbm in bars)
    step_db = next((step for step in _STEPS if (most_dbm - least_dbm) / step <= _CHART_ROWS - 4), _STEPS[-1])
    yield ""
    yield f"{'dBm ':>{len(_MARGIN)}}".rstrip()
    for level in range(round(most_dbm / step_db), round(least_dbm / step_db) - 3, -1):
        cells = [" "] * axis.columns
        for channel, dbm in sorted(bars, key=lambda bar: bar[0].foreign):
            columns = axis.covered(channel.slot)
            if round(dbm / step_db) >= level:
                for column in columns[:-1] if len(columns) > 2 else columns:  # a gap tells neighbours apart
                    cells[column] = marks.foreign if channel.foreign else marks.ours
        yield f"{level * step_db:{len(_MARGIN) - 2}.1f} |{''.join(cells)}".rstrip()
    yield from axis.scale()
    yield ""


def _listing(link: "LinkSpectrum", width: int, *, in_full: bool) -> Iterator[str]:
    if in_full or len(link.channels) <= _MOST_LISTED:
        yield from _table(link.channels, width)
    else:
        powers_dbm = [each.power_dbm for each in link.channels if each.power_dbm is not None]
        spread = f"{min(powers_dbm):.2f} to {max(powers_dbm):.2f} dBm each; " if powers_dbm else ""
        yield from _wrapped(f"{spread}`tightwave spectrum {link.id}` lists them", width)
    if link.blocked_thz:
        yield from _wrapped(f"blocked: {', '.join(str(Slot.between(each)) for each in link.blocked_thz)}", width)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, initial_indent="  ", subsequent_indent="    ", break_on_hyphens=False)


def _table(channels: Sequence["Channel"], width: int) -> Iterator[str]:
    """A route that does not fit is given by its ends."""
    if not channels:
        return
    rows = [("THz", "GHz", "dBm", "State", "Channel", "Mode")]
    for each in channels:
        power = "?" if each.power_dbm is None else f"{each.power_dbm:.2f}"
        state = each.state or "foreign"
        rows.append((f"{each.center_thz:.5f}", f"{each.width_ghz:g}", power, state, each.id or "-", each.mode or "-"))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row, route in zip(rows, [("Route",), *(each.route for each in channels)], strict=True):
        line = "".join(f"  {cell:{side}{size}}" for cell, size, side in zip(row, widths, ">>><<<", strict=True))
        ways = "-".join(route), f"{route[0]}..{route[-1]}"
        yield next((f"{line}  {way}" for way in ways if len(line) + 2 + len(way) <= width), line.rstrip())
