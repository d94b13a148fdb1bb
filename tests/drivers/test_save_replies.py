"""`inspect --save-replies`, and serving what was saved."""

import json

import pytest
from lxml import etree

from support.drivers import lab
from support.outside import shared
from support.scripted import PASSWORD, Script, rpc_error, scripted
from tightwave.controller.app.inspection import inspect_devices, inspect_saved
from tightwave.controller.app.redaction import without_secrets
from tightwave.controller.app.reply_files import file_names
from tightwave.controller.northbound.lab import Lab
from tightwave.controller.topology.inventory import Inventory
from tightwave.emulator import Emulator, EmulatorOptions
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import InputError


def essence(report, *ignored):
    """What the inventory must supply depends on the rest of the inventory."""
    return report.model_dump(exclude={"name", "missing", *ignored})


async def served(*files):
    async with Emulator(None, None, EmulatorOptions(saved=files)) as emulator:
        return await inspect_devices(Inventory(**emulator.inventory))


@pytest.mark.parametrize(
    "options",
    [
        {"roadms": "openroadm-7.1,openconfig", "transponders": "openconfig-table,openroadm-7.1-otsi"},
        {"roadms": "openroadm-2.2.1", "transponders": "galileo,openroadm-2.2.1", "datastores": "mixed"},
        {"habits": ["banner", "malformed-text", "bad-namespace"]},
    ],
)
async def test_saved_replies_give_the_same_report_from_the_file_and_from_the_emulator(tmp_path, options):
    async with lab(**options) as emulator:
        live = (await inspect_devices(Inventory(**emulator.inventory), save_replies=tmp_path)).devices
        configs = {each.name: etree.fromstring(emulator.running_config(each.name)) for each in live}
    files = [tmp_path / f"{each.name}.xml" for each in live]
    assert sorted(tmp_path.iterdir()) == sorted(files)
    assert list(map(essence, inspect_saved(files).devices)) == list(map(essence, live))
    mended = ["notes"] * ("habits" in options)
    assert [essence(each, *mended) for each in (await served(*files)).devices] == [essence(e, *mended) for e in live]
    for file in files:
        interfaces = "{*}org-openroadm-device/{*}interface"
        assert len(load_saved(file).findall(interfaces)) == len(configs[file.stem].findall(interfaces))
        assert "get-config" in {message.get("to") for message in etree.parse(file).getroot()}


async def test_the_python_api_saves_replies(tmp_path):
    async with lab() as emulator, Lab(emulator.write_inventory(tmp_path / "lab.yaml"), state=tmp_path / "s") as testbed:
        await testbed.inspect(save_replies=str(tmp_path / "replies"))
    assert len(list((tmp_path / "replies").iterdir())) == 4


def test_the_command_saves_no_login(cli, tmp_path):
    with lab() as emulator:
        inventory, entry = emulator.write_inventory(tmp_path / "lab.yaml"), emulator.inventory["devices"][0]
        assert cli("inspect", "-i", inventory, "--save-replies", tmp_path / "new" / "folder").code == 0
    file = tmp_path / "new" / "folder" / "roadm-A.xml"
    assert not any(str(entry[key]) in file.read_text() for key in ("password", "host", "host_key"))
    assert file.stat().st_mode & 0o777 == 0o600
    assert json.loads(cli("inspect", file, "--json").out)[0]["degrees"] == 1
    assert "needs live devices" in cli("inspect", file, "--save-replies", tmp_path).err


@pytest.mark.parametrize(
    ("content", "kept", "cause"),
    [
        (f"<data><a>cut\b {PASSWORD}<password>hunter2", r"<a>cut\b", "the reply to get is not well-formed XML at"),
        (rpc_error("access-denied"), "access-denied", "access-denied"),
    ],
)
async def test_the_replies_of_a_device_that_fails_are_kept_and_fail_alike(tmp_path, content, kept, cause):
    async with scripted(Script(answer=lambda _: content)) as box:
        inspection = await inspect_devices(Inventory(devices=[box]), save_replies=tmp_path)
    assert cause in inspection.errors["box"]
    text = "".join(etree.parse(tmp_path / "box.xml").getroot().itertext())
    assert kept in text
    assert PASSWORD not in text
    assert "hunter2" not in text
    with pytest.raises(InputError, match=rf"box.xml, line \d+: .*{cause}"):
        inspect_saved([tmp_path / "box.xml"])


@pytest.mark.parametrize(
    "xml",
    [
        "<users><user><name>SECRET</name><group>sudo</group></user></users>",
        '<v:authPassword a="1">SE<CRET</v:authPassword>',
        "<key><key>1</key><text>SECRET</text></key>",
        "<trap><community-string>SECRET</community-string></trap>",
        "<key-data><![CDATA[SECRET]]></key-data>",
        '<server api_token="SECRET"/>',
        "<property><state/><name>admin-password</name><config><value>SECRET</value></config></property>",
        "<description>console password: SECRET, rack 4</description>",
        "<config>snmp-server community SECRET ro</config>",
        "<url>sftp://ann:SECRET@files/backup</url>",
        "<x>$6$salt$SECRET</x>",
        "<x>-----BEGIN RSA PRIVATE KEY-----\nSECRET\n-----END RSA PRIVATE KEY-----</x>",
        "<x>itsSECRET&amp;1x</x>",
        *(f"<{name}>SECRET</{name}>" for name in ("presharedkey", "TACACSKey", "cak", "sak", "pw")),
        *(f"<p><value>SECRET</value><{name}>password</{name}></p>" for name in ("name", "key")),
        "<p><attribute-name>password</attribute-name><attribute-value>SECRET</attribute-value></p>",
        '<p name="password" value="SECRET"/><p name="password">SECRET</p>',
        *(
            f"<x>{text}</x>"
            for text in (
                *("db_password=SECRET", "https://h/x?access_token=SECRET", '{"adminPassword":"SECRET"}'),
                *("password encrypted SECRET", "secret sha512 SECRET", "enable password level 15 SECRET"),
                *("tacacs-server host a key 7 SECRET", "authentication-key 1 md5 SECRET"),
                *("auth sha SECRET priv aes SECRET", "Authorization: Basic SECRET"),
                *("&lt;password&gt;SECRET", "sftp://bob:p@SECRET@host", "sftp://bob:p/SECRET@host"),
            )
        ),
        "<!-- user SECRETARY, class super -->",
    ],
)
def test_secrets_are_removed_wherever_they_are(xml):
    cleaned = without_secrets(f"<data>{xml}<after>1</after></data>", "SECRETARY", ["SECRET&1"])
    assert "CRET" not in cleaned
    assert cleaned.endswith("<after>1</after></data>")


@pytest.mark.parametrize("word", ["admin", "openroadm", "root"])
def test_a_common_login_does_not_spoil_real_data(word):
    for path in shared("equipment/captures").glob("*.xml"):
        text = path.read_text()[:60_000]
        assert without_secrets(text, word, [word]) == without_secrets(text, "nobody", []), path


def test_file_names_are_safe_and_distinct():
    names = file_names(["../a", "_a", "A/b", "a_b", "..", "-x", "é" * 200])
    assert len({name.lower() for name in names.values()}) == 7
    assert all(name[0] not in ".-" and "/" not in name and len(name) < 120 for name in names.values())
    assert (names["_a"], names["a_b"]) == ("_a.xml", "a_b.xml")


async def test_the_emulator_serves_each_shared_file_or_refuses_it_by_name():
    files = sorted([*shared("equipment/captures").glob("*.xml"), *shared("cases/devices").glob("*.xml")])
    for file in (refused := [each for each in files if each.stem.startswith(("cassini", "openroadm-1"))]):
        with pytest.raises(InputError, match=file.name):
            await served(file)
    files = [each for each in files if each not in refused]
    inspection = await served(*files)
    assert inspection.errors == {}
    for file, found in zip(files, inspection.devices, strict=True):
        if file.stem == "galileo-operational-modes":  # modes alone say too little for `inspect FILE`
            continue
        (read,) = inspect_saved([file]).devices
        assert essence(found, "capabilities", "notes") == essence(read, "capabilities", "notes"), found.name
