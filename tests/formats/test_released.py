"""What a release wrote opens whole in every later one. The files in the numbered folders never change."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from support.lab import FOREIGN, rig, square
from support.release import holds
from support.use_cases import apply, rollback
from tightwave.controller.topology.inventory import load_inventory
from tightwave.planner import load_network, load_plan

FIRST = Path(__file__).parent / "1"


@pytest.mark.parametrize(
    ("name", "load"), [("network.json", load_network), ("status.json", load_plan), ("inventory.json", load_inventory)]
)
def test_every_value_of_a_file_is_kept(name, load):
    assert holds(load(FIRST / name).model_dump(mode="json"), json.loads((FIRST / name).read_text()))


async def test_a_state_database_still_drives_its_testbed(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript((FIRST / "state.sql").read_text())
    network = square(foreign_channels=[FOREIGN], nodes=[{"name": name, "ports": 2} for name in "ABCD"])
    async with rig(tmp_path, network) as lab:
        controller = lab.controller
        assert len(controller.store.baselines()) == 2
        stored = controller.store.plan()
        assert (stored.capacity_gbps, stored.lightpaths[0].power_dbm) == (400, controller.store.circuits()[0].power_dbm)
        assert controller.stored_topology().network.links == network.links
        assert controller.calibrated((await controller.survey()).network).transceiver_snr_db == 23
        (path,) = (await apply(controller, controller.store.plan())).lightpaths
        assert (path.route, path.mode, path.pinned) == (("A", "B", "C"), "200G", True)
        await rollback(controller, 1)
        assert [path.route for path in (await controller.status()).lightpaths if path.snr_db] == [("A", "B")]
