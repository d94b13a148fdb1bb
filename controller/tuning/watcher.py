"""Keeps the margins just enough while the plant moves: it gives capacity up at once, and takes it back late."""

from typing import NoReturn

import numpy as np

from tightwave.controller.change.session import Pause
from tightwave.controller.store.database import StateError
from tightwave.controller.tuning.calibrated_loop import CalibratedLoop
from tightwave.controller.tuning.shifts import Shift, ShiftDetector
from tightwave.controller.tuning.steps import Step, in_service
from tightwave.planner.errors import TightwaveError

TOLERANCE_DB = 0.1
"""A lightpath may miss its guard by this much, or by a quarter of the guard if that is less."""
RESERVE_DB = 0.15
"""On top of the guard after a fall, since the plant may fall further. A fall that goes on earns it again."""
MOST_RESERVE_DB = 0.45
LEAST_RECOVERY_DB = 0.05
SEARCH_GAIN = 0.025
"""A layout that is new, and so interrupts many lightpaths, must gain this share of the throughput."""
_LONGEST_WAIT = 10
"""After failures, in multiples of `hold_readings`."""


class Watcher:
    def __init__(self, loop: CalibratedLoop) -> None:
        self._loop, self._bench, self._controller = loop, loop.bench, loop.bench.controller
        self._tolerance_db = min(TOLERANCE_DB, self._bench.options.margin_db / 4)
        self._best_gbps = self._reserve_db = 0.0
        self._worst_db = loop.outline.link_snr_db()[0]
        """By link: the lowest SNR since capacity was last given up or looked for."""
        self._lost_capacity = self._recovered = False
        self._steady_readings = self._failures = 0
        self._restart_detector()

    async def run(self, idle: Pause) -> NoReturn:
        controller, interval_s = self._controller, self._bench.settings.interval_s
        controller.progress("watching")
        while True:
            await idle(controller.inventory.waits.sample_s if interval_s is None else interval_s)
            try:
                await self._read_once()
            except StateError:
                raise
            except TightwaveError as error:
                if not self._failures:
                    self._bench.record("wait", f"cannot act, and will try again: {error}", accepted=False)
                self._failures, self._steady_readings = self._failures + 1, 0

    async def _read_once(self) -> None:
        bench, controller, hold = self._bench, self._controller, self._bench.settings.hold_readings
        self._steady_readings += 1
        if waited := self._steady_readings >= hold:
            self._reserve_db = 0.0
        if self._failures:
            if self._steady_readings >= min(2**self._failures, _LONGEST_WAIT * hold):
                await self._respond()
            return
        measured = await controller.measure()
        if bench.overtaken:
            await controller.recover()
            if not controller.store.pending():
                await controller.pause(controller.inventory.waits.settle_s)
                await self._respond()
        elif shift := self._detector.add(measured.lightpaths):
            if shift is not Shift.RECEIVER:
                self._steady_readings = 0
            await self._respond()
        elif waited and (self._recovered or self._lost_capacity) and self._sees_everything:
            await self._respond(seek_capacity=True)
        elif waited and bench.cut:
            self._steady_readings = 0
            if bench.cut != await controller.failed_links(bench.survey, measured):
                await self._respond()

    @property
    def _sees_everything(self) -> bool:
        """A lightpath that cannot be read cannot be protected, so capacity waits until it can."""
        return not in_service(self._bench.batch.unread, self._bench.cut)

    async def _respond(self, *, seek_capacity: bool = False) -> None:
        loop = self._loop
        newly_cut = await self._take_stock()
        if not self._bench.lit:  # torn down by someone else
            self._lost_capacity = self._recovered = False
        elif loop.is_short(self._tolerance_db):
            await self._restore_margin()
            self._steady_readings = 0
        elif newly_cut or (seek_capacity and self._sees_everything):
            await self._seek_capacity()
        self._failures = 0

    async def _take_stock(self) -> bool:
        """Read afresh, since readings that raised an alarm are biased by that. Returns whether a link is newly cut."""
        bench, loop = self._bench, self._loop
        was_cut, was_unread, overtaken = bench.cut, {path.id for path in bench.batch.unread}, bench.overtaken
        if overtaken:
            loop.best_layout, self._best_gbps = (), 0.0
        await bench.look(after_change=True)
        await loop.learn()
        self._restart_detector()
        bench.renew_interruptions()
        snr_db, sigma_db = loop.outline.link_snr_db()
        self._worst_db = np.minimum(self._worst_db, snr_db)
        repaired = set(was_cut).difference(bench.cut)
        self._recovered |= bool(repaired or (snr_db - self._worst_db > LEAST_RECOVERY_DB + sigma_db).any())
        if newly_cut := [link for link in bench.cut if link not in was_cut]:
            self._lost_capacity = True
            loop.record("cut", f"cut: {', '.join(newly_cut)}", False)
        elif missing := bench.unread(was_unread):
            loop.record("wait", f"{len(missing)} readings are missing, first {missing[0]}", False)
        return bool(newly_cut)

    async def _restore_margin(self) -> None:
        loop = self._loop
        self._reserve_db = min(self._reserve_db + RESERVE_DB, MOST_RESERVE_DB)
        if step := await loop.decide(restoring=True, reserve_db=self._reserve_db, hurry=True):
            if loop.standing.gains_on(step.standing, 0):
                self._lost_capacity, self._recovered, self._worst_db = True, False, loop.outline.link_snr_db()[0]
            await self._take(step)
        else:
            loop.record("wait", "a lightpath misses its guard, and no step that is allowed restores it", False)

    async def _seek_capacity(self) -> None:
        loop, was = self._loop, self._loop.standing
        step = await loop.decide(reserve_db=0.0 if self._recovered else RESERVE_DB, search_gain=SEARCH_GAIN)
        if step:
            await self._take(step)
        if not loop.standing.gains_on(was, 0):  # after a gain, the new readings may show that there is more
            self._lost_capacity, self._recovered, self._worst_db = False, False, loop.outline.link_snr_db()[0]

    async def _take(self, step: Step) -> None:
        await self._loop.take(step, moving=True)
        self._steady_readings = 0
        self._restart_detector()

    def _restart_detector(self) -> None:
        loop = self._loop
        self._detector = ShiftDetector(self._bench.batch, loop.now.reading_db)
        if loop.standing.throughput_gbps > self._best_gbps and not self._bench.cut:
            loop.best_layout, self._best_gbps = self._bench.lit, loop.standing.throughput_gbps
