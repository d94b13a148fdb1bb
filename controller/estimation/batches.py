"""Batches of averaged readings: the data of the fit, and how they are stored from one run to the next.

Each receiver has one row. Lightpath `i` has row `2 i` at the first node of its route and row `2 i + 1` at the last.
"""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from pydantic import ValidationError

from tightwave.controller.estimation.calibration import NetworkChanges
from tightwave.controller.store.store import Store
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import ForeignChannel, Network
from tightwave.planner.model.plan import Lightpath, Plan
from tightwave.planner.qot.budget import Signal, foreign_signal, lightpath_signal
from tightwave.planner.qot.gn import Floats

_ASSUMED_NOISE_DB = 0.2
"""The standard deviation that is assumed for a reading when a single sample cannot show it."""
_WILD_SIGMAS = 5.0
_MOST_ROWS = 700
_FEWEST_BATCHES = 2
_FACT = "evidence"
_MAX_AGE_S = 30 * 86_400


class Batch(Record):
    """The lightpaths that were lit at one time, with the mean reading of each receiver."""

    lightpaths: tuple[Lightpath, ...]
    foreign_channels: tuple[ForeignChannel, ...] = ()
    samples: int = 1
    noise_db: float = 0.0
    """The standard deviation of a single reading."""
    after_change: bool = False
    """Whether the plant may have changed by more than slow drift since the previous batch."""

    @property
    def snr_db(self) -> Floats:
        """The mean reading of each row, or NaN where there is none.

        A saturated reading is NaN too. It shows that its lightpath is safe, but as a value it would mislead the fit.
        """
        return np.where(saturated_rows(self.lightpaths), np.nan, readings_db(self.lightpaths))

    @property
    def error_db(self) -> float:
        """The standard error of a mean reading."""
        return float(self.noise_db / np.sqrt(self.samples))

    @property
    def unread(self) -> list[Lightpath]:
        """The lightpaths that lack a reading at either end."""
        return [path for path in self.lightpaths if path.snr_db is None]


def readings_db(lightpaths: Sequence[Lightpath]) -> Floats:
    """The SNR that each row's receiver reported, or NaN where it reported none."""
    return np.array([reading.snr_db for path in lightpaths for reading in path.readings], dtype=np.float64)


def saturated_rows(lightpaths: Sequence[Lightpath]) -> NDArray[np.bool_]:
    """Whether each row's BER is too good to resolve its SNR."""
    return np.array([reading.saturated for path in lightpaths for reading in path.readings], dtype=bool)


def average(
    samples: Sequence[Plan], foreign_channels: Sequence[ForeignChannel] = (), *, after_change: bool = False
) -> Batch:
    """Average repeated measurements of the same lightpaths, leaving out samples that are far from the median.

    A receiver gets no mean if its last sample is missing, or if at least half of its samples are. The noise of a
    reading is estimated from the differences between successive samples, so that slow drift does not inflate it.
    """
    values = np.array([readings_db(sample.lightpaths) for sample in samples])
    read = ~np.isnan(values[-1]) & (2 * np.isnan(values).sum(axis=0) < len(values))
    means, noise_db = np.full(len(read), np.nan), _ASSUMED_NOISE_DB
    if read.any():
        kept = values[:, read]
        # A saturated reading stands still, whatever the noise.
        steps = np.abs(np.diff(values[:, read & ~saturated_rows(samples[-1].lightpaths)], axis=0))
        if not np.isnan(steps).all():
            typical = np.nanquantile(steps, 0.75)
            noise_db = float(np.sqrt(np.mean(steps[steps <= 4 * typical] ** 2) / 2))
        middle = np.nanquantile(kept, 0.5, axis=0, method="lower")
        means[read] = np.nanmean(np.where(np.abs(kept - middle) <= _WILD_SIGMAS * noise_db + 0.1, kept, np.nan), axis=0)
    return Batch(
        lightpaths=tuple(map(_with_means, samples[-1].lightpaths, means.reshape(-1, 2))),
        foreign_channels=tuple(foreign_channels),
        samples=len(samples),
        noise_db=noise_db,
        after_change=after_change,
    )


def _with_means(path: Lightpath, means_db: Floats) -> Lightpath:
    """The lightpath with these means as its readings, and with the SNR and margin of its worse end."""
    readings = tuple(
        reading.model_copy(update={"snr_db": None, "problem": reading.problem or "too few readings"})
        if np.isnan(mean_db)
        else reading.model_copy(update={"snr_db": round(float(mean_db), 3)})
        for reading, mean_db in zip(path.readings, means_db, strict=True)
    )
    snr_db = margin_db = None
    if not np.isnan(means_db).any():
        snr_db = round(float(means_db.min()), 3)
        if path.snr_db is not None and path.margin_db is not None:
            margin_db = round(snr_db - path.snr_db + path.margin_db, 3)
    return path.model_copy(update={"readings": readings, "snr_db": snr_db, "margin_db": margin_db})


def still_valid(batches: Sequence[Batch], changes: NetworkChanges) -> tuple[Batch, ...]:
    """The readings that still apply after these changes to the documented network.

    A lightpath loses its readings if its mode, or a link of its route, was changed or removed. Its light did disturb
    its neighbours' readings, so it stays in the batch as a foreign channel on each link that is unchanged.
    """
    before, kept, after_change = changes.before, list[Batch](), False
    for batch in batches:
        try:
            ours = [(path, lightpath_signal(before, path)) for path in batch.lightpaths]
            theirs = [(channel, foreign_signal(before, channel)) for channel in batch.foreign_channels]
        except (InputError, KeyError):  # The batch is of yet another network, so nothing is known of its light.
            return ()
        lightpaths, foreign = list[Lightpath](), list[ForeignChannel]()
        for path, signal in ours:
            if path.mode in changes.same_modes and changes.same_links.issuperset(signal.route.links):
                lightpaths.append(path)
            else:
                foreign += _as_foreign(signal, before.mode_by_id[path.mode].width_ghz, changes.same_links)
        for channel, signal in theirs:
            whole = changes.same_links.issuperset(signal.route.links)
            foreign += [channel] if whole else _as_foreign(signal, channel.width_ghz, changes.same_links)
        after_change |= batch.after_change
        if lightpaths:
            kept.append(batch.replace(lightpaths=lightpaths, foreign_channels=foreign, after_change=after_change))
            after_change = False
    return tuple(kept)


def _as_foreign(signal: Signal, slot_ghz: float, links: Collection[str]) -> list[ForeignChannel]:
    """The signal as one foreign channel for each of these links that it crosses."""
    return [
        ForeignChannel(
            route=ends,
            links=(link,),
            center_thz=signal.center_thz,
            width_ghz=slot_ghz,
            baud_gbd=signal.baud_gbd,
            psd_uw_per_ghz=signal.psd_uw_per_ghz,
        )
        for link, ends in zip(signal.route.links, pairwise(signal.route.nodes), strict=True)
        if link in links
    ]


def unmeasured_links(batches: Sequence[Batch], network: Network) -> list[str]:
    """The ids of the links that no lightpath with readings crosses."""
    read = (path for batch in batches for path in batch.lightpaths if path.snr_db is not None)
    crossed = {link for path in read for link in path.links}
    return [link.id for link in network.links if link.id not in crossed]


def with_batch(earlier: Sequence[Batch], batch: Batch) -> tuple[Batch, ...]:
    """Append a batch, and drop old ones to bound the cost of the fit.

    The first batch always stays, because it holds the probes. A dropped batch hands its `after_change` flag to the
    next.
    """
    batches = [*earlier, batch] if batch.lightpaths else list(earlier)
    while len(batches) > _FEWEST_BATCHES and sum(2 * len(each.lightpaths) for each in batches) > _MOST_ROWS:
        if batches.pop(1).after_change:
            batches[1] = batches[1].model_copy(update={"after_change": True})
    return tuple(batches)


class _StoredBatches(Record):
    time: float
    batches: tuple[Batch, ...]


def save_batches(store: Store, batches: Sequence[Batch]) -> None:
    """Store the batches in the state folder for the next run."""
    store.set_fact(
        _FACT, _StoredBatches(time=time.time(), batches=tuple(batches)).model_dump_json(exclude_defaults=True)
    )


def load_batches(store: Store) -> tuple[Batch, ...]:
    """The batches that an earlier run stored in the last 30 days.

    They are worth having because they were taken at several powers, which separates ASE from NLI. The readings of a
    tuned network hardly do.
    """
    with suppress(ValidationError):  # Nothing is lost for good: the receivers can be read again.
        if stored := store.fact(_FACT):
            saved = _StoredBatches.model_validate_json(stored)
            if time.time() - saved.time < _MAX_AGE_S:
                return saved.batches
    return ()
