"""`tightwave status`, and the table of lightpaths with their readings."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from tightwave.planner.model.plan import Lightpath, Plan, Reading
from tightwave.planner.model.wording import counted

if TYPE_CHECKING:
    from tightwave.controller.app.results import MeasurementResult

_MOST_NAMED = 3


def status(
    inventory: InventoryOption,
    as_json: JsonOption = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write it as JSON, YAML or CSV.")] = None,
    state: StateOption = None,
) -> None:
    """Show what the devices carry, with measured SNR, drift and foreign channels. Its JSON is a plan file."""
    from tightwave.controller.app.observation import measure

    require_writable(output, inventory)
    show_measurement(call(inventory, state, measure), output, as_json)


def show_measurement(result: "MeasurementResult", output: Path | None, as_json: bool) -> None:
    if output:
        save_plan(result.plan, output)
    if as_json:
        print(json.dumps(plan_document(result.plan), indent=1))
    else:
        print_readings(result.plan)
        print(result.summary)


def print_readings(plan: Plan) -> None:
    """Print a row for each lightpath, and below the rows whatever needs more words. Means get their spread."""
    from tightwave.controller.app.health import state_of

    averaged = any(reading.spread_db is not None for path in plan.lightpaths for reading in path.readings)

    def row(path: Lightpath) -> list[str]:
        figures = [path.power_dbm, path.snr_db, *[_spread_db(path)] * averaged, path.margin_db]
        texts = path.id or "", "-".join(path.route), path.mode, state_of(path, plan.guard_db)
        return [*texts, f"{path.center_thz:.5f}", *("-" if value is None else f"{value:.2f}" for value in figures)]

    if plan.lightpaths:
        headers = ["Lightpath", "Route", "Mode", "State", "THz", "dBm", "SNR dB", *["Spread"] * averaged, "Margin dB"]
        print_table(headers, map(row, plan.lightpaths), text_columns=4)
    for line in _notes(plan):
        print(line)


def _spread_db(path: Lightpath) -> float | None:
    """That of the end whose SNR is shown."""
    return next((each.spread_db for each in path.readings if each.snr_db == path.snr_db), None)


def _notes(plan: Plan) -> Iterator[str]:
    for problem, place in _by_node(plan, lambda _, reading: reading.problem):
        yield f"no SNR {place}: {problem}"
    if settling := [path.id or "" for path in plan.lightpaths if any(each.settling for each in path.readings)]:
        yield f"settling after a change, so the SNR is not final: {_named(settling)}; `tightwave measure` waits for it"
    for _, place in _by_node(plan, lambda path, each: "yes" if each.saturated and each.snr_db == path.snr_db else None):
        yield f"BER saturated {place}: it is too good to resolve the SNR"
    for figures, place in _by_node(plan, lambda _, reading: ", ".join(reading.distrusted)):
        yield f"not believed: {figures} {place}"
    for channel in plan.foreign_channels:
        yield f"foreign: {' - '.join(channel.route)}, {channel.slot}" + (f", {channel.id}" if channel.id else "")
    for line in plan.drift:
        yield f"drift: {line}"


def _by_node(plan: Plan, remark: Callable[[Lightpath, Reading], str | None]) -> list[tuple[str, str]]:
    """Each remark once for a node, with its place, since a transponder tends to have the same fault on every port."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    for path in plan.lightpaths:
        for reading in path.readings:
            if text := remark(path, reading):
                found[reading.node, text].append(path.id or "")
    return [(text, f"at {node}, on {_named(ids)}") for (node, text), ids in sorted(found.items())]


def _named(ids: list[str]) -> str:
    return ", ".join(ids) if len(ids) <= _MOST_NAMED else counted(len(ids), "lightpath")
