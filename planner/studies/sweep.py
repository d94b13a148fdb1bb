"""A grid of planning runs, recorded after each one so that it can resume."""

import hashlib
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

from tightwave.planner.io.documents import load_model, write_document
from tightwave.planner.io.plan_file import save_plan
from tightwave.planner.io.sheets import write_csv
from tightwave.planner.io.storage import make_folder
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.network import Network
from tightwave.planner.model.wording import in_tbps
from tightwave.planner.rmsa.job import Progress, quiet
from tightwave.planner.rmsa.options import PlanOptions
from tightwave.planner.studies.pool import Outcome, PlanningPool

AXES = {"method", "load", "seed"}


class Result(Record):
    """One row of results.csv. A run has either a plan or an error."""

    method: str
    load: float
    seed: int
    throughput_gbps: float | None = None
    upper_bound_gbps: float | None = None
    lightpaths: int | None = None
    least_margin_db: float | None = None
    seconds: float
    plan: str | None = None
    error: str | None = None
    capacity_gbps: float | None = None


class _Journal(Record):
    format: Literal[1] = 1
    network_sha256: str
    options: dict[str, Any]
    """Those that all runs share."""
    results: dict[str, Result]


def run_sweep(
    network: Network, grid: Sequence[PlanOptions], folder: Path, jobs: int | None = None, progress: Progress = quiet
) -> list[Result]:
    """Plan what the folder does not hold yet. The runs of `grid` differ only in method, load and seed."""
    wanted = {f"{options.method}-load{options.load!r}-seed{options.seed}": options for options in grid}
    journal = _open_journal(network, grid[0], folder)
    results = journal.results
    missing = {name: (network, options) for name, options in wanted.items() if name not in results}
    if len(missing) < len(wanted):
        progress(f"resuming: {len(wanted) - len(missing)} of {len(wanted)} runs are done")
    make_folder(folder / "plans")
    _save(journal, folder)
    errors = []
    with closing(PlanningPool(jobs)) as pool:
        for count, (name, outcome) in enumerate(pool.plan(missing), len(wanted) - len(missing) + 1):
            results[name] = result = _record(name, wanted[name], outcome, folder)
            _save(journal, folder)
            errors += [outcome.result] if isinstance(outcome.result, InputError) else []
            text = result.error or f"{(result.throughput_gbps or 0) / 1e3:.1f} Tb/s in {result.seconds:.1f} s"
            if result.capacity_gbps and not result.throughput_gbps:
                text += f", as not all pairs are served; the capacity is {in_tbps(result.capacity_gbps)}"
            progress(f"[{count}/{len(wanted)}] {name}: {text}")
    if len(errors) == len(wanted):
        raise errors[0]
    return [results[name] for name in wanted]


def _open_journal(network: Network, options: PlanOptions, folder: Path) -> _Journal:
    """With the earlier runs whose plans are still there. Those that failed are tried again."""
    digest = hashlib.sha256(network.model_dump_json(exclude_defaults=True).encode()).hexdigest()
    shared = options.model_dump(mode="json", exclude=AXES, exclude_defaults=True)
    done = {}
    if (folder / "sweep.json").exists():
        earlier = load_model(_Journal, folder / "sweep.json")
        done = {name: each for name, each in earlier.results.items() if each.plan and (folder / each.plan).exists()}
        changed = [key for key in shared | earlier.options if shared.get(key) != earlier.options.get(key)]
        if done and (changed or digest != earlier.network_sha256):
            what = f"with another {', '.join(changed)}" if changed else "of another network"
            raise InputError(f"{folder}: holds a sweep {what}; repeat that command to resume, or choose another folder")
    elif (folder / "results.csv").exists():
        raise InputError(f"{folder}: holds a results.csv that is not a sweep's; choose another folder")
    return _Journal(network_sha256=digest, options=shared, results=done)


def _record(name: str, options: PlanOptions, outcome: Outcome, folder: Path) -> Result:
    run = Result(**options.model_dump(include=AXES), seconds=round(outcome.seconds, 3))
    plan = outcome.result
    if isinstance(plan, TightwaveError):
        return run.replace(error=" ".join(str(plan).split()))
    save_plan(plan, folder / "plans" / f"{name}.json")
    return run.replace(
        throughput_gbps=plan.throughput_gbps,
        capacity_gbps=plan.capacity_gbps,
        upper_bound_gbps=plan.upper_bound_gbps,
        lightpaths=len(plan.lightpaths),
        least_margin_db=plan.least_margin_db,
        plan=f"plans/{name}.json",
    )


def _save(journal: _Journal, folder: Path) -> None:
    write_document(folder / "sweep.json", journal.model_dump(mode="json"))
    ordered = sorted(journal.results.values(), key=lambda result: (result.method, result.load, result.seed))
    write_csv(folder / "results.csv", list(Result.model_fields), (list(each.model_dump().values()) for each in ordered))
