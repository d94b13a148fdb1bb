"""`tightwave snr`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from tightwave.controller.northbound.cli.common import JsonOption, NetworkArgument, print_table
from tightwave.planner.io.documents import json_text, parse_model
from tightwave.planner.model.errors import InputError
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.route_report import ModeSnr, RouteQuery, RouteSnr, report_route

_FLAGS = {"mode": "--mode", "power_dbm": "--dbm", "psd_uw_per_ghz": "--psd"}
_CAUSES = {
    "ase": "ASE",
    "nli": "NLI",
    "roadm": "ROADMs",
    "line": "Line",
    "transceiver": "Transceiver",
    "total": "Total",
}


def snr(
    network: NetworkArgument,
    a: Annotated[str, typer.Argument(help="The node at one end.")],
    b: Annotated[str, typer.Argument(help="The node at the other end.")],
    via: Annotated[list[str] | None, typer.Option(help="Go through this node; may be repeated.")] = None,
    plan: Annotated[Path | None, typer.Option(help="Light this plan, not the full band.")] = None,
    mode: Annotated[
        str | None, typer.Option(help="The mode to split by cause. [default: the fastest that fits]")
    ] = None,
    dbm: Annotated[
        float | None, typer.Option(min=-40, max=40, help="Launch power in dBm. [default: by the network's PSD]")
    ] = None,
    psd: Annotated[
        float | None, typer.Option(min=1e-6, max=1e5, help="Launch PSD in µW/GHz, in place of --dbm.")
    ] = None,
    margin_db: Annotated[
        float, typer.Option(min=0, max=30, help="Guard that a mode must keep to fit.")
    ] = PlanOptions().margin_db,
    json: JsonOption = False,
) -> None:
    """Show the shortest route's SNR by cause, in the signal's band and in 0.1 nm, and the modes that fit."""
    if any(math.isnan(value or 0) for value in (margin_db, dbm, psd)):
        raise InputError("--dbm, --psd and --margin-db must be numbers")
    given = {"a": a, "b": b, "via": via or (), "mode": mode, "power_dbm": dbm, "psd_uw_per_ghz": psd}
    query = parse_model(RouteQuery, given | {"margin_db": margin_db}, "snr")
    report = report_route(network, query, plan, _FLAGS.__getitem__)
    if json:
        print(json_text(_document(report)), end="")
    else:
        _print(report)


def _document(report: RouteSnr) -> dict[str, Any]:
    """In the JSON, `snr_db` and `osnr_db` are the splits by cause."""
    document = report.model_dump(mode="json", exclude={"snr_db"})
    return {key.removesuffix("_by_cause"): value for key, value in document.items()}


def _decibels(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def _verdict(entry: ModeSnr) -> list[str]:
    figures = map(_decibels, (entry.power_dbm, entry.snr_db, entry.required_snr_db, entry.margin_db))
    fits = "yes" if entry.fits else "no" if entry.margin_db is not None else "no: dispersion"
    return [entry.mode, f"{entry.rate_gbps:g}", *figures, fits]


def _print(report: RouteSnr) -> None:
    print(f"{' > '.join(report.route)}: {report.km:g} km, {report.dispersion_ps_per_nm} ps/nm")
    print(f"{report.mode} at {report.center_thz:.10g} THz and {report.power_dbm:.2f} dBm, {report.case}\n")
    splits = report.snr_db_by_cause, report.osnr_db_by_cause
    print_table(
        ["Noise", "SNR in signal band, dB", "In 0.1 nm, dB"],
        ([name, *(_decibels(split[key]) for split in splits)] for key, name in _CAUSES.items()),
    )
    print()
    headers = ["Mode", "Gb/s", "dBm", "SNR, dB", "Needs, dB", "Margin, dB", f"Fits with {report.guard_db:g} dB"]
    print_table(headers, map(_verdict, report.modes))
    if report.lightpaths:
        print()
        rows = ([each.id or "-", f"{each.center_thz:.10g}", *_verdict(each)] for each in report.lightpaths)
        print_table(["Lightpath", "THz", *headers], rows, text_columns=3)
