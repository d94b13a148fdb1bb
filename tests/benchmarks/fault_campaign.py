"""Every kind of fault at every stage of a change, in both datastore styles, and SIGKILL at random points."""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.campaign import KINDS, cases, run_case, stage_count


def judged(case):
    try:
        return run_case(case)
    except Exception as error:
        print(f"{case}: {type(error).__name__}: {error}", file=sys.stderr, flush=True)
        return True, "broken"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=3)
    arguments = parser.parse_args()
    chosen = cases(arguments.runs, arguments.seed)
    tally = defaultdict(Counter)
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        for case, (struck, outcome) in zip(chosen, pool.map(judged, chosen), strict=True):
            for row in (case.kind, "all"):
                tally[row].update({"runs": 1, "struck": struck, outcome: 1})
    print(f"{stage_count()} stages.\n")
    print(
        "| Fault | Runs | Struck | Ended with the old plan | With the new plan | Promise broken |\n|---"
        + "|--:" * 5
        + "|"
    )
    for row in (*KINDS, "all"):
        print(
            f"| {row} | "
            + " | ".join(str(tally[row][key]) for key in ("runs", "struck", "old", "new", "broken"))
            + " |"
        )
    return bool(tally["all"]["broken"])


if __name__ == "__main__":
    sys.exit(main())
