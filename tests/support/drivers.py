"""Using the drivers without the controller."""

from contextlib import asynccontextmanager
from dataclasses import replace

from lxml import etree

from tightwave.controller.inventory import Inventory
from tightwave.drivers.connect import connect
from tightwave.drivers.model import Connection, Control, Goal
from tightwave.drivers.settings import DriverSettings
from tightwave.planner.model.spectrum import Slot

LABEL = "tightwave:lp-<ü&1>"
SLOT = Slot.around(193.1, 50)


@asynccontextmanager
async def connected(settings, shared=None):
    device = await connect(settings, shared or DriverSettings())
    try:
        yield device
    finally:
        await device.close()


def emulated(emulator, name, waits=(), **changes):
    """A connection to one of an emulator's devices, as a context manager."""
    inventory = Inventory(**emulator.inventory)
    settings = next(device for device in inventory.devices if device.name == name)
    return connected(settings.replace(**changes), inventory.replace(waits=inventory.waits.replace(**dict(waits))))


async def reach(device, goal, check=lambda edit: None):
    """Take a device to a goal, which must need edits before and none after. Returns what it holds then."""
    edits = (await device.read()).edits(goal)
    assert edits
    for edit in edits:
        await device.send([edit])
        check(edit)
    await device.confirm()
    snapshot = await device.read()
    assert snapshot.edits(goal) == []
    return snapshot


def duplex(one, other, slot=SLOT, control=Control.OFF, power_dbm=None, label=LABEL):
    """Both directions. Only one that leaves by a degree has a target."""
    return tuple(
        Connection(a, b, slot, slot.width_mhz - 10_000, control, power_dbm if b.startswith("DEG") else None, label)
        for a, b in ((one, other), (other, one))
    )


def powering(connections, power_dbm):
    """The goals that create connections, level them and hold them."""
    steps = ((Control.OFF, None), (Control.LEVEL, power_dbm), (Control.HOLD, power_dbm))
    return [
        Goal(
            connections=tuple(
                replace(each, control=control, power_dbm=dbm if each.destination.startswith("DEG") else None)
                for each in connections
            )
        )
        for control, dbm in steps
    ]


def content(document):
    """A datastore's leaves, in a form that ignores order, prefixes and empty containers."""

    def leaves(element):
        if len(element) == 0:
            text = (element.text or "").strip()
            prefix, _, rest = text.partition(":")
            return rest if prefix in element.nsmap else text
        found = [(child.tag, leaves(child)) for child in element]
        return sorted((item for item in found if item[1]), key=repr)

    return leaves(etree.fromstring(document) if isinstance(document, str) else document)
