"""What an OpenConfig transponder measures, from a NETCONF reply or from the tree of a gNMI stream."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from tightwave.drivers.api import Query, Readings
from tightwave.drivers.api.xml import Tree, child, identity, nest, number, select, text
from tightwave.drivers.openconfig import platform
from tightwave.drivers.openconfig.line_ports import Mount, own_lanes

FIGURES = {"esnr": "esnr", "osnr": "osnr", "q": "q-value", "ber": "pre-fec-ber"}
_DARK_DBM = -35.0
"""A transmitter that is off reports -40 dBm or less."""
_FAILING_BER = 1e-9
"""After the FEC, this is hundreds of errors a second."""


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
    """By carrier: what it reports itself, or its logical channels, or its transceiver.

    With `mounts`, only those carriers are read. Without, no transceiver is, since a reply need not say whose it is.
    """
    components = platform.components_of(data)
    assigned: dict[str, dict[str, Tree]] = defaultdict(dict)
    for index, channel in platform.channels_of(data).items():
        for name in platform.assigned_carriers(channel, "state", "config"):
            assigned[name][index] = channel
    found = {}
    for name in components if mounts is None else filter(components.__contains__, mounts):
        carrier = child(child(components[name], "optical-channel"), "state")
        module = _module_states(name, components, mounts[name]) if mounts and mounts[name].transceiver else []
        if carrier or name in assigned or (module and _values(module, "input-power")):
            found[name] = _readings(carrier, assigned[name], module)
    return found


def _module_states(carrier: str, components: dict[str, Tree], mount: Mount) -> list[Tree]:
    """The state of the carrier's physical channel, and of the whole transceiver if that has no other carrier."""
    if (transceiver := components.get(mount.transceiver or "")) is None:
        return []
    lanes = [child(lane, "state") for lane in own_lanes(carrier, transceiver, mount.is_shared).values()]
    return lanes + [child(transceiver, "transceiver/state")] * (not mount.is_shared)


def _readings(carrier: Tree, channels: dict[str, Tree], module: list[Tree]) -> Readings:
    layers = [
        state
        for channel in channels.values()
        for name in ("otn", "ethernet")
        if (state := child(channel, f"{name}/state"))
    ]
    figures = {name: value for name in FIGURES if (value := _figure(name, carrier, layers)) is not None}
    # A transceiver's own BER may be that of its host side, so it never replaces errors that the line has counted.
    if not figures.get("ber") and (bers := _values(module, "pre-fec-ber")):
        figures["ber"] = max(bers)
    links = _link_states(channels)
    faults = [f"logical channel {index} has link-state DOWN" for index, is_up in links.items() if not is_up]
    if any(identity(state, "fec-status") == "FEC_STATUS_UNLOCKED" for state in module):
        faults.append("its transceiver has fec-status UNLOCKED")
    if failing := [ber for ber in _values([carrier, *layers, *module], "post-fec-ber") if _FAILING_BER < ber <= 1]:
        faults.append(f"its FEC is failing, with a post-fec-ber of {max(failing):g}")
    counts = [count for layer in layers if (count := number(layer, "fec-corrected-bits")) is not None]
    # Never an average, which goes on showing a laser that is off or has been set anew.
    outputs_dbm = [dbm for state in (carrier, *module) if (dbm := number(state, "output-power/instant")) is not None]
    return Readings(
        figures,
        next(iter(_values([carrier, *module], "input-power")), None),
        all(links.values()) if links else None,
        {"notApplicable": sum(counts)} if counts else {},
        laser_on=_laser_on(outputs_dbm, carrier, module),
        faults=tuple(faults),
        output_power_dbm=max(outputs_dbm, default=None),
    )


def _values(states: list[Tree], container: str) -> list[float]:
    """Of each state: the instant value, or else the interval's average, or else its worst value.

    The worst comes last since it may date from before the receiver locked.
    """
    worst = "max" if container.endswith("-ber") else "min"
    found = []
    for statistics in filter(None, (child(state, container) for state in states)):
        value = number(statistics, "instant", "avg", worst)
        if value == 0 and worst == "max" and number(statistics, "instant") is None:
            value = number(statistics, worst) or value  # an average of 0 beside errors has not been filled in
        if value is not None:
            found.append(value)
    return found


def _figure(name: str, carrier: Tree, layers: list[Tree]) -> float | None:
    """The worst that is reported. A device may fill one place, and leave 0 or another placeholder in the others.

    The carrier's own ESNR and OSNR stand, since a copy shows only where both come from one place.
    """
    own, others = _values([carrier], FIGURES[name]), _values(layers, FIGURES[name])
    if any(own) and name in ("esnr", "osnr"):
        return own[0]
    if any(own):
        others = [value for value in others if value > 0 and (name != "ber" or value < 0.5)]
    if not (own or others):
        return None
    return (max if name == "ber" else min)(filter(None, own + others), default=0.0)


def _link_states(channels: dict[str, Tree]) -> dict[str, bool]:
    """Whether each is up, by index. Beside one in use, a channel that is disabled says nothing about the line."""
    in_use = {index: each for index, each in channels.items() if text(each, "state/admin-state") != platform.DISABLED}
    states = {index: identity(channel, "state/link-state") for index, channel in (in_use or channels).items()}
    return {index: state == "UP" for index, state in states.items() if state in ("UP", "DOWN")}


def _laser_on(outputs_dbm: list[float], carrier: Tree, module: list[Tree]) -> bool | None:
    """Light that is measured counts as on, whatever other state says.

    An `admin-state` or `enabled` under `state` only repeats the configuration, and proves nothing.
    """
    if any(text(state, "present") == "NOT_PRESENT" for state in module):
        return False
    if outputs_dbm:
        return max(outputs_dbm) > _DARK_DBM
    lasers = [on for state in module if (on := platform.flag(state, "tx-laser")) is not None]
    if lasers:
        return any(lasers)
    return False if platform.flag(carrier, "laser-shutdown") else None
