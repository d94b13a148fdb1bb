"""What OpenConfig devices share: the configuration nodes that the emulator implements, and components."""

from collections.abc import Mapping
from typing import Any

from tightwave.emulator.api import (
    VENDOR,
    Branch,
    Node,
    boolean,
    dangling,
    decimal,
    decimal64,
    entries_at,
    enum,
    identity,
    invalid,
    string,
    unsigned,
)
from tightwave.emulator.datastore.tree import Entries, Fixed, Key, at, split_name
from tightwave.emulator.devices.openconfig import modules as m

COMPONENTS = m.PLATFORM["components"]
TERMINAL = m.TERMINAL["terminal-device"]
ROUTER = m.ROUTER["wavelength-router"]
INTERFACES = m.INTERFACES["interfaces"]
CARRIER = m.TERMINAL["optical-channel"]
TRANSCEIVER = m.TRANSCEIVER["transceiver"]
OPTICAL_PORT = m.LINE_COMMON["optical-port"]
CHASSIS = "chassis"

_U32, _MHZ, _DBM = unsigned(32), unsigned(64), decimal64(2)
_ADMIN = enum("ENABLED DISABLED MAINT")


def _configured(leaves: dict[str, Any], **children: Branch) -> Branch:
    return Branch({"config": Branch(leaves), **children})


def _listed(keys: str, leaves: dict[str, Any], children: dict[str, Branch] | None = None) -> Branch:
    """OpenConfig repeats a list's keys inside its `config`."""
    names = tuple(keys.split())
    return Branch({name: leaves[name] for name in names} | {"config": Branch(leaves)} | (children or {}), names)


_PORT = {"port": Branch({OPTICAL_PORT: _configured({"admin-state": _ADMIN})})}
_TRANSCEIVER = {
    CARRIER: _configured(
        {"frequency": _MHZ, "target-output-power": _DBM, "operational-mode": unsigned(16), "line-port": string}
    ),
    TRANSCEIVER: Branch(
        {
            "config": Branch(
                {
                    "enabled": boolean,
                    "module-functional-type": identity(m.TRANSPORT_TYPES, "TYPE_(STANDARD|DIGITAL_COHERENT)_OPTIC"),
                }
            ),
            "physical-channels": Branch({"channel": _listed("index", {"index": unsigned(16), "tx-laser": boolean})}),
        }
    ),
}
_INTERFACE = _listed(
    "name", {"name": string, "type": identity(m.INTERFACE_TYPES, r"\w+"), "description": string, "enabled": boolean}
)
_ASSIGNMENT = {
    "index": _U32,
    "description": string,
    "assignment-type": enum("LOGICAL_CHANNEL OPTICAL_CHANNEL"),
    "logical-channel": _U32,
    "optical-channel": string,
    "allocation": decimal64(3),
    "mapping": identity(m.TRANSPORT_TYPES, "AMP|GMP|BMP|CBR|GFP_T|GFP_F"),
}
_LOGICAL_CHANNEL = _listed(
    "index",
    {
        "index": _U32,
        "description": string,
        "admin-state": _ADMIN,
        "rate-class": identity(m.TRANSPORT_TYPES, r"TRIB_RATE_(1|2\.5|10|40|([1-9]|[12][0-9]|3[01])[05]0|3200)G"),
        "trib-protocol": identity(
            m.TRANSPORT_TYPES, "PROT_((1|40|100|400|800)GE|10GE_[LW]AN|O[TD]U(2E?|3|4|CN)|OTSIG|ODUFLEX_(CBR|GFP))"
        ),
        "logical-channel-type": identity(m.TRANSPORT_TYPES, "PROT_ETHERNET|PROT_OTN"),
        "loopback-mode": enum("NONE FACILITY TERMINAL"),
        "test-signal": boolean,
    },
    {
        "otn": _configured({"tti-msg-transmit": string, "tti-msg-expected": string, "tti-msg-auto": boolean}),
        "ingress": _configured({"transceiver": string, "interface": string}),
        "logical-channel-assignments": Branch({"assignment": _listed("index", _ASSIGNMENT)}),
    },
)
_EDGES = {"lower-frequency": _MHZ, "upper-frequency": _MHZ}
_MEDIA_CHANNEL = _listed(
    "index",
    {
        "index": _U32,
        "name": string,
        "admin-status": _ADMIN,
        "attenuation-control-mode": identity(m.ROUTER, "ATTENUATION_(FIXED_LOSS|DYNAMIC_LOSS(_DAMPED)?)"),
        **_EDGES,
    },
    {
        "source": _configured({"port-name": string}),
        "dest": _configured({"port-name": string}),
        "spectrum-power-profile": Branch(
            {"distribution": _listed("lower-frequency upper-frequency", _EDGES | {"target-power": _DBM})}
        ),
    },
)

TERMINAL_SCHEMA = Branch(
    {
        COMPONENTS: Branch({"component": _listed("name", {"name": string}, _PORT | _TRANSCEIVER)}),
        TERMINAL: Branch({"logical-channels": Branch({"channel": _LOGICAL_CHANNEL})}),
        INTERFACES: Branch({"interface": _INTERFACE}),
    }
)
ROUTER_SCHEMA = Branch(
    {
        COMPONENTS: Branch({"component": _listed("name", {"name": string}, _PORT)}),
        ROUTER: Branch({"media-channels": Branch({"channel": _MEDIA_CHANNEL})}),
    }
)


def component(name: str, children: Node | None = None) -> Node:
    return Fixed({"name": name, "config": {"name": name}} | (children or {}))


def component_state(name: str, kind: str) -> Node:
    return {"name": name, "type": kind}


def chassis_state(model: str, serial: str) -> Node:
    identity = {"mfg-name": VENDOR, "model-name": model, "part-no": model, "serial-no": serial}
    return component_state(CHASSIS, m.PLATFORM_TYPES.identity("CHASSIS")) | identity


def instant(value: float, digits: int = 2) -> Node:
    return {"instant": decimal(value, digits)}


def mirrored(node: Node) -> Node:
    """A copy in which every `config` container has its `state` beside it."""
    copy: Node = {}
    for name, value in node.items():
        if name == "config":
            copy["config"], copy["state"] = value, dict(value)
        elif isinstance(value, Entries):
            copy[name] = Entries(value.key_names, {key: mirrored(entry) for key, entry in value.items()})
        else:
            copy[name] = mirrored(value) if isinstance(value, dict) else value
    return copy


def check_keys(what: str, entry: Node, *names: str) -> Node:
    """The entry's `config`, which must repeat its keys."""
    config: Node = entry.get("config", {})
    for name in names:
        if config.get(name) != entry[name]:
            raise dangling(f"{what}: config/{name} must repeat the key")
    return config


def checked_components(config: Node, factory: Node, parts: Mapping[str, str] | None = None) -> dict[Key, Node]:
    """The components that differ from the factory's, none of which can be removed.

    `parts` gives the one subtree that a component has, where that is not `port`. Only those in it can be added.
    """
    components, original = entries_at(config, COMPONENTS, "component"), factory[COMPONENTS]["component"]
    if components is original:
        return {}
    parts = parts or {}
    for (name,) in components.keys() ^ original.keys():
        if (name,) in original:
            raise invalid(f"component {name}: it cannot be removed")
        if name not in parts:
            raise invalid(f"component {name}: there is no such part")
    changed = {key: entry for key, entry in components.items() if entry is not original.get(key)}
    for (name,), entry in changed.items():
        check_keys(f"component {name}", entry, "name")
        for key in entry.keys() - {"name", "config"}:
            if name == CHASSIS or key != parts.get(name, "port"):
                raise invalid(f"component {name}: it has no {split_name(key)[1]}")
    return changed


def is_disabled(port: Node) -> bool:
    return bool(at(port, "port", OPTICAL_PORT, "config", "admin-state") == "DISABLED")
