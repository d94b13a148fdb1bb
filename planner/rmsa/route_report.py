"""A route's SNR by cause, and the modes that fit on it: what `tightwave snr` shows."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

from pydantic import Field

from tightwave.planner.io.documents import parse_model
from tightwave.planner.io.network_file import load_network
from tightwave.planner.io.plan_file import load_plan
from tightwave.planner.model.base import GuardDb, Name, Number, Psd, Record
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.network import Network, Route, pair_of, suggestion
from tightwave.planner.model.plan import Lightpath, Plan, with_powers
from tightwave.planner.model.tabular import Row, RowRecord, Tabular, flat
from tightwave.planner.model.units import dbm_to_psd, psd_to_dbm, snr_to_osnr_db
from tightwave.planner.model.wording import some_of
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

_DEFAULT_GUARD_DB: float = PlanOptions.model_fields["margin_db"].default
_MODES_NAMED = 12


class RouteQuery(Record):
    """What is asked about a route. The power is given in dBm or as a PSD, or else is the network's launch PSD."""

    a: Name
    b: Name
    via: tuple[Name, ...] = ()
    mode: Name | None = None
    power_dbm: Annotated[Number, Field(ge=-40, le=40)] | None = None
    psd_uw_per_ghz: Psd | None = None
    margin_db: GuardDb = _DEFAULT_GUARD_DB


class ModeSnr(RowRecord):
    """One mode on a route. It has no threshold and no margin if the route has more dispersion than it tolerates."""

    mode: str
    rate_gbps: float
    center_thz: float
    power_dbm: float
    snr_db: float | None
    required_snr_db: float | None
    margin_db: float | None
    fits: bool


class LightpathSnr(ModeSnr):
    id: str | None


class RouteSnr(Record, Tabular):
    """The figures of one channel on a route, in its worse direction; `case` says which channel that is.

    `snr_db` is in the terms of the mode's threshold. `snr_db_by_cause` splits the noise in the signal's band, and
    `osnr_db_by_cause` in 0.1 nm; a cause that adds no noise is None. `modes` has every mode that both ends offer, and
    `lightpaths` those of the plan between the two nodes.
    """

    route: tuple[str, ...]
    links: tuple[str, ...]
    km: float
    dispersion_ps_per_nm: int
    case: str
    mode: str
    center_thz: float
    psd_uw_per_ghz: float
    power_dbm: float
    snr_db: float
    margin_db: float | None
    snr_db_by_cause: dict[str, float | None]
    osnr_db_by_cause: dict[str, float | None]
    guard_db: float
    modes: tuple[ModeSnr, ...]
    lightpaths: tuple[LightpathSnr, ...]

    def rows(self) -> list[Row]:
        """One for each mode."""
        return [flat(each) for each in self.modes]

    def _caption(self) -> str:
        figures = f"{self.snr_db:.2f} dB for {self.mode} at {self.power_dbm:.2f} dBm"
        return f"{' > '.join(self.route)}, {self.km:g} km: {figures}, {self.case}"


def route_snr(
    network: Network | str | Path,
    a: str,
    b: str,
    *,
    via: Sequence[str] = (),
    mode: str | None = None,
    power_dbm: float | None = None,
    plan: Plan | str | Path | None = None,
    margin_db: float = _DEFAULT_GUARD_DB,
) -> RouteSnr:
    """The modelled SNR of the shortest route from `a` to `b` through the nodes `via`.

    Without a plan, it is that of the worst channel of a full band, all at `power_dbm`. With one, it is that of the
    plan's worst lightpath between the two nodes or, if it has none, of a channel added to it. So an empty plan gives
    a channel on its own. `mode` is by default the fastest that keeps `margin_db`.
    """
    given = {"a": a, "b": b, "via": [via] if isinstance(via, str) else via, "mode": mode}
    query = parse_model(RouteQuery, given | {"power_dbm": power_dbm, "margin_db": margin_db}, "route_snr")
    return report_route(network, query, plan)


def report_route(
    network: Network | str | Path,
    query: RouteQuery,
    plan: Plan | str | Path | None,
    named: Callable[[str], str] = str,
) -> RouteSnr:
    """`named` gives the name under which the user knows a key of the query, for errors."""
    network = network if isinstance(network, Network) else load_network(network)
    stops = [network.find_node(name) for name in (query.a, *query.via, query.b)]
    if len(set(stops)) < len(stops):
        raise InputError("the route's nodes must all differ")
    if query.mode is not None and query.mode not in network.mode_by_id:
        known = f"; the modes are {some_of(list(network.mode_by_id), _MODES_NAMED, 'mode')}"
        hint = suggestion(query.mode, network.mode_by_id) if len(network.modes) > _MODES_NAMED else ""
        raise InputError(f"{named('mode')}: unknown mode {query.mode!r}{hint or known}")
    powers = [named(key) for key in ("power_dbm", "psd_uw_per_ghz") if getattr(query, key) is not None]
    if len(powers) > 1:
        raise InputError(f"give {' or '.join(powers)}, not both")

    lit = None if plan is None else _lit(network, plan)
    planned = [
        channel
        for channel in channel_noises(network, lit or ())
        if channel.route.pair == pair_of(stops[0], stops[-1]) and set(stops) <= set(channel.route.nodes)
    ]
    if planned:
        if powers:
            raise InputError(f"{powers[0]}: the plan sets the power of its lightpaths")
        shown = min(planned, key=lambda channel: channel.margin_db)
        channels, case = shown.in_like_modes(), "the plan's lightpath with the least margin"
    else:
        channels = _in_every_mode(network, route_through(network, stops), query, lit)
        shown = _fastest(channels, query.margin_db) or max(channels, key=lambda channel: channel.margin_db)
        case = "the worst channel of a full band" if lit is None else "a channel added to the plan"
    if query.mode is not None:
        if not (chosen := [channel for channel in channels if channel.mode.id == query.mode]):
            cause = "it cannot replace the plan's lightpath" if planned else "this route has no port or no room for it"
            raise InputError(f"{named('mode')} {query.mode}: {cause}")
        shown = chosen[0]
    return _report(shown, case, channels, planned, query.margin_db)


def _lit(network: Network, plan: Plan | str | Path) -> list[Lightpath]:
    place = "plan" if isinstance(plan, Plan) else plan
    lightpaths = (plan if isinstance(plan, Plan) else load_plan(plan)).lightpaths
    if faults := lightpath_faults(network, lightpaths, guard_db=None):
        raise InputError(f"{place}: not a plan for {network.name}:{list_faults(faults)}")
    return with_powers(network, lightpaths)


def _psd(network: Network, mode: Mode, query: RouteQuery) -> float:
    if query.power_dbm is None:
        return query.psd_uw_per_ghz or network.launch_psd_uw_per_ghz
    psd = float(f"{dbm_to_psd(query.power_dbm, network.signal_width_ghz(mode)):.7g}")
    if psd > 1e5:
        raise InputError(f"{query.power_dbm:g} dBm in mode {mode.id} is beyond any transmitter; give a lower power")
    return psd


def _in_every_mode(
    network: Network, route: Route, query: RouteQuery, lit: Sequence[Lightpath] | None
) -> list[ChannelNoise]:
    channels = []
    for mode in {(mode.baud_gbd, mode.width_ghz): mode for mode in offered_modes(network, route)}.values():
        if lit is None:
            channel = worst_of_full_band(network, route, mode, _psd(network, mode, query))
        else:
            channel = added_to_plan(network, route, mode, _psd(network, mode, query), lit)
        channels += channel.in_like_modes() if channel else []
    if not channels:
        raise TightwaveError(f"{' > '.join(route.nodes)}: there is no mode with ports at both ends and a free slot")
    return channels


def _fastest(channels: Sequence[ChannelNoise], guard_db: float) -> ChannelNoise | None:
    fitting = [channel for channel in channels if channel.margin_db >= guard_db]
    return max(fitting, key=lambda channel: (channel.mode.rate_gbps, channel.margin_db), default=None)


def _rounded(value: float | None) -> float | None:
    return round(value, 3) + 0.0 if value is not None and math.isfinite(value) else None


def _verdict(channel: ChannelNoise, guard_db: float) -> ModeSnr:
    power_dbm = psd_to_dbm(channel.lightpath.psd_uw_per_ghz, channel.network.signal_width_ghz(channel.mode))
    return ModeSnr(
        mode=channel.mode.id,
        rate_gbps=channel.mode.rate_gbps,
        center_thz=channel.lightpath.center_thz,
        power_dbm=round(power_dbm, 3) + 0.0,
        snr_db=_rounded(channel.snr_db),
        required_snr_db=_rounded(channel.threshold_db),
        margin_db=_rounded(channel.margin_db),
        fits=channel.margin_db >= guard_db,
    )


def _report(
    shown: ChannelNoise, case: str, channels: Sequence[ChannelNoise], planned: Sequence[ChannelNoise], guard_db: float
) -> RouteSnr:
    network, route, verdict = shown.network, shown.route, _verdict(shown, guard_db)
    by_cause, baud_gbd = shown.snr_db_by_cause(), shown.mode.baud_gbd
    return RouteSnr(
        route=route.nodes,
        links=route.links,
        km=round(sum(network.link_by_id[id_].km for id_ in route.links), 3),
        dispersion_ps_per_nm=round(dispersion_ps_per_nm(network, route)),
        case=case,
        mode=verdict.mode,
        center_thz=verdict.center_thz,
        psd_uw_per_ghz=shown.lightpath.psd_uw_per_ghz,
        power_dbm=verdict.power_dbm,
        snr_db=round(shown.snr_db, 3),
        margin_db=verdict.margin_db,
        snr_db_by_cause={cause: _rounded(db) for cause, db in by_cause.items()},
        osnr_db_by_cause={
            cause: None if db is None else _rounded(snr_to_osnr_db(db, baud_gbd)) for cause, db in by_cause.items()
        },
        guard_db=guard_db,
        modes=tuple(_verdict(channel, guard_db) for channel in channels),
        lightpaths=tuple(LightpathSnr(id=each.lightpath.id, **dict(_verdict(each, guard_db))) for each in planned),
    )
