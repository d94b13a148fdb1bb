import copy
import json
import math
from functools import reduce
from itertools import pairwise
from operator import getitem

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.gnpy import compare_routes, example_files
from support.outside import shared
from support.saved import ENCODINGS, save, save_workbook
from tightwave.planner import InputError, PlanOptions, TightwaveError, load_network, plan_network
from tightwave.planner.io.importers.gnpy.convert import import_gnpy
from tightwave.planner.qot.gn import PLANCK_J_S, fiber_noise

VARIABLE = {"gain_flatmax": 26, "gain_min": 15, "p_max": 23, "nf_min": 6, "nf_max": 10, "allowed_for_design": True}
MODE = {"format": "100G", "baud_rate": 25e9, "OSNR": 20, "bit_rate": 1e11, "min_spacing": 50e9, "tx_osnr": 30}
PENALTIES = [{"chromatic_dispersion": 4000, "penalty_value": 1}, {"pdl": 2, "penalty_value": 1}]
LIBRARY = {
    "Edfa": [
        {"type_variety": "variable", "type_def": "variable_gain", **VARIABLE},
        {"type_variety": "fixed", "type_def": "fixed_gain", "gain_flatmax": 21, "gain_min": 10, "p_max": 23, "nf0": 5},
    ],
    "Fiber": [{"type_variety": "SSMF", "dispersion": 1.67e-5, "effective_area": 83e-12, "pmd_coef": 1e-15}],
    "Span": [{"delta_power_range_db": [0, 0, 0], "max_length": 150, "padding": 10}],
    "Roadm": [{"target_pch_out_db": -20, "add_drop_osnr": 38}],
    "SI": [{"f_min": 192e12, "f_max": 194e12, "power_dbm": 0, "tx_osnr": 40, "sys_margins": 2}],
    "Transceiver": [{"type_variety": "T", "mode": [MODE | {"penalties": PENALTIES}]}],
}


def fibre(km, **params):
    params |= {"length": km, "length_units": "km", "loss_coef": 0.2}
    return {"type": "Fiber", "type_variety": "SSMF", "params": params}


def amplifier(name="", **operational):
    return {"type": "Edfa", "operational": operational} | ({"type_variety": name} if name else {})


def topology(*line):
    """Two ROADMs with these elements between them, in the same order each way."""
    elements, chains = [], []
    for a, b in (("Malmö", "B"), ("B", "Malmö")):
        own = [element | {"uid": f"{a} {index}"} for index, element in enumerate(line)]
        elements += [*own, {"uid": f"roadm {a}", "type": "Roadm"}, {"uid": f"trx {a}", "type": "Transceiver"}]
        chains += [[f"trx {a}", f"roadm {a}", *(element["uid"] for element in own), f"roadm {b}", f"trx {b}"]]
    connections = [{"from_node": a, "to_node": b} for chain in chains for a, b in pairwise(chain)]
    return copy.deepcopy({"elements": elements, "connections": connections})


def files(folder, document, library=LIBRARY, encode=str.encode):
    texts = {"topology": document, "library": library}
    return [save(folder / f"{k}.json", encode(json.dumps(v, indent=1, ensure_ascii=False))) for k, v in texts.items()]


def convert(folder, *line, **options):
    return import_gnpy(*files(folder, topology(*line)), **options)


def test_losses_and_amplifiers_carry_over(tmp_path):
    lossy = fibre(50, con_in=0.5, att_in=1, con_out=0.25, lumped_losses=[{"position": 9, "loss": 0.25}])
    network = convert(tmp_path, amplifier("fixed", delta_p=2), lossy, {"type": "Fused"}, fibre(30), amplifier("fixed"))
    (link,) = network.links
    assert (link.km, [span.power_offset_db for span in link.spans if span.km]) == (80, [2, -11])
    # Each amplifier adds NF h ν at its input, where the channels are 20 and 17 dB below the launch power.
    expected = 10**0.5 * PLANCK_J_S * 193e12 * (10**2 + 10**1.7)
    assert fiber_noise(network, link, "B").ase_w_per_hz / expected == pytest.approx(1, rel=1e-3)
    assert network.launch_psd_uw_per_ghz == 1000 / 32
    assert network.node_by_name["Malmö"].roadm.add_osnr_db == pytest.approx(41.01)


def test_missing_amplifiers_are_placed_by_the_rule_unless_forbidden(tmp_path, caplog):
    assert [span.km for span in convert(tmp_path, fibre(340)).links[0].spans] == [0, 85, 85, 85, 85]
    assert "placed as GNPy's auto-design" in caplog.text
    assert convert(tmp_path, fibre(10)).links[0].spans[1].input_loss_db == 8
    (span,) = convert(tmp_path, fibre(340), insert_amplifiers=False).links[0].spans
    assert not span.amplified
    assert "arrives too weak" in caplog.text


def test_a_modes_limit_is_what_gnpys_leaves_to_the_line(tmp_path, caplog):
    (mode,) = convert(tmp_path, fibre(80)).modes
    assert (mode.threshold_refers_to, mode.group, mode.rate_gbps) == ("line", "T", 100)
    assert mode.threshold_db(4000) == pytest.approx(-10 * math.log10(2 * (10**-2.3 - 10**-3)), abs=0.002)
    assert mode.threshold_db(4001) == math.inf
    assert "PMD and PDL are not modelled" in caplog.text


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ([fibre(80) | {"type": "RamanFiber"}], "Raman gain is not modelled"),
        ([fibre(80), {"type": "Multiband_amplifier", "amplifiers": [{"type_variety": "fixed"}]}], "a second band"),
        ([fibre(80), amplifier(tilt_target=1)], "gain tilt is not modelled"),
        ([fibre(80, con_inn=1)], "con_inn is not read; did you mean 'con_in'?"),
    ],
)
def test_nothing_is_dropped_silently(tmp_path, caplog, line, warning):
    assert warning in convert(tmp_path, *line).description
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda file: file["connections"].pop(2), "element 'Malmö 0': it must lead to one element, not 0"),
        (lambda file: file["connections"][0].update(to_node="roadm Malmo"), "did you mean 'roadm Malmö'?"),
        (lambda file: file["connections"][2].update(to_node="Malmö 0"), "light enters it from two elements"),
        (lambda file: file["elements"][0].update(type_variety="SMF"), "no type 'SMF'; did you mean 'SSMF'?"),
        (lambda file: file["elements"][0]["params"].update(length=-1), "'Malmö 0': length: must be at least 0"),
        (lambda file: file["elements"][0]["params"].update(length=1e7), "1e+07 km long, over the limit"),
        (lambda file: file["elements"].append(file["elements"][0]), "the uid 'Malmö 0' is given twice"),
    ],
)
def test_a_broken_topology_is_refused(tmp_path, change, message):
    document = topology(fibre(80))
    change(document)
    with pytest.raises(InputError) as caught:
        import_gnpy(*files(tmp_path, document))
    assert message in str(caught.value)


def places(value, place=()):
    children = value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    return [found for key, child in children for found in ((*place, key), *places(child, (*place, key)))]


SOUND = [topology(amplifier(delta_p=1), fibre(200, con_in=1), {"type": "Fused", "params": {"loss": 1}}), LIBRARY]


@settings(max_examples=300)
@given(
    st.sampled_from(places(SOUND)), st.sampled_from([None, 0, -1, 1e-9, 99, 1e7, 1e300, "", "x", [], {}, [{}], True])
)
def test_any_wrong_value_gives_a_network_or_an_input_error(tmp_path_factory, place, value):
    documents, folder = copy.deepcopy(SOUND), tmp_path_factory.mktemp("g")
    reduce(getitem, place[:-1], documents)[place[-1]] = value
    try:
        outcome = len(import_gnpy(*files(folder, *documents)).links) > 0
    except InputError as error:
        outcome = str(folder) in str(error)
    assert outcome


@pytest.mark.parametrize("form", ENCODINGS)
def test_any_encoding_and_line_ending(tmp_path, form):
    assert import_gnpy(*files(tmp_path, topology(fibre(80)), encode=ENCODINGS[form])) == convert(tmp_path, fibre(80))


def test_the_yang_form_gives_the_same_network(tmp_path):
    document, library = topology(fibre(80), amplifier()), copy.deepcopy(LIBRARY)
    library["Span"][0]["delta_power_range_db"] = [1, 3, 0.5]
    document["elements"][2]["params"] = {"per_degree_pch_out_db": {"Malmö 0": -17}}
    classic = import_gnpy(*files(tmp_path, document, library))
    del library["Span"][0]["delta_power_range_db"]
    library["Span"][0]["delta_power_range_dict_db"] = {"min_value": "1.0", "max_value": "3.0", "step": "0.5"}
    targets = [{"degree_uid": "Malmö 0", "per_degree_pch_out_db": "-17.0"}]
    document["elements"][2]["params"] = {"per_degree_power_targets": targets}
    document["elements"][0] |= {"type": "gnpy-network-topology:Fiber", "params": fibre("80.0", con_in=[None])["params"]}
    wrapped = {"gnpy-network-topology:topology": document}, {"gnpy-eqpt-config:equipment": library}
    assert import_gnpy(*files(tmp_path, *wrapped)) == classic
    assert classic.links[0].spans[0].input_loss_db == 18


def test_a_workbook_as_people_write_it(tmp_path):
    headings = ["Distance (km)", "Fiber type", "lineic att"]
    path = save_workbook(
        tmp_path / "n.xlsx",
        nodes=[["Our sites"], [" CITY", "type"], ["Malmö", "roadm"], [], ["Hut"], [7]],
        Links=[["node a", "NODE Z", *headings, *headings], ["Malmö", "Hut", "80,5"], ["Hut", 7, 60, None, None, 61]],
        Eqpt=[["Node A", "Node Z", "amp type", "delta p", "amp type", "delta p"], ["Hut", 7, "fixed", 2, "fixed", -1]],
    )
    (link,) = import_gnpy(path, files(tmp_path, {})[1]).links
    assert (link.a, link.b) == ("Malmö", "7")
    assert [(span.km, span.power_offset_db) for span in link.spans[1:]] == [(80.5, 0), (60, 2)]
    assert [(span.km, span.power_offset_db) for span in link.reverse_spans[1:]] == [(61, 0), (80.5, -1)]
    with pytest.raises(InputError, match="tightwave import gnpy"):
        load_network(path)


@pytest.mark.parametrize(
    ("name", "library", "size"),
    [
        ("Sweden_OpenROADMv5_example_network.json", "eqpt_config_openroadm_ver5.json", (15, 22)),
        ("meshTopologyExampleV2.json", "eqpt_config.json", (5, 6)),
        ("meshTopologyExampleV2.xls", "eqpt_config.json", (5, 6)),
        ("CORONET_CONUS_Topology.json", "eqpt_config.json", (75, 99)),
        ("edfa_example_network.json", "eqpt_config.json", (2, 1)),
        (
            "GNPy_yang_formatted-edfa_example_network_expected.json",
            "GNPy_yang_formatted-eqpt_config_expected.json",
            (2, 1),
        ),
    ],
)
def test_every_example_of_gnpys_imports(tmp_path, cli, name, library, size):
    output = tmp_path / "n.json"
    outcome = cli("import", "gnpy", shared(f"gnpy/{name}"), "--equipment", shared(f"gnpy/{library}"), "-o", output)
    assert outcome.code == 0, outcome.err
    network = load_network(output)
    assert (len(network.node_by_name), len(network.links)) == size


def test_the_command_does_not_write_over_its_input(tmp_path, cli):
    path, library = files(tmp_path, topology(fibre(80)))
    assert cli("import", "gnpy", path, "-e", library, "-o", path).code == 2
    assert "elements" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize("requests", ["meshTopologyExampleV2_services.json", "meshTopologyExampleV2.xls"])
def test_service_requests_become_demands(requests):
    network = import_gnpy(*example_files("mesh"), traffic=shared(f"gnpy/{requests}"), transceivers=["Voyager"])
    assert network.demand_gbps_by_pair["Brest_KLA", "Vannes_KBE"] == 200
    assert {mode.group for mode in network.modes} == {"Voyager"}


@pytest.mark.parametrize(("name", "every"), [("Sweden", 3), ("mesh", 1), ("mesh workbook", 1), ("CONUS", 500)])
def test_full_band_snr_is_within_half_a_db_of_gnpys(name, every):
    assert abs(compare_routes(*example_files(name), every=every).differences_db).max() <= 0.5


@pytest.mark.parametrize("power_mode", [True, False])
def test_every_noise_model_agrees_with_gnpy(tmp_path, power_mode):
    """One short line for each amplifier type of GNPy's library, so that no type's error hides among the others."""
    library = json.loads(shared("gnpy/eqpt_config.json").read_text(encoding="utf-8"))
    library["Span"][0] |= {"power_mode": power_mode, "EOL": 0.5}
    library["SI"][0] |= {"f_min": 193.5e12, "f_max": 194e12, "power_dbm": -1}
    for kind in library["Edfa"]:
        if name := kind.get("advanced_config_from_json"):
            save(tmp_path / name, shared(f"gnpy/{name}").read_bytes())
    sites = [f"s{index:02}" for index in range(len(library["Edfa"]) + 1)]
    elements = [{"uid": f"roadm {site}", "type": "Roadm"} for site in sites]
    elements += [{"uid": f"trx {site}", "type": "Transceiver"} for site in sites]
    chains = [[f"trx {site}", f"roadm {site}", f"trx {site}"] for site in sites]
    for kind, site in zip(library["Edfa"], sites[1:], strict=True):
        for a, b in ((sites[0], site), (site, sites[0])):
            line = [fibre(110, con_in=0.5), amplifier(kind["type_variety"], gain_target=22, in_voa=0.5)]
            elements += [{"uid": f"{a} {b} {index}"} | element for index, element in enumerate(line)]
            chains.append([f"roadm {a}", f"{a} {b} 0", f"{a} {b} 1", f"roadm {b}"])
    connections = [{"from_node": a, "to_node": b} for chain in chains for a, b in pairwise(chain)]
    result = compare_routes(
        *files(tmp_path, {"elements": elements, "connections": connections}, library), first=len(sites) - 1
    )
    assert abs(result.differences_db).max() <= 0.2


@pytest.mark.parametrize("name", ["Sweden", "mesh"])
def test_the_examples_plan_for_all_pairs(name):
    assert plan_network(import_gnpy(*example_files(name)), PlanOptions(method="paper")).throughput_gbps > 0


def test_conus_plans_for_a_traffic_list_and_says_why_a_pair_is_out_of_reach(tmp_path):
    traffic = save(tmp_path / "traffic.csv", "a,b\nSeattle,Denver\nNew_York,Chicago")
    network, options = import_gnpy(*example_files("CONUS"), traffic=traffic), PlanOptions(method="paper")
    assert plan_network(network, options).throughput_gbps > 0
    with pytest.raises(TightwaveError, match=r"no mode reaches from 'Miami' to 'Seattle'.*; add a more robust mode$"):
        plan_network(network.replace(traffic=[{"a": "Seattle", "b": "Miami"}]), options)
