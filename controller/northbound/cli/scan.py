"""`tightwave scan`."""

import re
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.app.scan_requests import SCAN_SAMPLES, ScanRequest
from tightwave.controller.northbound.cli.common import (
    InventoryOption,
    StateOption,
    YesOption,
    print_table,
    progress,
)
from tightwave.controller.northbound.cli.connection import call, exit_on_failure
from tightwave.planner.io.documents import parse_model
from tightwave.planner.model.errors import InputError

if TYPE_CHECKING:
    from tightwave.controller.app.scan_result import ScanPoint, ScanResult

_RANGE = "LOW:HIGH:STEP"
_EXAMPLES = {"--dbm": "-6:4:1", "--thz": "193:194:0.1"}
_NUMBER = re.compile(r"(?<!\S)-?\d+(\.\d+)?(?!\S)")


def scan(
    name: Annotated[str, typer.Argument(help="The id of a running lightpath.")],
    inventory: InventoryOption,
    dbm: Annotated[str | None, typer.Option(metavar=_RANGE, help="Launch powers, as in --dbm=-6:4:1.")] = None,
    thz: Annotated[str | None, typer.Option(metavar=_RANGE, help="Frequencies, as in --thz=193:194:0.1.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.csv", help="The rows. The plot goes to FILE.png.")
    ] = None,
    samples: Annotated[int, typer.Option(min=1, max=1000, help="Readings to average at each point.")] = SCAN_SAMPLES,
    force: Annotated[bool, typer.Option("--force", help="Also light the points below its own threshold.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Show the points by the model, and light none.")] = False,
    yes: YesOption = False,
    state: StateOption = None,
) -> None:
    """Step a lightpath's power or frequency, measure its SNR at each point, plot that, and put the lightpath back."""
    from tightwave.controller.northbound import handover
    from tightwave.controller.northbound.scan_files import ScanFiles

    if (dbm is None) == (thz is None):
        raise InputError(f"give one of --dbm={_RANGE} and --thz={_RANGE}")
    given = {"dbm": _steps("--dbm", dbm), "thz": _steps("--thz", thz), "samples": samples}
    request = parse_model(ScanRequest, given | {"name": name, "force": force, "dry_run": dry_run}, "scan")
    if dry_run:
        _print(call(inventory, state, lambda context: handover.scan(context, request)))
        return
    if output is None:
        raise InputError("--output: name a CSV file for the rows, as in `-o sweep.csv`; the plot goes beside it")
    files = ScanFiles(output, inventory)
    with files.plotted_if_cut_short(request, progress):
        result = call(inventory, state, lambda context: handover.scan(context, request, files.add), yes=yes)
    _print(result)
    if files.points:
        print(files.plot(result))
    exit_on_failure(result)


def _steps(flag: str, text: str | None) -> dict[str, float] | None:
    if text is None:
        return None
    try:
        return dict(
            zip(("low", "high", "step"), map(float, text.replace("\N{MINUS SIGN}", "-").split(":")), strict=True)
        )
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not {_RANGE}; write it as in {flag}={_EXAMPLES[flag]}") from None


def _print(result: "ScanResult") -> None:
    from tightwave.controller.app.scan_result import setting_text

    def row(point: "ScanPoint") -> list[str]:
        figures = point.snr_db, point.spread_db, point.model_snr_db, point.margin_db
        texts = ("-" if value is None else f"{value:.2f}" for value in figures)
        return [point.state, f"{point.power_dbm:.2f}", f"{point.center_thz:.5f}", *texts]

    if result.points:
        print_table(["Point", "dBm", "THz", "SNR dB", "Spread", "Model dB", "Margin dB"], map(row, result.points))
    # Neighbouring points whose reasons differ only in their figures get one line.
    for (state, reason), same in groupby(result.points, lambda each: (each.state, _NUMBER.sub("", each.reason or ""))):
        if reason:
            group = list(same)
            first, last = (setting_text(result.stepped, getattr(group[end], result.stepped)) for end in (0, -1))
            nearest = group[-1] if group[0] is result.points[0] else group[0]
            place = f"{first}:" if len(group) == 1 else f"{first} to {last}; for example,"
            print(f"{state}, {place} {nearest.reason}")
    print(f"{'Dry run of ' * result.dry_run}{result.summary}")
