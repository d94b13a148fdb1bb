"""The use case that shows what each link carries, and at what power."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from tightwave.controller.app.context import Context
from tightwave.controller.app.health import State, state_of
from tightwave.controller.app.results import Result
from tightwave.controller.state.circuit import Circuit
from tightwave.controller.state.survey import Survey
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.link import Link
from tightwave.planner.model.network import Network, caseless, suggestion
from tightwave.planner.model.plan import Plan
from tightwave.planner.model.spectrum import Slot
from tightwave.planner.model.tabular import Row, RowRecord, Tabular, flat
from tightwave.planner.model.units import psd_to_dbm, to_db, to_linear
from tightwave.planner.model.wording import counted, some_of
from tightwave.planner.qot.budget import foreign_signal

_LINKS_NAMED = 12


class UnknownLinkError(InputError):
    pass


class Channel(RowRecord):
    """A channel on one link. `power_dbm` is what it is set to enter that link with.

    A foreign channel has no `mode` and no `state`, and no power if neither its ROADM nor the inventory gives one.
    """

    id: str | None
    foreign: bool
    route: tuple[str, ...]
    center_thz: float
    width_ghz: float
    power_dbm: float | None
    mode: str | None = None
    state: State | None = None

    @property
    def slot(self) -> Slot:
        return Slot.around(self.center_thz, self.width_ghz)


class LinkSpectrum(Record):
    """`channels` run from the lowest frequency up, and `total_dbm` sums their powers if all are known.

    `fill` is the share of the band that they take. `complete` is false if neither end's ROADM answered, so that
    foreign channels may be missing.
    """

    id: str
    a: str
    b: str
    km: float
    cut: bool
    complete: bool
    fill: float
    total_dbm: float | None
    channels: tuple[Channel, ...]
    blocked_thz: tuple[tuple[float, float], ...]


class SpectrumResult(Result, Tabular):
    """The band, and what is in it on each link."""

    band_thz: tuple[float, float]
    links: tuple[LinkSpectrum, ...]

    def rows(self) -> list[Row]:
        """One for each channel on each link."""
        return [{"link": link.id} | flat(each) for link in self.links for each in link.channels]


async def spectrum(context: Context, link: str | None = None) -> SpectrumResult:
    """Our channels, foreign ones and blocked ranges, on one link or on all. Devices that are down are warned of."""
    controller = context.controller
    await context.recover_if_possible()
    try:
        survey = await controller.survey(partial=True)
    except TightwaveError:
        # Before the first change no topology is stored, so the documents are all that is known without every device.
        documented = controller.inventory.network
        if not (controller.fleet.problems and documented) or controller.store.circuits():
            raise
        context.warn(*controller.fleet.problems.values(), "only what the inventory documents is shown")
        channels = _by_link(_foreign(documented, {}))
        links = [_link(documented, each, channels[each.id], False, False) for each in find_links(documented, link)]
        return _result(context, documented, links)

    network = survey.network
    wanted = find_links(network, link)
    context.warn(*survey.unreachable.values())
    circuits, measured = controller.store.circuits(), await controller.measure()
    cut = await controller.failed_links(survey, measured)
    channels = _by_link([*_ours(circuits, measured), *_foreign(network, _foreign_powers_dbm(survey))])
    seen = {id_ for (roadm, _), id_ in survey.topology.link_at().items() if roadm not in survey.unreachable}
    links = [_link(network, each, channels[each.id], each.id in cut, each.id in seen) for each in wanted]
    return _result(context, network, links)


def find_links(network: Network, typed: str | None) -> Sequence[Link]:
    """The link with this id, or those between two nodes that are given as `A-B` in either order. None means all."""
    if typed is None:
        return network.links
    if typed in network.link_by_id:
        return [network.link_by_id[typed]]
    alike = [
        link
        for link in network.links
        if caseless(typed) in map(caseless, (link.id, f"{link.a}-{link.b}", f"{link.b}-{link.a}"))
    ]
    if not alike:
        known = f"; the links are {some_of(list(network.link_by_id), _LINKS_NAMED, 'link')}"
        hint = suggestion(typed, network.link_by_id) if len(network.links) > _LINKS_NAMED else ""
        raise UnknownLinkError(f"there is no link {typed!r}{hint or known}")
    return alike


def _ours(circuits: Sequence[Circuit], measured: Plan) -> Iterator[tuple[str, Channel]]:
    states = {path.id: state_of(path, measured.guard_db) for path in measured.lightpaths}
    for circuit in circuits:
        path = circuit.lightpath
        for link_id, power_dbm in zip(path.links, circuit.launch_dbm, strict=True):
            channel = Channel(
                id=path.id,
                foreign=False,
                route=path.route,
                center_thz=path.center_thz,
                width_ghz=circuit.mode.width_ghz,
                power_dbm=power_dbm,
                mode=path.mode,
                state=states.get(path.id, "unknown"),
            )
            yield link_id, channel


def _foreign_powers_dbm(survey: Survey) -> dict[str, list[tuple[Slot, float]]]:
    """By link: the power targets of others' connections onto it. The network has only one PSD for a whole route."""
    link_at, powers = survey.topology.link_at(), defaultdict(list)
    for device, connection in survey.foreign.connections:
        if connection.power_dbm is not None and (link_id := link_at.get((device, connection.destination))):
            powers[link_id].append((connection.slot, connection.power_dbm))
    return powers


def _foreign(network: Network, targets: dict[str, list[tuple[Slot, float]]]) -> Iterator[tuple[str, Channel]]:
    """Where the two directions differ, a channel gets the higher power."""
    for foreign in network.foreign_channels:
        signal, slot = foreign_signal(network, foreign), foreign.slot
        for link_id in signal.route.links:
            power_dbm = max((dbm for held, dbm in targets.get(link_id, ()) if slot.contains(held)), default=None)
            if power_dbm is None and foreign.psd_uw_per_ghz:
                offset_db = network.link_by_id[link_id].launch_offset_db
                power_dbm = psd_to_dbm(foreign.psd_uw_per_ghz, signal.width_ghz) + offset_db
            channel = Channel(
                id=foreign.id,
                foreign=True,
                route=foreign.route,
                center_thz=foreign.center_thz,
                width_ghz=foreign.width_ghz,
                power_dbm=None if power_dbm is None else round(power_dbm, 2),
            )
            yield link_id, channel


def _by_link(channels: Iterable[tuple[str, Channel]]) -> dict[str, list[Channel]]:
    by_link = defaultdict(list)
    for link_id, channel in sorted(channels, key=lambda each: each[1].center_thz):
        by_link[link_id].append(channel)
    return by_link


def _link(network: Network, link: Link, channels: Sequence[Channel], cut: bool, complete: bool) -> LinkSpectrum:
    powers_mw = [to_linear(each.power_dbm) for each in channels if each.power_dbm is not None]
    return LinkSpectrum(
        id=link.id,
        a=link.a,
        b=link.b,
        km=link.km,
        cut=cut,
        complete=complete,
        fill=round(sum(each.slot.width_mhz for each in channels) / network.spectrum.band.width_mhz, 4),
        total_dbm=round(to_db(sum(powers_mw)), 2) if channels and len(powers_mw) == len(channels) else None,
        channels=tuple(channels),
        blocked_thz=tuple(sorted({*network.spectrum.blocked_thz, *link.blocked_thz})),
    )


def _result(context: Context, network: Network, links: Sequence[LinkSpectrum]) -> SpectrumResult:
    channels = {(each.id, each.route, each.center_thz): each for link in links for each in link.channels}
    foreign = sum(each.foreign for each in channels.values())
    others = f" and {counted(foreign, 'foreign channel')}" if foreign else ""
    where = f"{sum(bool(link.channels) for link in links)} of {len(links)} links" if len(links) > 1 else links[0].id
    return SpectrumResult(
        summary=f"{counted(len(channels) - foreign, 'lightpath')}{others} on {where}",
        warnings=tuple(context.warnings),
        band_thz=network.spectrum.band.range_thz,
        links=tuple(links),
    )
