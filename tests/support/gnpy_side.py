"""Runs under GNPy's own interpreter: reads a request as JSON, and prints what GNPy computes for it."""

import copy
import json
import logging
import sys
import time
from itertools import pairwise
from pathlib import Path

import networkx
import numpy
from gnpy.core.elements import Fiber, Transceiver
from gnpy.core.info import create_arbitrary_spectral_information
from gnpy.core.science_utils import NliSolver, RamanSolver
from gnpy.tools.json_io import load_equipment, load_network, network_from_json
from gnpy.tools.worker_utils import designed_network
from gnpy.topology.request import propagate


def span_nli(case):
    """Each channel's NLI-to-signal ratio after one span, by the analytic GN model."""
    params = {"length": case["km"], "length_units": "km", "loss_coef": case["loss_db_per_km"], "pmd_coef": 0}
    params |= {"dispersion": case["dispersion"], "gamma": case["gamma"], "ref_frequency": case["reference_hz"]}
    fiber = Fiber(uid="span", params=params | {"con_in": 0, "con_out": 0})
    light = create_arbitrary_spectral_information(
        numpy.array(case["center_hz"]), case["power_w"], case["baud_hz"], tx_osnr=100, slot_width=case["slot_hz"]
    )
    nli = NliSolver.compute_nli(light, RamanSolver.calculate_stimulated_raman_scattering(light, fiber), fiber)
    return (nli / case["power_w"]).tolist()


def route_snrs(case):
    """Each channel's GSNR in the signal's band, both ways along each route, with the library's comb lit."""
    started = time.process_time()
    equipment, path = load_equipment(Path(case["equipment"])), Path(case["topology"])
    document = json.loads(path.read_text(encoding="utf-8")) if path.suffix == ".json" else {}
    # GNPy's own schema refuses the `metadata` of its CONUS file.
    network = network_from_json(document, equipment) if "metadata" in document else load_network(path, equipment)
    network, request, _ = designed_network(equipment, network)
    sites = {node.uid[len("roadm ") :]: node for node in network if node.uid.startswith("roadm")}
    snrs = []
    for route in case["routes"]:
        snrs.append([])
        for names in (route, route[::-1]):
            roadms = [sites[name] for name in names]
            first, last = (next(n for n in network[roadms[end]] if isinstance(n, Transceiver)) for end in (0, -1))
            hops = [networkx.dijkstra_path(network, a, b)[1:] for a, b in pairwise(roadms)]
            elements = copy.deepcopy([first, roadms[0], *(element for hop in hops for element in hop), last])
            propagate(elements, request, equipment)
            snrs[-1].append(elements[-1].snr.tolist())
    return {"snr_db": snrs, "seconds": time.process_time() - started}


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    json.dump([route_snrs(case) if "routes" in case else span_nli(case) for case in json.load(sys.stdin)], sys.stdout)
