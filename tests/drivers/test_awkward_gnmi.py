"""gNMI with certificates, behind a jump host, with odd time stamps, and with encodings that it only advertises."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
from gnmi_pb import gnmi_pb2
from test_awkward_logins import jump_host
from test_gnmi import LEAF, MODES, Target, eventually, notification, streaming

from support.drivers import emulated, lab, light_up
from tightwave.drivers.settings import DeviceSettings, Gnmi
from tightwave.drivers.transport.gnmi.channel import Channels
from tightwave.planner.model.errors import InputError


@asynccontextmanager
async def lit(*habits, **options):
    """Yields a function that says by what means a receiver is read when its entry has some other keys."""
    async with lab(gnmi="tls", habits=habits, **options) as emulator, AsyncExitStack() as stack:
        first, port, mode, _ = await light_up(stack, emulator, gnmi=None)
        own = next(entry["gnmi"] for entry in emulator.inventory["devices"] if entry["name"] == first.name)

        async def via(expected, gnmi=(), **changes):
            async with emulated(emulator, first.name, gnmi=own | dict(gnmi), **changes) as device:
                if expected == "gnmi":
                    return await eventually(device, "esnr by gnmi", {port: mode})
                assert (await device.measure({port: mode}))[port].source == "esnr by netconf"

        via.entry = own
        yield via


async def test_d18_a_client_certificate(caplog, tmp_path):
    async with lit("gnmi-client-certificate") as via:
        await via("netconf", {"cert_pem": None, "key_pem": None})
        assert "add `cert_file` and `key_file`" in caplog.text
        await via("gnmi")
        (both := tmp_path / "client.pem").write_text(via.entry["cert_pem"] + via.entry["key_pem"])
        for verify_name in (True, False):
            await via("gnmi", {"cert_pem": None, "key_pem": None, "cert_file": both, "verify_name": verify_name})


async def test_d18_a_pinned_certificate_without_a_name(caplog):
    async with lit("gnmi-nameless-certificate@xpdr-B", "gnmi-client-certificate") as via:
        await via("netconf")
        assert "`verify_name: false`" in caplog.text
        await via("gnmi", {"verify_name": False})
        await via("netconf", {"verify_name": False, "ca_pem": via.entry["cert_pem"]})
        assert "certificate verify failed" in caplog.text


def test_d18_certificate_keys_that_cannot_work_are_refused():
    with pytest.raises(ValueError, match="needs the device's certificate"):
        Gnmi(verify_name=False)
    with pytest.raises(InputError, match="device box: gnmi: the client certificate and its key must"):
        Channels(DeviceSettings(name="box", host="box", username="lab"), Gnmi(cert_pem="text"), 1)


async def test_d18_gnmi_goes_through_the_jump_host():
    async with lit() as via, jump_host() as (jump, logins, ports):
        await via("gnmi", {"server_name": "localhost"}, host="inside", proxy_jump=jump)
        assert via.entry["port"] in ports
        assert len(logins) == 1


async def test_d22_an_encoding_that_is_advertised_but_not_streamed():
    async with lit("gnmi-proto-only") as via:
        await via("gnmi")


async def test_d22_stamps_of_the_last_change_do_not_cost_a_channel_its_esnr():
    async with lab(gnmi="plain", habits=["gnmi-change-stamps"], noise_db=0.5) as emulator, AsyncExitStack() as stack:
        device, port, mode, _ = await light_up(stack, emulator)
        for _ in range(3):
            assert (await eventually(device, "esnr by gnmi", {port: mode})).lit


class Sending(Target):
    def __init__(self, updates):
        self.updates = updates

    async def Capabilities(self, request, context):
        return gnmi_pb2.CapabilityResponse(supported_encodings=[gnmi_pb2.JSON_IETF])

    async def Subscribe(self, requests, context):
        encoding = (await anext(aiter(requests))).subscribe.encoding
        while True:
            for update in self.updates() if encoding == gnmi_pb2.PROTO else ():
                yield gnmi_pb2.SubscribeResponse(update=update)
            yield gnmi_pb2.SubscribeResponse(sync_response=True)
            await asyncio.sleep(0.03)


def figure(name, value, timestamp=None):
    return notification({"double_val": value}, [*LEAF[:2], name, "instant"], timestamp)


async def test_d22_a_stream_that_is_empty_in_one_encoding_is_asked_in_the_next():
    async with streaming(Sending(lambda: [figure("esnr", 17)])) as device:
        assert (await eventually(device, "esnr by gnmi")).snr_db == 17


@pytest.mark.parametrize(
    "updates",
    [lambda: [figure("input-power", -5)], lambda: [figure("esnr", 17, timestamp=10**9), figure("osnr", 30)]],
    ids=["no figure", "the best figure is old"],
)
async def test_d22_netconf_is_asked_when_the_stream_gives_no_fresh_figure(updates):
    async with streaming(Sending(updates)) as device:
        for _ in range(3):
            (quality,) = (await device.measure(MODES)).values()
            assert (quality.source, quality.snr_db) == ("esnr by netconf", 11)
