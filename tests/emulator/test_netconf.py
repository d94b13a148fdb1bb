"""The protocol, as RFC 6241 and 6242 have it."""

import re
import time

import asyncssh
import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from ncclient.operations import RPCError
from ncclient.transport import AuthenticationError

from support import yuma
from support.plain_user import (
    NETCONF,
    OC,
    OR,
    carrier,
    channel_interfaces,
    component,
    config,
    connection,
    device,
    texts,
)
from tightwave.emulator import Emulator, EmulatorOptions
from tightwave.emulator.netconf.framing import Framing

ROADM = "roadm-A"
MC = device(channel_interfaces("DEG1", 191.35, 50))


def described(text, operation="merge", name="OSC-DEG1"):
    leaf = f'<description nc:operation="{operation}">{text}</description>'
    return device(f"<interface><name>{name}</name>{leaf}</interface>")


def descriptions(session, source="running"):
    return texts(session.get_config(source), "description")


def error_of(call, *arguments, **options):
    with pytest.raises(RPCError) as raised:
        call(*arguments, **options)
    return raised.value.tag


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_every_operation(lab):
    assert error_of(lab.edit, ROADM, described("", "delete")) == "data-missing"
    lab.edit(ROADM, described("", "remove"))
    lab.edit(ROADM, described("one", "create"))
    assert error_of(lab.edit, ROADM, described("two", "create")) == "data-exists"
    lab.edit(ROADM, described("two", "replace"))
    assert descriptions(lab[ROADM]) == ["two"]
    lab.edit(ROADM, described("", "delete"))
    assert descriptions(lab[ROADM]) == []


def test_replace_drops_what_it_does_not_name(lab):
    lab.edit(ROADM, MC)
    lab.edit(ROADM, described("label", name="DEG1-mc-191.35"))
    lab.edit(ROADM, MC)
    assert descriptions(lab[ROADM]) == ["label"]
    lab.edit(ROADM, MC.replace("<interface>", '<interface nc:operation="replace">'))
    assert descriptions(lab[ROADM]) == []


def test_default_operation_none_changes_only_what_has_an_operation(lab):
    lab.edit(ROADM, described("kept out").replace(' nc:operation="merge"', ""), default_operation="none")
    assert descriptions(lab[ROADM]) == []
    assert error_of(lab.edit, ROADM, described("x", name="absent"), default_operation="none") == "data-missing"


def test_a_saved_configuration_can_be_put_back_whole(lab):
    saved = lab.emulator.running_config(ROADM)
    lab.switch("AB", 191.35)
    lab[ROADM].edit_config(re.sub(r"(</?)data", r"\1config", saved), target="running", default_operation="replace")
    assert lab.emulator.running_config(ROADM) == saved


def test_error_options(lab):
    edit = described("good") + described("", "delete", "OSC-DEG2")
    for option, left in (("rollback-on-error", []), ("continue-on-error", ["good"])):
        assert error_of(lab.edit, ROADM, edit, error_option=option) == "data-missing"
        assert descriptions(lab[ROADM]) == left


@pytest.mark.parametrize(
    ("name", "body", "tag"),
    [
        (ROADM, device("<colour>red</colour>"), "unknown-element"),
        (ROADM, device("<info><vendor>state</vendor></info>"), "unknown-element"),
        (ROADM, device("<interface><description>no key</description></interface>"), "missing-element"),
        (ROADM, described("no type", name="new"), "missing-element"),
        (ROADM, described("x", "upsert"), "bad-attribute"),
        (ROADM, MC.replace("191.325000", "NaN"), "invalid-value"),
        (ROADM, MC.replace("if:media", "nc:media"), "invalid-value"),
        (ROADM, MC.replace("<width>40", "<width>60"), "invalid-value"),
        (ROADM, MC.replace("OMS-DEG1", "OMS-DEG9"), "data-missing"),
        (ROADM, device(connection("DEG1", "DEG2", 191.35)), "data-missing"),
        (ROADM, device('<interface nc:operation="delete"><name>OTS-DEG1-TTP-TXRX</name></interface>'), "data-missing"),
        (ROADM, device('<degree nc:operation="delete"><degree-number>1</degree-number></degree>'), "invalid-value"),
        (ROADM, f'<org-openroadm-device xmlns="{OR}device" nc:operation="delete"/>', "invalid-value"),
        ("xpdr-A", carrier("och-1", "<target-output-power>-1.234</target-output-power>"), "invalid-value"),
        ("xpdr-A", carrier("och-1", "<operational-mode>70000</operational-mode>"), "invalid-value"),
        ("xpdr-A", carrier("och-0", "<operational-mode>1</operational-mode>"), "invalid-value"),
        ("xpdr-A", f'<components xmlns="{OC}platform" nc:operation="delete"/>', "invalid-value"),
    ],
    ids=lambda value: value if len(value) < 20 else "",
)
def test_a_bad_edit_gets_its_error_and_changes_nothing(lab, name, body, tag):
    before = lab.emulator.running_config(name)
    assert error_of(lab.edit, name, body) == tag
    assert lab.emulator.running_config(name) == before


def test_text_stays_text_at_any_length(lab):
    text = "Zürich <東京> & " * 20_000
    lab.edit(ROADM, described(text.replace("&", "&amp;").replace("<", "&lt;")))
    assert descriptions(lab[ROADM]) == [text]


def test_subtree_filters(lab):
    def leaves(name, subtree):
        return [(etree.QName(e).localname, e.text) for e in lab.get(name, subtree).data_ele.iter() if e.text]

    assert leaves(ROADM, device("<info><node-id/></info>")) == [("node-id", "ROADM-A")]
    assert leaves(ROADM, '<org-openroadm-device xmlns=""><info><node-id/></info></org-openroadm-device>') == [
        ("node-id", "ROADM-A")
    ]
    assert leaves(ROADM, '<org-openroadm-device xmlns="urn:other"/>') == leaves(ROADM, "") == []
    assert leaves(ROADM, device("<interface><name>absent</name></interface>")) == []
    by_type = lab.get(ROADM, device("<interface><type>if:opticalTransport</type><name/></interface>"))
    assert texts(by_type, "name") == ["OTS-DEG1-TTP-TXRX", "OTS-DEG2-TTP-TXRX"]
    whole_entry = lab.get(ROADM, device("<interface><name>OSC-DEG1</name></interface>"))
    assert texts(whole_entry, "operational-state") == ["inService"]
    merged = component("och-2", "<config/>") + component("och-2", "<state><name/></state>")
    assert leaves("xpdr-A", merged) == [("name", "och-2")] * 3
    assert texts(lab[ROADM].get_config("running"), "operational-state") == []


def test_the_candidate_counts_only_when_committed(lab):
    session = lab[ROADM]
    lab.edit(ROADM, described("draft") + device(connection("DEG1", "DEG2", 191.35)), "candidate")
    assert (descriptions(session), descriptions(session, "candidate")) == ([], ["draft"])
    assert error_of(session.validate, "candidate") == error_of(session.commit) == "data-missing"
    assert error_of(lab.connect(ROADM).lock, "candidate") == "lock-denied"
    session.discard_changes()
    lab.edit(ROADM, described("final"), "candidate")
    session.commit()
    assert descriptions(session) == ["final"]


def test_styles_offer_only_what_they_announce(make_lab):
    lab = make_lab(datastores="candidate,running")
    assert ":writable-running" not in lab["roadm-A"].server_capabilities
    assert ":candidate" not in lab["roadm-B"].server_capabilities
    assert error_of(lab.edit, "roadm-A", MC, "running") == "operation-not-supported"
    assert error_of(lab.edit, "roadm-B", MC, "candidate") == "operation-not-supported"
    assert error_of(lab["roadm-B"].dispatch, etree.Element(f"{{{NETCONF}}}commit")) == "operation-not-supported"


def test_a_lock_keeps_others_out_until_its_session_ends(lab):
    holder = lab.connect(ROADM)
    holder.lock("running")
    with pytest.raises(RPCError) as denied:
        lab[ROADM].lock("running")
    assert (denied.value.tag, f">{holder.session_id}<" in denied.value.info) == ("lock-denied", True)
    assert error_of(lab.edit, ROADM, MC) == error_of(lab[ROADM].commit) == "in-use"
    assert error_of(lab[ROADM].unlock, "running") == "operation-failed"
    lab[ROADM].kill_session(holder.session_id)
    lab.edit(ROADM, MC)


@pytest.mark.parametrize("ending", ["confirm", "cancel", "close", "time-out", "persist"])
def test_confirmed_commit(lab, ending):
    session = lab.connect(ROADM)
    for text in ("first", "second"):
        session.edit_config(config(described(text)), target="candidate")
        if text == "first":
            session.commit(confirmed=True)
    assert descriptions(session) == ["first"]
    assert error_of(lab[ROADM].commit) == "in-use"
    session.commit(
        confirmed=True, timeout="1" if ending == "time-out" else "600", persist="key" if ending == "persist" else None
    )
    if ending == "confirm":
        session.commit()
    if ending == "cancel":
        session.cancel_commit()
    elif ending == "time-out":
        eventually(lambda: not descriptions(session))
    else:
        session.close_session()
    if ending == "persist":
        lab[ROADM].commit(persist_id="key")
    assert descriptions(lab[ROADM]) == (["second"] if ending in ("confirm", "persist") else [])


def test_each_run_has_a_password_of_its_own(make_lab):
    lab = make_lab()
    assert lab.entries[ROADM]["password"] != make_lab().entries[ROADM]["password"]
    with pytest.raises(AuthenticationError):
        lab.connect(ROADM, password="wrong")


async def test_a_base_1_0_client_with_a_key():
    key = asyncssh.generate_private_key("ssh-ed25519")
    options = EmulatorOptions(authorized_keys=[key.export_public_key().decode()])
    hello = "<capabilities><capability>urn:ietf:params:netconf:base:1.0</capability></capabilities>"
    requests = [
        f'<hello xmlns="{NETCONF}">{hello}</hello>',
        "<rpc",
        f'<rpc xmlns="{NETCONF}"><get/></rpc>',
        f'<!DOCTYPE rpc []><rpc xmlns="{NETCONF}" message-id="1"><get/></rpc>',
        f'<rpc xmlns="{NETCONF}" xmlns:u="urn:user" message-id="a&amp;b" u:note="x"><close-session/></rpc>',
    ]
    async with Emulator("link600", options=options) as emulator:
        entry = emulator.inventory["devices"][0]
        login = {"username": entry["username"], "client_keys": [key], "agent_path": None, "config": None}
        known = [asyncssh.import_public_key(entry["host_key"])], [], []
        async with asyncssh.connect(entry["host"], entry["port"], known_hosts=known, **login) as ssh:
            writer, reader, _ = await ssh.open_session(subsystem="netconf", encoding=None)
            writer.write("".join(f"{request}]]>]]>" for request in requests).encode())
            _, *errors, last = map(etree.fromstring, (await reader.read()).split(b"]]>]]>")[:-1])
    tags = [error.findtext(".//{*}error-tag") for error in errors]
    assert tags == ["operation-failed", "missing-attribute", "operation-failed"]
    assert (dict(last.attrib), last[0].tag) == ({"message-id": "a&b", "{urn:user}note": "x"}, f"{{{NETCONF}}}ok")


def test_yangcli_reads_and_edits(lab, tmp_path):
    entry = lab.entries[ROADM]
    (tmp_path / "edit.xml").write_text(described("from yangcli").replace(' nc:operation="merge"', ""))
    for command in ("edit-config target=candidate config=@edit.xml", "commit", "get-config source=running"):
        result = yuma.yangcli(tmp_path, entry["port"], entry["username"], entry["password"], command)
    assert "from yangcli" in result.stdout, result.stdout + result.stderr


@given(st.lists(st.text("<a>\n#1ü", min_size=1), min_size=1), st.integers(1, 9), st.booleans())
def test_framing_survives_any_split(messages, step, chunked):
    framing, received = Framing(), []
    framing.chunked = chunked
    stream = b"".join(map(framing.frame, messages))
    for start in range(0, len(stream), step):
        framing.feed(stream[start : start + step])
        received += [message.decode() for message in iter(framing.next_message, None)]
    assert received == messages
