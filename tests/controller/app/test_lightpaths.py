"""One lightpath is added, set and removed beside what runs. What a refusal suggests is tried."""

import re
from dataclasses import replace
from itertools import pairwise

import pytest
from lxml import etree

from support.lab import (
    FOREIGN,
    at_stage,
    configuration,
    device_entry,
    inventory_of,
    lightpath,
    plain_client,
    plan_of,
    rig,
    square,
)
from support.use_cases import (
    add_lightpath,
    add_service,
    adopt,
    apply,
    remove_lightpath,
    restore,
    rollback,
    set_lightpath,
)
from tightwave.controller.app import planning, tuning
from tightwave.controller.app.context import Context
from tightwave.controller.app.lightpaths import LightpathResult, UnknownLightpathError
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.drivers.device import Device
from tightwave.emulator import Fault
from tightwave.planner import InputError, Lightpath, PlanOptions


def chain(names="AB", ports=3, **changes):
    links = [{"a": a, "b": b, "km": 240} for a, b in pairwise(names)]
    return square(**{"links": links, "nodes": [{"name": name, "ports": ports} for name in names]} | changes)


async def refused(use_case, *arguments, match, **given):
    """The suggestions of a refusal, each of which has worked in a dry run."""
    with pytest.raises(MisfitError, match=match) as refusal:
        await use_case(*arguments, **given)
    suggestions = []
    for line in str(refusal.value).partition("would work:\n")[2].splitlines():
        flags, changes = line.partition("(")[0].strip(), {}
        for key, value in re.findall(r"--(\w+) ?(?!--)(\S*)", flags):
            key = {"port": "ports"}.get(key, key)
            changes[key] = [*changes.get(key, ()), *filter(None, [value])] if key in ("via", "ports") else value or True
        await use_case(*arguments, **given | changes, dry_run=True)
        suggestions.append(flags)
    return suggestions


async def test_a_lightpath_is_added_set_and_removed_and_nothing_else_is_touched(tmp_path):
    async with rig(tmp_path) as lab:
        controller, emulator = lab.controller, lab.emulator
        await apply(controller, plan_of(lightpath("ABC", 0, id="old"), lightpath("CD", 5, id="silent")))
        emulator.inject(Fault(kind="down", device="xpdr-D"))
        before, others = configuration(emulator), set(emulator.margins_db())
        emulator.forget_outages()
        assert (await add_lightpath(controller, "a", "B", dry_run=True)).change.revision is None
        assert configuration(emulator) == before

        result = await add_lightpath(controller, "a", "B")
        path = result.lightpath
        assert LightpathResult.model_validate_json(result.model_dump_json()) == result
        assert (path.id, path.route, path.mode, path.pinned) == ("A-B", ("A", "B"), "200G", True)
        assert result.change.plan.capacity_gbps == 800
        true_db = [db for signal, db in emulator.margins_db().items() if signal not in others]
        assert true_db == [pytest.approx(path.margin_db, abs=0.02)] * 2
        for step_db in (-0.5, 0.5):
            changed = await set_lightpath(controller, "A-B", dbm=path.power_dbm + step_db - 1, dry_run=True)
            assert changed.lightpath.margin_db < path.margin_db

        quieter = await set_lightpath(controller, "A-B", dbm=-7.5)
        assert (quieter.change.interrupted, quieter.lightpath.center_thz) == (0, path.center_thz)
        await set_lightpath(controller, "A-B", mode="100g")
        moved = (await set_lightpath(controller, "A-B", thz=191.7)).lightpath
        assert (moved.mode, moved.power_dbm, moved.center_thz, moved.ports) == ("100G", -7.5, 191.7, path.ports)
        assert (await remove_lightpath(controller, "A-B")).lightpath is None
        assert configuration(emulator) == before
        assert not [outage for outage in emulator.outages() if outage.signal in others]
        with pytest.raises(UnknownLightpathError, match="The lightpaths are old, silent"):
            await remove_lightpath(controller, "A-B")


async def test_a_lightpath_that_someone_has_switched_off_stays_off(tmp_path):
    async with rig(tmp_path, chain()) as lab:
        await add_lightpath(lab.controller, "A", "B", name="off")
        device = device_entry(lab.emulator, "A")
        running = etree.fromstring(lab.emulator.running_config(device["name"]).encode())
        entry = next(running.iter("{*}roadm-connections"))
        entry.find("{*}opticalControlMode").text = "off"
        with plain_client(device) as client:
            xml = f'<org-openroadm-device xmlns="http://org/openroadm/device">{etree.tounicode(entry)}'
            client.edit_config(f"<config>{xml}</org-openroadm-device></config>", target="running")
        drift = (await lab.controller.status()).drift
        await add_lightpath(lab.controller, "A", "B")
        assert drift
        assert (await lab.controller.status()).drift == drift


async def test_a_lightpath_keeps_its_name_through_restoration(tmp_path):
    async with rig(tmp_path, square(nodes=[{"name": name, "ports": 2} for name in "ABCD"])) as lab:
        controller = lab.controller
        await add_lightpath(controller, "A", "B", name="probe", mode="100G")
        for link in ("A-B", "C-D"):
            lab.emulator.inject(Fault(kind="cut", link=link))
        assert (await restore(controller)).failure
        lab.emulator.clear()
        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        assert not (await restore(controller)).failure
        (path,) = controller.store.plan().lightpaths
        assert (path.id, path.pinned, len(path.route)) == ("probe", True, 4)
        lab.emulator.clear()
        lab.emulator.inject(Fault(kind="cut", link="C-D"))
        assert not (await restore(controller)).failure
        assert (await set_lightpath(controller, "probe", dbm=-3)).lightpath.links == ("A-B",)
        assert not (await controller.status()).drift


async def test_route_and_ports_are_as_given_and_a_cut_is_avoided(tmp_path):
    async with rig(tmp_path, square(nodes=[{"name": name, "ports": 2} for name in "ABCD"])) as lab:
        controller = lab.controller
        path = (await add_lightpath(controller, "A", "C", via=["D"], ports=["xpdr-C/och-2"], name="Zoë <1>")).lightpath
        assert (path.route, path.ports) == (("A", "D", "C"), ("xpdr-A/och-1", "xpdr-C/och-2"))
        assert not (await controller.status()).drift
        busy = await refused(add_lightpath, controller, "A", "B", ports=["xpdr-A/och-1"], match="busy with lightpath Z")
        assert busy == ["--port xpdr-A/och-2 --port xpdr-B/och-1"]
        for given, text in (
            ({"mode": "300G"}, "The modes are 100G, 200G, 400G"),
            ({"ports": ["xpdr-D/och-1"]}, "A has xpdr-A/och-1, xpdr-A/och-2"),
            ({"ports": ["xpdr-A/och-1", "xpdr-A/och-2"]}, "both at A"),
            ({"via": ["A"]}, "twice"),
            ({"name": path.id}, "already"),
            ({"name": "lp-tune-1"}, "probe"),
        ):
            with pytest.raises(InputError, match=text):
                await add_lightpath(controller, "A", "B", **given)
        lab.emulator.inject(Fault(kind="cut", link="D-A"))
        assert await refused(add_lightpath, controller, "A", "C", via=["D"], match="link D-A is cut") == ["--via B"]
        assert (await add_lightpath(controller, "A", "D")).lightpath.route == ("A", "B", "C", "D")
        await refused(add_lightpath, controller, "A", "B", match="A has no free port: .*Zoë.*busy with lightpath A-D")


async def test_a_refusal_gives_the_nearest_thing_that_works(tmp_path):
    async with rig(tmp_path, chain()) as lab:
        add = add_lightpath, lab.controller, "A", "B"
        await add_lightpath(*add[1:], thz=191.6)
        assert await refused(*add, thz=191.41, match="does not start on a boundary") == ["--thz 191.4125"]
        assert await refused(*add, thz=191.6125, match="overlaps lightpath A-B") == ["--thz 191.65"]
        assert await refused(*add, thz=193, match="outside the band") == ["--thz 191.8"]
        assert await refused(*add, mode="400G", match="below the threshold of 400G") == ["--mode 200G", "--force"]
        (highest,) = await refused(*add, dbm=5, force=True, match="above the ceiling .* link A-B")
        await refused(*add, dbm=float(highest.split()[1]) + 0.01, match="above the ceiling")
        assert await refused(*add, dbm=5, thz=191.41, match="boundary(.|\n)*ceiling") == [f"--thz 191.4125 {highest}"]
        flags = await refused(set_lightpath, lab.controller, "A-B", dbm=-17, match="below the threshold of 200G")
        assert [each.split()[0] for each in flags] == ["--dbm", "--mode", "--force"]
        await refused(set_lightpath, lab.controller, "A-B", dbm=-40, force=True, match="would see no light")


async def test_l2_the_add_gain_bounds_a_power(tmp_path):
    weak = [{"name": name, "ports": [{"count": 2, "tx_power_range_dbm": [-13, -9]}]} for name in "AB"]
    async with rig(tmp_path, chain(nodes=weak), add_gain_db=6) as lab:
        flags = await refused(add_lightpath, lab.controller, "A", "B", dbm=-2, force=True, match="add gain reach -3.00")
        assert flags == ["--dbm -3"]


@pytest.mark.parametrize("kind", ["measured", "foreign", "unknown"])
async def test_force_never_costs_another_channel_its_margin(tmp_path, kind):
    """Our own neighbour has far less margin than the model gives it, so only its reading shows the danger."""
    theirs = FOREIGN | {"route": ["A", "B"], "center_thz": 191.4, "required_snr_db": 20 if kind == "foreign" else None}
    network = chain(foreign_channels=[] if kind == "measured" else [theirs])
    truth = network.replace(amplifier={"noise_figure_db": 14}) if kind == "measured" else None
    async with rig(tmp_path, network, truth, realistic=False, noise_db=0) as lab:
        await apply(lab.controller, plan_of(*[lightpath("AB", 1, "200G")] * (kind == "measured")))
        others, hot = set(lab.emulator.margins_db()), {"thz": 191.45, "force": True}
        flags = await refused(add_lightpath, lab.controller, "A", "B", dbm=9, **hot, match="it would cost|would cost f")
        (dbm,) = (float(each.split()[1]) for each in flags if each.startswith("--dbm"))
        await refused(
            add_lightpath,
            lab.controller,
            "A",
            "B",
            dbm=dbm + (2 if kind == "measured" else 0.02),
            **hot,
            match="would cost",
        )
        await add_lightpath(lab.controller, "A", "B", dbm=dbm, **hot)
        assert all(db > 0.4 for signal, db in lab.emulator.margins_db().items() if signal in others)
        if kind == "unknown":
            with pytest.raises(MisfitError, match="unknown margin"):
                await apply(lab.controller, plan_of(lightpath("AB", 2, psd=300)), force=True)


async def test_a_neighbour_that_is_still_settling_is_waited_for_and_not_judged_by_the_model_alone(tmp_path):
    truth, pauses = chain(amplifier={"noise_figure_db": 14}), []

    async def pause(seconds):
        pauses.append(seconds)

    async with rig(tmp_path, chain(), truth, {"settle_s": 600}, realistic=False, noise_db=0) as lab:
        lab.controller.pause = pause
        await apply(lab.controller, plan_of(lightpath("AB", 1, "200G")))
        with pytest.raises(MisfitError, match="it would cost"):
            await add_lightpath(lab.controller, "A", "B", dbm=7, thz=191.45, force=True)
        assert max(pauses) > 500


async def test_force_lights_a_receiver_that_cannot_lock_but_not_one_without_light(tmp_path, monkeypatch):
    measure = Device.measure

    async def unlocked(device, modes):
        return {port: replace(each, lit=False) for port, each in (await measure(device, modes)).items()}

    async with rig(tmp_path, chain(), waits={"light_s": 0.05}) as lab:
        monkeypatch.setattr(Device, "measure", unlocked)
        with pytest.raises(ChangeError, match="no light"):
            await add_lightpath(lab.controller, "A", "B")
        result = await add_lightpath(lab.controller, "A", "B", mode="400G", force=True)
        assert result.lightpath.margin_db < 0
        assert [text for text in result.warnings if "cannot lock" in text]
        monkeypatch.undo()
        await set_lightpath(lab.controller, "A-B", dbm=-18, force=True)
        await add_service(lab.controller, "A", "B", 100)  # it does not keep its link empty
        monkeypatch.setattr(Device, "measure", unlocked)
        at_stage(lab, "setting up", Fault(kind="cut", link="A-B"))
        with pytest.raises(ChangeError, match="no light"):
            await add_lightpath(lab.controller, "A", "B", mode="400G", force=True)


async def test_a_ceiling_that_is_first_measured_counts(tmp_path):
    fiber = {"loss_db_per_km": 0.25}
    documented, truth = (chain(fiber=fiber, links=[{"a": "A", "b": "B", "km": km}]) for km in (80, 25))
    async with rig(tmp_path, documented, truth, base_interfaces=False) as lab:
        assert await refused(add_lightpath, lab.controller, "A", "B", dbm=0, match="ceiling") == ["--dbm -3"]


async def test_a_service_keeps_its_rate(tmp_path):
    async with rig(tmp_path, chain()) as lab:
        (name,) = (await add_service(lab.controller, "A", "B", 200)).lightpaths
        await refused(remove_lightpath, lab.controller, name, match="service release")
        await refused(set_lightpath, lab.controller, name, mode="100G", match="at least 200 Gb/s")
        await refused(set_lightpath, lab.controller, name, dbm=-20, force=True, match="cannot be forced")
        assert len(await refused(set_lightpath, lab.controller, name, dbm=-17, match="below the threshold")) == 1
        await set_lightpath(lab.controller, name, thz=191.7, dbm=-4)
        assert [each.state for each in lab.controller.store.services()] == ["active"]


async def test_l2_a_power_of_ones_own_survives_every_other_command(tmp_path):
    def own(controller):
        return [(each.launch_dbm, each.lightpath.pinned) for each in controller.store.circuits() if each.id == "lp-own"]

    network = chain("ABC", psd_range_uw_per_ghz=None, spectrum={"slots": 16})
    options, kept = PlanOptions(iterations=300), [([-8.5], True)]
    async with rig(tmp_path / "first", network) as lab:
        controller = lab.controller
        asked = plan_of(Lightpath(id="lp-own", route=("A", "B"), mode="100G", center_thz=191.35, power_dbm=-8.5))
        for _ in range(2):
            await apply(controller, asked)
            assert own(controller) == kept
        await add_service(controller, "B", "C", 100)
        await apply(controller, (await planning.plan(Context(controller), options)).plan)
        await tuning.tune(Context(controller), options, TuneSettings(samples=1, rounds=2))
        lab.emulator.inject(Fault(kind="cut", link="B-C"))
        await restore(controller)
        assert own(controller) == kept
        lab.emulator.clear()
        await remove_lightpath(controller, "lp-own")
        await rollback(controller, 1)
        assert own(controller) == kept
        async with Controller(inventory_of(lab.emulator), tmp_path / "lost") as second:
            await adopt(second)
            assert own(second) == kept
            assert second.store.plan().capacity_gbps == 200
