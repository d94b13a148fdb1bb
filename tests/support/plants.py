"""Plants that differ from their documents, under a controller whose waits move the emulator's clock."""

import asyncio
import random
from contextlib import asynccontextmanager
from dataclasses import dataclass, field

from support.lab import emulator_of, inventory_of
from tightwave.controller.controller import Controller
from tightwave.controller.tuning.run import watch
from tightwave.emulator import Effects, Emulator, Fault, ManualClock
from tightwave.planner.io.network_file import load_network

TESTBED = load_network("testbed5")
TRIANGLE = TESTBED.replace(
    spectrum={"slots": 16},
    links=[{"a": a, "b": b, "km": km} for a, b, km in (("A", "B", 160), ("B", "C", 480), ("A", "C", 640))],
    modes=[mode for mode in TESTBED.modes if mode.baud_gbd == 32],
    nodes=[{"name": name, "ports": 8} for name in "ABC"],
)
LINE = TRIANGLE.replace(links=[{"a": "A", "b": "B", "km": 250, "max_span_km": 125}], nodes=TRIANGLE.nodes[:2])
LONG_WAY = TRIANGLE.replace(
    spectrum={"slots": 32},
    nodes=[{"name": name, "ports": 24} for name in "ABC"],
    links=[{"a": a, "b": b, "km": km} for a, b, km in (("A", "B", 80), ("B", "C", 1200), ("A", "C", 160))],
)
SHORT_CUT = LONG_WAY.replace(links=[*LONG_WAY.links, {"a": "B", "b": "D", "km": 80}, {"a": "D", "b": "C", "km": 80}])
EFFECTS = Effects(ripple_db=0.5, tilt_db=1, filter_db=0.15, transceiver_db=0.5, drift_db=0.2, ageing_db_per_day=0.05)
WAITS = {"transmitter_s": 120, "hop_s": 20, "settle_s": 70, "sample_s": 10, "light_s": 300, "stale_s": 86_400}
"""Those of real equipment. They cost nothing, since they pass on the emulator's clock."""
INTERVAL_S = 60
"""Between the readings of a watch."""


def random_plant(network, seed):
    """Each link's loss is off by up to 0.025 dB/km, its noise figure by 1.5 dB and its γ by 15%, either way."""
    chance, fiber = random.Random(seed), network.fiber
    links = [
        link.replace(
            loss_db_per_km=fiber.loss_db_per_km + chance.uniform(-0.025, 0.025),
            noise_figure_db=network.amplifier.noise_figure_db + chance.uniform(-1.5, 1.5),
            gamma_per_w_km=fiber.gamma_per_w_km * chance.uniform(0.85, 1.15),
        )
        for link in network.links
    ]
    return network.replace(links=links, transceiver_snr_db=network.transceiver_snr_db + chance.uniform(-1, 1))


@dataclass
class Plant:
    emulator: Emulator
    clock: ManualClock
    controller: Controller = field(init=False)
    on_pause: object = None
    """Called after each of the controller's waits."""

    async def pause(self, seconds):
        self.clock.advance(seconds)
        if self.on_pause:
            self.on_pause()
        await asyncio.sleep(0)

    def harmed(self):
        """By the emulator's record: what was dark or under its threshold, other than by a change to itself."""
        return [outage for outage in self.emulator.outages() if outage.cause not in ("own-change", "lit-low")]

    def least_margin_db(self):
        return min(self.emulator.margins_db().values())

    def add_loss(self, link, loss_db):
        self.emulator.inject(Fault(kind="loss", link=link, loss_db=max(loss_db, 0)))

    def decisions(self):
        return self.controller.store.events(kind="decision")[::-1]

    async def watch(self, options, settings, readings, script=lambda reading: None):
        """Tune, then watch for the time of so many readings, and return the throughput and revision at its start.

        `script` is told after each wait how many readings' time has passed.
        """
        start = {}

        def on_progress(message):
            if message == "watching":
                store = self.controller.store
                start.update(time_s=self.clock(), gbps=store.plan().throughput_gbps, revision=store.newest())

        def on_pause():
            if start and not task.cancelling():
                reading = (self.clock() - start["time_s"]) / INTERVAL_S
                task.cancel() if reading > readings else script(reading)

        self.controller.progress, self.on_pause = on_progress, on_pause
        task = asyncio.create_task(watch(self.controller, options, settings.replace(interval_s=INTERVAL_S)))
        await asyncio.wait([task])
        self.on_pause = None
        if not task.cancelled():
            task.result()
        return start["gbps"], start["revision"]


@asynccontextmanager
async def plant_of(state, network, truth=None, **options):
    clock = ManualClock()
    async with emulator_of(network, truth, clock=clock, settle_s=60, **options) as emulator:
        plant = Plant(emulator, clock)
        async with Controller(inventory_of(emulator, WAITS), state, pause=plant.pause) as plant.controller:
            yield plant


def rise_and_fall(plant, link, ramp_readings, top_db=3.0):
    """A script for `Plant.watch`: one span's loss rises, stays for half as long, and falls again."""

    def script(reading):
        share = min(reading / ramp_readings, 1, 2.5 - reading / ramp_readings)
        plant.add_loss(link, round(top_db * share, 1))

    return script
