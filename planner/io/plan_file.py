"""Plan files: JSON and YAML both ways, and CSV for spreadsheets, with one row for each lightpath."""

import csv
import io
from pathlib import Path
from typing import Any

from tightwave.planner.io.documents import load_model, write_atomically, write_document
from tightwave.planner.io.sheets import not_a_formula
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import PLAN_COLUMNS, Plan


def load_plan(path: str | Path) -> Plan:
    if Path(path).suffix.lower() == ".csv":
        raise InputError(f"{path}: a plan in CSV is for spreadsheets only; give the plan's JSON or YAML file")
    return load_model(Plan, Path(path))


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
    writer.writerow(rows[0] if rows else PLAN_COLUMNS)
    writer.writerows(map(not_a_formula, row.values()) for row in rows)
    return "\ufeff" + text.getvalue()
