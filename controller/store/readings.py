"""Readings over time, kept within a bound: each lightpath's, and the whole network's trend."""

import json
from collections.abc import Iterable

from tightwave.controller.store.store import Store
from tightwave.planner.model.base import Record
from tightwave.planner.model.plan import Lightpath


class TrendPoint(Record):
    """The figures of those names in a status. The capacities are null in points that release 0f7f225 stored."""

    time: float
    throughput_gbps: float
    working_gbps: float
    least_margin_db: float | None
    median_margin_db: float | None
    capacity_gbps: float | None = None
    working_capacity_gbps: float | None = None
    settling_capacity_gbps: float | None = None


class ReadingPoint(Record):
    time: float
    snr_db: float | None
    margin_db: float | None
    settling: bool = False


def record(store: Store, point: TrendPoint, lightpaths: Iterable[Lightpath], *, keep_s: float, keep_rows: int) -> None:
    """Add one round of readings, and drop the readings and alarms that are too old or too many."""
    rows = json.dumps(
        [(path.id, path.snr_db, path.margin_db, any(each.settling for each in path.readings)) for path in lightpaths]
    )
    oldest = point.time - keep_s
    with store.sql(write=True) as database:
        database.execute("INSERT INTO trend VALUES (?, ?, ?, ?, ?, ?, ?, ?)", tuple(point.model_dump().values()))
        # One statement, since after each a busy event loop keeps this thread waiting with the store in its hands.
        columns = ", ".join(f"json_extract(value, '$[{index}]')" for index in range(4))
        database.execute(f"INSERT INTO readings SELECT ?, {columns} FROM json_each(?)", (point.time, rows))
        for table in ("trend", "readings"):
            database.execute(f"DELETE FROM {table} WHERE rowid <= (SELECT max(rowid) FROM {table}) - ?", (keep_rows,))
            database.execute(f"DELETE FROM {table} WHERE time < ?", (oldest,))
        database.execute("DELETE FROM events WHERE kind = 'alarm' AND time < ?", (oldest,))


def trend(store: Store, since: float, points: int) -> list[TrendPoint]:
    """The oldest first. Where there are more readings than points, a point keeps the worst of its stretch."""
    with store.sql() as database:
        first, last = database.execute(
            "SELECT (SELECT min(time) FROM trend WHERE time >= ?), (SELECT max(time) FROM trend)", (since,)
        ).fetchone()
        if first is None:
            return []
        rows = database.execute(
            "SELECT max(time), min(throughput_gbps), min(working_gbps), min(least_margin_db), min(median_margin_db), "
            "min(capacity_gbps), min(working_capacity_gbps), "
            "min(working_capacity_gbps + settling_capacity_gbps) - min(working_capacity_gbps) "
            "FROM trend WHERE time >= ?1 GROUP BY CAST((time - ?1) / ?2 AS INTEGER) ORDER BY 1",
            (first, (last - first + 1e-3) / points),
        ).fetchall()
    return [TrendPoint(**dict(zip(TrendPoint.model_fields, row, strict=True))) for row in rows]


def readings(store: Store, lightpath_id: str, limit: int) -> list[ReadingPoint]:
    """The newest, with the oldest of them first."""
    with store.sql() as database:
        rows = database.execute(
            "SELECT time, snr_db, margin_db, settling FROM readings WHERE lightpath = ? ORDER BY rowid DESC LIMIT ?",
            (lightpath_id, limit),
        ).fetchall()
    return [ReadingPoint(**dict(zip(ReadingPoint.model_fields, row, strict=True))) for row in reversed(rows)]
