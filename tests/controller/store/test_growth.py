"""The state folder stays small, however long a watch goes on."""

import random
from contextlib import closing

import pytest

from support.lab import lightpath, plan_of, rig
from tightwave.controller.store import contents
from tightwave.controller.store import store as store_module
from tightwave.controller.store.store import Store, UnknownRevisionError


@pytest.fixture
async def circuits(tmp_path):
    """Five hundred, with ids, ports, frequencies and powers of their own."""
    async with rig(tmp_path / "lab") as lab:
        (one,) = (await lab.controller.preview(plan_of(lightpath("ABC", 0)))).circuits
    chance = random.Random(1)
    return [
        varied(one.replace(label=f"tightwave:{id_}"), chance, id=id_, center_thz=191 + index / 100)
        for index, id_ in enumerate(f"lp-{chance.getrandbits(40):x}" for _ in range(500))
    ]


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state")) as opened:
        opened.claim()
        with opened.sql() as database:
            database.execute("PRAGMA synchronous = OFF")
        yield opened


def varied(circuit, chance, **changes):
    path = circuit.lightpath.replace(psd_uw_per_ghz=round(chance.uniform(10, 30), 4), **changes).with_power(32)
    return circuit.replace(lightpath=path, power_dbm=path.power_dbm)


def step(store, circuits, chance, *, changed=3, **more):
    """As a watch does it: a few powers change, and with them every prediction."""
    for index in chance.sample(range(len(circuits)), changed):
        circuits[index] = varied(circuits[index], chance)
    for index, circuit in enumerate(circuits):
        predicted = {"snr_db": round(chance.uniform(10, 20), 3), "margin_db": round(chance.random(), 3)}
        circuits[index] = circuit.model_copy(update={"lightpath": circuit.lightpath.model_copy(update=predicted)})
    plan = plan_of(*(circuit.lightpath for circuit in circuits)).replace(capacity_gbps=200 * len(circuits))
    store.commit(revision := store.begin(plan, circuits, action="tune", actor="ada", summary="3 changed", **more))
    return revision


def size(store):
    return (store.folder / "state.db").stat().st_size


def test_a_small_change_to_a_large_network_takes_little_room(store, circuits):
    chance = random.Random(2)
    step(store, circuits, chance)
    start = size(store)
    written = {step(store, circuits, chance): tuple(circuits) for _ in range(10)}
    in_full = sum(len(circuit.model_dump_json()) for circuit in circuits)
    assert (size(store) - start) / 10 < in_full / 40
    with closing(Store(store.folder)) as reader:
        assert reader.circuits() == tuple(circuits)
        for revision, held in written.items():
            assert reader.plan(revision).lightpaths == tuple(circuit.lightpath for circuit in held)


def test_a_long_run_keeps_only_its_newest_steps_and_what_ran_before_it(store, circuits, monkeypatch):
    monkeypatch.setattr(contents, "KEPT_STEPS", 10)
    chance, circuits = random.Random(3), circuits[:40]
    before = step(store, circuits, chance)
    plan_before = store.plan()
    step(store, circuits, chance)
    sizes = []
    for _ in range(300):
        last = step(store, circuits, chance, continues_run=True)
        sizes.append(size(store))
    assert (sizes[-1] - sizes[49]) / 250 < 250  # bytes for each line of the history
    with closing(Store(store.folder)) as reader:
        assert (reader.circuits(), reader.plan(before)) == (tuple(circuits), plan_before)
        assert all(len(reader.plan(last - back).lightpaths) == 40 for back in range(11))
        with pytest.raises(UnknownRevisionError, match=f"revision {last} has the plan that its run ended with"):
            reader.plan(100)
        assert len(reader.history()) == last


def test_old_decisions_lose_their_readings_and_then_go_but_the_audit_trail_stays(store, monkeypatch):
    monkeypatch.setattr(store_module, "KEPT_DECISIONS", 6)
    monkeypatch.setattr(store_module, "KEPT_DECISION_DETAILS", 2)
    store.log("audit", "ada", "asked for a watch")
    for number in range(20):
        store.log("decision", "ada", "trimmed", {"round": number, "readings": {"lp": [15.0, 15.1]}})
    kept = [(event.details["round"], "readings" in event.details) for event in store.events(kind="decision")]
    assert kept == [(19, True), (18, True), (17, False), (16, False), (15, False), (14, False)]
    assert [event.message for event in store.events(kind="audit")] == ["asked for a watch"]
