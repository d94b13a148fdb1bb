"""Case D3 as a user sees it, in `inspect` and in `status`."""

import re

import pytest

from support.lab import emulator_of, inventory_of, lightpath, plan_of, rig, square
from support.outside import shared
from support.use_cases import apply
from tightwave.controller.app.inspection import inspect_devices, inspect_saved
from tightwave.controller.app.views import picture
from tightwave.controller.northbound.cli import status
from tightwave.controller.topology.inventory import Inventory
from tightwave.drivers.errors import DeviceError
from tightwave.drivers.settings import DriverSettings
from tightwave.emulator import Fault
from tightwave.planner.model.plan import Reading

CAPTURE = "equipment/captures/galileo-400g-components.xml"
QAM16 = {"id": "400G", "modulation": "DP-16QAM", "baud_gbd": 63.1, "width_ghz": 75, "rate_gbps": 400}


def test_d3_the_real_galileo_is_read_by_its_ber():
    receivers = inspect_saved([shared(CAPTURE)]).model_dump(mode="json")["devices"][0]["receivers"]
    lit, stale = receivers["cfp2-opt-1-1"], receivers["cfp2-opt-3-1"]
    assert (lit["lit"], lit["distrusted"]) == (True, ["esnr"])
    assert lit["figures"] == {"esnr": 32.5, "osnr": 32.5, "q": 9.4, "ber": 0.001571}
    assert (stale["lit"], stale["distrusted"]) == (False, ["ber", "esnr", "osnr", "q"])

    table = {"vendor": "Wistron", "modes": [QAM16 | {"device_mode": "4308", "required_snr_db": 13}]}
    (report,) = inspect_saved([shared(CAPTURE)], DriverSettings(mode_tables=[table])).devices
    assert "SNR 16.1 dB from ber; esnr is not believed: it equals the OSNR" in str(report.receivers["cfp2-opt-1-1"])


@pytest.mark.parametrize(("transponders", "distrusted"), [("galileo", ("esnr",)), ("openconfig", ())])
async def test_d3_status_and_inspect_name_what_is_not_believed(tmp_path, capsys, transponders, distrusted):
    async with rig(tmp_path, transponders=transponders) as lab:
        await apply(lab.controller, plan_of(lightpath("AB", 0, "200G", psd=20)))
        plan = await lab.controller.status()
        (path,) = plan.lightpaths
        assert [reading.distrusted for reading in path.readings] == [distrusted] * 2
        assert path.margin_db == pytest.approx(min(lab.emulator.margins_db().values()), abs=0.4)
        status.print_readings(plan)
        assert ("not believed: esnr at A" in capsys.readouterr().out) == bool(distrusted)

        reports = (await inspect_devices(inventory_of(lab.emulator))).devices
        lit = [each for report in reports for each in report.receivers.values() if each.lit]
        assert [(each.mode, each.distrusted) for each in lit] == [("200G", distrusted)] * 2

        lab.emulator.inject(Fault(kind="cut", link="A-B"))
        (path,) = (await lab.controller.measure()).lightpaths
        assert (path.margin_db, {reading.problem for reading in path.readings}) == (None, {"dark"})


async def test_a_ber_shows_the_true_margin_under_a_dispersion_penalty(tmp_path):
    penalties = [{"ps_per_nm": 5000, "penalty_db": 2}]
    mode = square().modes[1].replace(fec_limit_ber=0.02, dispersion_penalties=penalties)
    async with rig(tmp_path, square(modes=[mode]), transponders="galileo", noise_db=0) as lab:
        await apply(lab.controller, plan_of(lightpath("AB", 0, mode.id)))
        (path,) = (await lab.controller.measure()).lightpaths
        assert path.margin_db == pytest.approx(min(lab.emulator.margins_db().values()), abs=0.02)


def test_receivers_that_cannot_be_read_do_not_fail_inspect(monkeypatch, caplog):
    def fail(driver, data):
        raise DeviceError(driver.name, "no figures")

    monkeypatch.setattr("tightwave.drivers.hosting.HostedDriver.receivers", fail)
    (report,) = inspect_saved([shared(CAPTURE)]).devices
    assert (report.receivers, len(report.line_ports)) == ({}, 4)
    assert "the receivers could not be read" in caplog.text


def test_light_without_a_frame_is_drawn_as_down():
    readings = Reading(node="A", problem="no frame: lossOfFrame on L1"), Reading(node="B", snr_db=15)
    assert picture(square(), plan_of(lightpath("AB", 0, readings=readings))).lightpaths[0].state == "dark"


@pytest.mark.parametrize("vendor", ["Wistron", "Acme"])
@pytest.mark.parametrize(("esnr_db", "distrusted"), [(32.4, ("esnr",)), (16.5, ())])
def test_d3_an_esnr_that_is_nearly_a_copy_shows_with_or_without_a_format(tmp_path, vendor, esnr_db, distrusted):
    text = re.sub(r"(<esnr[^>]*>\s*<instant>)32.5", rf"\g<1>{esnr_db}", shared(CAPTURE).read_text())
    (path := tmp_path / "galileo.xml").write_text(text.replace("Wistron", vendor))
    assert inspect_saved([path]).devices[0].receivers["cfp2-opt-1-1"].distrusted == distrusted


@pytest.mark.parametrize(
    ("entry", "named"),
    [
        ({}, "cfp2-opt-1-1 and "),
        ({"ports": [{"port": "cfp2-opt-1-1", "tx_power_range_dbm": [-5, 0]}]}, "cfp2-opt-2-1"),
        ({"tx_power_range_dbm": [-5, 0]}, None),
    ],
)
async def test_inspect_notes_line_ports_without_a_range_of_power(entry, named):
    async with emulator_of(square(), transponders="galileo") as emulator:
        devices = [
            each | {"tx_power_range_dbm": None} | entry
            for each in emulator.inventory["devices"]
            if each["name"] == "xpdr-A"
        ]
        (report,) = (await inspect_devices(Inventory(devices=[devices[0] | {"patches": []}]))).devices
    notes = [note for note in report.notes if "`tx_power_range_dbm: [LOW, HIGH]`" in note]
    assert [f"known for {named}" in note for note in notes] == [True] * bool(named)
