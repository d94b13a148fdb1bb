"""Plan files: JSON and YAML, and CSV for spreadsheets, with one row for each lightpath."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from tightwave.planner.io.documents import load_model, parse_model, write_atomically, write_document
from tightwave.planner.io.sheets import not_a_formula, read_sheets
from tightwave.planner.io.tables import Entry, find_table, folded
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import PLAN_COLUMNS, Lightpath, Plan, Reading

_REQUIRED = ("route", "mode", "center_thz")
_NUMBERS = {"center_thz": "thz", "psd_uw_per_ghz": "", "power_dbm": "dbm"}
_MEASURED = tuple(f"{end}_{key}" for end in "ab" for key in Reading.model_fields)
_KEPT_AS_TEXT = re.compile(r"(^|[;\t\r\n])'(?=[\s\"]*[=+\-@＝＋－＠])")
"""The apostrophe that `not_a_formula` adds."""


def load_plan(path: str | Path) -> Plan:
    if Path(path).suffix.lower() == ".csv":
        return parse_model(Plan, {"lightpaths": _csv_lightpaths(Path(path))}, str(path))
    return load_model(Plan, Path(path))


def _csv_lightpaths(path: Path) -> list[Lightpath]:
    """The settings in each row. What was predicted or measured is left out, as it would be worked out again."""
    columns: dict[str, tuple[str, ...]] = dict.fromkeys((*PLAN_COLUMNS, *_MEASURED, "stamp"), ())
    table = find_table(read_sheets(path)[0], columns, _REQUIRED)
    if table is None:
        raise InputError(f"{path}: a plan needs the columns {', '.join(_REQUIRED)}, and power_dbm or psd_uw_per_ghz")
    table.account_for_other_columns()
    return [parse_model(Lightpath, _settings(entry), entry.place) for entry in table.entries(tuple(_NUMBERS))]


def _settings(entry: Entry) -> dict[str, Any]:
    def text(key: str) -> str:
        return _KEPT_AS_TEXT.sub(r"\1", entry.text(key))

    def steps(key: str) -> list[str]:
        return [step.strip() for step in text(key).split(" > " if " > " in text(key) else ">") if step.strip()]

    given: dict[str, Any] = {key: text(key) or None for key in ("id", "mode", "stamp", "pinned")}
    given |= {key: entry.number(key, unit) for key, unit in _NUMBERS.items()}
    given |= {"route": (route := steps("route")), "links": steps("links")}
    for key, node in zip("ab", route[:1] + route[-1:], strict=False):
        if text(key) not in ("", node):
            raise InputError(f"{entry.place}: {key} is {text(key)!r}, but that end of the route is {node!r}")
    if text("a_port") or text("b_port"):
        given["ports"] = text("a_port") or None, text("b_port") or None
    if folded(text("pinned")) == "false":  # every row that we write says so, so it is no wish to stay unpinned
        del given["pinned"]
    return {key: value for key, value in given.items() if value is not None}


def plan_document(plan: Plan) -> dict[str, Any]:
    """The plan as plain data. The keys that every plan has are written even when they are null."""
    document = plan.model_dump(mode="json", exclude_defaults=True)
    document |= plan.model_dump(include={"format", "throughput_gbps", "capacity_gbps", "upper_bound_gbps"})
    for lightpath in document["lightpaths"]:
        lightpath.setdefault("snr_db", None)
        for reading in lightpath.get("readings", ()):
            reading.setdefault("snr_db", None)
            reading.setdefault("distrusted", [])
    return {key: document[key] for key in Plan.model_fields if key in document}


def save_plan(plan: Plan, path: str | Path) -> None:
    """Write JSON, YAML or CSV, as the file's name asks."""
    path = Path(path)
    if path.suffix.lower() in (".xlsx", ".xls"):
        raise InputError(f"{path}: a plan is written as .json, .yaml or .csv")
    if path.suffix.lower() == ".csv":
        write_atomically(path, _plan_csv(plan))
    else:
        write_document(path, plan_document(plan))


def _plan_csv(plan: Plan) -> str:
    """The text starts with a byte-order mark, without which Excel garbles accented names."""
    rows, text = plan.rows(), io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*(rows[0] if rows else PLAN_COLUMNS), "stamp"])
    for row, lightpath in zip(rows, plan.lightpaths, strict=True):
        writer.writerow(map(not_a_formula, [*row.values(), lightpath.stamp]))
    return "\ufeff" + text.getvalue()
