"""Transmitters have their own power, and each link its own launch level from its measured span loss."""

import re

import pytest
from lxml import etree

from support.lab import (
    FOREIGN,
    configuration,
    device_entry,
    emulator_of,
    inventory_of,
    lightpath,
    plain_client,
    plan_of,
    rig,
    square,
)
from support.outside import shared
from support.use_cases import add_service, adopt, apply, rollback, teardown
from tightwave.controller.app import changes, observation, tuning
from tightwave.controller.app.context import Context
from tightwave.controller.app.requests import ApplyOptions
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.controller.topology.inventory import Inventory
from tightwave.controller.topology.power_rule import target_power_dbm
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.drivers.transport.netconf.datastore import Datastore
from tightwave.emulator import Emulator, EmulatorOptions, Fault
from tightwave.planner import PlanOptions, plan_network
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.units import snr_to_osnr_db, to_db, to_linear
from tightwave.planner.qot.budget import noise_budget

PAPER = PlanOptions(method="paper")
SEARCH = PlanOptions(iterations=1500)
CATALOG = "standards/samples/catalog/openroadm-18_0-optical-spec-9_0.json"


def line(*kms, **others):
    """Nodes A, B, C... with one span of 0.25 dB/km between each two, and as much power as the ceiling allows."""
    names = "ABCDE"[: len(kms) + 1]
    return square(
        **{
            "fiber": {"loss_db_per_km": 0.25, "max_span_km": 150},
            "launch_psd_uw_per_ghz": 100,
            "psd_range_uw_per_ghz": None,
            "links": [{"a": a, "b": b, "km": km} for a, b, km in zip(names, names[1:], kms, strict=False)],
            "nodes": [{"name": name, "ports": 3} for name in names],
        }
        | others
    )


def leaves(emulator, device, name):
    root = etree.fromstring(emulator.running_config(device).encode())
    return sorted(float(each.text) for each in root.iter(f"{{*}}{name}"))


def entries(emulator, **by_device):
    return [entry | by_device.get(entry["name"].replace("-", "_"), {}) for entry in emulator.inventory["devices"]]


async def at_ceiling(controller, route="AB", channel=0, mode="100G"):
    network = (await controller.survey()).network
    return plan_of(lightpath(route, channel, mode, psd=network.psd_limits()[1]))


async def test_d1_the_sample_devices_plan_on_one_span_of_every_loss(tmp_path):
    samples = shared("standards/samples/openroadm-2.2.1")
    (other := tmp_path / "XPDRB.xml").write_text((samples / "oper-XPDRA.xml").read_text().replace("XPDR-A1", "XPDR-B1"))
    saved = samples / "oper-ROADMA.xml", samples / "oper-ROADMB.xml", samples / "oper-XPDRA.xml", other
    with Emulator(None, None, EmulatorOptions(saved=saved)) as emulator:
        a, b, shelf_a, shelf_b = emulator.inventory["devices"]
        devices = [a | {"node": "A"}, b | {"node": "B"}] + [
            shelf | {"patches": [{"port": "XPDR1-NETWORK1", "roadm": roadm["name"], "roadm_port": "SRG1-PP1"}]}
            for shelf, roadm in ((shelf_a, a), (shelf_b, b))
        ]
        for loss_db in range(2, 28):
            network = {"links": [{"a": "A", "b": "B", "km": loss_db * 5, "max_span_km": 200}], "spectrum": {"slots": 8}}
            inventory = inventory_of(
                emulator, devices=devices, network=network, catalog_file=shared(CATALOG), power_ceiling="span-loss"
            )
            async with Controller(inventory, tmp_path / "state") as controller:
                survey = await controller.survey()
                (circuit,) = (await controller.preview(plan_network(survey.network, PAPER), survey=survey)).circuits
            assert circuit.launch_dbm == [pytest.approx(target_power_dbm(loss_db, 50), abs=0.01)]
            assert circuit.tx_power_dbm == (0, 0)
            assert {each.signal_width_mhz for _, each in circuit.connections} == {40_000}


async def test_d1_otsi_ports_carry_400g_on_spans_of_20_db(tmp_path):
    network = line(160, fiber={"loss_db_per_km": 0.25}, spectrum={"slots": 28})
    async with rig(tmp_path, network, transponders="openroadm-7.1-otsi") as lab:
        plan = await apply(lab.controller, plan_network((await lab.controller.survey()).network, PAPER))
        assert {path.mode for path in plan.lightpaths} == {"OR-W-400G-oFEC-63.1Gbd"}
        assert set(leaves(lab.emulator, "xpdr-A", "transmit-power")) == {0}
        assert all(
            3 < dbm <= target_power_dbm(20, 87.5) for dbm in leaves(lab.emulator, "roadm-A", "target-output-power")
        )
        assert min(lab.emulator.margins_db().values()) == pytest.approx(plan.least_margin_db, abs=0.1)


async def test_d1_a_weak_transmitter_is_levelled_as_far_as_the_add_port_has_gain(tmp_path):
    weak = [{"name": name, "ports": [{"count": 2, "tx_power_range_dbm": [-13, -9]}]} for name in "AB"]
    for gain_db, launch_dbm in ((None, 1.0), (6, -3.0)):
        async with rig(tmp_path / str(gain_db), line(80, nodes=weak), add_gain_db=gain_db) as lab:
            survey = await lab.controller.survey()
            plan = await apply(lab.controller, plan_network(survey.network, PAPER))
            assert set(leaves(lab.emulator, "xpdr-A", "target-output-power")) == {-9}
            assert set(leaves(lab.emulator, "roadm-A", "target-output-power")) == {launch_dbm}
            assert min(lab.emulator.margins_db().values()) == pytest.approx(plan.least_margin_db, abs=0.02)
            assert plan_network(survey.network, PAPER.replace(fixed_power=True)).lightpaths
            assert any("too weak" in note for note in survey.topology.notes) == bool(gain_db)


async def test_d1_the_inventory_gives_ports_their_range_and_modes(tmp_path):
    ports = [{"port": "och-*", "modes": ["100G"]}, {"port": "och-2", "tx_power_range_dbm": [-4, -2.54], "modes": ["2"]}]
    with emulator_of(line(80)) as emulator:
        devices = entries(emulator, xpdr_A={"tx_power_range_dbm": [-5, -1], "ports": ports})
        async with Controller(inventory_of(emulator, devices=devices), tmp_path) as controller:
            psd = (await controller.survey()).network.launch_psd_uw_per_ghz
            plan = await apply(controller, plan_of(lightpath("AB", 0, "200G", psd), lightpath("AB", 1, "100G", psd)))
            assert [path.ports[0] for path in plan.lightpaths] == ["xpdr-A/och-2", "xpdr-A/och-1"]
            assert leaves(emulator, "xpdr-A", "target-output-power") == [-2.6, -1]
        for entry, text in (
            ({"port": "och-9"}, "no line port 'och-9'"),
            ({"port": "*", "modes": ["9"]}, "no mode '9'"),
        ):
            devices = entries(emulator, xpdr_A={"ports": [entry]})
            async with Controller(inventory_of(emulator, devices=devices), tmp_path / "other") as controller:
                with pytest.raises(InputError, match=rf"device xpdr-A: ports\[0\]: it has {text}"):
                    await controller.survey()


async def test_each_link_has_its_own_level_and_the_model_knows_it(tmp_path):
    async with rig(tmp_path / "first", line(16, 92, 56, foreign_channels=[FOREIGN | {"psd_uw_per_ghz": 10}])) as lab:
        plan = await apply(lab.controller, await at_ceiling(lab.controller, "ABCD"))
        circuit = lab.controller.store.circuits()[0]
        assert circuit.launch_dbm == pytest.approx([-5, 2, -1], abs=0.011)
        assert set(circuit.launch_dbm[1:]) <= set(leaves(lab.emulator, "roadm-C", "target-output-power"))
        ours = [db for signal, db in lab.emulator.margins_db().items() if signal.mode == "100G"]
        assert -0.01 < min(ours) - plan.least_margin_db < 0.3  # the foreign channel's NLI is overstated
        assert not (await lab.controller.status()).drift
        async with Controller(inventory_of(lab.emulator), tmp_path / "lost") as second:
            await adopt(second)
            assert second.store.circuits()[0].launch_dbm == circuit.launch_dbm
            assert not (await second.status()).drift
            assert (await second.preview(second.store.plan())).empty


async def test_a_plan_that_was_made_for_the_weakest_link_still_applies(tmp_path):
    async with rig(tmp_path, line(28, 92)) as lab:
        assert (await lab.controller.preview(plan_of(lightpath("BC", 0, psd=12)))).plan.lightpaths[0].pinned
        assert not (await apply(lab.controller, plan_of(lightpath("BC", 0, psd=15.66)))).lightpaths[0].pinned
        await add_service(lab.controller, "A", "C", 100)
        assert sorted(each.launch_dbm[-1] for each in lab.controller.store.circuits())[0] == -3


@pytest.mark.parametrize("options", [{"habits": ("no-span-loss",)}, {"base_interfaces": False}])
async def test_d2_the_measured_span_loss_is_written_and_sets_the_launch_power(tmp_path, options):
    async with rig(tmp_path, line(80), line(25), **options) as lab:
        plan = await apply(lab.controller, await at_ceiling(lab.controller))
        for roadm in ("roadm-A", "roadm-B"):
            for side in ("transmit", "receive"):
                assert leaves(lab.emulator, roadm, f"span-loss-{side}") == [pytest.approx(6.25, abs=0.1)]
            assert leaves(lab.emulator, roadm, "target-output-power") == [-3]
        assert (await lab.controller.preview(plan)).empty
        note = (await lab.controller.survey()).topology.notes[0]
        assert re.match(r"link A-B: the span at \w measures 6\.\d+ dB, but 20 dB is documented", note)


async def test_d2_tune_measures_the_spans_before_it_plans(tmp_path):
    async with rig(tmp_path, line(80), line(25), base_interfaces=False) as lab:
        asked = []
        context = Context(lab.controller, confirm=lambda question, _: asked.append(question))
        await tuning.tune(context, PAPER, TuneSettings(samples=2))
        assert "2 degrees will get an OTS interface" in asked[0]
        assert set(leaves(lab.emulator, "roadm-A", "target-output-power")) == {-3}


async def test_d2_a_value_that_we_wrote_is_corrected_and_someone_elses_is_not(tmp_path):
    for habits, after_db in ((("no-span-loss",), 14), ((), 10)):
        with emulator_of(line(40), habits=habits) as emulator:
            for loss_db in (4, 0):  # the fibre gets worse between two runs
                async with Controller(inventory_of(emulator), tmp_path / str(after_db)) as controller:
                    await apply(controller, await at_ceiling(controller))
                    notes = (await controller.survey()).topology.notes
                    await teardown(controller)
                emulator.inject(Fault(kind="loss", link="A-B", loss_db=loss_db))
            assert leaves(emulator, "roadm-A", "span-loss-transmit") == [pytest.approx(after_db, abs=0.1)]
            assert any("not ours and stays" in note for note in notes) == (not habits)


async def test_d2_someone_elses_value_does_not_raise_the_power_against_the_meters(tmp_path):
    async with rig(tmp_path, line(80), line(25)) as lab:
        await apply(lab.controller, await at_ceiling(lab.controller))
        assert leaves(lab.emulator, "roadm-A", "span-loss-transmit") == [20]
        assert leaves(lab.emulator, "roadm-A", "target-output-power") == [-3]


async def test_a_lit_link_keeps_its_level_and_limits_what_is_lit_next(tmp_path):
    async with rig(tmp_path, line(44, 80), habits=("no-span-loss",)) as lab:
        lab.emulator.inject(Fault(kind="loss", link="A-B", loss_db=3))
        plan = await apply(lab.controller, await at_ceiling(lab.controller, "ABC"))
        lab.emulator.inject(Fault(kind="loss", link="A-B", loss_db=9))
        assert (await lab.controller.preview(plan)).empty
        lab.emulator.clear()
        status = await observation.measure(Context(lab.controller))
        assert any("link A-B is lit 1.0 dB above what its span loss allows" in text for text in status.warnings)
        assert (await lab.controller.preview(plan)).empty
        await add_service(lab.controller, "A", "C", 100)
        old, new = lab.controller.store.circuits()
        assert old.launch_dbm + new.launch_dbm == pytest.approx([-1, 1, -2, 0], abs=0.05)
        assert leaves(lab.emulator, "roadm-A", "span-loss-transmit") == [pytest.approx(11, abs=0.1)]
        await tuning.tune(Context(lab.controller), SEARCH, TuneSettings(samples=2))
        assert not (await lab.controller.survey()).topology.above_ceiling


async def test_a_rollback_brings_back_the_old_powers_as_far_as_the_ceiling_allows(tmp_path):
    async with rig(tmp_path, line(25, 25), line(80, 25), base_interfaces=False) as lab:
        await add_service(lab.controller, "B", "C", 100)
        await add_service(lab.controller, "A", "B", 100)  # measured now, so the levels are others after the teardown
        await teardown(lab.controller)
        await rollback(lab.controller)
        assert [each.launch_dbm for each in lab.controller.store.circuits()] == [[-3], [1]]
    async with rig(tmp_path / "mended", line(44), habits=("no-span-loss",)) as lab:
        lab.emulator.inject(Fault(kind="loss", link="A-B", loss_db=9))
        await apply(lab.controller, await at_ceiling(lab.controller))
        await teardown(lab.controller)
        lab.emulator.clear()
        await rollback(lab.controller)
        assert lab.controller.store.circuits()[0].launch_dbm == [-2]


async def test_tune_finds_that_the_plant_is_better_than_the_catalogues_limits(tmp_path):
    network = line(40, 40, launch_psd_uw_per_ghz=20, spectrum={"slots": 24})
    async with rig(tmp_path, network, transponders="openroadm-7.1-otsi", catalog_file=shared(CATALOG)) as lab:
        documented = plan_network((await lab.controller.survey()).network, SEARCH)
        await tuning.tune(Context(lab.controller), SEARCH, TuneSettings(samples=2))
        true_db = min(lab.emulator.margins_db().values())
        assert documented.least_margin_db + 3 < true_db
        assert lab.controller.store.plan().least_margin_db == pytest.approx(true_db, abs=1)


@pytest.mark.parametrize(("noise_figure_db", "warned"), [(5, 0), (23, 2)])
async def test_apply_warns_of_a_ber_above_the_fec_limit(tmp_path, noise_figure_db, warned):
    network = line(80, modes=[square().modes[1].replace(fec_limit_ber=0.02)])
    async with rig(tmp_path, network, network.replace(amplifier={"noise_figure_db": noise_figure_db})) as lab:
        plan = await at_ceiling(lab.controller, mode="200G")
        warnings = (await changes.apply(Context(lab.controller), plan, ApplyOptions())).warnings
        assert (min(lab.emulator.margins_db().values()) < 0) == bool(warned)
        assert sum("above its FEC's limit of 0.02" in text for text in warnings) == warned


async def test_apply_warns_of_a_transmitter_that_sends_more_than_it_was_set_to(tmp_path):
    with emulator_of(line(80), habits=("power-in-tenths@xpdr-A",)) as emulator:
        devices = entries(emulator, xpdr_A={"tx_power_range_dbm": [-5, -3], "quirks": {}})
        async with Controller(inventory_of(emulator, devices=devices), tmp_path) as controller:
            result = await changes.apply(Context(controller), await at_ceiling(controller), ApplyOptions())
    (warning,) = (text for text in result.warnings if "was set to" in text)
    assert re.search(r"xpdr-A.* was set to -3 dBm, but sends -0\.3 dBm; check `quirks.power_scale`", warning)


async def test_the_catalogues_noise_is_counted(tmp_path):
    """On one span of 16 dB: the transmitter's 33 dB, the add path's 33 dB, and the drop path's polynomial."""
    launch_dbm = target_power_dbm(16, 50)
    drop_db = sum(term * (launch_dbm - 16) ** power for power, term in enumerate((27.99, -1.071, -0.0625, -0.0005952)))
    with emulator_of(line(64), transponders="openroadm-2.2.1", catalog_file=shared(CATALOG)) as emulator:
        async with Controller(inventory_of(emulator), tmp_path) as controller:
            network = (await controller.survey()).network
        documented = emulator.inventory["network"] | {"roadm": {"add_osnr_db": 40, "drop_osnr_db": 40}}
        async with Controller(inventory_of(emulator, network=documented), tmp_path) as controller:
            assert not (await controller.survey()).network.links[0].spans
    budget = noise_budget(network, [lightpath("AB", 0, "OR-W-100G-SC", network.launch_psd_uw_per_ghz)])
    osnr_db = snr_to_osnr_db(-to_db(float((budget.ase + budget.roadm).max())), 28)
    assert osnr_db == pytest.approx(-to_db(sum(to_linear(-db) for db in (33, 33, drop_db))), abs=0.02)


@pytest.mark.parametrize("method", ["paper", "search"])
def test_a_plan_gives_each_receiver_the_power_that_it_needs(method):
    slow, fast, _ = square().modes
    modes = [slow.replace(min_rx_power_dbm=-20), fast.replace(min_rx_power_dbm=-12)]
    options = PlanOptions(method=method, iterations=2000) if method == "search" else PAPER

    def planned(drop_loss_db):
        network = line(
            40,
            modes=modes,
            roadm={"drop_loss_db": drop_loss_db},
            psd_range_uw_per_ghz=[2, 40],
            launch_psd_uw_per_ghz=20,
        )
        return plan_network(network, options).lightpaths

    assert all(path.mode == "200G" and path.psd_uw_per_ghz >= 31.2 for path in planned(12))
    assert {path.mode for path in planned(14)} == {"100G"}
    with pytest.raises(InputError, match="the receivers of 100G need -20 dBm"):
        planned(22)


async def test_a_plan_that_starves_a_receiver_is_refused(tmp_path):
    modes = [square().modes[0].replace(min_rx_power_dbm=-12)]
    async with rig(tmp_path, square(modes=modes, roadm={"drop_loss_db": 9})) as lab:
        await apply(lab.controller, plan_of(lightpath("AB", 0, psd=16)))
        (path,) = (await lab.controller.status()).lightpaths
        assert path.readings[0].input_power_dbm == pytest.approx(-11.9, abs=0.06)
        with pytest.raises(MisfitError, match=r"1\.16 dB less than its -12 dBm"):
            await lab.controller.preview(plan_of(lightpath("AB", 0, psd=12)))


@pytest.mark.parametrize("kind", ["openconfig", "openroadm-7.1-otsi"])
async def test_d10_a_teardown_is_not_done_while_a_laser_is_on(tmp_path, kind):
    habits, waits = ("laser-stays-on@xpdr-B",), {"light_s": 0.3}
    async with rig(tmp_path, line(80), waits=waits, transponders=kind, habits=habits) as lab:
        dark = configuration(lab.emulator)
        await apply(lab.controller, plan_network((await lab.controller.survey()).network, PAPER))
        with pytest.raises(ChangeError, match=r"a laser is still on(.|\n)*xpdr-B(.|\n)*laser_state: false"):
            await teardown(lab.controller)
        assert lab.controller.store.circuits()
        await lab.controller.__aexit__()
        document = lab.emulator.inventory | {
            "devices": entries(lab.emulator, xpdr_B={"quirks": {"laser_state": False}})
        }
        async with Controller(Inventory.model_validate(document), tmp_path) as controller:
            await teardown(controller)
        assert configuration(lab.emulator) == dark


async def test_d5_a_device_that_rounds_powers_holds_the_plan(tmp_path, monkeypatch):
    send, step_db = Datastore.send, 0.1

    async def rounding(self, edits):
        def rounded(found):
            return f"{found[1]}{round(float(found[2]) / step_db) * step_db:.2f}"

        await send(self, [re.sub(r"(<target-output-power>)([-.\d]+)", rounded, edit) for edit in edits])

    monkeypatch.setattr(Datastore, "send", rounding)
    async with rig(tmp_path, realistic=False, network=line(80, psd_range_uw_per_ghz=[10, 100])) as lab:
        plan = await apply(lab.controller, plan_of(lightpath("AB", 0, psd=59)))  # 2.76 dBm
        assert leaves(lab.emulator, "roadm-A", "target-output-power") == [2.8]
        assert leaves(lab.emulator, "xpdr-A", "target-output-power") == [2.8]
        assert not (await lab.controller.status()).drift
        assert (await lab.controller.preview(plan)).empty
        await apply(lab.controller, plan_of(lightpath("AB", 0, psd=58.5)))  # 2.72 dBm, which is within a step of 2.8
        assert leaves(lab.emulator, "roadm-A", "target-output-power") == [2.7]
        step_db = 0.5
        with pytest.raises(ChangeError, match=r"2\.5 dBm for 2\.3.*`quirks: \{power_step_db: 0\.5\}`"):
            await apply(lab.controller, plan_of(lightpath("AB", 0, psd=58.5), lightpath("AB", 1, psd=53.1)))


async def test_d10_a_module_in_an_earlier_bay_changes_no_ports_name(tmp_path):
    """Between two runs, so that only the state folder can tell what the names stood for."""
    module = (
        '<config><org-openroadm-device xmlns="http://org/openroadm/device"><circuit-packs>'
        "<circuit-pack-name>XPDR0</circuit-pack-name><circuit-pack-type>XPDR</circuit-pack-type><shelf>1</shelf>"
        "<slot>0</slot><administrative-state>inService</administrative-state></circuit-packs></org-openroadm-device></config>"
    )
    with emulator_of(line(80), transponders="openroadm-2.2.1", habits=("no-xponder-list",)) as emulator:
        patches = [{"port": f"XPDR1-NETWORK{n}", "roadm": "roadm-A", "roadm_port": f"SRG1-PP{n}"} for n in (1, 2, 3)]
        inventory = inventory_of(emulator, devices=entries(emulator, xpdr_A={"patches": patches}))
        for plugged in (False, True):  # the second run finds idle ports
            async with Controller(inventory, tmp_path) as controller:
                await apply(controller, plan_network((await controller.survey()).network, PAPER))
                assert len(emulator.margins_db()) == 6
            if not plugged:
                with plain_client(device_entry(emulator, "A", roadm=False)) as client:
                    client.edit_config(module, target="running")
            async with Controller(inventory, tmp_path) as controller:
                assert not (await controller.status()).drift
                await teardown(controller)
            assert "<interface>" not in emulator.running_config("xpdr-A")
