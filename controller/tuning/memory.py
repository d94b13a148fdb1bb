"""The evidence that a run leaves in the state folder for the next."""

import time
from collections.abc import Sequence
from contextlib import suppress

from pydantic import ValidationError

from tightwave.controller.store.store import Store
from tightwave.controller.tuning.evidence import Batch
from tightwave.planner.model.base import Record

_FACT = "evidence"
_KEEPS_S = 30 * 86_400


class _Kept(Record):
    time: float
    batches: tuple[Batch, ...]


def keep(store: Store, evidence: Sequence[Batch]) -> None:
    store.set_fact(_FACT, _Kept(time=time.time(), batches=tuple(evidence)).model_dump_json(exclude_defaults=True))


def recall(store: Store) -> tuple[Batch, ...]:
    """An earlier run's readings still tell ASE from NLI, which those of a tuned network hardly do."""
    with suppress(ValidationError):  # only a memory: the receivers can be read again
        if stored := store.fact(_FACT):
            kept = _Kept.model_validate_json(stored)
            if time.time() - kept.time < _KEEPS_S:
                return kept.batches
    return ()
