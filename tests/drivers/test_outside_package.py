"""A lab's own package adds a driver. The one installed here is the manual's example, word for word."""

import ast
import json
import re
import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

from support.lab import FOREIGN, configuration, emulator_of, lightpath, plan_of, square
from support.outside import REPOSITORY
from tightwave.controller import Lab
from tightwave.controller.provisioning.transaction import ChangeError
from tightwave.drivers import api, registry
from tightwave.emulator import Fault
from tightwave.planner import InputError, save_plan

PAGE = (REPOSITORY / "docs/drivers.md").read_text()
PROJECT, DRIVER = (PAGE.split(f"```{kind}\n")[1].split("```")[0] for kind in ("toml", "python"))
EMULATED_DEVICES = """
[project.entry-points."tightwave.emulator.devices"]
"roadm.oddbox" = "oddbox.emulated:Switch"
"transponder.oddbox" = "oddbox.emulated:Shelf"

[tool.setuptools.package-data]
oddbox = ["*.yang"]
"""
ODD = {"roadms": "oddbox", "transponders": "oddbox", "noise_db": 0}
LINE = square(links=[{"a": "A", "b": "B", "km": 240}], nodes=[{"name": name, "ports": 2} for name in "AB"])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the package."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    shutil.copytree(Path(__file__).with_name("oddbox"), source / "oddbox")
    (source / "oddbox/__init__.py").touch()
    (source / "oddbox/driver.py").write_text(DRIVER)
    (source / "pyproject.toml").write_text(PROJECT + EMULATED_DEVICES)
    offline = "--no-index", "--no-deps", "--no-build-isolation", "--no-cache-dir", "--disable-pip-version-check"
    command = [sys.executable, "-m", "pip", "install", *offline, "--target", target, source]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert result.returncode == 0, result.stderr
    return target


@pytest.fixture
def installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    registry.installed.cache_clear()
    yield
    registry.installed.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "oddbox"]:
        del sys.modules[name]


def test_the_example_imports_only_the_public_api():
    tree = ast.parse(DRIVER)
    imported = [node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    imported += [alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names]
    assert {name for name in imported if "tightwave" in name} == {"tightwave.drivers", "tightwave.drivers.api"}
    for name, module in {"api": api, "xml": api.xml, "modes": import_module("tightwave.drivers.api.modes")}.items():
        assert set() < set(re.findall(rf"(?<![\w.]){name}\.(\w+)", DRIVER)) <= set(module.__all__)


def test_the_page_names_all_that_is_public():
    prose = PAGE.replace(DRIVER, "")
    documented = {word for code in re.findall(r"`([^`\n]+)`", prose) for word in re.findall(r"\w+", code)}
    modules = [import_module(f"tightwave.drivers.api{name}") for name in ("", ".xml", ".modes", ".profiles")]
    public = {name for module in modules for name in module.__all__} | set(api.Capability.__members__)
    public |= {name for kind in (api.Driver, api.Snapshot) for name in vars(kind) if not name.startswith("_")}
    assert public - documented == set()


@pytest.mark.parametrize(
    "options",
    [
        ODD | {"datastores": "running"},
        ODD | {"datastores": "candidate", "roadms": "oddbox,openroadm-7.1", "transponders": "oddbox,openconfig"},
    ],
    ids=["alone", "beside ours"],
)
async def test_it_lights_a_lightpath_as_well_as_our_own_drivers(installed, tmp_path, options):
    async def lit(state, **options):
        with emulator_of(square(foreign_channels=[FOREIGN]), **options) as emulator:
            found = configuration(emulator)
            async with Lab(emulator.inventory, tmp_path / state) as lab:
                await lab.apply(plan_of(lightpath("ABC", 0, id="<ü&1>")))
                status, margins_db = await lab.status(), emulator.margins_db()
                await lab.teardown()
            odd = [name for name in found if "oddbox" in emulator.running_config(name)]
            assert [configuration(emulator)[name] for name in odd] == [found[name] for name in odd]
            return status, margins_db, emulator.rpc_counts()

    status, margins_db, requests = await lit("odd", **options)
    usual_status, usual_margins_db, _ = await lit("usual", noise_db=0)
    assert (status.drift, [each.route for each in status.foreign_channels]) == ((), [("A", "B", "C")])
    assert len(margins_db) >= 2
    assert margins_db == pytest.approx(usual_margins_db, abs=0.01)
    assert status.lightpaths[0].snr_db == pytest.approx(usual_status.lightpaths[0].snr_db, abs=0.02)
    assert requests["delete-channel"] == (6 if options["roadms"] == "oddbox" else 4)
    assert requests["measure"] > 0


async def test_its_setting_decides_the_power(installed, tmp_path):
    margins_db = []
    for gain_db in (17, 20):
        with emulator_of(LINE, **ODD) as emulator:
            inventory = emulator.inventory
            for device in (each for each in inventory["devices"] if "settings" in each):
                device["settings"] = {"booster_gain_db": gain_db}
            async with Lab(inventory, tmp_path / str(gain_db)) as lab:
                await lab.apply(plan_of(lightpath("AB", 0, psd=8)))
            margins_db.append(min(emulator.margins_db().values()))
    assert 1 < margins_db[0] - margins_db[1] < 3  # the launch is 3 dB low, and part of the noise is the receiver's


@pytest.mark.parametrize("kind", ["refuse", "ignore"])
async def test_a_change_that_fails_at_any_edit_or_rpc_is_undone(installed, tmp_path, kind):
    """Moving a lightpath deletes by RPC. Undoing must make again what that deleted, and delete by RPC what it made."""
    old, new = (plan_of(lightpath("AB", channel, id=f"lp{channel}")) for channel in (0, 1))

    def held():
        return configuration(emulator, ignoring=("id",)), emulator.margins_db()

    with emulator_of(LINE, **ODD, datastores="running") as emulator:
        async with Lab(emulator.inventory, tmp_path) as lab:
            await lab.apply(old)
            before, causes = held(), []
            for nth in range(1, 30):
                emulator.inject(Fault(kind=kind, device="roadm-A", on="edit", nth=nth))
                try:
                    await lab.apply(new)
                    break
                except ChangeError as error:
                    causes.append(str(error))
                assert "every device is as it was" in causes[-1]
                assert held() == before
            assert [path.id for path in (await lab.status()).lightpaths] == ["lp1"]
    assert len(causes) >= 7
    assert kind == "ignore" or sum("delete-channel" in cause for cause in causes) == 2


async def test_a_card_that_is_put_in_or_pulled_is_seen_over_the_same_connection(installed, tmp_path):
    async def ports():
        return sum(group.size for group in (await lab.discover()).node_by_name["A"].ports)

    pulled = import_module("oddbox.emulated").pulled
    with emulator_of(LINE, **ODD) as emulator:
        async with Lab(emulator.inventory, tmp_path) as lab:
            pulled.add(("xpdr-A", "och-2"))
            with pytest.raises(InputError, match="it has no line port 'och-2'"):
                await ports()
            pulled.clear()
            assert await ports() == 2
            await lab.apply(plan_of(lightpath("AB", 0), lightpath("AB", 1)))
            pulled.add(("xpdr-A", "och-2"))
            assert await ports() == 1
            assert len((await lab.status()).lightpaths) == 2
            pulled.clear()
            await lab.teardown()  # with no discovery since the card came back
            assert "tightwave" not in emulator.running_config("xpdr-A")
        assert emulator.rpc_counts()["close-session"] == 4


def test_the_commands_inspect_preview_and_check_its_edits(installed, cli, tmp_path, monkeypatch):
    with emulator_of(LINE, **ODD) as emulator:
        inventory = emulator.write_inventory(tmp_path / "lab.json")
        reports = json.loads(cli("inspect", "-i", inventory, "--json", "--save-yang", tmp_path / "yang").out)
        assert [(each["dialect"], each["missing"], each["absent_nodes"]) for each in reports] == [
            ("oddbox", [], {})
        ] * 4
        (saved := tmp_path / "reply.xml").write_text(emulator.running_config("xpdr-A"))
        assert json.loads(cli("inspect", saved, "--json").out)[0]["dialect"] == "oddbox"

        save_plan(plan_of(lightpath("AB", 0)), tmp_path / "one.json")
        save_plan(plan_of(), tmp_path / "none.json")
        assert cli("apply", tmp_path / "one.json", "-i", inventory, "--yes").code == 0
        assert cli("apply", tmp_path / "none.json", "-i", inventory, "--dry-run", "--xml").out.count("<delete-ch") == 4

        monkeypatch.setenv("TIGHTWAVE_YANG_DIR", str(tmp_path / "empty"))
        assert "inspect --save-yang`\nNothing was changed" in cli("teardown", "-i", inventory, "--yes").err

        pytest.importorskip("oopt_gnpy_libyang")
        monkeypatch.setenv("TIGHTWAVE_YANG_DIR", str(tmp_path / "yang"))
        assert cli("teardown", "-i", inventory, "--yes").code == 0
        assert emulator.margins_db() == {}
