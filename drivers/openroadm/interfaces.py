"""OpenROADM interfaces: reading them, and the steps in which they are made and removed."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field
from itertools import chain, count

from tightwave.drivers.api import Slot
from tightwave.drivers.api.xml import (
    Tree,
    child,
    configs,
    identity,
    identity_leaf,
    leaf,
    nest,
    node,
    scaled,
    text,
    texts,
)
from tightwave.drivers.openroadm.layout import PortId, supporting_port

OPENROADM_2, OPENROADM_7 = "openroadm-2.2.1", "openroadm-7.1"
BASE = "http://org/openroadm/"
IN_SERVICE, OUT_OF_SERVICE = "inService", "outOfService"
OTS, OMS = "opticalTransport", "openROADMOpticalMultiplex"
MC, NMC = "mediaChannelTrailTerminationPoint", "networkMediaChannelConnectionTerminationPoint"


def in_device(*children: str) -> str:
    return nest("org-openroadm-device", *children, xmlns=BASE + "device")


@dataclass(slots=True)
class Interface:
    name: str
    kind: str | None
    port: PortId
    below: list[str]
    """The interfaces that support it."""
    state: str | None
    description: str | None
    slot: Slot | None
    """What it covers, if it is an MC or an NMC."""
    tree: Tree

    @classmethod
    def read(cls, tree: Tree) -> "Interface":
        below = texts(tree, "supporting-interface-list") or texts(tree, "supporting-interface")
        state, description = text(tree, "administrative-state"), text(tree, "description")
        name, kind = text(tree, "name") or "", identity(tree, "type")
        return cls(name, kind, supporting_port(tree), below, state, description, _spectrum(kind, tree), tree)


def signal_slot(center_mhz: int, width_mhz: int) -> Slot:
    return Slot(center_mhz - width_mhz // 2, center_mhz - width_mhz // 2 + width_mhz)


def _spectrum(kind: str | None, tree: Tree) -> Slot | None:
    if kind == MC:
        mc = child(tree, "mc-ttp")
        low_mhz, high_mhz = scaled(mc, "min-freq", 1e6), scaled(mc, "max-freq", 1e6)
        return Slot(low_mhz, high_mhz) if low_mhz and high_mhz else None
    if kind == NMC:
        nmc = child(tree, "nmc-ctp")
        center_mhz, width_mhz = scaled(nmc, "frequency", 1e6), scaled(nmc, "width", 1e3)
        return signal_slot(center_mhz, width_mhz) if center_mhz and width_mhz else None
    return None


def free_name(stem: str, taken: Container[str]) -> str:
    """The stem, or if that is taken, the stem with a number."""
    return next(name for name in chain([stem], (f"{stem}-{suffix}" for suffix in count(2))) if name not in taken)


def new_interface(
    dialect: str,
    name: str,
    kind: str,
    port: PortId,
    below: str | None = None,
    description: str | None = None,
    content: str = "",
    state: str = IN_SERVICE,
) -> str:
    return node(
        "interface",
        leaf("name", name),
        leaf("description", description),
        identity_leaf("type", BASE + "interfaces", kind),
        leaf("administrative-state", state),
        leaf("supporting-circuit-pack-name", port[0]),
        leaf("supporting-port", port[1]),
        leaf("supporting-interface" if dialect == OPENROADM_2 else "supporting-interface-list", below),
        content,
    )


def amended(name: str, *changes: str) -> str:
    """An edit of an existing interface, or nothing if nothing changes."""
    return node("interface", leaf("name", name), *changes) if any(changes) else ""


@dataclass
class Steps:
    """Devices delete only an interface that is out of service and unused, so a goal takes up to three documents."""

    release: list[str] = field(default_factory=list)
    delete: list[str] = field(default_factory=list)
    build: list[str] = field(default_factory=list)

    def remove(self, top_down: Iterable[Interface]) -> None:
        for interface in top_down:
            if interface.state != OUT_OF_SERVICE:
                self.release.append(amended(interface.name, leaf("administrative-state", OUT_OF_SERVICE)))
            self.delete.append(node("interface", leaf("name", interface.name), operation="remove"))

    def documents(self) -> list[str]:
        return configs(in_device(*self.release), in_device(*self.delete), in_device(*self.build))
