"""Tightwave beside GNPy: the NLI of one span, and the full-band SNR of whole networks. Needs TIGHTWAVE_GNPY_PYTHON."""

import argparse
import logging
import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from support.gnpy import NETWORKS, compare_routes, example_files, nli_differences_db

COMBS = [(96, 32, 50), (64, 64, 75), (1, 32, 50), (1, 64, 75)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--conus-every", type=int, default=25, help="take every Nth of CONUS's 2,775 pairs")
    conus_every = parser.parse_args().conus_every
    logging.disable(logging.WARNING)
    print("| Comb | Our NLI less GNPy's, dB: lowest channel | Middle | Highest |\n|---|---|---|---|")
    for (channels, baud_gbd, slot_ghz), db in zip(COMBS, nli_differences_db(COMBS), strict=True):
        figures = " | ".join(f"{db[index]:+.2f}" for index in (0, channels // 2, -1))
        print(f"| {channels} × {baud_gbd} GBd in {slot_ghz} GHz | {figures} |")
    print("\n| Network | Pairs | Within 0.5 dB | Our SNR less GNPy's, dB | Tightwave, s | GNPy, s | Ratio |")
    print("|---|---|---|---|---|---|---|")
    for name in NETWORKS:
        result = compare_routes(*example_files(name), every=conus_every if name == "CONUS" else 1)
        db, ours, theirs = result.differences_db, result.our_seconds, result.gnpy_seconds
        print(
            f"| {name} | {len(db)} | {(abs(db) <= 0.5).mean():.0%} | {db.min():+.2f} to {db.max():+.2f} "
            f"| {ours:.2f} | {theirs:.2f} | {theirs / ours:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
