"""Devices that lock, commit or remove in ways of their own, and the cautious way of writing."""

import asyncio
import re

import pytest
from lxml import etree

from support.drivers import connected, emulated, lab
from support.lab import configuration, emulator_of, inventory_of, lightpath, plan_of, square
from support.scripted import BASE_11, TERMINAL, Script, capability, rpc_error, scripted
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.drivers.api.xml import configs, identity_leaf, leaf, nest, node
from tightwave.drivers.errors import LockedError, RefusedError, UnreachableError
from tightwave.drivers.settings import DriverSettings, Waits
from tightwave.drivers.transport.netconf.edits import objects_of
from tightwave.emulator.faults import Fault

LINK = square(links=[{"a": "A", "b": "B", "km": 240}], nodes=[{"name": name, "ports": 2} for name in "AB"])
BOTH_FAMILIES = {"roadms": "openroadm-7.1,openconfig", "transponders": "openconfig,openroadm-7.1-otsi"}
CAUTIOUS = {"one_object_per_commit": True}


def controller_of(emulator, state, quirks=()):
    devices = [each | {"quirks": each.get("quirks", {}) | dict(quirks)} for each in emulator.inventory["devices"]]
    return Controller(inventory_of(emulator, devices=devices), state)


async def light(controller):
    mode = min((await controller.survey()).network.modes, key=lambda mode: mode.required_snr_db)
    await controller.execute(await controller.preview(plan_of(lightpath("AB", 3, mode.id))))


async def there_and_back(emulator, state, quirks=()):
    before = configuration(emulator)
    async with controller_of(emulator, state, quirks) as controller:
        await light(controller)
        assert len(emulator.margins_db()) == 2
        await controller.execute(await controller.preview_teardown(), "teardown")
    assert configuration(emulator) == before


@pytest.mark.parametrize("habit", ["misspelt-capability", "base-1.0"])
async def test_d20_what_works_by_itself(tmp_path, habit):
    async with emulator_of(LINK, habits=[habit], datastores="running,candidate", **BOTH_FAMILIES) as emulator:
        await there_and_back(emulator, tmp_path)


async def test_d20_no_lock_is_found_before_any_edit_and_works_by_its_quirk(tmp_path):
    async with emulator_of(LINK, habits=["no-lock"], datastores="both,candidate,running") as emulator:
        async with controller_of(emulator, tmp_path) as controller:
            with pytest.raises(ChangeError, match=r"refused lock: .*add `quirks: \{lock: false\}`"):
                await light(controller)
        assert emulator.rpc_counts()["edit-config"] == 0
        await there_and_back(emulator, tmp_path, {"lock": False})


def described(text):
    interface = node("interface", leaf("name", "OTS-DEG1-TTP-TXRX"), leaf("description", text))
    return configs(nest("org-openroadm-device", interface, xmlns="http://org/openroadm/device"))


async def test_d20_without_a_lock_only_our_own_leftovers_are_discarded():
    async with lab(habits=["no-lock"], datastores="candidate") as emulator:
        async with emulated(emulator, "roadm-A", {"lock_s": 0}, quirks={"lock": False}) as device:
            await device.session.call(node("edit-config", "<target><candidate/></target>", *described("theirs")))
            with pytest.raises(LockedError, match="candidate holds changes that are not committed"):
                await device.lock()
            await device.session.call("<discard-changes/>")
            emulator.inject(Fault(kind="drop", device="roadm-A", on="commit"))
            with pytest.raises(UnreachableError):
                await device.send(described("ours"))
        async with emulated(emulator, "roadm-A", {"lock_s": 0}, quirks={"lock": False}) as device:
            await device.lock()


async def test_d20_a_device_that_cannot_be_written_is_found_when_it_is_locked():
    async with scripted(Script((BASE_11, TERMINAL))) as box, connected(box) as device:
        with pytest.raises(RefusedError, match="neither a candidate nor"):
            await device.lock()


async def test_d20_one_lock_of_two_is_enough():
    def answer(request):
        return rpc_error("operation-not-supported") if request.startswith("<lock><target><running") else None

    script = Script((*Script.capabilities, capability("candidate")), answer)
    async with scripted(script) as box, connected(box) as device:
        await device.lock()
        await device.unlock()
    assert script.operations.count("unlock") == 1


async def test_d20_a_confirmed_commit_that_is_undone_at_once_works_by_its_quirk(tmp_path):
    async with emulator_of(LINK, habits=["broken-confirmed-commit"]) as emulator:
        async with controller_of(emulator, tmp_path) as controller:
            with pytest.raises(ChangeError, match=r"does not hold it.*add `quirks: \{confirmed_commit: false\}`"):
                await light(controller)
        await there_and_back(emulator, tmp_path, {"confirmed_commit": False})


async def test_d20_a_refused_confirmed_commit_names_its_quirk():
    offered = (BASE_11, TERMINAL, capability("candidate"), capability("confirmed-commit"))
    script = Script(offered, lambda request: rpc_error("unknown-element") if "<confirmed" in request else None)
    async with scripted(script) as box, connected(box) as device:
        with pytest.raises(RefusedError, match=r"add `quirks: \{confirmed_commit: false\}`"):
            await device.send(configs("<thing/>"))


@pytest.mark.parametrize("datastore", ["running", "candidate"])
async def test_d20_on_base_1_0_removing_what_is_absent_is_no_error(datastore):
    def interface(name, *content, **operation):
        return node("interface", leaf("name", name), *content, **operation)

    edit = nest(
        "org-openroadm-device",
        interface("never-made", operation="remove"),
        interface("OTS-DEG1-TTP-TXRX", node("description", "old", operation="remove")),
        interface("OMS-DEG1-TTP-TXRX", node("description", "absent", operation="remove")),
        xmlns="http://org/openroadm/device",
    )
    async with lab(habits=["base-1.0"], datastores=datastore) as emulator, emulated(emulator, "roadm-A") as device:
        before = configuration(emulator)
        await device.send(described("old"))
        assert configuration(emulator) != before
        await device.send(configs(edit))
        assert configuration(emulator) == before


async def test_d20_a_device_that_claims_base_1_1_but_has_no_remove():
    script = Script(answer=lambda request: rpc_error("bad-attribute") if '"remove"' in request else None)
    async with scripted(script) as box, connected(box) as device:
        await device.send(configs(node("thing", operation="remove")) * 2)
    assert re.findall(r'operation="(\w+)"', "".join(script.requests)) == ["remove", "delete", "delete"]


@pytest.mark.parametrize(("habit", "quirks"), [("base-1.0", {}), ("one-object-per-commit", CAUTIOUS)])
@pytest.mark.parametrize("kind", ["half-apply", "drop"])
async def test_d20_a_change_that_fails_halfway_is_undone(tmp_path, habit, quirks, kind):
    async with emulator_of(LINK, habits=[habit], datastores="running", **BOTH_FAMILIES) as emulator:
        before = configuration(emulator)
        emulator.inject(Fault(kind=kind, device="roadm-A", on="edit", nth=2))
        async with controller_of(emulator, tmp_path, quirks) as controller:
            with pytest.raises(ChangeError, match="every device is as it was"):
                await light(controller)
        assert configuration(emulator) == before


async def test_d21_an_error_inside_a_result_gives_the_devices_own_message():
    async with lab(habits=["nested-errors"]) as emulator, emulated(emulator, "roadm-A") as device:
        with pytest.raises(RefusedError, match=r"refused edit-config: .*there is no configuration node thing"):
            await device.send(configs("<thing/>"))


@pytest.mark.parametrize(
    ("transponders", "datastores"),
    [("openconfig,openroadm-7.1-otsi", "candidate"), ("openroadm-2.2.1", "running")],
)
async def test_one_object_to_a_commit(tmp_path, transponders, datastores):
    options = BOTH_FAMILIES | {"transponders": transponders, "datastores": datastores}
    async with emulator_of(LINK, habits=["one-object-per-commit"], **options) as emulator:
        async with controller_of(emulator, tmp_path) as controller:
            with pytest.raises(ChangeError, match=r"add `quirks: \{one_object_per_commit: true\}`"):
                await light(controller)
        await there_and_back(emulator, tmp_path, CAUTIOUS)


def test_an_object_follows_those_that_it_names_and_keeps_its_prefixes():
    entries = (
        node("link", leaf("name", "l"), nest("ends", leaf("from", "b"))),
        node("port", leaf("name", "b"), leaf("over", "a"), identity_leaf("kind", "urn:kinds", "upper")),
        node("port", leaf("name", "a")),
        node("port", leaf("name", "c"), operation="remove"),
    )
    parts = objects_of(*configs(nest("box/things", *entries, xmlns="urn:box")))
    documents = [etree.fromstring(part.document) for part in parts]
    assert [each.findtext("{urn:box}box/{urn:box}things/*/{urn:box}name") for each in documents] == list("ablc")
    assert documents[1].find(".//{*}kind").nsmap["x"] == "urn:kinds"
    assert [part.removes for part in parts] == [False, False, False, True]


async def test_a_removal_that_comes_too_early_is_tried_again_and_each_object_is_waited_for(monkeypatch):
    present, pauses, sleep = ["lower", "upper"], [], asyncio.sleep

    def answer(request):
        if (named := re.search("<name>(.*)</name>", request)) and request.startswith("<edit"):
            if named[1] != present[-1]:
                return rpc_error("operation-failed")
            present.pop()
        return None

    monkeypatch.setattr(asyncio, "sleep", lambda pause_s: pauses.append(pause_s) or sleep(0))
    edit = configs(nest("box", *(node("port", leaf("name", name), operation="remove") for name in present)))
    shared = DriverSettings(waits=Waits(object_s=7))
    async with scripted(Script(answer=answer)) as box, connected(box.replace(quirks=CAUTIOUS), shared) as device:
        await device.send(edit)
        assert (present, pauses.count(7)) == ([], 2)
        present.append("other")
        with pytest.raises(RefusedError):
            await device.send(edit)
