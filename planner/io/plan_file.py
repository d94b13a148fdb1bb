"""Plan files: JSON and YAML both ways, and CSV for spreadsheets, with one row for each lightpath."""

import csv
import io
from pathlib import Path
from typing import Any

from tightwave.planner.io.documents import load_model, write_atomically, write_document
from tightwave.planner.io.sheets import not_a_formula
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.plan import Lightpath, Plan, Reading

_PLANNED = ("mode", "center_thz", "psd_uw_per_ghz", "power_dbm", "snr_db", "margin_db", "pinned")
_MEASURED = tuple(key for key in Reading.model_fields if key != "node")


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
    measured = _MEASURED if any(lightpath.readings for lightpath in plan.lightpaths) else ()
    text = io.StringIO()
    writer = csv.writer(text)
    readings = [f"{end}_{key}" for end in "ab" for key in measured]
    writer.writerow(["id", "a", "b", "route", "links", "a_port", "b_port", *_PLANNED, *readings])
    writer.writerows(map(not_a_formula, _row(lightpath, measured)) for lightpath in plan.lightpaths)
    return "\ufeff" + text.getvalue()


def _row(lightpath: Lightpath, measured: tuple[str, ...]) -> list[object]:
    ends = lightpath.route[0], lightpath.route[-1]
    reading_at = {reading.node: reading for reading in lightpath.readings}
    return [
        lightpath.id,
        *ends,
        " > ".join(lightpath.route),
        " > ".join(lightpath.links),
        *(lightpath.ports or (None, None)),
        *(getattr(lightpath, key) for key in _PLANNED),
        *(_cell(getattr(reading_at.get(end), key, None)) for end in ends for key in measured),
    ]


def _cell(value: object) -> object:
    return " ".join(value) if isinstance(value, tuple) else value
