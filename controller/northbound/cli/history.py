"""`tightwave history`."""

import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from datetime import datetime
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer

from tightwave.controller.northbound.cli.common import (
    InventoryOption,
    JsonOption,
    PlanOutputOption,
    StateOption,
    require_writable,
)
from tightwave.planner.io.plan_file import plan_document, save_plan
from tightwave.planner.model.errors import InputError

if TYPE_CHECKING:
    from tightwave.controller.app.observation import HistoryEntry

_HEADERS = ("Rev", "Time", "Action", "By", "Outcome", "Tb/s lit", "Matrix Tb/s", "Lightpaths")
_TEXT_COLUMNS = 5


def history(
    inventory: InventoryOption,
    revision: Annotated[int | None, typer.Argument(min=1, max=2**62, help="Print this revision's plan.")] = None,
    output: PlanOutputOption = None,
    as_json: JsonOption = False,
    steps: Annotated[bool, typer.Option("--steps", help="List each step of a run of `tune`, as JSON does.")] = False,
    state: StateOption = None,
) -> None:
    """List every change, with what it changed, who made it and how it ended. It touches no device."""
    from tightwave.controller.app import observation
    from tightwave.controller.store.store import Store
    from tightwave.controller.topology.inventory import state_folder

    if not inventory.is_file():
        raise InputError(f"{inventory}: no such file")
    if output and revision is None:
        raise InputError("--output: name the revision whose plan is to be written")
    require_writable(output, inventory)
    with closing(Store(state_folder(inventory, state))) as store:
        if revision is not None:
            plan = observation.revision_plan(store, revision)
            if output:
                save_plan(plan, output)
            else:
                print(json.dumps(plan_document(plan), indent=1))
            return
        revisions = observation.history(store)[::-1]
    if as_json:
        print(json.dumps([asdict(each) for each in revisions], indent=1))
    else:
        _print([_row(list(group)) for _, group in groupby(revisions, lambda each: each.id if steps else each.run)])


def _row(group: Sequence["HistoryEntry"]) -> list[str]:
    """A run of several steps is shown as the revision that it ended with."""
    first = group[0]
    last = next((each for each in reversed(group) if each.outcome != "undone"), group[-1])
    if len(group) > 1:
        tally, changes = f"{len(group)} steps, revisions {first.id} to {group[-1].id}", last.run_changes
    else:
        tally, changes = last.summary, last.changes
    return [
        str(last.id),
        datetime.fromtimestamp(last.time).strftime("%Y-%m-%d %H:%M:%S"),
        *(first.action, last.actor, "put back" if (last.action, last.outcome) == ("scan", "undone") else last.outcome),
        "-" if last.capacity_gbps is None else f"{last.capacity_gbps / 1e3:g}",
        f"{last.throughput_gbps / 1e3:g}" if last.throughput_gbps else "-",
        str(last.lightpaths),
        *(tally, *changes),
    ]


def _print(rows: Sequence[Sequence[str]]) -> None:
    """A row has a cell for each header, and then the changes. Where a terminal has no room, those go below it."""
    widths = [max(len(row[column]) for row in (_HEADERS, *rows)) for column in range(len(_HEADERS))]

    def cells(row: Sequence[str]) -> str:
        aligned = zip(row, widths, "<" * _TEXT_COLUMNS + ">" * len(widths), strict=False)
        return "  ".join(f"{cell:{side}{width}}" for cell, width, side in aligned)

    lines = [f"{cells(row)}  {' | '.join(row[len(_HEADERS) :])}" for row in ([*_HEADERS, "Changes"], *rows)]
    columns = shutil.get_terminal_size().columns
    if sys.stdout.isatty() and max(map(len, lines)) > columns:
        lines = [cells(_HEADERS)]
        for row in rows:
            lines.append(cells(row))
            for change in row[len(_HEADERS) :]:
                lines += textwrap.wrap(change, max(columns, 20), initial_indent=" " * 4, subsequent_indent=" " * 6)
    print("\n".join(lines))
