"""A receiver whose only error rate is its FEC's counter, as in OpenROADM 2.2.1 and 7.1."""

import time

import pytest

from support.lab import lightpath, plan_of, rig
from support.use_cases import apply
from tightwave.drivers.device import Device
from tightwave.drivers.quality import Readings


@pytest.mark.parametrize(("settle_s", "reads_of_each_end"), [(0, 1), (600, 2)])
async def test_counters_cap_an_osnr_and_are_counted_afresh_only_after_a_change_and_its_settling(
    tmp_path, monkeypatch, settle_s, reads_of_each_end
):
    reads = []

    async def receivers(device, ports):
        reads.append(device.name)
        now_s = time.monotonic()
        counters = {"15min": 1.571e-3 * 256e9 * now_s}
        return {port: Readings({"osnr": 32.5}, -5, corrected_bits=counters, counted_at_s=now_s) for port in ports}

    async with rig(tmp_path, waits={"sample_s": 0, "settle_s": settle_s}) as lab:
        monkeypatch.setattr(Device, "receivers", receivers)
        for channel in (0, 1):
            reads.clear()
            await apply(lab.controller, plan_of(lightpath("AB", channel)))
            assert len(reads) >= 2 * 3  # the wait for light, and then two counts
            for _ in range(2):
                reads.clear()
                (path,) = (await lab.controller.measure()).lightpaths
                assert (path.snr_db, len(reads)) == (pytest.approx(16.1, abs=0.05), 2 * reads_of_each_end)
