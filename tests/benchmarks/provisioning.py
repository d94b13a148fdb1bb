"""Discovery, provisioning and restoration, each as a command of its own against the emulator with settling off."""

import gc
import itertools
import random
import sys
import tempfile
import time
from contextlib import chdir
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from lxml import etree

from support.lab import emulator_of, plain_client, run
from tightwave.emulator import Fault
from tightwave.planner import load_network, load_plan, save_plan
from tightwave.planner.rmsa.throughput import capacity_gbps_by_pair

SAMPLED_OBJECTS = 100
LIT_LIGHTPATHS = 500


def timed(*arguments, **more):
    start = time.perf_counter()
    output = run(*arguments, **more)
    return time.perf_counter() - start, output


def discovery():
    with emulator_of("germany50") as emulator:
        emulator.write_inventory("lab.json")
        seconds, _ = timed("discover", "-i", "lab.json", "-o", "found.json")
        devices, requests = emulator.inventory["devices"], emulator.rpc_counts().total()
        start = time.perf_counter()
        for device in devices:
            with plain_client(device) as client:
                client.get()
        stock_s = time.perf_counter() - start
        return [f"`discover`, germany50, {len(devices)} devices", seconds, requests, f"{stock_s:.0f}", stock_s]


def single_objects(device, xml):
    """Each list entry or carrier of an edit, as an edit of its own."""
    config = etree.fromstring(xml)
    for top in config:
        holder = top[0] if etree.QName(top).localname == "terminal-device" else top
        for entry in list(holder):
            holder[:] = [entry]
            yield device, f'<config xmlns="{etree.QName(config).namespace}">{etree.tostring(top).decode()}</config>'


def stock_seconds_per_object(emulator, objects):
    """One edit and one commit for each object, on the ROADM with the most of them."""
    name = max({device for device, _ in objects}, key=lambda name: sum(d == name and "roadm" in x for d, x in objects))
    sample = [xml for device, xml in objects if device == name][:SAMPLED_OBJECTS]
    with plain_client(next(each for each in emulator.inventory["devices"] if each["name"] == name)) as client:
        start = time.perf_counter()
        for xml in sample:
            client.edit_config(target="candidate", config=xml)
            client.commit()
        return (time.perf_counter() - start) / len(sample)


def provisioning(plan_file):
    with emulator_of("cost239") as emulator:
        emulator.write_inventory("lab.json")
        preview = etree.fromstring(f"<all>{run('apply', plan_file, '-i', 'lab.json', '--xml')}</all>")
        edits = [(comment.text.strip(), etree.tostring(comment.getnext())) for comment in preview.iter(etree.Comment)]
        objects = list(itertools.chain.from_iterable(itertools.starmap(single_objects, edits)))
        stock_s = stock_seconds_per_object(emulator, objects) * len(objects)
    with emulator_of("cost239") as emulator, tempfile.TemporaryDirectory() as state:
        emulator.write_inventory("lab.json")
        seconds, _ = timed("apply", plan_file, "-i", "lab.json", "--yes", "--state", state)
        job = f"`apply`, cost239, {len(load_plan(plan_file).lightpaths)} lightpaths"
        return [job, seconds, emulator.rpc_counts().total(), f"{stock_s:.0f} (for {len(objects)} objects)", stock_s]


def one_lightpath():
    """Between the ends of the longest route, so that it meets many devices and many neighbours."""
    full = load_plan("full.json")
    lit = random.Random(0).sample(full.lightpaths, LIT_LIGHTPATHS)
    save_plan(full.replace(lightpaths=lit, throughput_gbps=0), "lit.json")
    route = max((path.route for path in lit), key=len)
    with emulator_of("cost239") as emulator, tempfile.TemporaryDirectory() as state:
        emulator.write_inventory("lab.json")
        lab = "-i", "lab.json", "--yes", "--state", state
        run("apply", "lit.json", *lab)
        others, before = set(emulator.margins_db()), emulator.rpc_counts().total()
        emulator.forget_outages()
        seconds, _ = timed("lightpath", "add", route[0], route[-1], *lab)
        assert len(emulator.margins_db()) == len(others) + 2
        assert not [outage for outage in emulator.outages() if outage.signal in others]
        job = f"`lightpath add`, cost239, beside {len(lit)} lightpaths"
        return [job, seconds, emulator.rpc_counts().total() - before, "-", None]


def restoration():
    with emulator_of("cost239") as emulator:
        emulator.write_inventory("lab.json")
        run("discover", "-i", "lab.json", "-o", "found.json")
        run("plan", "found.json", "--load", "0.5", "--baud", "32", "--time-limit", "5", "-o", "half.json")
        plan = load_plan("half.json")
        links = [link for path in plan.lightpaths for link in path.links]
        busiest = max(sorted(set(links)), key=links.count)
        run("apply", "half.json", "-i", "lab.json", "--yes")
        emulator.inject(Fault(kind="cut", link=busiest))
        healthy = set(emulator.margins_db())
        emulator.forget_outages()
        before = emulator.rpc_counts().total()
        seconds, _ = timed("restore", "-i", "lab.json", "--yes", codes=(0, 1))  # 1: not all can be restored
        requests = emulator.rpc_counts().total() - before
        assert not [outage for outage in emulator.outages() if outage.signal in healthy]
        run("status", "-i", "lab.json", "-o", "status.json")
        restored = load_plan("status.json").lightpaths
        assert all(path.snr_db for path in restored)
        network, survivors = load_network("cost239"), [path for path in plan.lightpaths if busiest not in path.links]
        before, cut, after = (capacity_gbps_by_pair(network, each) for each in (plan.lightpaths, survivors, restored))
        regained = sum(min(after[pair], gbps) - cut[pair] for pair, gbps in before.items())
        share = regained / (sum(before.values()) - sum(cut.values()))
        job = (
            f"`restore`, half-loaded cost239, {links.count(busiest)} lightpaths cut, {share:.0%} of their rate regained"
        )
        return [job, seconds, requests, "-", None]


def main():
    gc.set_threshold(50_000)  # the emulator runs here, so as `tightwave emulate` would run it
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        run("plan", "cost239", "--method", "paper", "--baud", "32", "-o", "full.json")
        full = load_plan("full.json")
        tenth = sorted(full.lightpaths, key=lambda path: len(path.route), reverse=True)[::10]
        save_plan(full.replace(lightpaths=tenth, throughput_gbps=0), "tenth.json")
        print("| Job | Seconds | Requests | Stock ncclient, seconds | Ratio |\n|---|--:|--:|--:|--:|")
        applying = (partial(provisioning, name) for name in ("tenth.json", "full.json"))
        for job in (discovery, *applying, one_lightpath, restoration):
            name, seconds, requests, stock, stock_s = job()
            ratio = f"{stock_s / seconds:.0f}×" if stock_s else "-"
            print(f"| {name} | {seconds:.1f} | {requests} | {stock} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
