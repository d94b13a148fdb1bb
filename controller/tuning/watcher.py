"""Keeps the margins just enough while the plant moves: it gives capacity up at once, and takes it back late."""

from typing import NoReturn

import numpy as np

from tightwave.controller.change.session import Pause
from tightwave.controller.store.database import StateError
from tightwave.controller.tuning.calibrated_loop import CalibratedLoop
from tightwave.controller.tuning.shifts import WINDOWS, Shift, ShiftDetector
from tightwave.controller.tuning.steps import in_service
from tightwave.planner.errors import TightwaveError

TOLERANCE_DB = 0.1
"""A lightpath may miss its guard by this much, or by a quarter of the guard if that is less."""
RESERVE_DB = 0.15
"""On top of the guard after a fall, since the plant may fall further. A fall that goes on earns it again."""
MOST_RESERVE_DB = 0.45
LEAST_RECOVERY_DB = 0.05
SEARCH_GAIN = 0.025
"""A layout that is new, and so interrupts many lightpaths, must gain this share of the throughput."""


class Watcher:
    def __init__(self, loop: CalibratedLoop) -> None:
        self._loop, self._bench, self._controller = loop, loop.bench, loop.bench.controller
        self._tolerance_db = min(TOLERANCE_DB, self._bench.options.margin_db / 4)
        self._best_gbps = 0.0
        self._worst_db = loop.outline.link_snr_db()[0]
        """By link: the lowest SNR since capacity was last looked for."""
        self._gave_up_capacity = self._recovered = self._failed = False
        self._steady_readings = 0
        self._reserve_db = 0.0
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
                if not self._failed:
                    self._bench.record("wait", f"cannot act, and will try again: {error}", accepted=False)
                self._failed, self._steady_readings = True, 0

    async def _read_once(self) -> None:
        bench = self._bench
        self._steady_readings += 1
        waited = self._steady_readings >= bench.settings.hold_readings
        if waited:
            self._reserve_db = 0.0
        if self._failed:
            if self._steady_readings >= min(WINDOWS):
                await self._respond()
            return
        measured = await self._controller.measure()
        if bench.overtaken:
            if not self._controller.store.pending():
                await self._controller.pause(self._controller.inventory.waits.settle_s)
                await self._respond()
        elif shift := self._detector.add(measured.lightpaths):
            if shift is not Shift.RECEIVER:
                self._steady_readings = 0
            await self._respond()
        elif waited and (self._recovered or self._gave_up_capacity):
            await self._respond(seek_capacity=True)
        elif waited and bench.cut:
            self._steady_readings = 0
            if bench.cut != await self._controller.failed_links(bench.survey, measured):
                await self._respond()

    async def _respond(self, *, seek_capacity: bool = False) -> None:
        """Read afresh, since the readings that raised an alarm are biased by that, and act on the new fit."""
        bench, loop = self._bench, self._loop
        was_cut, was_unread = bench.cut, {path.id for path in bench.batch.unread}
        if bench.overtaken:
            loop.best_layout, self._best_gbps = (), 0.0
        await bench.look(after_change=True)
        await loop.learn()
        self._restart_detector()
        bench.renew_interruptions()
        snr_db, sigma_db = loop.outline.link_snr_db()
        self._worst_db = np.minimum(self._worst_db, snr_db)
        self._recovered |= bool((snr_db - self._worst_db > LEAST_RECOVERY_DB + sigma_db).any())
        newly_cut = [link for link in bench.cut if link not in was_cut]
        if newly_cut:
            loop.record("cut", f"cut: {', '.join(newly_cut)}", False)
        elif missing := bench.unread(was_unread):
            loop.record("wait", f"{len(missing)} readings are missing, first {missing[0]}", False)
        self._recovered |= bool(set(was_cut).difference(bench.cut) or (was_unread and not bench.batch.unread))

        step = None
        if loop.is_short(self._tolerance_db) and not newly_cut:
            self._reserve_db = min(self._reserve_db + RESERVE_DB, MOST_RESERVE_DB)
            step = await loop.decide(restoring=True, reserve_db=self._reserve_db, hurry=True)
            if step is None:
                loop.record("wait", "a lightpath misses its guard, and no step that is allowed restores it", False)
            elif step.standing.throughput_gbps < loop.standing.throughput_gbps:
                self._gave_up_capacity, self._recovered, self._worst_db = True, False, snr_db
        elif newly_cut or seek_capacity:
            # A neighbour that cannot be read cannot be protected, so capacity waits until it can.
            if not in_service(bench.batch.unread, bench.cut) or newly_cut:
                reserve_db = 0.0 if self._recovered else RESERVE_DB
                step = await loop.decide(reserve_db=reserve_db, search_gain=SEARCH_GAIN)
            self._gave_up_capacity, self._recovered, self._worst_db = False, False, snr_db
        if step:
            was = loop.standing
            if await loop.take(step, moving=True) and loop.standing.gains_on(was, 0):
                self._recovered = True  # its readings may show that there is more to take
            self._steady_readings = 0
            self._restart_detector()
        self._failed = False

    def _restart_detector(self) -> None:
        loop = self._loop
        self._detector = ShiftDetector(self._bench.batch, loop.now.reading_db)
        if loop.standing.throughput_gbps > self._best_gbps and not self._bench.cut:
            loop.best_layout, self._best_gbps = self._bench.lit, loop.standing.throughput_gbps
