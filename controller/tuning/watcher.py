"""The watch: keeps the margins just sufficient while the plant changes.

It gives capacity up at once when a margin falls, and takes it back only after a run of steady readings. A cheap test on
each reading decides whether anything has changed, so a steady plant costs no fitting.
"""

from collections import defaultdict, deque
from collections.abc import Sequence
from enum import Enum, auto
from typing import NoReturn

import numpy as np

from tightwave.controller.estimation.batches import Batch, readings_db, saturated_rows
from tightwave.controller.provisioning.session import Pause
from tightwave.controller.store.database import StateError
from tightwave.controller.tuning.calibrated_loop import CalibratedLoop
from tightwave.controller.tuning.steps import Step
from tightwave.planner.model.errors import TightwaveError
from tightwave.planner.model.plan import Lightpath
from tightwave.planner.qot.gn import Floats

_WINDOWS = 3, 12
"""The numbers of recent readings that are tested. The short window finds a fast change, the long a small one."""
_SIGMAS = 5.5
"""The alarm limit, in standard errors of a mean. The test uses a median, which scatters about a quarter more."""
_LEAST_LINK_CHANGE_DB, _LEAST_RECEIVER_FALL_DB = 0.05, 0.15

_RESERVE_DB = 0.15
"""The margin added to the guard after a fall, since the plant may fall further. Each further fall adds it again."""
_MOST_RESERVE_DB = 0.45
_LEAST_RECOVERY_DB = 0.05
_SEARCH_GAIN = 0.025
"""The relative gain in throughput that a new layout needs during a watch, since it interrupts many lightpaths."""
_LONGEST_WAIT = 10
"""The longest wait before trying again after failures, in multiples of `hold_readings`."""


class PlantChange(Enum):
    """What the change detector has found."""

    LINK = auto()
    """The receivers behind one fibre have risen or fallen together."""
    RECEIVER = auto()
    """A single receiver has fallen."""
    PRESENCE = auto()
    """A reading has gone missing, or has come back."""


class ChangeDetector:
    """Compares each new reading with what the last fit expects, by fibre and by receiver."""

    def __init__(self, batch: Batch, expected_db: Floats) -> None:
        """`expected_db` is what the receivers of the batch read as long as nothing changes."""
        self._batch, self._expected_db = batch, expected_db.ravel()
        self._was_missing = np.isnan(readings_db(batch.lightpaths))
        self._changes_db: deque[Floats] = deque(maxlen=max(_WINDOWS))
        rows = defaultdict(list)
        for index, path in enumerate(batch.lightpaths):
            for link in path.links:
                for end in (0, 1):  # one fibre of a pair can degrade alone
                    entry = path.route[path.links.index(link) + 1 - end]
                    rows[link, entry].append(2 * index + end)
        self._fibers = [np.array(each) for each in rows.values()]

    def add(self, measured: Sequence[Lightpath]) -> PlantChange | None:
        """Take in one reading of every receiver, and return the change that the recent readings show, if any."""
        # A saturated reading has ample margin and no value to compare. If it falls, it stops being saturated.
        self._changes_db.append(np.where(saturated_rows(measured), np.inf, readings_db(measured) - self._expected_db))
        changes_db = np.array(self._changes_db)
        shortest = np.isnan(changes_db[-min(_WINDOWS) :]) != self._was_missing
        if len(changes_db) >= min(_WINDOWS) and shortest.all(axis=0).any():
            return PlantChange.PRESENCE
        found = (self._change_in(changes_db[-count:]) for count in _WINDOWS if count <= len(changes_db))
        return next(filter(None, found), None)

    def _change_in(self, changes_db: Floats) -> PlantChange | None:
        """Test the median deviation in one window of readings: first of each fibre, then of each receiver."""
        limit_db = _SIGMAS * np.hypot(self._batch.noise_db / np.sqrt(len(changes_db)), self._batch.error_db / 2)
        change_db = np.median(changes_db, axis=0)
        read = np.isfinite(change_db) & ~self._was_missing
        for rows in (rows[read[rows]] for rows in self._fibers):
            if len(rows) and abs(np.median(changes_db[:, rows])) > max(
                _LEAST_LINK_CHANGE_DB, limit_db / np.sqrt(len(rows))
            ):
                return PlantChange.LINK
        return PlantChange.RECEIVER if (change_db[read] < -max(_LEAST_RECEIVER_FALL_DB, limit_db)).any() else None


class Watcher:
    """Follows the plant after a run of the calibrated loop, and has that loop take a step when one is needed."""

    def __init__(self, loop: CalibratedLoop) -> None:
        self._loop, self._plant, self._controller = loop, loop.plant, loop.plant.controller
        self._best, self._reserve_db = (0, 0.0), 0.0
        """The most pairs and Gb/s that a layout has given so far; and the margin that is kept on top of the guard."""
        self._start_afresh(lost_capacity=False)
        self._steady_readings = self._failures = 0
        self._has_reported = False
        """Whether anything was reported since the watch last said that it is only watching."""
        self._restart_detector()

    def _start_afresh(self, *, lost_capacity: bool) -> None:
        """Measure any later recovery of the plant from its present state."""
        self._lost_capacity, self._recovered = lost_capacity, False
        self._worst_db = {fiber: each.snr_db for fiber, each in self._loop.estimates.loaded_fibers().items()}
        """Each fibre's lowest SNR since capacity was last given up or looked for."""

    async def run(self, idle: Pause) -> NoReturn:
        """Read the receivers at each interval, until cancelled. After a failure it waits, and tries again."""
        controller, interval_s = self._controller, self._plant.settings.interval_s
        controller.progress("watching")
        while True:
            await idle(controller.inventory.waits.sample_s if interval_s is None else interval_s)
            try:
                await self._read_once()
            except StateError:
                raise
            except TightwaveError as error:
                if not self._failures:
                    self._plant.record("wait", f"cannot act, and will try again: {error}", accepted=False)
                    self._has_reported = True
                self._failures, self._steady_readings = self._failures + 1, 0
            if self._has_reported:
                self._has_reported = False
                controller.progress("watching again")

    async def _read_once(self) -> None:
        """Take one reading, and respond if the plant has changed or has been steady for long enough."""
        plant, controller, hold = self._plant, self._controller, self._plant.settings.hold_readings
        self._steady_readings += 1
        if waited := self._steady_readings >= hold:
            self._reserve_db = 0.0
        if self._failures:
            if self._steady_readings >= min(2**self._failures, _LONGEST_WAIT * hold):
                await self._respond()
            return
        measured = await controller.measure()
        if plant.changed_by_others:
            await controller.recover()
            if not controller.store.pending():
                await controller.pause(controller.inventory.waits.settle_s)
                await self._respond()
        elif change := self._detector.add(measured.lightpaths):
            if change is not PlantChange.RECEIVER:
                self._steady_readings = 0
            await self._respond()
        elif waited and (self._recovered or self._lost_capacity) and plant.reads_everything:
            await self._respond(seek_capacity=True)
        elif waited and plant.cut:
            self._steady_readings = 0
            if plant.cut != await controller.failed_links(plant.survey, measured):
                await self._respond()

    async def _respond(self, *, seek_capacity: bool = False) -> None:
        """Fit the model again, restore any margin that is short, and then look for capacity if that is due."""
        self._has_reported = True
        self._controller.progress("looking for more capacity" if seek_capacity else "reading the plant afresh")
        newly_cut = await self._reassess()
        if not self._plant.lit:  # torn down by someone else
            self._start_afresh(lost_capacity=False)
        else:
            if self._loop.is_short():
                restored = await self._restore_margin()
                seek_capacity &= self._recovered and not restored
            # A lightpath that cannot be read cannot be protected, so capacity waits until it can.
            if newly_cut or (seek_capacity and self._plant.reads_everything):
                await self._seek_capacity()
        self._failures = 0

    async def _reassess(self) -> bool:
        """Read the plant afresh and fit the model again. Returns whether a link is newly cut.

        The readings that raised the alarm are not used, because they were selected for being extreme.
        """
        plant, loop = self._plant, self._loop
        was_cut, was_unread, changed_by_others = (
            plant.cut,
            {path.id for path in plant.batch.unread},
            plant.changed_by_others,
        )
        if changed_by_others:
            loop.best_layout, self._best = (), (0, 0.0)
        await plant.refresh(after_change=True)
        await loop.learn()
        self._restart_detector()
        plant.renew_interruptions()
        self._recovered |= bool(set(was_cut).difference(plant.cut))
        for fiber, now in loop.estimates.loaded_fibers().items():
            self._worst_db[fiber] = worst_db = min(self._worst_db.get(fiber, now.snr_db), now.snr_db)
            self._recovered |= bool(now.snr_db - worst_db > _LEAST_RECOVERY_DB + now.sigma_db)
        if newly_cut := [link for link in plant.cut if link not in was_cut]:
            self._lost_capacity = True
            loop.record("cut", f"cut: {', '.join(newly_cut)}", False)
        elif missing := plant.unread(was_unread):
            loop.record("wait", f"{len(missing)} readings are missing, first {missing[0]}", False)
        return bool(newly_cut)

    async def _restore_margin(self) -> bool:
        """Take a step that restores the guard with a reserve. Returns whether there was such a step."""
        loop, self._steady_readings = self._loop, 0
        self._reserve_db = min(self._reserve_db + _RESERVE_DB, _MOST_RESERVE_DB)
        if step := await loop.decide(restoring=True, reserve_db=self._reserve_db, urgent=True):
            if loop.score.gains_on(step.score, 0):
                self._start_afresh(lost_capacity=True)
            await self._take(step)
        else:
            self._lost_capacity = False  # Capacity that was given up for it is not sought until a link recovers.
            loop.record("wait", "a lightpath misses its guard, and no step that is allowed restores it", False)
        return step is not None

    async def _seek_capacity(self) -> None:
        """Take a step that gains throughput, if there is one. It keeps a reserve unless a link has recovered."""
        loop, was = self._loop, self._loop.score
        step = await loop.decide(reserve_db=0.0 if self._recovered else _RESERVE_DB, search_gain=_SEARCH_GAIN)
        if step:
            await self._take(step)
        if not loop.score.gains_on(was, 0):  # after a gain, the new readings may show that there is more
            self._start_afresh(lost_capacity=False)

    async def _take(self, step: Step) -> None:
        await self._loop.take(step, moving=True)
        self._steady_readings = 0
        self._restart_detector()

    def _restart_detector(self) -> None:
        """Make the latest fit the detector's reference, and remember the layout if it is the best so far."""
        loop = self._loop
        self._detector = ChangeDetector(self._plant.batch, loop.now.reading_db)
        if (reached := (loop.score.pairs, loop.score.gbps)) > self._best and not self._plant.cut:
            loop.best_layout, self._best = self._plant.lit, reached
