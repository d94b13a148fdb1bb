"""`spectrum`: what each link carries, and at what power."""

import asyncio
import io
import json
from contextlib import redirect_stdout

import pandas as pd
import pytest

from support.lab import FOREIGN, device_entry, lightpath, plan_of, rig, square
from support.use_cases import apply
from tightwave.controller.app.context import Context
from tightwave.controller.app.spectrum import Channel, LinkSpectrum, SpectrumResult, UnknownLinkError, spectrum
from tightwave.controller.northbound.cli.spectrum import print_spectrum
from tightwave.emulator import Fault


def channels(result):
    return {link.id: [(each.id, each.power_dbm, each.state) for each in link.channels] for link in result.links}


async def test_each_link_has_its_own_powers_its_foreign_channels_and_its_blocked_ranges(tmp_path, cli):
    """The short link has a lower launch level, and the inventory does not know the foreign channel."""
    links = [{"a": "A", "b": "B", "km": 240}, {"a": "B", "b": "C", "km": 25, "blocked_thz": [[191.5, 191.6]]}]
    network = square(links=links, nodes=square().nodes[:3])
    foreign = FOREIGN | {"route": ["A", "B"], "psd_uw_per_ghz": 10}
    async with rig(tmp_path, network, network.replace(foreign_channels=[foreign])) as lab:
        await apply(lab.controller, plan_of(lightpath("ABC", 0, id="ours")))
        context, (circuit,) = Context(lab.controller), lab.controller.store.circuits()
        result = await spectrum(context)
        first_dbm, second_dbm = circuit.launch_dbm
        assert first_dbm > second_dbm + 1
        assert channels(result) == {
            "A-B": [("ours", first_dbm, "ok"), (None, -4.95, None)],
            "B-C": [("ours", second_dbm, "ok")],
        }
        assert [link.blocked_thz for link in result.links] == [(), ((191.5, 191.6),)]
        assert result.summary == "1 lightpath and 1 foreign channel on 2 of 2 links"
        assert SpectrumResult.model_validate_json(result.model_dump_json()) == result
        assert list(pd.DataFrame(result.rows())["link"]) == ["A-B", "A-B", "B-C"]

        where = "-i", lab.emulator.write_inventory(tmp_path / "lab.json"), "--state", tmp_path
        (link,) = json.loads((await asyncio.to_thread(cli, "spectrum", "c-b", "--json", *where)).out)["links"]
        assert (link["id"], link["total_dbm"]) == ("B-C", second_dbm)
        with pytest.raises(UnknownLinkError, match="no link 'A-C'; the links are A-B, B-C"):
            await spectrum(context, "A-C")

        lab.emulator.inject(Fault(kind="cut", link="B-C"))
        result = await spectrum(context)
        assert ([link.cut for link in result.links], result.links[0].channels[0].state) == ([False, True], "dark")


@pytest.mark.parametrize("lit", [False, True])
async def test_it_works_while_devices_are_down_and_says_what_it_cannot_know(tmp_path, lit):
    async with rig(tmp_path) as lab:
        if lit:
            await apply(lab.controller, plan_of(lightpath("AB", 0, id="ours")))
        for node in "AB":
            lab.emulator.inject(Fault(kind="down", device=device_entry(lab.emulator, node)["name"]))
        result = await spectrum(Context(lab.controller))
        assert [each.id for each in result.links[0].channels] == ["ours"] * lit
        assert [link.complete for link in result.links] == [False, lit, lit, lit]
        assert "roadm-A" in result.warnings[0]


def shown(count, encoding, *, in_detail):
    route = tuple(f"Node number {index}" for index in range(6))
    lit = [
        Channel(
            id=f"lp-{index:06}",
            foreign=index == 40,
            route=route,
            center_thz=191.35 + index * 0.05,
            width_ghz=50,
            power_dbm=index / 20 - 2,
            mode="400G-16QAM",
            state="ok",
        )
        for index in range(count)
    ]
    facts = {"id": "A-B", "a": "A", "b": "B", "km": 80, "cut": False, "complete": True, "fill": 0.5, "total_dbm": 1}
    link = LinkSpectrum(**facts, channels=lit, blocked_thz=[(196, 196.125)])
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    with redirect_stdout(terminal):
        print_spectrum(SpectrumResult(summary="", band_thz=(191.325, 196.125), links=[link]), in_detail=in_detail)
    terminal.seek(0)
    return terminal.read().splitlines()


@pytest.mark.parametrize("count", [1, 90])
@pytest.mark.parametrize(("encoding", "ours", "foreign"), [("ascii", "#", "F"), ("utf-8", "█", "▒")])
def test_one_channel_and_a_full_band_fit_80_columns_in_any_terminal(monkeypatch, count, encoding, ours, foreign):
    monkeypatch.setenv("COLUMNS", "80")
    brief, detailed = (shown(count, encoding, in_detail=each) for each in (False, True))
    assert max(map(len, brief + detailed)) <= 80
    strip = brief[1].strip()
    assert (strip[0], strip[-1], foreign in strip) == (ours, "x", count > 40)
    assert len(brief) < 12
    assert sum("lp-0" in line for line in detailed) == count
    bars = [line.count(ours) for line in detailed if line[5:7] == " |"]
    assert bars == sorted(bars)
    assert 0 < bars[0] < bars[-1] or count == 1
