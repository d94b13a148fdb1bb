"""Saved replies that are only parts of a datastore, or come from equipment that is not supported."""

import pytest
from lxml import etree

from support.outside import shared
from support.saved import save
from tightwave.emulator.devices.saved import SavedDevice
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import InputError

NETCONF = 'xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"'
PLATFORM = "http://openconfig.net/yang/platform"


def canonical(path):
    return [(node.tag, (node.text or "").strip()) for node in load_saved(path).iter()]


def test_d15_bare_components_read_as_the_whole_reply_does():
    cases = shared("cases/devices")
    assert canonical(cases / "router-fragment.xml") == canonical(cases / "router-reply.xml")


@pytest.mark.parametrize(
    ("entry", "path", "namespace"),
    [
        ("<component><name>{}</name></component>", "components/component", PLATFORM),
        (f'<component xmlns="{PLATFORM}"><name>{{}}</name></component>', "components/component", PLATFORM),
        ("<channel><index>{}</index></channel>", "terminal-device/logical-channels/channel", "terminal-device"),
        (
            "<channel><index>{}</index><config><lower-frequency>1</lower-frequency></config></channel>",
            "wavelength-router/media-channels/channel",
            "wavelength-router",
        ),
        ("<degree><degree-number>{}</degree-number></degree>", "org-openroadm-device/degree", "openroadm/device"),
    ],
)
@pytest.mark.parametrize("wrapper", ["{}", f"<data {NETCONF}>{{}}</data>"])
def test_bare_entries_go_under_their_evident_parent(tmp_path, wrapper, entry, path, namespace):
    saved = load_saved(save(tmp_path / "part.xml", wrapper.format(entry.format(1) + entry.format(2))))
    assert [found[0].text for found in saved.iterfind("{*}" + path.replace("/", "/{*}"))] == ["1", "2"]
    assert len(saved) == 1
    assert all(etree.QName(node).namespace.endswith(namespace) for node in saved[0].iter())


def test_d14_the_emulator_refuses_openroadm_1_2_1_by_name():
    with pytest.raises(InputError, match=r"openroadm-1\.2\.1\.xml: .*OpenROADM 1\.2\.1, which is not supported"):
        SavedDevice("old", shared("cases/devices/openroadm-1.2.1.xml"))
