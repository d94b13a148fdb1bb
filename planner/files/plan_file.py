"""Plan files."""

from pathlib import Path
from typing import Any

from tightwave.planner.files.documents import load_model, write_document
from tightwave.planner.model.plan import Plan


def load_plan(path: str | Path) -> Plan:
    return load_model(Plan, Path(path))


def plan_document(plan: Plan) -> dict[str, Any]:
    """The plan as plain data. The keys that every plan has are written even when they are null."""
    document = plan.model_dump(mode="json", exclude_defaults=True)
    document |= plan.model_dump(include={"format", "throughput_gbps", "upper_bound_gbps"})
    for lightpath in document["lightpaths"]:
        lightpath.setdefault("snr_db", None)
        for reading in lightpath.get("readings", ()):
            reading.setdefault("snr_db", None)
    return {key: document[key] for key in Plan.model_fields if key in document}


def save_plan(plan: Plan, path: str | Path) -> None:
    write_document(Path(path), plan_document(plan))
