"""gNMI, with the generated stubs and with pygnmi."""

import json
import subprocess
import sys

import grpc
import pytest
from gnmi_pb import gnmi_pb2 as pb
from gnmi_pb import gnmi_pb2_grpc

from tightwave.emulator import Fault

PYGNMI = """
import json, sys
from pygnmi.client import gNMIclient
entry, certificate = json.loads(sys.argv[1]), sys.argv[2]
path = "/components/component[name=och-1]/optical-channel/state/esnr/instant"
login = {"username": entry["username"], "password": entry["password"], "gnmi_timeout": 60}
with gNMIclient((entry["host"], entry["gnmi"]["port"]), path_cert=certificate, override="localhost", **login) as client:
    models = [model["name"] for model in client.capabilities()["supported_models"]]
    got = client.get(path=[path], encoding="json_ietf")["notification"][0]["update"][0]["val"]
    sampled = {"path": path, "mode": "sample", "sample_interval": 20_000_000}
    stream = client.subscribe2({"subscription": [sampled], "mode": "stream", "encoding": "json_ietf"})
    streamed = [next(stream)["update"]["update"][0]["val"] for _ in range(2)]
    stream.close()
print(json.dumps([models, got, *streamed]))
"""


def path(port, *names):
    component = pb.PathElem(name="component", key={"name": port})
    rest = [pb.PathElem(name=name) for name in ("optical-channel", *names)]
    return pb.Path(elem=[pb.PathElem(name="openconfig-platform:components"), component, *rest])


@pytest.fixture
def lit(make_lab):
    lab = make_lab(gnmi="tls")
    lab.light("AB", 191.35)
    entry = lab.entries["xpdr-B"]
    credentials = grpc.ssl_channel_credentials(entry["gnmi"]["ca_pem"].encode())
    address = f"{entry['host']}:{entry['gnmi']['port']}"
    channel = lab.enter_context(grpc.secure_channel(address, credentials, [("grpc.enable_http_proxy", 0)]))
    login = {"metadata": [(key, entry[key]) for key in ("username", "password")], "timeout": 60}
    return lab, gnmi_pb2_grpc.gNMIStub(channel), login


def code_of(call):
    with pytest.raises(grpc.RpcError) as raised:
        call()
    return raised.value.code()


def test_get_agrees_with_netconf_in_each_encoding(lit):
    lab, stub, login = lit

    def get(wanted, encoding):
        return stub.Get(pb.GetRequest(path=[wanted], encoding=encoding), **login).notification[0].update

    esnr_db = lab.reading("B")
    state = json.loads(get(path("och-1", "state"), pb.JSON_IETF)[0].val.json_ietf_val)
    assert (state["frequency"], state["operational-mode"], state["esnr"]) == (
        "191350000",
        3,
        {"instant": str(esnr_db)},
    )
    assert json.loads(get(path("och-1", "state", "esnr", "instant"), pb.JSON)[0].val.json_val) == esnr_db
    by_port = {each.path.elem[1].key["name"]: each.val.double_val for each in get(path("*", "state", "esnr"), pb.PROTO)}
    assert (len(by_port), by_port["och-1"], by_port["och-2"]) == (72, esnr_db, 0)
    assert code_of(lambda: get(path("absent"), pb.JSON)) == grpc.StatusCode.NOT_FOUND
    assert code_of(lambda: stub.Capabilities(pb.CapabilityRequest(), timeout=60)) == grpc.StatusCode.UNAUTHENTICATED
    assert "gnmi" not in lab.entries["roadm-A"]


def test_subscriptions(lit):
    lab, stub, login = lit

    def subscribe(mode, /, *more, **settings):
        subscription = pb.Subscription(path=path("och-1", "state", "input-power", "instant"), **settings)
        first = pb.SubscribeRequest(
            subscribe=pb.SubscriptionList(subscription=[subscription], mode=mode, encoding=pb.PROTO)
        )
        responses = stub.Subscribe(iter([first, *more]), **login)
        return ("sync" if each.sync_response else each.update.update[0].val.double_val for each in responses)

    assert list(subscribe("ONCE")) == [-2, "sync"]
    assert list(subscribe("POLL", pb.SubscribeRequest(poll=pb.Poll()))) == [-2, "sync"] * 2
    assert code_of(lambda: next(subscribe("STREAM", sample_interval=5))) == grpc.StatusCode.INVALID_ARGUMENT
    changes = subscribe("STREAM", mode=pb.ON_CHANGE)
    assert [next(changes), next(changes)] == [-2, "sync"]
    lab.emulator.inject(Fault(kind="cut", link="A-B"))
    assert next(changes) == -60
    lab.emulator.inject(Fault(kind="reboot", device="xpdr-B"))
    assert code_of(lambda: next(changes)) == grpc.StatusCode.UNAVAILABLE


def test_pygnmi(lit, tmp_path):
    """In a process of its own: its generated modules cannot be loaded beside ours."""
    lab, entry = lit[0], lit[0].entries["xpdr-B"]
    (certificate := tmp_path / "device.pem").write_text(entry["gnmi"]["ca_pem"])
    command = [sys.executable, "-c", PYGNMI, json.dumps(entry), certificate]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)
    assert result.returncode == 0, result.stderr
    models, *values = json.loads(result.stdout)
    assert "openconfig-terminal-device" in models
    assert list(map(float, values)) == [lab.reading("B")] * 3
