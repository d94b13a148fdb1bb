from support.lab import FOREIGN, configuration, device_entry, emulator_of, inventory_of, lightpath, plan_of, square
from support.outside import shared
from tightwave.controller import Lab
from tightwave.controller.controller import Controller
from tightwave.emulator import Emulator, EmulatorOptions
from tightwave.planner import PlanOptions, load_network, plan_network


async def test_an_undocumented_channel_is_found_and_planned_around(tmp_path):
    with emulator_of(square(foreign_channels=[FOREIGN])) as emulator:
        del emulator.inventory["network"]["foreign_channels"]
        found, theirs = configuration(emulator), set(emulator.margins_db())
        async with Lab(emulator.inventory, tmp_path) as lab:
            network = await lab.discover()
            (channel,) = network.foreign_channels
            assert ("".join(channel.route), channel.center_thz, channel.width_ghz) == ("ABC", 191.8, 50)
            await lab.apply(plan_network(network, PlanOptions(method="paper")))
            assert (await lab.status()).least_margin_db > 0
            await lab.teardown()
        assert configuration(emulator) == found
        assert not [outage for outage in emulator.outages() if outage.signal in theirs]


async def test_a_frequency_that_another_holds_in_a_bank_is_blocked_for_its_ports(tmp_path):
    nodes = [{"name": name, "ports": [{"count": 3, "bank": "one"}]} for name in "ABCD"]
    with emulator_of(square(nodes=nodes)) as emulator:
        async with Lab(emulator.inventory, tmp_path / "theirs") as other, Lab(emulator.inventory, tmp_path) as lab:
            await other.apply(plan_of(lightpath("AB", 0)))
            network = await lab.discover()
            (group,) = network.node_by_name["A"].ports
            assert (group.size, group.blocked_thz) == (2, ((191.325, 191.375),))
            await lab.apply(plan_network(network.replace(traffic=[{"a": "A", "b": "D"}]), PlanOptions(method="paper")))


async def test_teardown_passes_over_a_device_that_has_left_the_inventory(tmp_path):
    with emulator_of() as emulator:
        async with Lab(emulator.inventory, tmp_path) as lab:
            await lab.apply(plan_of(lightpath("AB", 0)))
        gone = device_entry(emulator, "B", roadm=False)
        remaining = [device for device in emulator.inventory["devices"] if device is not gone]
        async with Controller(inventory_of(emulator, devices=remaining), tmp_path) as controller:
            changes = await controller.preview_teardown()
            await controller.execute(changes)
            assert gone["name"] in changes.warnings[0]
            assert not controller.store.circuits()


def test_discovery_finds_the_link_between_two_third_party_roadms(tmp_path, cli):
    folder = shared("standards/samples/openroadm-2.2.1")
    saved = [path for name in ("ROADMA", "ROADMB") for path in folder.glob(f"*{name}*")]
    with Emulator(None, options=EmulatorOptions(saved=saved)) as emulator:
        inventory = emulator.write_inventory(tmp_path / "lab.json")
        outcome = cli("discover", "-i", inventory, "-o", tmp_path / "draft.json")
        refusal = cli("tune", "-i", inventory, "--yes")
    (link,) = load_network(tmp_path / "draft.json").links
    assert (link.a, link.b) == ("ROADM-A1", "ROADM-B1")
    assert "link lengths are guesses" in outcome.err
    assert "node ROADM-A1: its neighbour ROADM-C1 is not a ROADM of the inventory" in outcome.err
    assert refusal.code == 2
    assert "ROADM-A1 DEG1 - ROADM-B1 DEG1 has no fibre data" in refusal.err
