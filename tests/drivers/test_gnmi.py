import asyncio
import json
import time
from contextlib import AsyncExitStack, asynccontextmanager

import grpc
import pytest
from gnmi_pb import gnmi_pb2, gnmi_pb2_grpc

from support.drivers import connected, emulated, lab, light_up, reach
from support.scripted import PASSWORD, Script, scripted
from support.ssh_servers import jump_host
from tightwave.drivers.openconfig.driver import read_receivers
from tightwave.drivers.settings import DeviceSettings, DriverSettings, Gnmi, Waits
from tightwave.drivers.transport.gnmi.channel import Channels
from tightwave.drivers.transport.gnmi.samples import Samples
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.mode import Mode

PORT = "0/0/1"
MODES = {PORT: Mode(id="m", baud_gbd=32, width_ghz=50, rate_gbps=100, required_snr_db=9)}
POLLED = f"""<data><components><component><name>{PORT}</name><optical-channel><state>
  <esnr><instant>11</instant></esnr></state></optical-channel></component></components></data>"""
LEAF = ["optical-channel", "state", "esnr", "instant"]
SUBTREE = {"openconfig-terminal-device:optical-channel": {"state": {"frequency": 1, "esnr": {"instant": "17.25"}}}}


def notification(value, names=LEAF, timestamp=None):
    prefix = [gnmi_pb2.PathElem(name="components"), gnmi_pb2.PathElem(name="component", key={"name": PORT})]
    update = gnmi_pb2.Update(path=gnmi_pb2.Path(elem=[gnmi_pb2.PathElem(name=name) for name in names]), val=value)
    return gnmi_pb2.Notification(
        timestamp=timestamp or time.time_ns(), prefix=gnmi_pb2.Path(elem=prefix), update=[update]
    )


@pytest.mark.parametrize(
    ("value", "names"),
    [
        ({"double_val": 17.25}, LEAF),
        ({"float_val": 17.25}, LEAF),
        ({"decimal_val": {"digits": 1725, "precision": 2}}, LEAF),
        ({"json_val": b"17.25"}, LEAF),
        ({"json_ietf_val": b'"17.25"'}, LEAF),
        ({"json_ietf_val": json.dumps(SUBTREE).encode()}, []),
    ],
)
def test_every_encoding_and_a_deletion(value, names):
    samples, update = Samples(), notification(value, names)
    samples.add(update, 0)
    assert read_receivers(samples.tree())[PORT].figures == {"esnr": 17.25}
    samples.add(gnmi_pb2.Notification(delete=[update.prefix]), 0)
    assert samples.tree() == {}


def test_a_backlog_is_not_fresh_whatever_the_devices_clock_says():
    samples = Samples()
    samples.add(notification({"double_val": 1}, timestamp=5 * 10**9), now_s=1000)
    samples.add(notification({"double_val": 2}, timestamp=6 * 10**9), now_s=1030)
    assert samples.oldest_s() == 1001


@pytest.mark.parametrize("security", ["tls", "plain"])
async def test_the_stream_agrees_with_netconf_and_never_lags_a_change(security):
    async with lab(gnmi=security) as emulator, AsyncExitStack() as stack:
        device, port, mode, undo = await light_up(stack, emulator, waits={"sample_s": 0.2})
        poller = await stack.enter_async_context(emulated(emulator, device.name, gnmi=None))
        streamed, polled = await eventually(device, "esnr by gnmi", {port: mode}), await poller.measure({port: mode})
        assert (polled[port].source, polled[port].snr_db) == ("esnr by netconf", streamed.snr_db)
        await reach(*next(iter(undo.items())))  # at the far ROADM
        assert not (await device.measure({port: mode}))[port].lit


async def test_a_certificate_that_is_not_trusted_falls_back_to_netconf(caplog):
    async with lab(gnmi="tls") as emulator, AsyncExitStack() as stack:
        for entry in emulator.inventory["devices"]:
            entry.get("gnmi", {}).pop("ca_pem", None)
        device, port, mode, _ = await light_up(stack, emulator)
        assert (await device.measure({port: mode}))[port].source == "esnr by netconf"
    assert "device xpdr-B: gNMI: UNAVAILABLE" in caplog.text


class Target(gnmi_pb2_grpc.gNMIServicer):
    """Takes no interval but its own. Each subscription sends the same sample until its `mood` changes."""

    mood = "well"

    async def Capabilities(self, request, context):
        return gnmi_pb2.CapabilityResponse(supported_encodings=[gnmi_pb2.PROTO])

    async def Subscribe(self, requests, context):
        assert dict(context.invocation_metadata())["password"] == PASSWORD
        if (await anext(aiter(requests))).subscribe.subscription[0].sample_interval:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, "interval")
        while self.mood == "well":
            yield gnmi_pb2.SubscribeResponse(update=notification({"double_val": 17.25}))
            yield gnmi_pb2.SubscribeResponse(sync_response=True)
            await asyncio.sleep(0.05)
        if self.mood == "quiet":
            await asyncio.Event().wait()
        await context.abort(grpc.StatusCode.UNAVAILABLE, "restarting")


@asynccontextmanager
async def streaming(target):
    server = grpc.aio.server(options=[("grpc.so_reuseport", 0)])
    gnmi_pb2_grpc.add_gNMIServicer_to_server(target, server)
    gnmi = {"port": server.add_insecure_port("127.0.0.1:0"), "tls": False}
    await server.start()
    try:
        async with (
            scripted(Script(answer=lambda _: POLLED)) as box,
            connected(box.replace(gnmi=gnmi), DriverSettings(waits=Waits(sample_s=0))) as device,
        ):
            yield device
    finally:
        await server.stop(0)


async def eventually(device, source, modes=MODES):
    async with asyncio.timeout(60):
        while (quality := next(iter((await device.measure(modes)).values()))).source != source:
            await asyncio.sleep(0.05)
    return quality


@pytest.mark.parametrize(("mood", "logged"), [("quiet", "went quiet"), ("broken", "restarting")])
async def test_a_stream_that_fails_is_replaced_by_polling_until_it_is_back(mood, logged, caplog):
    async with streaming(target := Target()) as device:
        assert (await eventually(device, "esnr by gnmi")).snr_db == 17.25
        target.mood = mood
        assert (await eventually(device, "esnr by netconf")).snr_db == 11
        target.mood = "well"
        await eventually(device, "esnr by gnmi")
    assert logged in caplog.text


@asynccontextmanager
async def lit(*habits, **options):
    """Yields a function that checks by what means a receiver is read when its entry has some other keys."""
    async with lab(gnmi="tls", habits=habits, **options) as emulator, AsyncExitStack() as stack:
        first, port, mode, _ = await light_up(stack, emulator, gnmi=None)
        own = next(entry["gnmi"] for entry in emulator.inventory["devices"] if entry["name"] == first.name)

        async def via(expected, gnmi=(), **changes):
            async with emulated(emulator, first.name, gnmi=own | dict(gnmi), **changes) as device:
                assert (await device.measure({port: mode}))[port].source == f"esnr by {expected}"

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
