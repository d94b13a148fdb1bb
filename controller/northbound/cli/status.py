"""`tightwave status`."""

import json
from collections import defaultdict
from pathlib import Path
from typing import Annotated

import typer

from tightwave.controller.northbound.cli.common import (
    InventoryOption,
    JsonOption,
    StateOption,
    print_table,
    require_writable,
)
from tightwave.controller.northbound.cli.connection import call
from tightwave.planner.io.plan_file import plan_document, save_plan
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.model.wording import counted


def status(
    inventory: InventoryOption,
    as_json: JsonOption = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write it as JSON, YAML or CSV.")] = None,
    state: StateOption = None,
) -> None:
    """Show what the devices carry, with measured SNR, drift and foreign channels. Its JSON is a plan file."""
    from tightwave.controller.app.observation import measure

    require_writable(output, inventory)
    result = call(inventory, state, measure)
    if output:
        save_plan(result.plan, output)
    if as_json:
        print(json.dumps(plan_document(result.plan), indent=1))
    else:
        _print(result.plan)
        print(result.summary)


def _row(path: Lightpath) -> list[str]:
    problems = "; ".join(f"{reading.node}: {reading.problem}" for reading in path.readings if reading.problem)
    state = problems or ("below threshold" if (path.margin_db or 0) < 0 else "ok")
    figures = ["-" if value is None else f"{value:.2f}" for value in (path.snr_db, path.margin_db)]
    if any(reading.saturated and reading.snr_db == path.snr_db for reading in path.readings):
        state += ", BER saturated"
    return [path.id or "", " - ".join(path.route), path.mode, state, f"{path.center_thz:.5f}", *figures]


def _distrust(plan: Plan) -> list[str]:
    """One line for each node and set of figures, since a transponder tends to have the same fault on every port."""
    found: dict[tuple[str, tuple[str, ...]], list[str]] = defaultdict(list)
    for path in plan.lightpaths:
        for reading in path.readings:
            if reading.distrusted:
                found[reading.node, reading.distrusted].append(path.id or "")
    return [
        f"{', '.join(names)} at {node}, on {ids[0] if len(ids) == 1 else counted(len(ids), 'lightpath')}"
        for (node, names), ids in sorted(found.items())
    ]


def _print(plan: Plan) -> None:
    if plan.lightpaths:
        headers = ["Lightpath", "Route", "Mode", "State", "THz", "SNR dB", "Margin dB"]
        print_table(headers, map(_row, plan.lightpaths), text_columns=4)
    for line in _distrust(plan):
        print(f"not believed: {line}")
    for channel in plan.foreign_channels:
        print(f"foreign: {' - '.join(channel.route)}, {channel.slot}" + (f", {channel.id}" if channel.id else ""))
    for line in plan.drift:
        print(f"drift: {line}")
