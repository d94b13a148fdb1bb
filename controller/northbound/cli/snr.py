"""`tightwave snr`."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from tightwave.controller.northbound.cli.common import JsonOption, NetworkArgument, print_table
from tightwave.planner.io.documents import json_text
from tightwave.planner.io.network_file import load_network
from tightwave.planner.io.plan_file import load_plan
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.network import Network, Route, pair_of, suggestion
from tightwave.planner.model.plan import Lightpath, with_powers
from tightwave.planner.model.units import psd_to_dbm, snr_to_osnr_db
from tightwave.planner.qot.budget import dispersion_ps_per_nm
from tightwave.planner.qot.route_snr import (
    ChannelNoise,
    added_to_plan,
    channel_noises,
    offered_modes,
    worst_of_full_band,
)
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.rmsa.routes import route_through
from tightwave.planner.rmsa.verify import lightpath_faults, list_faults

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
    psd: Annotated[
        float | None, typer.Option(min=1e-6, max=1e5, help="Launch PSD in µW/GHz. [default: the network's]")
    ] = None,
    margin_db: Annotated[
        float, typer.Option(min=0, max=30, help="Guard that a mode must keep to fit.")
    ] = PlanOptions().margin_db,
    json: JsonOption = False,
) -> None:
    """Show the shortest route's SNR by cause, in the signal's band and in 0.1 nm, and the modes that fit."""
    if math.isnan(margin_db) or math.isnan(psd or 0):
        raise InputError("--psd and --margin-db must be numbers")
    model = load_network(network)
    stops = [model.find_node(name) for name in (a, *(via or ()), b)]
    if len(set(stops)) < len(stops):
        raise InputError("the route's nodes must all differ")
    if mode is not None and mode not in model.mode_by_id:
        raise InputError(f"--mode: unknown mode {mode!r}{suggestion(mode, model.mode_by_id)}")
    lit = _lit(model, plan) if plan else None
    planned = [
        channel
        for channel in channel_noises(model, lit or ())
        if channel.route.pair == pair_of(stops[0], stops[-1]) and set(stops) <= set(channel.route.nodes)
    ]
    if planned:
        if psd is not None:
            raise InputError("--psd: the plan sets the power of its lightpaths")
        shown = min(planned, key=lambda channel: channel.margin_db)
        channels, case = shown.in_like_modes(), "the plan's lightpath with the least margin"
    else:
        channels = _in_every_mode(model, route_through(model, stops), psd or model.launch_psd_uw_per_ghz, lit)
        shown = _fastest(channels, margin_db) or max(channels, key=lambda channel: channel.margin_db)
        case = "the worst channel of a full band" if lit is None else "a channel added to the plan"
    if mode is not None:
        if not (named := [channel for channel in channels if channel.mode.id == mode]):
            cause = "it cannot replace the plan's lightpath" if planned else "this route has no port or no room for it"
            raise InputError(f"--mode {mode}: {cause}")
        shown = named[0]
    report = _report(shown, case, channels, planned, margin_db)
    if json:
        print(json_text(report), end="")
    else:
        _print(report)


def _lit(network: Network, path: Path) -> tuple[Lightpath, ...]:
    lightpaths = load_plan(path).lightpaths
    if faults := lightpath_faults(network, lightpaths, guard_db=None):
        raise InputError(f"{path}: not a plan for {network.name}:{list_faults(faults)}")
    return tuple(with_powers(network, lightpaths))


def _in_every_mode(network: Network, route: Route, psd: float, lit: Sequence[Lightpath] | None) -> list[ChannelNoise]:
    channels = []
    for mode in {(mode.baud_gbd, mode.width_ghz): mode for mode in offered_modes(network, route)}.values():
        if lit is None:
            channel = worst_of_full_band(network, route, mode, psd)
        else:
            channel = added_to_plan(network, route, mode, psd, lit)
        channels += channel.in_like_modes() if channel else []
    if not channels:
        raise TightwaveError(f"{' > '.join(route.nodes)}: there is no mode with ports at both ends and a free slot")
    return channels


def _fastest(channels: Sequence[ChannelNoise], guard_db: float) -> ChannelNoise | None:
    fitting = [channel for channel in channels if channel.margin_db >= guard_db]
    return max(fitting, key=lambda channel: (channel.mode.rate_gbps, channel.margin_db), default=None)


def _rounded(value: float | None) -> float | None:
    return round(value, 3) if value is not None and math.isfinite(value) else None


def _verdict(channel: ChannelNoise, guard_db: float) -> dict[str, Any]:
    return {
        "mode": channel.mode.id,
        "rate_gbps": channel.mode.rate_gbps,
        "snr_db": _rounded(channel.snr_db),
        "required_snr_db": _rounded(channel.threshold_db),
        "margin_db": _rounded(channel.margin_db),
        "fits": channel.margin_db >= guard_db,
    }


def _report(
    shown: ChannelNoise, case: str, channels: Sequence[ChannelNoise], planned: Sequence[ChannelNoise], guard_db: float
) -> dict[str, Any]:
    network, route, psd = shown.network, shown.route, shown.lightpath.psd_uw_per_ghz
    by_cause, baud_gbd = shown.snr_db_by_cause(), shown.mode.baud_gbd
    return {
        "route": route.nodes,
        "links": route.links,
        "km": round(sum(network.link_by_id[id_].km for id_ in route.links), 3),
        "dispersion_ps_per_nm": round(dispersion_ps_per_nm(network, route)),
        "case": case,
        "mode": shown.mode.id,
        "center_thz": shown.lightpath.center_thz,
        "psd_uw_per_ghz": psd,
        "power_dbm": _rounded(psd_to_dbm(psd, network.signal_width_ghz(shown.mode))),
        "snr_db": {cause: _rounded(db) for cause, db in by_cause.items()},
        "osnr_db": {
            cause: None if db is None else _rounded(snr_to_osnr_db(db, baud_gbd)) for cause, db in by_cause.items()
        },
        "guard_db": guard_db,
        "modes": [_verdict(channel, guard_db) for channel in channels],
        "lightpaths": [
            {"id": each.lightpath.id, "center_thz": each.lightpath.center_thz, **_verdict(each, guard_db)}
            for each in planned
        ],
    }


def _print(report: dict[str, Any]) -> None:
    def decibels(value: float | None) -> str:
        return "-" if value is None else f"{value:.2f}"

    def verdict(entry: dict[str, Any]) -> list[str]:
        figures = [decibels(entry[key]) for key in ("snr_db", "required_snr_db", "margin_db")]
        fits = "yes" if entry["fits"] else "no" if entry["margin_db"] is not None else "no: dispersion"
        return [entry["mode"], f"{entry['rate_gbps']:g}", *figures, fits]

    print(f"{' > '.join(report['route'])}: {report['km']:g} km, {report['dispersion_ps_per_nm']} ps/nm")
    print(f"{report['mode']} at {report['center_thz']:.10g} THz and {report['power_dbm']:.2f} dBm, {report['case']}\n")
    print_table(
        ["Noise", "SNR in signal band, dB", "In 0.1 nm, dB"],
        ([name, decibels(report["snr_db"][key]), decibels(report["osnr_db"][key])] for key, name in _CAUSES.items()),
    )
    print()
    headers = ["Mode", "Gb/s", "SNR, dB", "Needs, dB", "Margin, dB", f"Fits with {report['guard_db']:g} dB"]
    print_table(headers, map(verdict, report["modes"]))
    if report["lightpaths"]:
        print()
        rows = ([each["id"] or "-", f"{each['center_thz']:.10g}", *verdict(each)] for each in report["lightpaths"])
        print_table(["Lightpath", "THz", *headers], rows, text_columns=3)
