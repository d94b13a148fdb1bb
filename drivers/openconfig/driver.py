"""The OpenConfig driver. A device may be a transponder, a ROADM or both."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

from tightwave.drivers.api import (
    FEC_COUNTERS,
    Capability,
    Context,
    Description,
    DeviceError,
    Driver,
    Goal,
    LinePower,
    Offer,
    Query,
    Readings,
    Snapshot,
    UnsupportedError,
)
from tightwave.drivers.api.xml import NETCONF, Element, Tree, configs, leaf, nest, node, select, text, to_tree
from tightwave.drivers.openconfig import advice, platform
from tightwave.drivers.openconfig.line_ports import TransponderLayout
from tightwave.drivers.openconfig.receivers import FIGURES, read_receivers, receiver_query
from tightwave.drivers.openconfig.router import RouterLayout, RouterState, in_media_channels, lldp_neighbours
from tightwave.drivers.openconfig.transponder import TransponderState

_TOP_NODES = ("components", "terminal-device", "wavelength-router", "operational-mode-descriptors")
_PROPERTIES = platform.BASE + "openconfig-terminal-device-properties"
_OLD_PROPERTIES = _PROPERTIES.replace("openconfig.net", "example.net")
_OCNOS_MODULE = "ipi-platform-terminal-device"
_OCNOS = (
    f"its terminal-device is OcNOS's own model, {_OCNOS_MODULE}, which is not OpenConfig's and is not supported; "
    "it needs a driver of its own"
)
_INTERFACE_STATE = (
    select("enabled")
    + node("hardware-port", xmlns=platform.BASE + "platform/port")
    + node("transceiver", xmlns=platform.TRANSCEIVER)
)

_OPTIONAL_SUBTREES = (
    node("terminal-device", xmlns=platform.TERMINAL),
    *(
        node(name, xmlns=_PROPERTIES)
        for name in ("operational-mode-descriptors", "transceiver-descriptors", "linecard-descriptors")
    ),
    node("operational-modes", xmlns=_PROPERTIES),
    node("operational-modes", xmlns=_OLD_PROPERTIES),
    platform.in_interfaces(
        nest("interface", select("name"), nest("config", select("enabled")), nest("state", _INTERFACE_STATE))
    ),
    node("lldp", xmlns=platform.BASE + "lldp"),
    nest("system/state", select("hostname"), xmlns=platform.BASE + "system"),  # the rest has users' passwords
)
"""The parts of a description whose modules a device may lack."""

_MODULES = (
    "platform platform-transceiver terminal-device terminal-device-properties transport-line-common "
    "wavelength-router lldp"
)
_CARRIER = "components/component/optical-channel"
_CHANNEL = "terminal-device/logical-channels/channel"
_MEDIA = "wavelength-router/media-channels/channel"
_ROADM_NODES = {
    "connections": [
        f"{_MEDIA}/config/lower-frequency,upper-frequency,admin-status",
        f"{_MEDIA}/source/config/port-name",
        f"{_MEDIA}/dest/config/port-name",
    ],
    "labels": [f"{_MEDIA}/config/name"],
    "power targets": [f"{_MEDIA}/spectrum-power-profile/distribution/config/target-power"],
    "neighbours": ["lldp/interfaces/interface/neighbors/neighbor/state/system-name,port-id"],
    "line power": ["components/component/port/optical-port/state/input-power,output-power"],
}
_TRANSPONDER_NODES = {
    "carriers": [
        f"{_CARRIER}/config/frequency,target-output-power,operational-mode",
        f"{_CHANNEL}/logical-channel-assignments/assignment/config/optical-channel",
    ],
    "labels": [f"{_CHANNEL}/config/description"],
    "measurements": [
        f"{_CARRIER}/state/input-power,esnr,osnr,q-value,pre-fec-ber",
        f"{_CHANNEL}/otn/state/esnr,q-value,pre-fec-ber",
    ],
    "mode descriptors": ["operational-mode-descriptors/operational-modes/state/baud-rate,bit-rate"],
}
_ADMIN_STATE_NODES = {
    "switching carriers, unless the device's entry has `quirks: {channel_admin_state: false}`": [
        f"{_CHANNEL}/config/admin-state"
    ]
}


class OpenConfig(Driver):
    capabilities = (Capability.SWITCH, Capability.LEVEL, Capability.TRANSMIT, Capability.MONITOR, Capability.STREAM)
    yang_modules = tuple(f"openconfig-{name}" for name in _MODULES.split())

    _transponder: TransponderLayout
    _router: RouterLayout
    _config_filter: str

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._seen_as_degrees: set[str] = set()

    @classmethod
    def recognises(cls, offer: Offer) -> bool:
        if not offer.modules.keys().isdisjoint(("openconfig-terminal-device", "openconfig-wavelength-router")):
            return True
        if _is_ocnos(offer):
            raise UnsupportedError(_OCNOS)
        return False

    @classmethod
    def recognises_saved(cls, data: Element) -> bool:
        foreign = [str(top.tag) for top in data.iterchildren("{*}terminal-device") if not _is_openconfig(top)]
        if foreign and data.find(f".//{{{platform.TERMINAL}}}*") is None:
            namespace = foreign[0].lstrip("{").partition("}")[0]
            other = (
                f"its terminal-device is in the namespace {namespace}, which is not OpenConfig's and is not supported"
            )
            raise UnsupportedError(_OCNOS if namespace.endswith(_OCNOS_MODULE) else other)
        return any(map(_is_openconfig, data.iterchildren("{*}*")))

    def description_query(self) -> Query:
        return Query(node("components", xmlns=platform.PLATFORM), optional=_OPTIONAL_SUBTREES, narrow=_narrow_filter())

    def describe(self, data: Tree) -> Description:
        components = platform.components_of(data)
        vendor, model = platform.make_and_model(components)
        vendor = vendor or text(data, "terminal-device/operational-modes/mode/state/vendor-id")
        make = vendor, model
        profile = advice.profile_of(self.context, *make)
        transponder = TransponderLayout(data, components, make, profile, self.context)
        if not transponder.mounts and _is_ocnos(self.context.offer):
            raise DeviceError(self.context.name, _OCNOS)
        # The wavelength-router may hold no data.
        routes = "openconfig-wavelength-router" in self.context.offer.modules or "wavelength-router" in data
        router = RouterLayout(data, components, self.context, routes and not transponder.mounts, self._seen_as_degrees)
        self._seen_as_degrees.update(degree.name for degree in router.degrees)
        self._transponder, self._router = transponder, router
        self._config_filter = _config_filter(transponder, router)
        receivers = self.receivers(data).values()
        sources = [source for source in FIGURES if any(source in found.figures for found in receivers)]
        sources += [FEC_COUNTERS] * any(found.corrected_bits for found in receivers)
        return Description(
            node_id=text(data, "lldp/state/system-name", "lldp/config/system-name", "system/state/hostname"),
            vendor=vendor,
            model=model,
            degrees=router.degrees,
            add_drop_ports=router.add_drop_ports,
            line_ports=transponder.line_ports,
            modes=transponder.modes.known if transponder.mounts else {},
            neighbours=tuple(dict.fromkeys(neighbour.node_id for _, neighbour in lldp_neighbours(data))),
            snr_sources=tuple(sources),
            missing=(*router.missing, *advice.missing(transponder, components, self.context)),
            notes=tuple(advice.notes(transponder, components, make, self.context)),
        )

    def snapshot_query(self) -> Query:
        return Query(self._config_filter, config_only=True)

    def snapshot(self, data: Element) -> Snapshot:
        tree = to_tree(data)
        router = RouterState(self.context.name, self._router, tree)
        return _Snapshot(router, TransponderState(self.context, self._transponder, tree))

    def receiver_query(self, ports: Collection[str]) -> Query:
        return receiver_query(ports, self._transponder.mounts)

    def receivers(self, data: Tree) -> dict[str, Readings]:
        found = read_receivers(data, self._transponder.mounts)
        modes = self._transponder.modes
        components = platform.components_of(data) if found else {}
        for port, readings in found.items():
            key = text(components[port], *(f"optical-channel/{view}/operational-mode" for view in ("state", "config")))
            if key and key not in modes.known:
                found[port] = replace(readings, modulation=modes.facts(key).modulation)
        return found

    def line_power_query(self) -> Query:
        return Query(self._router.power_filter)

    def line_power(self, data: Tree) -> dict[str, LinePower]:
        return self._router.line_power(data)

    def needed_nodes(self, description: Description) -> Mapping[str, Sequence[str]]:
        if not description.line_ports:
            return _ROADM_NODES
        needed = _TRANSPONDER_NODES | (_ADMIN_STATE_NODES if self.context.device.quirks.channel_admin_state else {})
        labels = {"labels": _TRANSPONDER_NODES["labels"] + _ROADM_NODES["labels"]}
        return needed | _ROADM_NODES | labels if description.degrees else needed


class _Snapshot(Snapshot):
    def __init__(self, router: RouterState, transponder: TransponderState) -> None:
        self._router, self._transponder = router, transponder
        self.connections, self.reserved, self.carriers = router.connections, router.reserved, transponder.carriers
        self.power_step_db = transponder.power_step_db

    def baseline(self, port: str) -> str:
        return self._transponder.baseline(port)

    def client_mappings(self, port: str, baseline: str | None, mode: str | None) -> dict[str, str | None]:
        return self._transponder.client_mappings(port, baseline, mode)

    def edits(self, goal: Goal) -> list[str]:
        steps = zip_longest(self._router.contents(goal), self._transponder.contents(goal), fillvalue="")
        return configs(*map("".join, steps))


def _config_filter(transponder: TransponderLayout, router: RouterLayout) -> str:
    """Only what this device is seen to have, since a server may refuse a filter that names a module which it lacks.

    Components and interfaces are read whole: one that we made is removed only if nobody has added to it.
    """
    media_channels = in_media_channels(select("channel"))
    if not transponder.mounts:
        return media_channels
    names = (name for mount in transponder.mounts.values() for name in mount.interfaces)
    interfaces = platform.in_interfaces(*(node("interface", leaf("name", name)) for name in names))
    carriers = platform.in_components(select("component")) + platform.in_logical_channels(select("channel"))
    return carriers + interfaces + media_channels * bool(router.pairs)


def _narrow_filter() -> str:
    """All that a description needs of the components. It leaves out the carriers' figures, and so halves the reply."""
    state = nest("state", select("type", "parent", "empty", "mfg-name", "model-name", "part-no"))
    tuning = select("config") + nest("state", select("frequency", "line-port"))
    lane = select("index", "config") + nest("state", select("tx-laser", "associated-optical-channel"))
    # A transceiver that shows nothing but figures would otherwise be missed, and its figures with it.
    figures = select("input-power", "pre-fec-ber", "post-fec-ber")
    module = select("config") + nest("state", select("enabled", "ethernet-pmd", "module-functional-type"), figures)
    parts = (
        nest("optical-channel", tuning, xmlns=platform.TERMINAL),
        nest("transceiver", module, nest("physical-channels/channel", lane), xmlns=platform.TRANSCEIVER),
    )
    return platform.in_components(nest("component", select("name", "port", "subcomponents"), state, *parts))


def _is_openconfig(top: Element) -> bool:
    """Whether a top-level node is one of the model's. Saved by hand, it may have lost its namespace."""
    namespace, _, name = str(top.tag).lstrip("{").rpartition("}")
    if name == "operational-modes":
        return namespace in (_PROPERTIES, _OLD_PROPERTIES)
    return name in _TOP_NODES and (namespace in ("", NETCONF, _OLD_PROPERTIES) or namespace.startswith(platform.BASE))


def _is_ocnos(offer: Offer) -> bool:
    return _OCNOS_MODULE in offer.modules or any(name.endswith(_OCNOS_MODULE) for name in offer.namespaces)
