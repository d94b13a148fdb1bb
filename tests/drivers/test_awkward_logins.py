"""Old SSH, logins at a prompt, and jump hosts."""

import asyncio
import json

import paramiko
import pytest
from pydantic import ValidationError

from support.drivers import connected, emulated, lab
from support.scripted import PASSWORD, Script, asyncssh, scripted
from support.ssh_servers import ByPassword, jump_host, public, serving
from tightwave.drivers.errors import AccessError, UnreachableError
from tightwave.drivers.settings import DeviceSettings, DriverSettings, Waits

pytestmark = pytest.mark.filterwarnings("ignore:Diffie-Hellman over finite fields")  # from the old servers


async def log_in(settings, shared=None):
    async with connected(settings, shared) as device:
        return device.name


@pytest.mark.parametrize("habit", ["ssh-rsa-only", "sha1-kex-only"])
def test_d16_old_ssh_is_only_for_the_device_that_asks_for_it(cli, tmp_path, habit):
    path = tmp_path / "lab.json"
    with lab(habits=[f"{habit}@roadm-*"]) as emulator:
        old, other = [each | {"host_key": None} for each in emulator.inventory["devices"][:2]]
        path.write_text(json.dumps({"devices": [old | {"legacy_ssh": True}, other], "known_hosts_file": "known"}))
        for command in (("trust", "--yes"), ("inspect",)):
            outcome = cli(*command, "-i", path)
            assert old["name"] in outcome.out
            assert old["name"] not in outcome.err
            assert f"device {other['name']}: " in outcome.err
            assert "add `legacy_ssh: true`" in outcome.err
    assert "ssh-rsa" not in paramiko.RSAKey.HASHES or paramiko.__version__ < "5"


@pytest.mark.parametrize("exchange", ["group1", "group-exchange"])
async def test_d16_the_other_exchanges_with_sha1(exchange):
    async with serving(ByPassword, kex_algs=[f"diffie-hellman-{exchange}-sha1"]) as keys:
        box = DeviceSettings(name="box", password=PASSWORD, **keys)
        with pytest.raises(UnreachableError, match="legacy_ssh: true"):
            await log_in(box)
        assert await log_in(box.replace(legacy_ssh=True)) == "box"


async def test_d16_our_rsa_key_signs_in_the_old_way(tmp_path):
    key = asyncssh.generate_private_key("ssh-rsa")
    key.write_private_key(tmp_path / "key")
    allowed = asyncssh.import_authorized_keys(public(key))
    async with serving(asyncssh.SSHServer, authorized_client_keys=allowed, signature_algs=["ssh-rsa"]) as keys:
        box = DeviceSettings(name="box", key_file=tmp_path / "key", **keys)
        with pytest.raises(AccessError, match=r"refused the key .*legacy_ssh: true"):
            await log_in(box)
        assert await log_in(box.replace(legacy_ssh=True)) == "box"


async def test_d17_a_login_by_keyboard_interactive_only():
    async with lab(habits=["keyboard-interactive"]) as emulator, emulated(emulator, "roadm-A") as device:
        assert device.description.degrees


def prompting(answers, *rounds, offers_password=False):
    """It asks the last round again for as long as the answers are wrong, as PAM does."""

    class Server(asyncssh.SSHServer):
        def password_auth_supported(self):
            return offers_password

        def validate_password(self, username, password):
            answers.append([password])
            return False

        def kbdint_auth_supported(self):
            return True

        def get_kbdint_challenge(self, username, lang, submethods):
            self.left = list(rounds)
            return "", "", "", self.left[0]

        def validate_kbdint_response(self, username, responses):
            answers.append(list(responses))
            if set(responses) <= {"lab", PASSWORD}:
                del self.left[0]
            return ("", "", "", self.left[0]) if self.left else True

    return Server


ASKS = [("Password: ", False)]


@pytest.mark.parametrize(
    ("rounds", "expected"),
    [
        (([], ASKS, []), [[], [PASSWORD], []]),
        (([("Username: ", True), ("Kennwort: ", False)],), [["lab", PASSWORD]]),
    ],
)
async def test_d17_each_prompt_gets_its_own_answer(rounds, expected):
    async with serving(prompting(answers := [], *rounds)) as keys:
        assert await log_in(DeviceSettings(name="box", password=PASSWORD, **keys)) == "box"
    assert answers == expected


async def test_d17_a_wrong_password_is_tried_once():
    async with serving(prompting(answers := [], ASKS)) as keys:
        box = DeviceSettings(name="box", password="mistyped", **keys)
        for cause in ("refused the password", r"not tried again .*waits.relogin_s"):
            with pytest.raises(AccessError, match=cause):
                await log_in(box)
        assert answers == [["mistyped"]]
        with pytest.raises(AccessError):
            await log_in(box, DriverSettings(waits=Waits(relogin_s=0)))
        assert len(answers) == 2
        assert await log_in(box.replace(password=PASSWORD)) == "box"


async def test_d17_the_password_is_no_answer_to_a_second_question():
    async with serving(prompting(answers := [], ASKS, [("New password: ", False)])) as keys:
        with pytest.raises(AccessError, match="it asked 'New password:'"):
            await log_in(DeviceSettings(name="box", password=PASSWORD, **keys))
    assert answers == [[PASSWORD]]


async def test_d17_a_device_that_offers_both_ways_and_takes_one():
    async with serving(prompting(answers := [], ASKS, offers_password=True)) as keys:
        box = DeviceSettings(name="box", password=PASSWORD, **keys)
        with pytest.raises(AccessError, match="add `keyboard_interactive: true`"):
            await log_in(box)
        assert len(answers) == 1
        assert await log_in(box.replace(keyboard_interactive=True)) == "box"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("gate", [(None, "gate", 22)]),
        ("ann@lab.example@gate:2222", [("ann@lab.example", "gate", 2222)]),
        ("ssh://ann@[fd00::1]:23", [("ann", "fd00::1", 23)]),
        ("outer, bob@inner", [("bob", "inner", 22), (None, "outer", 22)]),
        ("none", []),
    ],
)
def test_d18_proxy_jump_in_the_form_of_openssh(text, expected):
    hop, found = DeviceSettings(name="box", host="box", username="lab", proxy_jump=text), []
    while hop := hop.proxy_jump:
        found.append((hop.username, hop.host, hop.port))
    assert found == expected


@pytest.mark.parametrize("text", ["", "gate:ssh", "gate:70000", "ann:secret@gate", "a,,b"])
def test_d18_a_bad_proxy_jump_is_refused(text):
    with pytest.raises(ValidationError, match="proxy_jump"):
        DeviceSettings(name="box", host="box", username="lab", proxy_jump=text)


async def test_d18_devices_share_one_login_to_their_jump_host():
    async with jump_host() as (jump, logins, ports), scripted(Script()) as box:
        box = box.replace(host="inside", proxy_jump=jump)
        async with connected(box):
            assert await asyncio.gather(*(log_in(box) for _ in range(3))) == ["box"] * 3
            with pytest.raises(UnreachableError, match=r"device box: jump host \S+: it cannot connect to elsewhere"):
                await log_in(box.replace(host="elsewhere"))
        assert (logins, set(ports)) == (["guest"], {box.port})


async def test_d18_both_host_keys_are_checked_before_a_password_is_sent():
    script, wrong = Script(), public(asyncssh.generate_private_key("ssh-ed25519"))
    async with jump_host() as (jump, logins, _), scripted(script) as box:
        with pytest.raises(AccessError, match=r"device box: jump host 127.0.0.1:\d+: its host key .* is not"):
            await log_in(box.replace(proxy_jump=jump | {"host_key": wrong}))
        assert logins == []
        with pytest.raises(AccessError, match=r"device box: its host key .* is not"):
            await log_in(box.replace(proxy_jump=jump, host_key=wrong))
        assert script.logins == 0


async def test_d18_trust_works_its_way_along_a_chain(cli, tmp_path, monkeypatch):
    monkeypatch.delenv("SSH_AUTH_SOCK", raising=False)
    async with jump_host(PASSWORD) as (outer, *_), jump_host(PASSWORD) as (inner, *_), scripted(Script()) as box:
        chain = f"127.0.0.1:{outer['port']},guest@inside:{inner['port']}"
        entry = {"name": "box", "host": "inside", "port": box.port, "username": "lab", "password": PASSWORD}
        path = tmp_path / "lab.json"
        path.write_text(json.dumps({"devices": [entry | {"proxy_jump": chain}], "known_hosts_file": "known"}))
        assert "tightwave trust" in (await asyncio.to_thread(cli, "inspect", "-i", path)).err
        assert (await asyncio.to_thread(cli, "trust", "-i", path, "--yes")).code == 0
        assert len((tmp_path / "known").read_text().splitlines()) == 3
        assert (await asyncio.to_thread(cli, "inspect", "-i", path)).code == 0
