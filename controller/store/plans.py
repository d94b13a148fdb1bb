"""Plans that were computed or uploaded, and may yet be applied."""

import time

from tightwave.controller.store.store import Store
from tightwave.planner.model.base import Record
from tightwave.planner.model.plan import Plan

KEPT_PLANS = 100


class PlanEntry(Record):
    """`capacity_gbps` is null for a plan that does not state it."""

    id: int
    time: float
    actor: str
    method: str | None
    throughput_gbps: float
    lightpaths: int
    capacity_gbps: float | None = None


def add_plan(store: Store, plan: Plan, actor: str) -> PlanEntry:
    row = time.time(), actor, plan.method, plan.throughput_gbps, len(plan.lightpaths)
    capacity_gbps = (plan.capacity_gbps or None) if plan.lightpaths else 0.0
    with store.sql(write=True) as database:
        values = *row, plan.model_dump_json(exclude_defaults=True), capacity_gbps
        id_ = database.execute("INSERT INTO plans VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", values).lastrowid or 0
        database.execute("DELETE FROM plans WHERE id <= ?", (id_ - KEPT_PLANS,))
    return _entry((id_, *row, capacity_gbps))


def find_plan(store: Store, id_: int) -> Plan | None:
    with store.sql() as database:
        row = database.execute("SELECT plan FROM plans WHERE id = ?", (id_,)).fetchone()
        return Plan.model_validate_json(row[0]) if row else None


def newest_plans(store: Store, limit: int) -> list[PlanEntry]:
    with store.sql() as database:
        query = f"SELECT {', '.join(PlanEntry.model_fields)} FROM plans ORDER BY id DESC LIMIT ?"
        return [_entry(row) for row in database.execute(query, (limit,))]


def _entry(row: tuple[object, ...]) -> PlanEntry:
    return PlanEntry.model_validate(dict(zip(PlanEntry.model_fields, row, strict=True)))
