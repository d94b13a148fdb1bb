"""Case D3 in the closed loop: receivers that flatter themselves, judged by the emulator's own record."""

import numpy as np
import pytest

from support.lab import lightpath, plan_of
from support.plants import LINE, TRIANGLE, plant_of, random_plant
from tightwave.controller.estimation.batches import average
from tightwave.controller.tuning.run import tune
from tightwave.controller.tuning.watcher import ChangeDetector, PlantChange
from tightwave.planner.model.plan import Reading
from tightwave.planner.rmsa.options import PlanOptions

OPTIONS = PlanOptions(iterations=40_000, time_limit_s=600)
WITH_LIMITS = LINE.replace(modes=[mode.replace(threshold_refers_to="line", fec_limit_ber=0.02) for mode in LINE.modes])


async def tuned_gbps(state, network, transponders):
    options = {"seed": 1, "transponders": transponders, "realistic": True}
    async with plant_of(state / transponders, network, random_plant(network, 1), **options) as plant:
        after = (await tune(plant.controller, OPTIONS)).after
        assert plant.least_margin_db() > 0.3
        assert not plant.harmed()
    named = {name for path in after.lightpaths for reading in path.readings for name in reading.distrusted}
    assert named - {"osnr"} == ({"esnr"} if transponders == "galileo" else set())
    return after.throughput_gbps


@pytest.mark.parametrize(("network", "kinds"), [(TRIANGLE, ["galileo", "router-zr"]), (WITH_LIMITS, ["galileo"])])
async def test_d3_tuning_is_as_safe_and_carries_as_much_as_with_honest_transponders(tmp_path, network, kinds):
    honest_gbps = await tuned_gbps(tmp_path, network, "openconfig")
    for kind in kinds:
        assert await tuned_gbps(tmp_path, network, kind) == pytest.approx(honest_gbps, rel=0.03)


def read_as(snr_db, saturated):
    readings = Reading(node="A", snr_db=snr_db, saturated=saturated), Reading(node="B", snr_db=15)
    return [lightpath("AB", 0, links=("A-B",), readings=readings, snr_db=min(snr_db, 15))]


def test_a_saturated_reading_counts_as_read_but_is_neither_fitted_nor_watched():
    batch = average([plan_of(*read_as(16.9, True))] * 2)
    assert (batch.unread, np.isnan(batch.snr_db).tolist()) == ([], [True, False])
    detector = ChangeDetector(batch, np.array([22.0, 15.0]))
    assert not any(detector.add(read_as(16.9, True)) for _ in range(15))
    assert [detector.add(read_as(14, False)) for _ in range(3)][-1] in (PlantChange.LINK, PlantChange.RECEIVER)
