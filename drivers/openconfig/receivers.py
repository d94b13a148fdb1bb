"""What an OpenConfig transponder measures, from a NETCONF reply or from the tree of a gNMI stream."""

from collections.abc import Collection, Mapping

from tightwave.drivers.api import Query, Readings
from tightwave.drivers.api.xml import Tree, child, identity, nest, number, select, text
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.line_ports import Mount, own_lanes

FIGURES = {"esnr": "esnr", "osnr": "osnr", "q": "q-value", "ber": "pre-fec-ber"}
_DARK_DBM = -35.0
"""A transmitter that is off reports -40 dBm or less."""


def receiver_query(ports: Collection[str], mounts: Mapping[str, Mount]) -> Query:
    carrier = nest("optical-channel", select("state"), xmlns=platform.TERMINAL)
    transceivers = {
        mount.transceiver: mount.has_lanes for port in ports if (mount := mounts.get(port)) and mount.transceiver
    }
    components = [platform.named_component(port, carrier) for port in ports]
    for name, has_lanes in transceivers.items():
        # A gNMI stream subscribes to the physical channels that are named here, and must name none that do not exist.
        parts = select("state") + select("physical-channels") * has_lanes
        components.append(platform.named_component(name, nest("transceiver", parts, xmlns=platform.TRANSCEIVER)))
    channel = select("index", "state", "logical-channel-assignments") + nest("otn", select("state"))
    channel += nest("ethernet", select("state"))
    return Query(platform.in_components(*components) + platform.in_logical_channels(nest("channel", channel)))


def read_receivers(data: Tree, mounts: Mapping[str, Mount] | None = None) -> dict[str, Readings]:
    """By carrier: what it reports itself, or its logical channel, or its transceiver.

    With `mounts`, only those carriers are read. Without, no transceiver is, since a reply need not say whose it is.
    """
    components = platform.components_of(data)
    channels = {
        carrier: (index, channel)
        for index, channel in platform.channels_of(data).items()
        for carrier in platform.assigned_carriers(channel, "state", "config")
    }
    found = {}
    for name in components if mounts is None else filter(components.__contains__, mounts):
        carrier = child(child(components[name], "optical-channel"), "state")
        index, channel = channels.get(name, ("", {}))
        module = _module_states(name, components, mounts[name]) if mounts and mounts[name].transceiver else []
        if carrier or channel or (module and _instants(module, "input-power")):
            found[name] = _readings(carrier, index, channel, module)
    return found


def _module_states(carrier: str, components: dict[str, Tree], mount: Mount) -> list[Tree]:
    """The state of the carrier's physical channel, and of the whole transceiver if that has no other carrier."""
    if (transceiver := components.get(mount.transceiver or "")) is None:
        return []
    lanes = [child(lane, "state") for lane in own_lanes(carrier, transceiver, mount.is_shared).values()]
    return lanes + [child(transceiver, "transceiver/state")] * (not mount.is_shared)


def _readings(carrier: Tree, index: str, channel: Tree, module: list[Tree]) -> Readings:
    places = [place for place in (carrier, child(channel, "otn/state"), child(channel, "ethernet/state")) if place]
    figures: dict[str, float] = {}
    for quantity, container in FIGURES.items():
        for place in places:
            # A device may fill one place and leave 0 in the other.
            if not figures.get(quantity) and (value := number(place, f"{container}/instant")) is not None:
                figures[quantity] = value
    # A transceiver's own BER may be that of its host side, so it never replaces one of the line.
    if "ber" not in figures and (bers := _instants(module, "pre-fec-ber")):
        figures["ber"] = bers[0]
    link_up = {"UP": True, "DOWN": False}.get(identity(channel, "state/link-state") or "")
    faults = [f"logical channel {index} has link-state DOWN"] * (link_up is False)
    if any(identity(state, "fec-status") == "FEC_STATUS_UNLOCKED" for state in module):
        faults.append("its transceiver has fec-status UNLOCKED")
    corrected = number(channel, "otn/state/fec-corrected-bits")
    return Readings(
        figures,
        next(iter(_instants([carrier, *module], "input-power")), None),
        link_up,
        {} if corrected is None else {"notApplicable": corrected},
        laser_on=_laser_on(carrier, module),
        faults=tuple(faults),
        output_power_dbm=max(_instants([carrier, *module], "output-power"), default=None),
    )


def _instants(states: list[Tree], container: str) -> list[float]:
    return [value for state in states if (value := number(state, f"{container}/instant")) is not None]


def _laser_on(carrier: Tree, module: list[Tree]) -> bool | None:
    """By the output power. That may be the last value from before the laser went off, so if state disagrees, None.

    An `admin-state` or `enabled` under `state` only repeats the configuration, and proves nothing.
    """
    signs = {power_dbm > _DARK_DBM for power_dbm in _instants([carrier, *module], "output-power")}
    lasers = {on for state in module if (on := platform.flag(state, "tx-laser")) is not None}
    if lasers == {False} or platform.flag(carrier, "laser-shutdown"):
        signs.add(False)
    if any(text(state, "present") == "NOT_PRESENT" for state in module):
        return False
    signs = signs or lasers
    return signs.pop() if len(signs) == 1 else None
