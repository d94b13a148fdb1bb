"""What `demo --serve` adds to the service: fibres to cut, and room to add to."""

from collections import Counter

from support.lab import lightpath, square
from support.served import READER, Client, served
from tightwave.controller.northbound.cli.demo import thinned_out
from tightwave.controller.northbound.cli.serve import fibre_operations

CUT = {"link": "A-B", "cut": True}


def test_a_fibre_is_cut_and_mended_only_by_a_writer_and_with_a_record(emulator, tmp_path):
    with served(emulator, tmp_path, extra=fibre_operations(emulator)) as api:
        assert Client(api.url, READER).request("POST", "demo/fibres", json=CUT).status_code == 403
        assert api.request("POST", "demo/fibres", json=CUT | {"link": "A-C"}).status_code == 404
        assert emulator.faults() == []
        for _ in range(2):
            assert api.request("POST", "demo/fibres", json=CUT).json() == api.get("demo/fibres") == {"cut": ["A-B"]}
        assert [(fault.kind, fault.link) for fault in emulator.faults()] == [("cut", "A-B")]
        assert api.request("POST", "demo/fibres", json=CUT | {"cut": False}).json() == {"cut": []}
        assert emulator.faults() == []
        audit = [(each["actor"], each["message"]) for each in api.get("events?kind=audit&limit=2")["events"]]
        assert audit == [("ada", "mended the emulated fibre A-B"), ("ada", "cut the emulated fibre A-B")]


def test_a_plain_service_has_no_route_that_cuts_a_fibre(api):
    assert api.request("POST", "demo/fibres", json=CUT).status_code == 404
    assert not [path for path in api.get("/openapi.json")["paths"] if "demo" in path]


def test_the_demo_frees_each_pairs_highest_channels_but_never_its_last():
    full = [*(lightpath("AB", channel) for channel in (5, 0, 4, 1, 3, 2)), lightpath("CD", 9)]
    assert thinned_out(square(), full) == [*(lightpath("AB", channel) for channel in range(4)), lightpath("CD", 9)]


def test_the_demo_frees_a_port_at_each_node_of_a_small_lab():
    network = square(nodes=[{"name": name, "ports": 2} for name in "ABCD"])
    staying = thinned_out(network, [lightpath(route, 0) for route in ("AB", "BC", "CD", "DA")])
    assert Counter(node for path in staying for node in path.route) == dict.fromkeys("ABCD", 1)
