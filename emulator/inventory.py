"""The inventory of an emulated network: how to reach its devices, and only what they cannot tell."""

from collections.abc import Mapping, Sequence
from typing import Any

from tightwave.emulator.api import Roadm, Transponder
from tightwave.emulator.datastore.device import Device
from tightwave.emulator.optics.equipment import Site
from tightwave.emulator.options import EmulatorOptions
from tightwave.planner.io.network_file import network_document
from tightwave.planner.model.network import Network

Document = dict[str, Any]


def inventory_document(
    network: Network | None,
    sites: Sequence[Site],
    devices: Mapping[str, Device],
    access: Mapping[str, Document],
    options: EmulatorOptions,
) -> Document:
    """`access` holds each device's address and credentials."""
    entries = {name: {"name": name} | access[name] for name in devices}
    for name, device in devices.items():
        if isinstance(device, Roadm):
            entries[name]["node"] = device.site.node
            entries[name] |= {} if options.add_gain_db is None else {"add_gain_db": options.add_gain_db}
        elif isinstance(device, Transponder) and options.realistic and device.mode_table():
            # A device that cannot describe its modes seldom tells its range either.
            entries[name]["tx_power_range_dbm"] = list(device.shelf.group.power_range_dbm or ())
        entries[name] |= device.inventory_entry()
    for site in sites:
        for shelf in site.shelves:
            entries[shelf.name]["patches"] = [
                {"port": port, "roadm": site.name, "roadm_port": far} for port, far in shelf.patches.items()
            ]
    optional = {
        "catalog_file": options.catalog_file and str(options.catalog_file.absolute()),
        "mode_tables": [table for device in devices.values() if (table := _mode_table(device))],
        "network": network and _documented(network),
        "cabling": _cabling(sites),
    }
    return (
        {"format": 1, "waits": _waits(options.settle_s), "power_ceiling": "span-loss" if options.realistic else "none"}
        | {key: value for key, value in optional.items() if value}
        | {"devices": list(entries.values())}
    )


def _waits(settle_s: float) -> Document:
    """Pauses are as short as the light allows. Limits leave room for a busy machine."""
    return {
        "connect_s": 30,
        "rpc_s": 60,
        "lock_s": 5,
        "confirm_s": 120,
        "transmitter_s": 0,
        "hop_s": 0,
        "settle_s": round(settle_s * 1.1 + 0.01, 3) if settle_s else 0,
        "light_s": 10 + settle_s,
        "sample_s": 0.01,
        "stale_s": 60,
    }


def _documented(network: Network) -> Document:
    document = network_document(network)
    del document["modes"]
    nodes = [{key: node[key] for key in node if key not in ("ports", "grid")} for node in document.pop("nodes", ())]
    described = [node for node in nodes if len(node) > 1]
    return document | ({"nodes": described} if described else {})


def _cabling(sites: Sequence[Site]) -> list[Document]:
    return [
        {"link": degree.link.id, "a_degree": degree.name, "b_degree": degree.far.name}
        for site in sites
        for degree in site.degrees
        if degree.link.a == site.node
        and (not degree.has_lldp or sum(other.far.site is degree.far.site for other in site.degrees) > 1)
    ]


def _mode_table(device: Device) -> Document | None:
    if not isinstance(device, Transponder) or not (modes := device.mode_table()):
        return None
    rows = [{"device_mode": key} | mode.model_dump(mode="json", exclude_defaults=True) for key, mode in modes.items()]
    return {"vendor": device.vendor, "model": device.shelf.model, "modes": rows}
