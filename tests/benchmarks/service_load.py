"""How quickly the service answers under load, and whether its memory stays flat.

The emulator, the service and these clients are three processes on loopback. The clients never pause between requests.
"""

import argparse
import asyncio
import itertools
import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import aiohttp
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

TIGHTWAVE = str(Path(sys.executable).with_name("tightwave"))
READS = ("lightpaths", "status", "map", "devices", "network", "trend", "history", "events", "jobs")
PATHS = (*(f"/api/v1/{name}" for name in READS), "/metrics")
P99_LIMIT_MS, GROWTH_LIMIT = 200, 0.05


@contextmanager
def process(*arguments, **variables):
    command = [TIGHTWAVE, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | variables) as running:
        try:
            yield running
        finally:
            running.terminate()


async def call(session, method, path, body=None):
    async with session.request(method, f"/api/v1/{path}", json=body, raise_for_status=True) as response:
        return await response.json()


async def run_job(session, kind, body):
    job = await call(session, "POST", f"jobs/{kind}", body)
    job = await call(session, "GET", f"jobs/{job['id']}?wait_s=600")
    if job["state"] != "done":
        sys.exit(f"{kind} is {job['state']}: {job['error']}")
    return job


async def read(session, clients, seconds, paths):
    """Each request's time in ms."""
    taken_ms, deadline = [], time.monotonic() + seconds

    async def client(number):
        for path in itertools.islice(itertools.cycle(paths), number, None):
            started = time.monotonic()
            if started > deadline:
                return
            async with session.get(path, raise_for_status=True) as response:
                await response.read()
            taken_ms.append((time.monotonic() - started) * 1e3)

    await asyncio.gather(*map(client, range(clients)))
    return taken_ms


async def read_while_planning(session, clients, seconds, paths):
    job = await call(session, "POST", "jobs/plan", {"iterations": 10**12, "time_limit_s": 10 * seconds + 600})
    await asyncio.sleep(3)
    taken_ms = await read(session, clients, seconds, paths)
    if (await call(session, "POST", f"jobs/{job['id']}/cancel?wait_s=60"))["state"] != "cancelled":
        sys.exit("the plan ended before the readers did")
    return taken_ms


async def process_figures(session):
    async with session.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    values = {each.name: each.value for family in families for each in family.samples}
    return values["process_resident_memory_bytes"] / 2**20, values["process_cpu_seconds_total"]


async def watch_memory(session, seconds):
    """As with one dashboard open: a stream, and a read of the picture after each round of readings."""
    samples, started = [], time.monotonic()
    async with session.get("/api/v1/stream") as stream:
        async for line in stream.content:
            if line == b"event: status\n":
                for name in ("lightpaths", "map", "trend"):
                    await call(session, "GET", name)
                samples.append((time.monotonic() - started, *await process_figures(session)))
            if time.monotonic() - started > seconds:
                break
    return np.array(samples)


async def measure(url, token, arguments):
    headers, timeout = {"Authorization": f"Bearer {token}"}, aiohttp.ClientTimeout(total=arguments.memory_s + 700)
    async with aiohttp.ClientSession(url, headers=headers, timeout=timeout) as session:
        planned = await run_job(session, "plan", {"time_limit_s": 10})
        await run_job(session, "apply", {"plan": planned["plan"]})
        status = await call(session, "GET", "status")
        print(f"{arguments.network}, {status['lightpaths']} lightpaths lit, {arguments.clients} clients:\n")
        print("| Reads | Meanwhile | Requests/s | Median ms | 99th percentile ms | Against idle | Longest ms |")
        print("|---|---|---|---|---|---|---|")
        worst_ms = 0
        for what, paths in (("ten routes in turn", PATHS), ("`lightpaths` only", PATHS[:1])):
            idle_ms = None
            for meanwhile, reader in (("idle", read), ("planning", read_while_planning)):
                taken_ms = await reader(session, arguments.clients, arguments.read_s, paths)
                median, p99, longest = np.percentile(taken_ms, [50, 99, 100])
                idle_ms, worst_ms = idle_ms or p99, max(worst_ms, p99)
                figures = f"{len(taken_ms) / arguments.read_s:.0f} | {median:.0f} | {p99:.0f} | {p99 / idle_ms:.1f}×"
                print(f"| {what} | {meanwhile} | {figures} | {longest:.0f} |", flush=True)
        samples = await watch_memory(session, arguments.memory_s)
    fifths = [np.median(part) for part in np.array_split(samples[:, 1], 5)]
    growth = fifths[-1] / fifths[1] - 1
    cpu = (samples[-1, 2] - samples[0, 2]) / (samples[-1, 0] - samples[0, 0])
    print(
        f"\nOver {arguments.memory_s:g} s of telemetry ({len(samples)} rounds, {cpu:.0%} of a core), the median "
        f"resident memory of each fifth was {', '.join(f'{mb:.0f}' for mb in fifths)} MB: "
        f"{growth:+.1%} from the second to the last."
    )
    return worst_ms < P99_LIMIT_MS and growth < GROWTH_LIMIT


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", default="cost239")
    parser.add_argument("--clients", type=int, default=20)
    parser.add_argument("--read-s", type=float, default=15, help="seconds of reading for each row")
    parser.add_argument("--memory-s", type=float, default=600, help="seconds of telemetry; 30 at the least")
    arguments, token = parser.parse_args(), secrets.token_hex(16)
    with ExitStack() as stack:
        inventory = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "lab.json"
        emulator = stack.enter_context(process("emulate", arguments.network, "-i", inventory))
        while not inventory.exists() and emulator.poll() is None:
            time.sleep(0.1)
        flags = ["-i", inventory, "--state", inventory.with_name("state"), "--port", 0, "--log-level", "warning"]
        service = stack.enter_context(process("serve", *flags, TIGHTWAVE_TOKEN=token))
        if not asyncio.run(measure(service.stdout.readline().strip(), token, arguments)):
            sys.exit(f"missed: a 99th percentile under {P99_LIMIT_MS} ms, and growth under {GROWTH_LIMIT:.0%}")


if __name__ == "__main__":
    main()
