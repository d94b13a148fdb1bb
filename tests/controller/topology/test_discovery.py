from dataclasses import replace
from types import SimpleNamespace

import pytest

from support.lab import square
from tightwave.controller.topology.discovery import discover, with_launch_levels
from tightwave.controller.topology.inventory import Inventory
from tightwave.controller.topology.power_rule import target_power_dbm
from tightwave.controller.topology.span_loss import Written, find_span_losses
from tightwave.controller.topology.topology import Topology
from tightwave.drivers.model import AddDropPort, Capability, Degree, Description, LinePort, Neighbour
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.spectrum import Grid

MODE = square().modes[0]
ABLE = {"dialect": "any", "capabilities": frozenset(Capability)}
LOGIN = {"host": "localhost", "username": "lab"}


def roadm(name, *facing, grid=None):
    degrees = [Degree(f"DEG{n}", (f"eth{n}",), far and Neighbour(*far), grid) for n, far in enumerate(facing, 1)]
    ports = tuple(AddDropPort(f"PP{n}", bank="SRG1", max_input_dbm=3) for n in (1, 2))
    seen = tuple(far[0] for far in facing if far)
    return Description(**ABLE, node_id=name, degrees=tuple(degrees), add_drop_ports=ports, neighbours=seen)


def shelf(**modes):
    ports = tuple(LinePort(f"L{n}", tuple(modes), power_range_dbm=(-10, 5)) for n in (1, 2))
    return Description(**ABLE, line_ports=ports, modes=modes)


def found(devices=None, settings=None, span_loss_db=None, remembered=None, **inventory):
    devices = {"A": roadm("A", ("B", "eth1")), "B": roadm("B", ("A", "eth1"))} | (devices or {})
    devices = {"xA": shelf(m1=MODE), "xB": shelf(m7=MODE)} | devices
    patches = {
        name: [{"port": f"L{n}", "roadm": name[1], "roadm_port": f"PP{n}"} for n in (1, 2)] for name in ("xA", "xB")
    }
    entries = [{"name": n, "patches": patches.get(n, [])} | LOGIN | (settings or {}).get(n, {}) for n in devices]
    document = {"devices": entries, "network": {"links": [{"a": "A", "b": "B", "km": 80}]}} | inventory
    held = {
        name: SimpleNamespace(span_loss_db=(span_loss_db or {}).get(name, {}), receive_loss_db={}) for name in devices
    }
    inventory = Inventory.model_validate(document)
    topology = discover(inventory, devices, remembered)
    return with_launch_levels(inventory, topology, find_span_losses(topology, held, {}, Written(), None), {})


def test_ports_carry_what_both_the_transponder_and_the_roadm_allow():
    topology = found()
    (group,) = topology.network.node_by_name["A"].ports
    assert (group.names, group.bank, group.tx_power_range_dbm) == (("xA/L1", "xA/L2"), "SRG1", (-10, 3))
    assert topology.mode_sets[topology.terminals["xB/L1"].mode_set] == {"100G": "m7"}
    assert topology.notes == ()


def test_only_granted_ports_are_offered():
    topology = found(settings={"xA": {"granted_ports": ["L2"]}, "B": {"granted_ports": ["DEG*", "PP1"]}})
    assert set(topology.terminals) == {"xA/L2", "xB/L1"}


def test_strangers_and_one_sided_links_are_reported():
    topology = found({"A": roadm("A", ("B", "eth1"), ("elsewhere", "x")), "B": roadm("B", None)})
    assert topology.degrees == {"A-B": {"A": "DEG1", "B": "DEG1"}}
    assert topology.notes == (
        "node A: its neighbour elsewhere is not a ROADM of the inventory",
        "the link A DEG1 - B DEG1 is seen from A only",
    )


def test_a_link_without_fibre_data_is_named_and_never_guessed():
    with pytest.raises(InputError, match=r"A DEG1 - B DEG1 has no fibre data"):
        found(network=None)


def test_a_link_that_lldp_has_lost_stays_known():
    silent = {"A": roadm("A", None), "B": roadm("B", None)}
    assert found(silent, remembered=found()).notes == ("link A-B: LLDP no longer shows it",)
    with pytest.raises(InputError, match="LLDP does not show it"):
        found(silent)


def test_parallel_fibres_need_cabling_that_agrees_with_lldp():
    twins = {"A": roadm("A", ("B", "eth2"), ("B", "eth1")), "B": roadm("B", ("A", "eth2"), ("A", "eth1"))}
    network = {"links": [{"a": "A", "b": "B", "km": 80}, {"a": "A", "b": "B", "km": 200}]}
    with pytest.raises(InputError, match="parallel fibres"):
        found(twins, network=network)
    with pytest.raises(InputError, match="LLDP shows"):
        found(twins, network=network, cabling=[{"link": "A-B", "a_degree": "DEG1", "b_degree": "DEG1"}])
    topology = found(twins, network=network, cabling=[{"link": "A-B", "a_degree": "DEG1", "b_degree": "DEG2"}])
    assert topology.degrees["A-B#2"] == {"A": "DEG2", "B": "DEG1"}


def test_modes_of_one_group_become_one_with_the_stricter_threshold():
    ours, theirs = MODE.replace(group="ZR"), MODE.replace(id="5003", group="ZR", required_snr_db=8)
    (mode,) = found({"xA": shelf(m1=ours), "xB": shelf(m7=theirs)}).network.modes
    assert (mode.id, mode.required_snr_db) == ("100G", 8)


def test_unlike_modes_with_one_id_stay_apart():
    network = found({"xB": shelf(m7=MODE.replace(rate_gbps=150))}).network
    assert [node.ports[0].modes for node in network.nodes] == [("100G",), ("100G~1",)]


def test_a_node_has_the_grid_that_all_its_degrees_allow():
    fixed = Grid(center_step_ghz=50, width_step_ghz=50, max_width_ghz=50)
    topology = found({"A": roadm("A", ("B", "eth1"), grid=fixed)}, {"A": {"grid": {"min_width_ghz": 37.5}}})
    assert topology.network.node_by_name["A"].grid == fixed.replace(min_width_ghz=37.5)


@pytest.mark.parametrize(("loss_db", "power_dbm"), [(2, -7), (6, -3), (8, -3), (17, 0), (23, 2), (27, 2)])
def test_the_span_loss_rule(loss_db, power_dbm):
    assert target_power_dbm(loss_db, 50) == pytest.approx(power_dbm)
    assert target_power_dbm(loss_db, 100) == pytest.approx(power_dbm + 3.01, abs=0.001)


def test_the_span_loss_rule_is_the_default_and_the_ceiling():
    network = found(span_loss_db={"A": {"DEG1": 17.0}, "B": {"DEG1": 20.0}}).network
    assert network.psd_limits() == pytest.approx((1000 / 32, 1000 / 32))
    ranged = {"links": [{"a": "A", "b": "B", "km": 80}], "psd_range_uw_per_ghz": [8, 40]}
    assert found(span_loss_db={"A": {"DEG1": 17.0}}, network=ranged).network.psd_limits() == (8, 31.25)
    assert found(span_loss_db={"A": {"DEG1": 17.0}}, network=ranged, power_ceiling="none").network.psd_limits()[1] == 40
    lossy = found(span_loss_db={"A": {"DEG1": 28.0}}).network
    assert lossy.is_down(lossy.links[0])


def test_a_patch_to_a_port_that_does_not_exist_is_named():
    with pytest.raises(InputError, match=r"device xA: patches\[0\]: A has no add/drop port 'PP9'"):
        found(settings={"xA": {"patches": [{"port": "L1", "roadm": "A", "roadm_port": "PP9"}]}})


def test_a_port_that_goes_missing_later_is_left_out_until_it_is_back():
    pulled = {"xA": replace(shelf(m1=MODE), line_ports=shelf(m1=MODE).line_ports[1:])}
    topology = found()
    for _ in range(2):
        topology = found(pulled, remembered=topology)
        assert set(topology.terminals) == {"xA/L2", "xB/L1", "xB/L2"}
        assert "device xA: patches[0]: it has no line port 'L1'" in topology.notes[0]
    assert found(remembered=topology) == found()
    stored = Topology.model_validate_json(topology.model_dump_json(exclude_unset=True))
    with pytest.raises(InputError, match="it has no line port 'L1'"):  # the inventory may have been edited since
        found(pulled, remembered=stored)


def triangle(**changes):
    devices = {name: roadm(name, None, None) for name in "ABC"} | changes.pop("devices", {})
    network = {"links": [{"a": a, "b": b, "km": 80} for a, b in ("AB", "BC", "CA")]}
    cabling = [{"link": link, "a_degree": "DEG1", "b_degree": "DEG2"} for link in ("A-B", "B-C", "C-A")]
    return found(devices, network=network, cabling=cabling, **changes)


def test_a_cabled_degree_that_goes_missing_later_takes_only_its_link_away():
    pulled = {"C": roadm("C", None)}
    topology = triangle(devices=pulled, remembered=triangle())
    assert set(topology.degrees) == {"A-B", "C-A"}
    (note,) = topology.notes
    assert note.startswith("cabling[1]: node C has no degree 'DEG2'")
    with pytest.raises(InputError, match=r"inventory: cabling\[1\]: node C has no degree"):
        triangle(devices=pulled)


@pytest.mark.parametrize("lacking", [Capability.SWITCH, Capability.LEVEL])
def test_no_link_is_used_at_a_roadm_whose_driver_cannot_switch_and_level(lacking):
    def without(description):
        return replace(description, capabilities=description.capabilities - {lacking})

    topology = triangle(devices={"C": without(roadm("C", None, None))})
    assert set(topology.degrees) == {"A-B"}
    assert f"link B-C is left out: the driver 'any' of device C cannot {lacking}" in topology.notes
    with pytest.raises(InputError, match=f"no link can be used: the driver 'any' of device B cannot {lacking}"):
        found({"B": without(roadm("B", ("A", "eth1")))})


def test_the_ports_of_a_driver_that_cannot_transmit_are_not_used():
    topology = found({"xB": replace(shelf(m7=MODE), capabilities=frozenset())})
    assert set(topology.terminals) == {"xA/L1", "xA/L2"}
    assert topology.notes == ("device xB is not used: its driver 'any' cannot transmit",)
