"""Describing a device from a saved `<get>` reply."""

from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from tightwave.drivers.connect import build_dialect, dialect_name
from tightwave.drivers.dialect import OPENCONFIG, OPENROADM_2, OPENROADM_7, Dialect
from tightwave.drivers.netconf.hello import Offer
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.tree import Element, Tree, child, local_name, parse_xml, text, texts, to_tree
from tightwave.planner.errors import InputError

_OPENCONFIG_TREES = {"components", "terminal-device", "wavelength-router", "operational-mode-descriptors"}
_TELLING_NODES = {
    OPENROADM_7: {"mc-capability-profile", "supporting-interface-list", "faceplate-label", "is-physical", "otsi"},
    OPENROADM_2: {"mc-capabilities", "supporting-interface"},
}


def load_saved(path: Path) -> Element:
    """The `<data>` of a file that holds an `<rpc-reply>`, a `<data>` or `<config>`, or one top-level node."""
    try:
        root = parse_xml(path.read_bytes().rstrip().removesuffix(b"]]>]]>"))
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except etree.XMLSyntaxError as error:
        raise InputError(f"{path}: not well-formed XML: {error.msg}") from None
    if local_name(str(root.tag)) == "rpc-reply":
        root = next(root.iterchildren("{*}data"), root)
    if local_name(str(root.tag)) in ("data", "config"):
        return root
    data = etree.Element("data")
    data.append(root)
    return data


def saved_dialect(path: Path, shared: DriverSettings) -> Dialect:
    data = to_tree(load_saved(path))
    offer = Offer.from_uris(texts(data, "netconf-state/capabilities/capability"))
    offer.add_listed(data)
    try:
        name = dialect_name(offer) or _dialect_by_content(data)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    settings = DeviceSettings.model_construct(name=str(path), host="", username="")
    return build_dialect(name, data, settings, shared, router="wavelength-router" in data)


def _names(value: object) -> Iterator[str]:
    if isinstance(value, dict):
        yield from value
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        yield from _names(inner)


def _dialect_by_content(data: Tree) -> str:
    """A file has no hello, and the version that a device states can be wrong, so its nodes come first."""
    if "org-openroadm-device" not in data:
        if _OPENCONFIG_TREES.isdisjoint(data):
            raise ValueError("holds neither an OpenROADM device nor OpenConfig's optical models")
        return OPENCONFIG
    device = child(data, "org-openroadm-device")
    version = text(device, "info/openroadm-version") or "7.1"
    if version.startswith("1."):
        raise ValueError(f"OpenROADM {version} is neither release 2.2.1 nor 7.1 or later")
    names = set(_names(device))
    stated = OPENROADM_2 if version.startswith("2.") else OPENROADM_7
    return next((dialect for dialect, telling in _TELLING_NODES.items() if telling & names), stated)
