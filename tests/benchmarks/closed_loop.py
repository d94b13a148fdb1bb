"""The closed loop against the emulator, on plants that differ from their documents. Prints Markdown.

The baseline is the same planner with a flat margin, which is chosen with hindsight: the plan that carries the most
while no lightpath fails. The devices are realistic, so OpenROADM's power ceiling holds for the loop and the baseline.

Planning runs have a budget of moves, and waits and settling pass on the emulator's clock, so the load of the machine
does not change the results.
"""

import argparse
import asyncio
import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import mean

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1]))

from support.plants import EFFECTS, WAITS, plant_of, random_plant, rise_and_fall
from support.use_cases import apply
from tightwave.controller.controller import without_new_ports
from tightwave.controller.tuning.run import tune
from tightwave.controller.tuning.settings import TuneSettings
from tightwave.emulator import Effects
from tightwave.planner.io.network_file import load_network
from tightwave.planner.methods import plan_network
from tightwave.planner.qot.budget import noise_budget
from tightwave.planner.rmsa.options import PlanOptions

NETWORK = load_network("testbed5")
OPTIONS = PlanOptions(iterations=2_000_000, time_limit_s=3600)
RAMP_READINGS, STEADY_READINGS = 100, 1000
FLAT_MARGINS_DB = [quarters / 4 for quarters in range(2, 19)]
PARTS = "effects", "plain", "lit", "watch"


@dataclass
class Result:
    gbps: float
    margins_db: list[float]
    """Each lightpath's, in truth."""
    rounds: int = 1
    harmed: int = 0
    interruptions: int = 0


def truth_of(seed):
    return random_plant(NETWORK, seed) if seed else load_network("testbed5-truth")


async def at_its_levels(network, truth):
    """The network under the power ceiling and the launch levels that a controller finds on this plant."""
    with tempfile.TemporaryDirectory() as state:
        async with plant_of(state, NETWORK, truth) as plant:
            found = (await plant.controller.survey()).network
    levelled = network.with_launch_offsets({link.id: link.launch_offset_db for link in found.links})
    return levelled.replace(launch_psd_uw_per_ghz=found.launch_psd_uw_per_ghz, psd_range_uw_per_ghz=found.psd_limits())


def best_gbps(seed):
    return plan_network(run(at_its_levels, truth_of(seed), truth_of(seed)), OPTIONS).throughput_gbps


def documented_plan(options):
    return plan_network(run(at_its_levels, NETWORK, NETWORK), options)


def flat_plan(margin_db):
    return documented_plan(OPTIONS.replace(margin_db=margin_db))


def true_margins_db(plant, plan):
    """The emulator's margin for the worse direction of each lightpath."""
    margins_db = {}
    for signal, margin_db in plant.emulator.margins_db().items():
        ends = frozenset((signal.source, signal.receiver))
        margins_db[ends] = min(margin_db, margins_db.get(ends, margin_db))
    assert len(plant.emulator.margins_db()) == 2 * len(margins_db) == 2 * len(plan.lightpaths), "a receiver is dark"
    return list(margins_db.values())


async def open_loop(seed, plan, effects):
    """Judge a plan from the documents. Only the emulator knows the extra effects; without them it is the GN model."""
    if effects == Effects():
        truth = await at_its_levels(truth_of(seed), truth_of(seed))
        return Result(plan.throughput_gbps, noise_budget(truth, plan.lightpaths).margin_db.tolist())
    with tempfile.TemporaryDirectory() as state:
        async with plant_of(state, NETWORK, truth_of(seed), seed=seed, effects=effects) as plant:
            await apply(plant.controller, without_new_ports(plan), force=True)
            await plant.pause(WAITS["settle_s"])
            return Result(plan.throughput_gbps, true_margins_db(plant, plan))


async def closed_loop(seed, loop, effects, start=None):
    """Tune from a dark network, or from the plan `start`."""
    with tempfile.TemporaryDirectory() as state:
        async with plant_of(state, NETWORK, truth_of(seed), seed=seed, effects=effects) as plant:
            if start:
                await apply(plant.controller, without_new_ports(start))
                await plant.pause(WAITS["settle_s"])
                plant.emulator.forget_outages()
            outcome = await tune(plant.controller, OPTIONS, TuneSettings(loop=loop))
            margins_db, harmed = true_margins_db(plant, outcome.after), len(plant.harmed())
            return Result(outcome.after.throughput_gbps, margins_db, outcome.rounds, harmed, outcome.interruptions)


async def watched(link, top_db, effects):
    with tempfile.TemporaryDirectory() as state:
        async with plant_of(state, NETWORK, truth_of(0), effects=effects) as plant:
            margins_db, store = [], plant.controller.store
            disturb = rise_and_fall(plant, link, RAMP_READINGS, top_db)

            def script(reading):
                if link:
                    disturb(reading)
                if not store.pending():
                    margins_db.append(plant.least_margin_db())

            readings = 3.2 * RAMP_READINGS if link else STEADY_READINGS
            first_gbps, revision = await plant.watch(OPTIONS, TuneSettings(), readings, script)
            later = [each.throughput_gbps for each in store.history() if each.id > revision]
            name = f"{top_db} dB up and down on {link}" if link else f"steady for {STEADY_READINGS:,} readings"
            figures = (first_gbps, min(later, default=first_gbps), store.plan().throughput_gbps)
            return (
                name + ", with the extra effects" * (effects == EFFECTS),
                *(f"{gbps / 1e3:g}" for gbps in figures),
                len(later),
                f"{min(margins_db):.2f}",
                len(plant.harmed()),
            )


def run(coroutine, *arguments):
    return asyncio.run(coroutine(*arguments))


def print_table(headers, rows):
    for row in (headers, ["---"] * len(headers), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def on_each(pool, seeds, coroutine, *arguments):
    futures = [pool.submit(run, coroutine, seed, *arguments) for seed in seeds]
    return [future.result() for future in futures]


def flat_baselines(pool, seeds, plans, effects):
    """The best flat margin for all plants, its results, and the results of each plant's own best flat margin.

    The best margin is that of the plan that carries the most while no lightpath fails.
    """
    own_best = {}
    for margin_db in sorted(plans, key=lambda db: (-plans[db].throughput_gbps, -db)):
        # The plants on which no plan has held yet go first. If this plan fails on one, the others need no run.
        waiting = [seed for seed in seeds if seed not in own_best]
        results = dict(zip(waiting, on_each(pool, waiting, open_loop, plans[margin_db], effects), strict=True))
        own_best |= {seed: result for seed, result in results.items() if min(result.margins_db) >= 0}
        if len(own_best) == len(seeds):
            others = [seed for seed in seeds if seed not in results]
            results |= zip(others, on_each(pool, others, open_loop, plans[margin_db], effects), strict=True)
            if all(min(result.margins_db) >= 0 for result in results.values()):
                return margin_db, [results[seed] for seed in seeds], [own_best[seed] for seed in seeds]
    raise SystemExit(f"no flat margin up to {max(plans)} dB holds on every plant")


def summary(name, results, baseline, best):
    gains = [result.gbps / base.gbps - 1 for result, base in zip(results, baseline, strict=True)]
    shares = [result.gbps / gbps for result, gbps in zip(results, best, strict=True)]
    margins_db = [db for result in results for db in result.margins_db]
    failing_plants = sum(min(result.margins_db) < 0 for result in results)
    return (
        name,
        f"{mean(result.gbps for result in results) / 1e3:.1f}",
        f"{mean(gains):+.1%}, {min(gains):+.1%}",
        f"{mean(shares):.1%}, {min(shares):.1%}",
        f"{sum(db < 0 for db in margins_db)} of {len(margins_db)}, on {failing_plants} plants",
        f"{min(margins_db):.2f}",
        f"{mean(result.rounds for result in results):.1f}, {max(result.rounds for result in results)}",
        f"{mean(result.interruptions for result in results):.0f}",
        sum(result.harmed for result in results),
    )


def compare(pool, seeds, parts):
    best = list(pool.map(best_gbps, seeds))
    plans = dict(zip(FLAT_MARGINS_DB, pool.map(flat_plan, FLAT_MARGINS_DB), strict=True))
    print(f"On {len(seeds)} plants. Given the truth, `plan` finds {mean(best) / 1e3:.1f} Tb/s on average.\n")
    print_table(["Flat margin, dB", *plans], [["Tb/s", *(plan.throughput_gbps / 1e3 for plan in plans.values())]])
    for title, effects, wanted in (
        ("Extra effects on", EFFECTS, {"effects", "lit"}),
        ("Extra effects off", Effects(), {"plain"}),
    ):
        if wanted.isdisjoint(parts):
            continue
        margin_db, common, own = flat_baselines(pool, seeds, plans, effects)
        rows = {f"Flat {margin_db:g} dB, the best for all plants": common, "Flat, each plant's own best": own}
        if "effects" in parts or effects != EFFECTS:
            rows["Calibrated loop"] = on_each(pool, seeds, closed_loop, "calibrated", effects)
        if "lit" in parts and effects == EFFECTS:
            rows["The same, from lit"] = on_each(pool, seeds, closed_loop, "calibrated", effects, plans[margin_db])
        if effects != EFFECTS:
            worst_case = documented_plan(OPTIONS.replace(method="paper", worst_case=True))
            rows["The guard alone"] = on_each(pool, seeds, open_loop, plans[OPTIONS.margin_db], effects)
            rows["The paper's worst-case margin"] = on_each(pool, seeds, open_loop, worst_case, effects)
            rows["The paper's loop"] = on_each(pool, seeds, closed_loop, "paper", effects)
        headers = [title, "Tb/s", "Gain: mean, least", "Share: mean, least", "Failing lightpaths", "Least margin, dB"]
        headers += ["Rounds: mean, most", "Interruptions", "Harmed"]
        print_table(headers, [summary(name, each, common, best) for name, each in rows.items()])
        if tuned := rows.get("Calibrated loop"):
            print(
                f"The loop's gain on each plant's own best flat margin: {summary('', tuned, own, best)[2]}\n",
                flush=True,
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", type=int, default=20, help="random plants, beside testbed5-truth")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=["effects", "plain", "watch"])
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        if set(arguments.parts) - {"watch"}:
            compare(pool, range(arguments.plants + 1), arguments.parts)
        if "watch" in arguments.parts:
            cases = [(None, 0, Effects()), ("B-C", 3, Effects()), ("E-A", 3, EFFECTS), ("B-C", 8, Effects())]
            futures = [pool.submit(run, watched, *case) for case in cases]
            headers = ["Watch", "Tb/s at first", "Lowest", "At last", "Changes", "Least margin, dB", "Harmed"]
            print_table(headers, [future.result() for future in futures])


if __name__ == "__main__":
    main()
