"""Layouts and mode sources that neither the samples nor the emulator show."""

import json

import pytest

from support.drivers import SLOT, duplex
from support.outside import shared
from support.saved import ENCODINGS, save
from tightwave.drivers.api.xml import each, parse_xml, text, to_tree
from tightwave.drivers.catalog import load_catalog
from tightwave.drivers.hosting import host_saved
from tightwave.drivers.model import Goal, Neighbour
from tightwave.drivers.settings import DriverSettings
from tightwave.planner.io.saved_reply import load_saved
from tightwave.planner.model.errors import InputError

SIGNAL = """<modulation-format>p:MODULATION_FORMAT_DP_16QAM</modulation-format><bit-rate>t:TRIB_RATE_400G</bit-rate>
  <baud-rate>62500000000.00</baud-rate><optical-channel-spectrum-width>75.72</optical-channel-spectrum-width>"""
PENALTY = """<penalties><penalty>
  <parameter-and-unit>p:CD_PS_NM</parameter-and-unit><up-to-boundary>2400</up-to-boundary>
  <state><penalty-value>0.5</penalty-value></state></penalty></penalties>"""
LAYOUTS = {
    "0.1": f"""<operational-modes><mode-descriptor><mode-id>7</mode-id><explicit-mode><operational-mode-capabilities>
      <state>{SIGNAL}<min-rx-osnr>24</min-rx-osnr></state>{PENALTY}
      </operational-mode-capabilities></explicit-mode></mode-descriptor></operational-modes>""",
    "0.2": f"""<operational-mode-descriptors><operational-modes><mode-id>7</mode-id><state>{SIGNAL}</state>
      <mode-descriptors>
      <mode-descriptor><mode-descriptor-id>1</mode-descriptor-id><state><min-rx-osnr>22</min-rx-osnr></state></mode-descriptor>
      <mode-descriptor><mode-descriptor-id>2</mode-descriptor-id><state><min-rx-osnr>24</min-rx-osnr></state>{PENALTY}
      </mode-descriptor></mode-descriptors></operational-modes></operational-mode-descriptors>""",
}
SHELF = """<components><component><name>box</name>
  <state><type>x:CHASSIS</type><mfg-name>Acme</mfg-name><part-no>T1</part-no></state></component>
  <component><name>och</name><state><type>x:OPTICAL_CHANNEL</type></state></component></components>
  <terminal-device><operational-modes><mode><mode-id>7</mode-id></mode><mode><mode-id>8</mode-id></mode>
  </operational-modes></terminal-device>"""


@pytest.fixture
def saved(tmp_path):
    def read(body, **settings):
        (path := tmp_path / "reply.xml").write_text(f"<rpc-reply><data>{body}</data></rpc-reply>]]>]]>\n")
        driver = host_saved(path, DriverSettings(**settings))
        return driver.description, driver.snapshot(load_saved(path))

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_mode_descriptors_and_a_mode_that_is_only_an_id(saved, layout):
    description, _ = saved(SHELF + LAYOUTS[layout])
    assert description.line_ports[0].modes == ("7",)
    mode = description.modes["7"]
    assert (mode.baud_gbd, mode.width_ghz, mode.rate_gbps, mode.modulation) == (62.5, 87.5, 400, "DP-16QAM")
    assert (mode.threshold_db(2400), mode.threshold_refers_to) == (pytest.approx(17.51, abs=0.01), "line")
    assert description.missing == ("mode_tables needs, for vendor 'Acme', model 'T1', an entry with device_mode 8",)


def test_a_table_for_the_model_goes_before_one_for_the_vendor(saved):
    def table(vendor, model, name):
        row = {"device_mode": 8, "id": name, "baud_gbd": 32, "width_ghz": 50, "rate_gbps": 100, "required_snr_db": 9}
        return {"vendor": vendor, "model": model, "modes": [row]}

    tables = [
        table("acme", "T1", "own"),
        table("Acme", None, "any"),
        table("Acme", "T2", "x"),
        table("Other", None, "y"),
    ]
    assert saved(SHELF, mode_tables=tables)[0].modes["8"].id == "own"
    assert saved(SHELF, mode_tables=tables[1:])[0].modes["8"].id == "any"
    assert saved(SHELF, mode_tables=tables[2:])[0].modes == {}


def test_the_official_catalogue():
    modes = load_catalog(shared("standards/samples/catalog/openroadm-18_0-optical-spec-9_0.json")).modes
    assert len(modes) == 22
    names = ("100G-SC", "200G-oFEC-31.6Gbd", "400G-oFEC-63.1Gbd", "800G-oFEC-131GbdE")
    found = [modes[f"OR-W-{name}"] for name in names]
    assert [(mode.rate_gbps, mode.width_ghz, round(mode.required_snr_db, 1)) for mode in found] == [
        (100, 50, 13.5),
        (200, 50, 16.5),
        (400, 87.5, 17.0),
        (800, 162.5, 14.9),
    ]
    assert found[2].threshold_db(12_001) == float("inf")


def test_an_old_catalogue_and_broken_ones(tmp_path):
    def load(**entry):
        modes = {"xponders-pluggables": {"xponder-pluggable-openroadm-operational-mode": [entry]}}
        path.write_text(json.dumps({"c:operational-mode-catalog": {"openroadm-operational-modes": modes}}))
        return load_catalog(path).modes

    path = tmp_path / "catalog.json"
    with pytest.raises(InputError, match="cannot read"):
        load_catalog(path)
    entry = {"openroadm-operational-mode-id": "OR-W-100G-SC", "line-rate": "111.8", "modulation-format": "dp-qpsk"}
    mode = load(**entry, **{"min-RX-osnr-tolerance": "17.000"})["OR-W-100G-SC"]
    assert (mode.baud_gbd, mode.width_ghz, mode.rate_gbps) == (27.95, 50, 100)
    with pytest.raises(InputError, match="mode OR-W-100G-SC: min-RX-osnr-tolerance is missing"):
        load(**entry)
    load(**entry, **{"min-RX-osnr-tolerance": "17.000", "note": "ü"})
    document = path.read_text().replace("\\u00fc", "ü")
    for encode in ENCODINGS.values():
        assert load_catalog(save(path, encode(document))).modes == {mode.id: mode}
    for content in ("[]", "{", "[" * 100_000):
        path.write_text(content)
        with pytest.raises(InputError, match="catalog_file"):
            load_catalog(path)


def place(pack, port):
    return f"<circuit-pack-name>{pack}</circuit-pack-name><port-name>{port}</port-name>"


def one_way_roadm(extra=""):
    def pair(pack, rx, tx):
        return "".join(
            f"<ports><port-name>{port}</port-name><port-qual>roadm-external</port-qual>"
            f"<port-direction>{way}</port-direction><partner-port>{place(pack, other)}</partner-port></ports>"
            for port, other, way in ((rx, tx, "rx"), (tx, rx, "tx"))
        )

    def link(near, far_node, far):
        source, destination = f"<node-id>HERE</node-id>{near}", f"<node-id>{far_node}</node-id>{far}"
        return f"<external-link><source>{source}</source><destination>{destination}</destination></external-link>"

    return f"""<org-openroadm-device><info><node-id>HERE</node-id></info>
      <circuit-packs><circuit-pack-name>W</circuit-pack-name>{pair("W", "in", "out")}</circuit-packs>
      <circuit-packs><circuit-pack-name>S</circuit-pack-name>{pair("S", "a10", "d10")}{pair("S", "a2", "d2")}
      </circuit-packs>
      <degree><degree-number>4</degree-number><connection-ports>{place("W", "out")}</connection-ports>
        <connection-ports>{place("W", "in")}</connection-ports></degree>
      <shared-risk-group><srg-number>2</srg-number><wavelength-duplication>one-per-degree</wavelength-duplication>
        <circuit-packs><circuit-pack-name>S</circuit-pack-name></circuit-packs></shared-risk-group>
      {link(place("W", "out"), "THERE", place("E", "in"))}{link(place("S", "d2"), "XPDR", place("1/0", "L"))}
      {extra}</org-openroadm-device>"""


def test_one_way_ports_and_entered_links(saved):
    description, snapshot = saved(one_way_roadm())
    assert [(each.name, each.neighbour) for each in description.degrees] == [("DEG4", Neighbour("THERE", "E/in"))]
    assert [(each.name, each.bank, each.neighbour) for each in description.add_drop_ports] == [
        ("SRG2-PP1", None, Neighbour("XPDR", "1/0/L")),
        ("SRG2-PP2", None, None),
    ]
    (edit,) = snapshot.edits(Goal(connections=duplex("SRG2-PP2", "DEG4"), span_loss_db={"DEG4": (11, 12)}))
    made = {text(one, "name"): one for one in each(to_tree(parse_xml(edit.encode())), "org-openroadm-device/interface")}
    assert [(name, one["supporting-port"]) for name, one in made.items()] == [
        ("OTS-DEG4-TTP-TX", "out"),
        ("OTS-DEG4-TTP-RX", "in"),
        ("SRG2-PP2-RX-nmc-281:288", "a10"),
        ("OMS-DEG4-TTP-TX", "out"),
        ("DEG4-TTP-TX-mc-281:288", "out"),
        ("DEG4-TTP-TX-nmc-281:288", "out"),
        ("OMS-DEG4-TTP-RX", "in"),
        ("DEG4-TTP-RX-mc-281:288", "in"),
        ("DEG4-TTP-RX-nmc-281:288", "in"),
        ("SRG2-PP2-TX-nmc-281:288", "d10"),
    ]
    assert made["OTS-DEG4-TTP-TX"]["ots"] == {"span-loss-transmit": "11.000"}
    assert made["OTS-DEG4-TTP-RX"]["ots"] == {"span-loss-receive": "12.000"}


@pytest.mark.parametrize(
    ("name", "description", "removed"),
    [
        ("DEG4-TTP-TX-mc-281:288", "tightwave:earlier", True),
        ("DEG4-TTP-TX-mc-281:288", "", False),
        ("DEG4-TTP-TX-mc-281:288", "another team", False),
        ("theirs", "", False),
    ],
)
def test_an_idle_channel_is_reserved_and_removed_only_if_it_is_ours(saved, name, description, removed):
    _, snapshot = saved(
        one_way_roadm(f"""<interface><name>{name}</name><description>{description}</description>
      <type>mediaChannelTrailTerminationPoint</type><supporting-circuit-pack-name>W</supporting-circuit-pack-name>
      <supporting-port>out</supporting-port><mc-ttp><min-freq>193.075</min-freq><max-freq>193.125</max-freq></mc-ttp>
      </interface>""")
    )
    assert snapshot.reserved == [("DEG4", SLOT)]
    assert bool(snapshot.edits(Goal(absent=duplex("SRG2-PP1", "DEG4")))) == removed
