"""The use case "inspect": what devices offer, live or from saved replies, and what the inventory must still supply."""

import asyncio
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, field_serializer

from tightwave.controller.app import reply_files
from tightwave.controller.app.receiver_reports import ReceiverReport, live_receivers, saved_receivers
from tightwave.controller.topology.fleet import at_once, failure_text
from tightwave.controller.topology.inventory import Inventory
from tightwave.controller.topology.terminals import as_configured
from tightwave.drivers.catalog import load_catalog
from tightwave.drivers.device import connect
from tightwave.drivers.hosting import host_saved
from tightwave.drivers.model import Description, Neighbour
from tightwave.drivers.schema.needs import absent_nodes
from tightwave.drivers.settings import DeviceSettings, DriverSettings
from tightwave.drivers.transport.netconf.hello import offer_of
from tightwave.drivers.transport.netconf.transcript import recording
from tightwave.planner.io.saved_reply import capabilities_in, read_saved
from tightwave.planner.io.storage import make_folder
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode
from tightwave.planner.model.spectrum import Grid


class DeviceReport(Record):
    """What one device offers."""

    name: str = Field(description="The device's name in the inventory, or the path of its saved reply.")
    dialect: str = Field(description="The driver that speaks to it.")
    node_id: str | None
    vendor: str | None
    model: str | None
    degrees: int
    neighbours: tuple[str, ...] = Field(description="Every node id that the device sees.")
    degree_neighbours: dict[str, Neighbour | None] = Field(description="By degree: its far end, if one is seen.")
    add_drop_ports: tuple[str, ...]
    line_ports: tuple[str, ...]
    grids: tuple[Grid, ...]
    modes: dict[str, Mode] = Field(description="By the key that sets the mode on this device.")
    snr_sources: tuple[str, ...] = Field(description="The figures of its receivers from which an SNR can be had.")
    missing: tuple[str, ...] = Field(description="What the inventory must still supply.")
    notes: tuple[str, ...] = Field((), description="What is odd about the device or its replies, or was guessed.")
    receivers: dict[str, ReceiverReport] = Field({}, description="By line port.")
    capabilities: tuple[str, ...] | None = Field(
        None, description="Its NETCONF capabilities. Null for a reply saved by hand."
    )
    absent_nodes: dict[str, str] | None = Field(
        None,
        description="The schema nodes that the driver uses and the device's YANG modules lack, each with its purpose. "
        "Null if the device hands out no modules, or its driver names no nodes.",
    )

    @field_serializer("grids")
    def _grids_as_in_files(self, grids: tuple[Grid, ...]) -> list[dict[str, Any]]:
        return [grid.model_dump(mode="json", exclude_none=True) for grid in grids]

    @field_serializer("modes")
    def _modes_as_in_files(self, modes: dict[str, Mode]) -> dict[str, dict[str, Any]]:
        return {key: mode.model_dump(mode="json", exclude_defaults=True) for key, mode in modes.items()}


class Inspection(Record):
    """A report on each device that answered. A device that did not answer does not hold up the others."""

    devices: tuple[DeviceReport, ...]
    errors: dict[str, str] = Field({}, description="By device: why it could not be inspected.")

    @property
    def failure(self) -> str | None:
        """One message that names every device that could not be inspected, or None if all were."""
        return failure_text(list(self.errors.values())) if self.errors else None


async def inspect_devices(
    inventory: Inventory, *, save_yang: Path | None = None, save_replies: Path | None = None
) -> Inspection:
    """Read every device of the inventory over a connection of its own, and change nothing.

    With `save_yang`, the modules that the devices hand out are kept in that folder, laid out for `yang_dir`.
    With `save_replies`, that folder gets a file for each device with what it answered, also if its inspection fails.
    """
    settings = {device.name: device for device in inventory.devices}
    files = reply_files.file_names(settings)
    if save_replies:
        make_folder(save_replies)

    async def inspect_one(name: str) -> DeviceReport:
        device = await connect(settings[name], inventory, thorough=True)
        description = device.description
        try:
            if save_replies:
                await reply_files.ask_the_rest(device)
            modules = await device.session.fetch_modules(device.driver.yang_modules)
            # Last, since a reading that times out ends the session.
            receivers = await live_receivers(device, inventory.waits.stale_s)
        finally:
            await device.close()
        if save_yang:
            _save(modules, save_yang / description.dialect)
        needed = device.driver.needed_nodes()
        return _report(name, description, device.session.notes, inventory, settings[name]).replace(
            receivers=receivers,
            capabilities=sorted(device.session.offer.capabilities),
            absent_nodes=await asyncio.to_thread(absent_nodes, needed, modules) if modules and needed else None,
        )

    async def inspect_and_save(name: str) -> DeviceReport:
        assert save_replies is not None
        with recording() as transcript:
            try:
                return await inspect_one(name)
            finally:
                path = save_replies / files[name]
                await asyncio.to_thread(reply_files.save_replies, path, transcript, settings[name], inventory)

    answers = await at_once(settings, inspect_and_save if save_replies else inspect_one)
    errors = {name: str(error) for name, error in answers.errors.items()}
    return Inspection(devices=tuple(answers.values.values()), errors=errors)


def inspect_saved(files: Iterable[Path], shared: DriverSettings | None = None) -> Inspection:
    """Read saved replies. An inventory given as `shared` lends its mode tables and its catalogue."""
    return Inspection(devices=tuple(_inspect_file(file, shared or DriverSettings()) for file in files))


def _inspect_file(file: Path, shared: DriverSettings) -> DeviceReport:
    saved = read_saved(file)
    shared = reply_files.settings_for(file, saved, shared)
    driver = host_saved(file, shared)
    if saved.is_record and isinstance(shared, Inventory):
        entry = next(device for device in shared.devices if device.name == file.stem)
        report = _report(str(file), driver.description, saved.notes, shared, entry)
        report = report.replace(capabilities=sorted(offer_of(capabilities_in(saved.data)).capabilities))
    else:
        report = _report(str(file), driver.description, saved.notes, shared)
    return report.replace(receivers=saved_receivers(driver, file, shared.waits.stale_s))


def _save(modules: Mapping[str, str], folder: Path) -> None:
    try:
        for name, source in modules.items():
            folder.mkdir(parents=True, exist_ok=True)
            (folder / f"{name}.yang").write_text(source, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{folder}: cannot write: {error.strerror}") from None


def _report(
    name: str,
    found: Description,
    flaws: Iterable[str],
    shared: DriverSettings,
    settings: DeviceSettings | None = None,
) -> DeviceReport:
    inventory = shared if settings and isinstance(shared, Inventory) else None
    grids = dict.fromkeys([degree.grid for degree in found.degrees] + [port.grid for port in found.add_drop_ports])
    return DeviceReport(
        name=name,
        dialect=found.dialect,
        node_id=found.node_id,
        vendor=found.vendor,
        model=found.model,
        degrees=len(found.degrees),
        neighbours=found.neighbours,
        degree_neighbours={degree.name: degree.neighbour for degree in found.degrees},
        add_drop_ports=tuple(port.name for port in found.add_drop_ports),
        line_ports=tuple(port.name for port in found.line_ports),
        grids=tuple(grid for grid in grids if grid),
        modes=dict(found.modes),
        snr_sources=found.snr_sources,
        notes=(*found.notes, *_power_notes(found, settings, shared), *flaws),
        missing=tuple(_missing(found, settings, inventory)),
    )


def _power_notes(found: Description, settings: DeviceSettings | None, shared: DriverSettings) -> list[str]:
    lines = [line for line in found.line_ports if line.power_range_dbm is None]
    if not lines or (settings and settings.tx_power_range_dbm):
        return []
    catalog = load_catalog(shared.catalog_file) if shared.catalog_file else None
    if catalog or (settings and settings.ports):
        entry = settings or DeviceSettings(name="saved", host="saved", username="saved")
        lines = [line for line in lines if as_configured(entry, found, line, catalog).power_range_dbm is None]
    if not lines:
        return []
    names = lines[0].name + f" and {len(lines) - 1} more" * (len(lines) > 1)
    return [
        f"no range of transmit power is known for {names}, so each would be set to the line's launch power; "
        "give the range in dBm as `tx_power_range_dbm: [LOW, HIGH]` in the device's entry"
    ]


def _missing(found: Description, settings: DeviceSettings | None, inventory: Inventory | None) -> list[str]:
    missing = list(found.missing)
    if found.line_ports and not (settings and settings.patches):
        missing.append(
            "patches must say to which add/drop port each line port goes, unless the ROADM's external-link does"
        )
    if found.line_ports and not found.snr_sources:
        missing.append("the device shows no figure that gives SNR now; it may do so once it has light")
    if found.degrees and not (inventory and inventory.network):
        missing.append("network must give each link's length, fibre and amplifiers")
    cabled = _cabled_degrees(inventory, settings.node or found.node_id) if inventory and settings else set()
    if unseen := [degree.name for degree in found.degrees if degree.neighbour is None and degree.name not in cabled]:
        missing.append(f"cabling must name the link, if any, at each degree with no neighbour: {', '.join(unseen)}")
    if not (found.line_ports or found.degrees or missing):
        missing.append("the data shows neither a line port nor a degree; it may be only part of a datastore")
    return missing


def _cabled_degrees(inventory: Inventory, node: str | None) -> set[str]:
    links = inventory.network.link_by_id if inventory.network else {}
    return {
        degree
        for cable in inventory.cabling
        for end, degree in ((links[cable.link].a, cable.a_degree), (links[cable.link].b, cable.b_degree))
        if end == node
    }
