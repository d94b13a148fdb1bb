"""Replies that are not well-formed, live and in files."""

import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.drivers import connected, lab
from support.saved import save
from support.scripted import Script, rpc_error, scripted
from tightwave.controller.app.inspection import inspect_devices
from tightwave.controller.topology.inventory import Inventory
from tightwave.drivers.api.xml import configs
from tightwave.drivers.errors import RefusedError, UnreachableError
from tightwave.planner.io.damaged_xml import DamageError, read_hello, read_reply

DEVICE = """<org-openroadm-device xmlns="http://org/openroadm/device">
<info><node-id>Z1</node-id><openroadm-version>7.1</openroadm-version></info>
<interface><description>{}</description><name>OTS-1</name></interface>{}<degree><degree-number>1</degree-number></degree>
</org-openroadm-device>"""
PLACE = "org-openroadm-device/interface[OTS-1]/description"


def reply(description="", more=""):
    return f'<rpc-reply message-id="1"><data>{DEVICE.format(description, more)}</data></rpc-reply>'


@pytest.mark.parametrize(
    ("sent", "read", "flaw"),
    [
        ("a\bb", "a\ufffd08b", "the control character 0x08"),
        ("a&#27;b &#233;", "a\ufffd1Bb é", "the control character 0x1B"),
        ("padded\0\0", "padded", "the control character 0x00"),
        ("Z\udcfcrich", "Z\ufffdFCrich", "a byte that is not UTF-8"),
        ("R&D &amp; &nbsp;", "R&D & &nbsp;", "a bare &"),
        ("loss < 3", "loss < 3", "a bare <"),
        ("to <spare> port", "to <spare> port", "a bare <"),
        ("<![CDATA[a&b]]> & c", "a&b & c", "a bare &"),
    ],
)
def test_d19_bad_text_is_read_and_placed(sent, read, flaw):
    element, flaws = read_reply(reply(sent), "get")
    assert element.findtext(".//{*}description") == read
    assert [(str(each), each.line) for each in flaws] == [(f"{flaw} at {PLACE}", 3)]


@pytest.mark.parametrize("more", ['<x xmlns="not a URI"/>', '<x xmlns:v=""/>', '<x v:style="brief"/>', "<v:x>1</v:x>"])
def test_d19_bad_namespaces_are_read_past(more):
    element, (flaw,) = read_reply(reply(more=more), "get")
    assert (flaw.path, element.findtext(".//{*}degree-number")) == ("org-openroadm-device/x", "1")


@given(st.text("a <>&;#x8]'\"\b\0\n\udcff", max_size=12))
def test_d19_no_text_in_a_description_hides_the_rest(text):
    element, _ = read_reply(reply(text), "get")
    assert [element.findtext(f".//{{*}}{name}") for name in ("node-id", "name", "degree-number")] == [
        "Z1",
        "OTS-1",
        "1",
    ]


@given(st.integers(0, len(reply("R&D")) - 1))
def test_d19_a_reply_that_is_cut_short_is_never_read(length):
    with pytest.raises(DamageError, match=r"line \d+"):
        read_reply(reply("R&D")[:length], "get")


def test_d19_a_comment_before_the_hello_is_no_banner():
    hello = "<hello><capabilities><capability>a?b=1&c=2</capability></capabilities></hello>"
    assert read_hello(f"<!-- user lab -->\n{hello}")[1] == []
    assert [str(flaw) for flaw in read_hello(f"<<< Welcome >>>\n{hello}")[1]] == ["a banner before it"]


async def test_d19_inspect_reads_the_rest_and_notes_the_place(caplog):
    async with lab() as emulator:
        sound = await inspect_devices(Inventory(**emulator.inventory))
    async with lab(habits=["banner", "malformed-text", "bad-namespace"]) as emulator:
        damaged = await inspect_devices(Inventory(**emulator.inventory))
    assert [each.replace(notes=()) for each in damaged.devices] == [each.replace(notes=()) for each in sound.devices]
    notes = "\n".join(damaged.devices[0].notes)
    for flaw in ("a banner before it", "a bare & at org-openroadm-device/description", "0x08 at", "no URI at"):
        assert flaw in notes
        assert re.search(f"device roadm-A: .*{flaw}", caplog.text)


def test_d19_saved_files_are_read_as_leniently(cli, tmp_path):
    path = save(tmp_path / "z1.xml", "Welcome & <hi>\n<hello/>]]>]]>" + reply("R&D\b", '<x xmlns="a b"/>'))
    (report,) = json.loads(cli("inspect", path, "--json").out)
    assert report["node_id"] == "Z1"
    assert f"line 4 has a bare & at {PLACE}; the rest was read" in report["notes"]
    outcome = cli("inspect", save(path, reply(more="<shelves><slot></shelves>")))
    assert re.search(r"z1.xml, line 3: not valid XML: .*, in org-openroadm-device/shelves/slot", outcome.err)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<data><a><name>x</name><b>", r"not well-formed XML at line 1, column \d+, in a\[x\]/b"),
        ("% Invalid input", "plain text in place of data"),
        ("<output>busy</output>", "<output> in place of <data>"),
    ],
)
async def test_d19_a_reply_that_cannot_be_understood_is_not_an_empty_device(content, cause):
    script = Script(answer=lambda request: content if request.startswith("<get-config") else None)
    async with scripted(script) as box, connected(box) as device:
        with pytest.raises(UnreachableError, match=f"device box: the reply to get-config is .*{cause}"):
            await device.read()


async def test_d19_a_mended_text_is_never_written_back_in_silence(caplog):
    entry = "<interface><name>{}</name><description>{}</description></interface>"
    script = Script()
    async with scripted(script) as box, connected(box) as device:
        with pytest.raises(RefusedError, match=r"not sent: interface\[a.08\]/name had a character"):
            await device.send(configs("<first/>", entry.format("a\ufffd08", "b")))
        assert "edit-config" not in script.operations
        await device.send(configs(entry.format("a", "b\ufffd08")))
    assert "device box: interface[a]/description had a character that XML cannot carry" in caplog.text


async def test_d21_an_error_amid_the_data_is_a_refusal_and_a_warning_there_is_none():
    content = f"<data><components>{rpc_error('operation-failed', 'warning')}</components></data>"
    async with scripted(Script(answer=lambda _: content)) as box, connected(box) as device:
        content = content.replace("warning", "error")
        with pytest.raises(RefusedError, match="operation-failed"):
            await device.read()
