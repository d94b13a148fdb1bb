"""Which plans are admitted, and which ports their lightpaths get."""

import pytest

from support.lab import emulator_of, inventory_of, lightpath, plan_of, rig, square
from support.use_cases import apply
from tightwave.controller.controller import Controller
from tightwave.controller.provisioning.admission import MisfitError
from tightwave.planner.qot.budget import noise_budget


def pair(ports=3, **changes):
    nodes = [{"name": "A", "ports": ports}, {"name": "B", "ports": 3}]
    return square(links=[{"a": "A", "b": "B", "km": 240}], nodes=nodes, **changes)


def with_margins(**margins_db):
    """With modes that leave a lone lightpath these margins."""
    usual = pair().modes[0]
    snr_db = usual.required_snr_db + float(noise_budget(pair(), [lightpath("AB", 1)]).margin_db[0])
    return pair(
        modes=[usual, *(usual.replace(id=name, required_snr_db=snr_db - db) for name, db in margins_db.items())]
    )


async def test_the_threshold_is_kept_to_a_fraction_of_a_decibel(tmp_path):
    async with rig(tmp_path, with_margins(enough=0.05, short=-0.1)) as lab:
        preview, short = lab.controller.preview, plan_of(lightpath("AB", 1, "short"))
        assert not (await preview(plan_of(lightpath("AB", 1, "enough")))).empty
        assert not (await preview(short, allowance_db=0.15)).empty
        for allowance_db in (0, 0.05):
            with pytest.raises(MisfitError, match=r"0\.10 dB below the threshold"):
                await preview(short, allowance_db=allowance_db)


async def test_a_lightpath_that_runs_below_the_models_threshold_may_stay_but_not_get_worse(tmp_path):
    async with rig(tmp_path, with_margins(short=-0.2, nearly=-0.1)) as lab:
        preview, running = lab.controller.preview, lightpath("AB", 1, "short")
        await lab.controller.execute(await preview(plan_of(running), allowance_db=1))
        assert (await preview(plan_of(running))).empty
        with pytest.raises(MisfitError, match="below the threshold of short"):
            await preview(plan_of(running, lightpath("AB", 2, psd=28)))
        with pytest.raises(MisfitError, match="below the threshold of nearly"):
            await preview(plan_of(lightpath("AB", 1, "nearly")))


async def test_a_running_lightpath_keeps_its_port_only_where_that_can_serve(tmp_path):
    limited = {"count": 1, "modes": ["100G"], "power_range_dbm": [-5, -1]}
    async with rig(tmp_path, pair([limited, {"count": 2}]), add_gain_db=0) as lab:

        async def ports_at_a(*lightpaths):
            return [path.ports[0] for path in (await lab.controller.preview(plan_of(*lightpaths))).plan.lightpaths]

        held = "xpdr-A/och-1"
        await apply(lab.controller, plan_of(lightpath("AB", 0, ports=(held, None))))
        assert await ports_at_a(lightpath("AB", 0, psd=22)) == [held]
        assert await ports_at_a(lightpath("AB", 0, "200G")) == ["xpdr2-A/och-1"]
        assert await ports_at_a(lightpath("AB", 0, psd=28)) == ["xpdr2-A/och-1"]
        assert await ports_at_a(lightpath("AB", 0), lightpath("AB", 1, ports=(held, None))) == ["xpdr2-A/och-1", held]
        assert await ports_at_a(lightpath("AB", 1, ports=("och-2", None))) == ["xpdr2-A/och-2"]
        with pytest.raises(MisfitError, match="no free port 'och-1'"):  # both shelves have one
            await ports_at_a(lightpath("AB", 1, ports=("och-1", None)))


async def test_the_order_is_judged_by_the_best_model_and_can_be_set_to_drop_first(tmp_path):
    async with rig(tmp_path, pair()) as lab:
        kept, old, new = lightpath("AB", 1, "200G"), lightpath("AB", 0, psd=28), lightpath("AB", 2, psd=28)
        await apply(lab.controller, plan_of(kept, old))
        network = (await lab.controller.survey()).network
        spare_db = float(noise_budget(network, [kept, old]).margin_db[0]) - 0.05
        worse = network.replace(
            modes=[mode.replace(penalty_db=spare_db * (mode.id == "200G")) for mode in network.modes]
        )
        for options, lights in (
            ({}, [True, False]),
            ({"model": worse}, [False, True]),
            ({"drop_first": True}, [False, True]),
        ):
            changes = await lab.controller.preview(plan_of(kept, new), **options)
            assert [step.lights for step in changes.steps] == lights, options


async def test_a_plan_above_the_power_ceiling_is_refused(tmp_path):
    """Spans of 16 dB may be sent -0.33 dBm, which is 29 µW/GHz at 32 GBd."""
    with emulator_of(pair(fiber={"loss_db_per_km": 0.2})) as emulator:
        async with Controller(inventory_of(emulator, power_ceiling="span-loss"), tmp_path) as controller:
            assert not (await controller.preview(plan_of(lightpath("AB", 0, psd=28.5)))).empty
            with pytest.raises(
                MisfitError, match=r"-0\.25 dBm is above .* link A-B .* highest power in mode 100G is -0\.33"
            ):
                await controller.preview(plan_of(lightpath("AB", 0, psd=29.5)))
