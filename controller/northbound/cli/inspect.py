"""`tightwave inspect`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from tightwave.controller.app.inspection import DeviceReport, inspect_devices, inspect_saved
from tightwave.controller.northbound.cli.common import JsonOption
from tightwave.controller.northbound.cli.connection import run_interruptibly
from tightwave.controller.topology.inventory import Inventory, load_inventory
from tightwave.drivers.settings import DriverSettings
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.spectrum import Grid

_SHOWN_NAMES = 6


def inspect(
    files: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", help="Saved <get> replies.")] = None,
    inventory: Annotated[
        Path | None,
        typer.Option("--inventory", "-i", help="Inspect its devices. With files, only lend its mode tables."),
    ] = None,
    catalog_file: Annotated[Path | None, typer.Option(help="The OpenROADM operational-mode catalogue.")] = None,
    save_yang: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the devices' modules, laid out for --yang-dir.")
    ] = None,
    save_replies: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep what each device answered, without secrets.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what a saved reply or a live device offers, and what the inventory must still supply."""
    if not files and inventory is None:
        raise InputError("give saved replies as FILE..., or live devices as -i INVENTORY")
    if files and (save_yang or save_replies):
        raise InputError(f"--save-{'yang' if save_yang else 'replies'} needs live devices, not files")
    shared = load_inventory(inventory) if inventory else DriverSettings()
    if catalog_file:
        shared = shared.replace(catalog_file=catalog_file)
    if isinstance(shared, Inventory) and not files:
        inspection = run_interruptibly(inspect_devices(shared, save_yang=save_yang, save_replies=save_replies))
    else:
        inspection = inspect_saved(files or (), shared)
    if as_json:
        reports = [report.model_dump(mode="json") for report in inspection.devices]
        print(json.dumps(reports, indent=2, ensure_ascii=False))
    else:
        print("\n\n".join(map(_for_people, inspection.devices)))
    if inspection.failure:
        raise TightwaveError(inspection.failure)


def _some(names: Sequence[str]) -> list[str]:
    shown = names if len(names) <= _SHOWN_NAMES else [*names[: _SHOWN_NAMES - 2], "...", names[-1]]
    return [f"{len(names)}: {', '.join(shown)}"] if names else []


def _grid_text(grid: Grid) -> str:
    widths = f"from {grid.min_width_ghz or grid.width_step_ghz:g}" + (
        f" to {grid.max_width_ghz:g}" if grid.max_width_ghz else ""
    )
    band = f", {grid.range_thz[0]:g} to {grid.range_thz[1]:g} THz" if grid.range_thz else ""
    return f"centres every {grid.center_step_ghz:g} GHz, widths {widths} GHz in steps of {grid.width_step_ghz:g}{band}"


def _for_people(report: DeviceReport) -> str:
    rows = {
        "dialect": [report.dialect],
        "node id": [report.node_id or "not reported"],
        "make": [" ".join(filter(None, (report.vendor, report.model))) or "not reported"],
        "NETCONF": [", ".join(report.capabilities or ())],
        "degrees": [
            f"{name} to {far.node_id}" if far else f"{name}, no neighbour seen"
            for name, far in report.degree_neighbours.items()
        ],
        "neighbours": [", ".join(report.neighbours)],
        "add/drop ports": _some(report.add_drop_ports),
        "line ports": _some(report.line_ports),
        "grid": [_grid_text(grid) for grid in report.grids],
        "modes": [
            f"{key}: {mode.rate_gbps:g} Gb/s, {mode.baud_gbd:g} GBd in {mode.width_ghz:g} GHz, "
            f"needs {mode.required_snr_db:.1f} dB ({mode.threshold_refers_to})"
            for key, mode in report.modes.items()
        ],
        "SNR from": [", ".join(report.snr_sources)],
        "receivers": [f"{port}: {receiver}" for port, receiver in report.receivers.items() if receiver.lit],
        "notes": list(report.notes),
        "schema": _schema_lines(report),
        "to supply": list(report.missing) or ["nothing"],
    }
    lines = [report.name]
    for title, values in rows.items():
        lines += [f"  {'' if index else title:<16}{value}" for index, value in enumerate(values) if value]
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in "\n".join(lines))


def _schema_lines(report: DeviceReport) -> list[str]:
    if (absent := report.absent_nodes) is None:
        return (
            []
            if report.capabilities is None
            else ["not checked: the device hands out no modules, or its driver names no nodes"]
        )
    return [f"lacks {path} ({purpose})" for path, purpose in absent.items()] or ["has every node that Tightwave uses"]
