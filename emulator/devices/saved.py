"""A saved `<get>` reply, served as a device. It takes edits, but no light passes through it."""

import logging
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from lxml import etree

from tightwave.emulator.datastore.device import Device
from tightwave.emulator.datastore.modules import Module
from tightwave.emulator.datastore.schema import Branch, Leaf, LeafList, tree_key
from tightwave.emulator.datastore.tree import Entries, Node, Prefixed, overlay, text_of
from tightwave.emulator.devices.openconfig.components import (
    COMPONENTS,
    ROUTER,
    ROUTER_SCHEMA,
    TERMINAL,
    TERMINAL_SCHEMA,
)
from tightwave.emulator.devices.openconfig.modules import ROUTER_REVISIONS, TERMINAL_REVISIONS
from tightwave.emulator.devices.openroadm.modules import OPENROADM_REVISIONS
from tightwave.emulator.devices.openroadm.schema import ROOT, openroadm_schema
from tightwave.planner.io.saved_reply import capabilities_in, openroadm_release, read_saved
from tightwave.planner.model.errors import InputError

_ENTRY_KEYS = ("name", "index", "mode-id")
_OPENCONFIG = re.compile(r"\{http://(openconfig\.net/yang/|example\.net/yang/openconfig-)")
_ABOUT_THE_DEVICE = (
    *("dialect", "profile", "quirks", "port_pairs", "grid", "snr_extension"),
    *("tx_power_range_dbm", "ports", "add_gain_db"),
)
"""The keys of a recorded inventory entry that hold wherever the device stands."""
_log = logging.getLogger(__name__)


class SavedDevice(Device):
    """The nodes that the emulator implements become its configuration; all others are served as state."""

    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        saved = read_saved(path)
        for note in saved.notes:
            _log.warning("%s: %s", path, note)
        root, self.mode_tables = saved.data, saved.mode_tables
        self._entry = {key: value for key, value in saved.entry.items() if key in _ABOUT_THE_DEVICE}
        uris = capabilities_in(root)
        tops, modules = [str(element.tag) for element in root], _modules(uris)
        children: dict[str, Any] = {}
        revisions: dict[Module, str] = {}
        if any(_OPENCONFIG.match(tag) for tag in tops):
            routes = ROUTER in tops or any(module.name == "openconfig-wavelength-router" for module in modules)
            self.family, self.serves_gnmi = "openconfig", True
            if TERMINAL in tops or not routes:
                children, revisions = dict(TERMINAL_SCHEMA.children), dict(TERMINAL_REVISIONS)
            if routes:
                children, revisions = ROUTER_SCHEMA.children | children, ROUTER_REVISIONS | revisions
        if ROOT in tops:
            self.family = f"openroadm-{openroadm_release(root, path)}"
            children |= openroadm_schema(self.family).children
            revisions = (revisions if COMPONENTS in tops else {}) | OPENROADM_REVISIONS[self.family]
        if not children:
            start = f"; it starts with {tops[0]}" if tops else ""
            raise InputError(f"{path}: it holds neither an OpenROADM nor an OpenConfig device{start}")
        named = {module.name for module in modules}
        self.revisions = {module: date for module, date in revisions.items() if module.name not in named} | modules
        self.schema, self.datastore = Branch(children), _datastore_style(uris)
        self.factory, self._state = _split(root, self.schema)
        self.running = self.factory

    def inventory_entry(self) -> dict[str, Any]:
        return dict(self._entry)

    def check(self, config: Node) -> None:
        """Real datastores break their models' rules too often for any more than names and values to be checked."""

    def run(self, config: Node) -> None:
        self.running = config

    def view(self) -> Node:
        return dict(overlay(self.running, _surviving(self._state, self.factory, self.running)))


def _modules(capabilities: list[str]) -> dict[Module, str]:
    """With their revisions."""
    modules = {}
    for uri in capabilities:
        parameters = dict(re.findall(r"[?&;](module|revision)=([\w.-]+)", uri))
        if len(parameters) == 2 and not parameters["module"].startswith("ietf-"):  # those are about the server itself
            modules[Module(parameters["module"], uri.partition("?")[0])] = parameters["revision"]
    return modules


def _datastore_style(capabilities: list[str]) -> str | None:
    candidate, running = (any(re.search(name, uri) for uri in capabilities) for name in (":candidate", "able-running"))
    return "both" if candidate and running else "candidate" if candidate else "running" if running else None


def _split(parent: etree._Element, schema: Branch | None) -> tuple[Node, Node]:
    """An element's children as configuration and as state."""
    groups = defaultdict(list)
    for element in parent:
        groups[tree_key(str(element.tag), str(parent.tag))].append(element)
    config: Node = {}
    state: Node = {}
    for name in sorted(groups, key=lambda name: schema is None or name not in schema.keys):
        elements, known = groups[name], schema.children.get(name) if schema else None
        if isinstance(known, Branch) and known.keys:
            config[name], state[name] = Entries(known.keys), Entries(known.keys)
            for element in elements:
                own, rest = _split(element, known)
                key = tuple(text_of(own.get(leaf, "")) for leaf in known.keys)
                config[name][key], state[name][key] = own, rest
        elif isinstance(known, Branch):
            own, state[name] = _split(elements[0], known)
            config |= {name: own} if own else {}
        elif isinstance(known, LeafList):
            config[name] = tuple(_leaf(element, known.leaf) for element in elements)
        elif known:
            config[name] = _leaf(elements[0], known)
        else:
            state[name] = _unknown(elements)
    return config, state


def _unknown(elements: list[etree._Element]) -> Any:
    if not any(len(element) for element in elements):
        return tuple(map(_leaf, elements)) if elements[1:] else _leaf(elements[0])
    nodes = [_split(element, None)[1] for element in elements]
    if len(nodes) == 1:
        return nodes[0]
    for name in _ENTRY_KEYS:
        keys = [(text_of(node[name]),) for node in nodes if name in node]
        if len(set(keys)) == len(nodes):
            return Entries((name,), zip(keys, nodes, strict=True))
    return Entries((), (((str(index),), node) for index, node in enumerate(nodes)))


def _leaf(element: etree._Element, parse: Leaf | None = None) -> Any:
    """A value that its type refuses is kept as it was saved."""
    if parse:
        try:
            return parse(element)
        except ValueError:
            pass
    text = element.text or ""
    used = {prefix: uri for prefix, uri in element.nsmap.items() if prefix and f"{prefix}:" in text}
    return Prefixed(text, used) if used else text


def _surviving(state: dict[Any, Any], saved: dict[Any, Any], running: dict[Any, Any]) -> dict[Any, Any]:
    """The saved state, less that of whatever has been deleted since."""
    if running is saved:
        return state
    kept: dict[Any, Any] = Entries(state.key_names) if isinstance(state, Entries) else {}
    for name, value in state.items():
        if name not in saved:
            kept[name] = value
        elif name in running:
            kept[name] = _surviving(value, saved[name], running[name])
    return kept
