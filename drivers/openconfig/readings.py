"""What OpenConfig receivers report, on the carrier or on the logical channel that is assigned to it."""

from collections.abc import Collection

from tightwave.drivers.emit import nest, select
from tightwave.drivers.openconfig import platform
from tightwave.drivers.quality import Readings
from tightwave.drivers.tree import Tree, child, number, text

FIGURES = {"esnr": "esnr", "osnr": "osnr", "q": "q-value", "ber": "pre-fec-ber"}


def receiver_filter(ports: Collection[str]) -> str:
    state = nest("optical-channel", select("state"), xmlns=platform.TERMINAL)
    channel = select("index", "state", "logical-channel-assignments") + nest("otn", select("state"))
    channel += nest("ethernet", select("state"))
    carriers = (platform.named_component(port, state) for port in ports)
    return platform.in_components(*carriers) + platform.in_logical_channels(nest("channel", channel))


def read_receivers(data: Tree) -> dict[str, Readings]:
    channels = {
        carrier: channel
        for channel in platform.channels_of(data).values()
        for carrier in platform.assigned_carriers(channel, "state", "config")
    }
    found = {}
    for name, component in platform.components_of(data).items():
        carrier, channel = child(component, "optical-channel/state"), channels.get(name, {})
        if not (carrier or channel):
            continue
        paths = ("otn/state", "ethernet/state")
        places = [place for place in (carrier, *(child(channel, path) for path in paths)) if place]
        figures: dict[str, float] = {}
        for quantity, container in FIGURES.items():
            for place in places:
                # A device may fill one place and leave 0 in the other.
                if not figures.get(quantity) and (value := number(place, f"{container}/instant")) is not None:
                    figures[quantity] = value
        link_up = {"UP": True, "DOWN": False}.get(text(channel, "state/link-state") or "")
        corrected = number(channel, "otn/state/fec-corrected-bits")
        counters = {} if corrected is None else {"notApplicable": corrected}
        found[name] = Readings(figures, number(carrier, "input-power/instant"), link_up, counters)
    return found
