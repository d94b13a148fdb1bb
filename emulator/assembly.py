"""Builds a network's devices from the registered kinds, and names the plug-in at fault when that fails."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from tightwave.emulator.api import Environment, Roadm, Transponder
from tightwave.emulator.datastore.device import Device
from tightwave.emulator.datastore.errors import RpcError
from tightwave.emulator.layout import lay_out
from tightwave.emulator.optics.equipment import Site
from tightwave.emulator.optics.plant import Plant
from tightwave.emulator.options import EmulatorOptions
from tightwave.emulator.registry import PluginError, Role, entry_point
from tightwave.planner.model.errors import InputError, fault_text
from tightwave.planner.model.network import Network
from tightwave.planner.model.problems import is_for_the_user

D = TypeVar("D", Roadm, Transponder)


@dataclass(frozen=True, slots=True)
class Assembly:
    sites: list[Site]
    plant: Plant
    devices: dict[str, Device]


def assemble(network: Network, truth: Network, options: EmulatorOptions) -> Assembly:
    """The devices of a network, each running its factory configuration, and the plant between them."""
    roadms = {name: _load("roadm", name, Roadm) for name in options.roadms}  # type: ignore[type-abstract]
    shelves = {name: _load("transponder", name, Transponder) for name in options.transponders}  # type: ignore[type-abstract]
    sites = lay_out(network, truth, options, roadms, shelves)
    plant = Plant(truth, sites, options)
    environment = Environment(network, options, plant)
    devices: dict[str, Device] = {}
    for site in sites:
        try:
            devices[site.name] = _start("roadm", site.dialect, partial(roadms[site.dialect], site, environment))
        except RpcError as error:
            raise InputError(f"foreign_channels: the ROADM at {site.node} cannot carry them: {error}") from None
        _require_foreign_channels(site, plant)
    for shelf in (shelf for site in sites for shelf in site.shelves):
        devices[shelf.name] = _start("transponder", shelf.dialect, partial(shelves[shelf.dialect], shelf, environment))
    plant.start()
    return Assembly(sites, plant, devices)


def _load(role: Role, name: str, base: type[D]) -> type[D]:
    point = entry_point(role, name)
    try:
        kind = point.load()
    except Exception as error:
        raise PluginError(point, f"cannot be imported: {fault_text(error, point.module)}") from error
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise PluginError(point, f"is not a subclass of tightwave.emulator.api.{base.__name__}")
    return kind


def _start(role: Role, dialect: str, build: Callable[[], D]) -> D:
    """Build a device and run its factory configuration. A ROADM may refuse that for its foreign channels."""
    device = None
    try:
        device = build()
        if missing := [name for name in ("revisions", "schema", "factory") if not hasattr(device, name)]:
            raise PluginError(entry_point(role, dialect), f"does not set {' or '.join(missing)}")
        device.run(device.factory)
        for hook in (device.rpcs, device.own_yang, device.inventory_entry):
            hook()  # a mistake in one shows here, where the plug-in can be named
    except Exception as error:
        if is_for_the_user(error):
            raise
        if isinstance(error, RpcError) and isinstance(device, Roadm) and device.site.foreign_connections:
            raise
        point = entry_point(role, dialect)
        raise PluginError(point, f"fails to start: {fault_text(error, point.module)}") from error
    return device


def _require_foreign_channels(site: Site, plant: Plant) -> None:
    """Otherwise they would be dark without a word, and a test that they are spared could not fail."""
    switching = plant.scene.switching[site.name]
    for foreign in site.foreign_connections:
        if not any(
            each.destination == foreign.destination and each.low_mhz < foreign.slot.center_mhz < each.high_mhz
            for each in switching.get(foreign.source, ())
        ):
            problem = f"does not start with the foreign channels of node {site.node} (site.foreign_connections)"
            raise PluginError(entry_point("roadm", site.dialect), problem)
