"""A revision's plan and circuits, stored so that a long history stays small.

Most changes touch few lightpaths. So a revision is stored as its difference from the newest one that was stored in
full, its base: a circuit that the base has too is only an index. The predicted SNR moves a little with every change,
and is therefore kept beside the circuits. All of it is compressed JSON:

    {"plan": {...}, "circuits": [0, 1, {...}, 3], "predicted": [[snr_db, margin_db], ...]}
"""

import json
import sqlite3
import zlib
from collections.abc import Sequence
from typing import Any

from pydantic import TypeAdapter

from tightwave.controller.state.circuit import Circuit, stored_plan
from tightwave.planner.model.plan import Plan

KEPT_STEPS = 100
"""Of the revisions that were undone, or were only a step within a run, this many of the newest keep their plan."""
_MOST_NEW_SHARE = 0.25
"""A revision with more new circuits than this is stored in full, and becomes the next base."""
_PREDICTED = ("snr_db", "margin_db")
CIRCUITS = TypeAdapter(tuple[Circuit, ...])


def pack(text: str) -> bytes:
    return zlib.compress(text.encode())


def unpack(data: bytes) -> bytes:
    try:
        return zlib.decompress(data)
    except zlib.error as error:
        raise sqlite3.DatabaseError(str(error)) from None


def write(database: sqlite3.Connection, revision: int, plan: Plan, circuits: Sequence[Circuit]) -> None:
    entries = CIRCUITS.dump_python(tuple(circuits), mode="json", exclude_none=True)
    predicted = [[entry["lightpath"].pop(name, None) for name in _PREDICTED] for entry in entries]
    base = None
    newest_full = "SELECT revision, data FROM contents WHERE base IS NULL ORDER BY revision DESC LIMIT 1"
    if row := database.execute(newest_full).fetchone():
        index_of = {json.dumps(entry): index for index, entry in enumerate(json.loads(unpack(row[1]))["circuits"])}
        difference = [index_of.get(json.dumps(entry), entry) for entry in entries]
        if sum(isinstance(entry, dict) for entry in difference) <= _MOST_NEW_SHARE * len(entries):
            base, entries = row[0], difference
    header = plan.replace(lightpaths=()).model_dump(mode="json", exclude_none=True)
    data = pack(json.dumps({"plan": header, "circuits": entries, "predicted": predicted}, separators=(",", ":")))
    database.execute("INSERT INTO contents VALUES (?, ?, ?)", (revision, base, data))


def read(database: sqlite3.Connection, revision: int) -> tuple[Plan, tuple[Circuit, ...]] | None:
    """None if there is no such revision, or its plan has been dropped."""
    if document := _document(database, revision):
        for entry, values in zip(document["circuits"], document["predicted"], strict=True):
            entry["lightpath"].update(zip(_PREDICTED, values, strict=True))
        plan, circuits = Plan.model_validate(document["plan"]), CIRCUITS.validate_python(document["circuits"])
    else:
        written_by_schema_1 = "SELECT plan, circuits FROM revisions WHERE id = ? AND plan != ''"
        if (row := database.execute(written_by_schema_1, (revision,)).fetchone()) is None:
            return None
        plan, circuits = Plan.model_validate_json(row[0]), CIRCUITS.validate_json(row[1])
    return stored_plan(plan, circuits)


def plain_circuits(database: sqlite3.Connection, revision: int) -> list[dict[str, Any]] | None:
    """A revision's circuits as plain data, which is many times quicker to read. None if its plan is not kept."""
    if document := _document(database, revision):
        return list(document["circuits"])
    row = database.execute("SELECT circuits FROM revisions WHERE id = ? AND plan != ''", (revision,)).fetchone()
    return list(json.loads(row[0])) if row else None


def _document(database: sqlite3.Connection, revision: int) -> dict[str, Any] | None:
    """With the base's circuits in the place of their indices."""
    query = "SELECT own.data, base.data FROM contents own LEFT JOIN contents base ON base.revision = own.base"
    if (row := database.execute(f"{query} WHERE own.revision = ?", (revision,)).fetchone()) is None:
        return None
    document: dict[str, Any] = json.loads(unpack(row[0]))
    if row[1]:
        base = json.loads(unpack(row[1]))["circuits"]
        document["circuits"] = [base[entry] if isinstance(entry, int) else entry for entry in document["circuits"]]
    return document


def drop_old_steps(database: sqlite3.Connection) -> None:
    """The plan that a command or a whole run ended with is never dropped, and neither is a base that is in use."""
    database.execute(
        """
        DELETE FROM contents WHERE revision IN (
            SELECT id FROM contents CROSS JOIN revisions this ON this.id = contents.revision
            WHERE outcome = 'undone' OR outcome = 'applied' AND EXISTS (
                SELECT 1 FROM revisions later INDEXED BY revisions_by_run
                WHERE later.run = this.run AND later.id > this.id AND later.outcome = 'applied'
            )
            ORDER BY id DESC LIMIT -1 OFFSET ?
        ) AND revision NOT IN (SELECT base FROM contents WHERE base IS NOT NULL)
        """,
        (KEPT_STEPS,),
    )
