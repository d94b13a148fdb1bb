import asyncio

import pytest

from support.lab import configuration, lightpath, plan_of, rig, square
from support.use_cases import apply, teardown
from tightwave.emulator.registry import registered
from tightwave.planner import PlanOptions
from tightwave.planner.model.units import to_linear

STANDARD = [name for name in registered("transponder") if name.startswith("open")]  # makes are tested apart
PAIRINGS = [(roadm, transponder) for roadm in registered("roadm") for transponder in STANDARD]


@pytest.mark.parametrize(("roadms", "transponders"), [*PAIRINGS, ("mixed", "mixed")])
async def test_provision_measure_and_tear_down(tmp_path, roadms, transponders):
    network = square(nodes=[{"name": name, "ports": 3} for name in "ABCD"])
    options = {"roadms": roadms, "transponders": transponders, "datastores": "mixed", "noise_db": 0}
    async with rig(tmp_path, network, **options) as lab:
        found = configuration(lab.emulator)
        discovered = (await lab.controller.survey()).network
        assert discovered.links == network.links
        plan = await apply(lab.controller, await lab.controller.plan(discovered, PlanOptions(method="paper")))
        status = await lab.controller.status()
        assert len(status.lightpaths) == 6
        assert not status.drift
        for planned, measured in zip(plan.lightpaths, status.lightpaths, strict=True):
            # The figures come in tenths. Taking the transceivers' noise off an ESNR magnifies its rounding.
            on_line = discovered.mode_by_id[planned.mode].threshold_refers_to == "line"
            magnified = 1 + on_line * to_linear(planned.snr_db - network.transceiver_snr_db)
            assert measured.snr_db == pytest.approx(planned.snr_db, abs=0.051 * magnified)
        assert (await lab.controller.preview(plan)).empty
        await teardown(lab.controller)
        assert configuration(lab.emulator) == found


@pytest.mark.parametrize("roadms", ["openroadm-2.2.1", "openroadm-7.1"])
async def test_degrees_without_base_interfaces_get_them(tmp_path, roadms):
    async with rig(tmp_path, roadms=roadms, base_interfaces=False) as lab:
        await apply(lab.controller, plan_of(lightpath("ABC", 0)))
        assert (await lab.controller.status()).least_margin_db > 0


async def test_readings_come_by_gnmi_where_it_is_offered(tmp_path):
    async with rig(tmp_path, gnmi="tls") as lab:
        await apply(lab.controller, plan_of(lightpath("ABC", 0)))
        async with asyncio.timeout(60):  # on a busy machine the stream may lapse, and NETCONF stands in meanwhile
            while True:
                (path,) = (await lab.controller.status()).lightpaths
                if {reading.source for reading in path.readings} == {"esnr by gnmi"}:
                    break
        assert all(reading.snr_db for reading in path.readings)
