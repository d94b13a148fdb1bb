"""Each use case gives the same outcome through the command line, the HTTP API, `Lab` and a hand-over, failures too.

A story is a table of steps. It is played once for each front end, on a lab of its own, and after every step they
must agree on the verdict, the value, the warnings and the light in the fibres.
"""

from dataclasses import dataclass, field

import pytest

from support.front_ends import BAD_INPUT, FAILED, OK, CommandLine, Http, NotebookBesideService, Python
from support.lab import emulator_of, lightpath, plan_of, square
from tightwave.emulator import Fault

LOSE_THE_STATE_FOLDER = object()
TRIANGLE = square(
    links=[{"a": a, "b": b, "km": 240} for a, b in ("AB", "BC", "CA")],
    nodes=[{"name": name, "ports": 4} for name in "ABC"],
)
NOISY = TRIANGLE.replace(amplifier={"noise_figure_db": 11})
FIRST = plan_of(lightpath("AB", 0, "200G"), lightpath("BC", 0))
TOO_FAST = plan_of(lightpath("AB", 0, "400G"))
ONLY_ON_PAPER = plan_of(lightpath("ACB", 5, "200G", psd=8))


@dataclass
class Step:
    """`says` is part of the error or, if there is none, of the warnings and the value."""

    use_case: str
    arguments: dict = field(default_factory=dict)
    verdict: str = OK
    says: str = ""
    lit: int | None = None


def cut(link):
    return lambda emulator: emulator.inject(Fault(kind="cut", link=link))


def mend(place):
    return lambda emulator: emulator.clear(place)


STORIES = {
    "changes": [
        Step("inspect", says="roadm-A"),
        Step("discover", says="('A', 'B'"),
        Step("discover", {"calibrated": True}, BAD_INPUT, "no calibration"),
        Step("plan", {"method": "paper"}, says="200G"),
        Step("rollback", {}, BAD_INPUT, "no earlier plan"),
        Step("preview", {"plan": FIRST}, says="add ", lit=0),
        Step("preview", {"plan": TOO_FAST}, FAILED, "below the threshold of 400G"),
        Step("apply", {"plan": plan_of(lightpath("AX", 0))}, BAD_INPUT, "'X'"),
        Step("apply", {"plan": FIRST}, lit=2),
        Step("status", says="200G"),
        Step("apply", {"plan": TOO_FAST}, FAILED, "below the threshold of 400G", lit=2),
        Step("apply", {"plan": TOO_FAST, "force": True}, says="forced below threshold", lit=1),
        Step("rollback", says="1 added, 1 changed", lit=2),
        Step("rollback", {}, FAILED, "below the threshold of 400G", lit=2),
        Step("rollback", {"revision": 9}, BAD_INPUT, "revision 9 was never applied"),
        Step("revision", {"revision": 2}, says="400G"),
        Step("revision", {"revision": 9}, BAD_INPUT, "there is no revision 9"),
        Step("history", says="rollback"),
        LOSE_THE_STATE_FOLDER,
        Step("adopt", {"dry_run": True}, says="adopt "),
        Step("teardown", says="no lightpaths", lit=2),
        Step("adopt", says="adopt "),
        lambda emulator: emulator.inject(Fault(kind="down", device="roadm-B")),
        Step("inspect", {}, FAILED, "roadm-B"),
        Step("discover", {}, FAILED, "roadm-B"),
        Step("plan", {"method": "paper"}, FAILED, "roadm-B"),
        Step("adopt", {}, FAILED, "roadm-B"),
        Step("teardown", {}, FAILED, "roadm-B"),
        mend("roadm-B"),
        Step("teardown", says="2 removed", lit=0),
    ],
    "services and cuts": [
        Step("add_service", {"a": "A", "b": "X", "gbps": 100}, BAD_INPUT, "'X'"),
        Step("add_service", {"a": "A", "b": "B", "gbps": 9000, "time_limit_s": 0.5}, FAILED, "no room", lit=0),
        Step("add_service", {"a": "A", "b": "B", "gbps": 200, "name": "one"}, says="200 Gb/s", lit=1),
        Step("services", says="('one', 'active', 200"),
        Step("preview", {"plan": FIRST}, says="this ends the service 'one'"),
        Step("restore", says="([], 0)"),
        Step("restore", {"margin_db": -1}, BAD_INPUT, "margin"),
        cut("A-B"),
        cut("B-C"),
        Step("restore", {}, FAILED, "A - B: 0 of 200 Gb/s", lit=0),
        Step("services", says="('one', 'down', 0"),
        mend("B-C"),
        Step("restore", lit=1),
        Step("services", says="('one', 'active', 200"),
        Step("plan", {"method": "paper"}, says="planning around the cut links A-B"),
        Step("release_service", {"name": "two"}, BAD_INPUT, "there is no service 'two'"),
        Step("release_service", {"name": "one"}, says="Released one: 1 removed", lit=0),
        Step("services", says="[]"),
    ],
    "one lightpath": [
        Step("add_lightpath", {"a": "A", "b": "B", "mode": "9G"}, BAD_INPUT, "200G"),
        Step("add_lightpath", {"a": "A", "b": "B", "name": "x y", "thz": 191.4, "dbm": -3}, says="-3.00 dBm", lit=1),
        Step("set_lightpath", {"name": "x y", "dbm": 20}, FAILED, "dBm"),
        Step("set_lightpath", {"name": "x y", "dbm": -2}, says="-2.00 dBm", lit=1),
        Step("spectrum", {"link": "A-B"}, says="[-2.0]"),
        Step("spectrum", {"link": "A-X"}, BAD_INPUT, "A-X"),
        Step("measure", {"samples": 2}, says="191.4"),
        Step("scan", {"name": "x y", "dbm": (-4, 20, 12), "samples": 1}, says="('skipped', 20.0, None)", lit=1),
        Step("scan", {"name": "z", "dbm": (-4, 0, 2)}, BAD_INPUT, "'z'"),
        Step("remove_lightpath", {"name": "z"}, BAD_INPUT, "'z'"),
        Step("remove_lightpath", {"name": "x y"}, says="remove ", lit=0),
        Step("history", says="scan"),
    ],
    "tuning": [
        Step("apply", {"plan": ONLY_ON_PAPER}, lit=1),
        Step("tune", {"rounds": 1}, BAD_INPUT, "rounds"),
        Step("apply", {"plan": plan_of(ONLY_ON_PAPER.lightpaths[0].replace(pinned=True))}),
        Step("tune", {"method": "paper", "samples": 2}, FAILED, "the least measured margin is -"),
        Step("apply", {"plan": FIRST}, lit=2),
        Step("tune", {"method": "paper", "samples": 2}, says="200G"),
        Step("discover", {"calibrated": True}, says="('A', 'B', 1"),  # a noise figure of about 11 dB, not none
        Step("rollback", lit=2),
        Step("apply", {"plan": ONLY_ON_PAPER}, FAILED, "as it was calibrated", lit=2),
        Step("history", says="tune"),
    ],
}


def play(story, kind, folder, cli):
    """For each step: what must be the same through every front end."""
    seen = []
    with emulator_of(TRIANGLE, NOISY if story == "tuning" else None, noise_db=0) as emulator:
        front_end = kind(emulator, folder / kind.__name__, cli).__enter__()
        try:
            for step in STORIES[story]:
                if step is LOSE_THE_STATE_FOLDER:
                    front_end.close()
                    front_end = kind(emulator, folder / f"{kind.__name__}-again", cli).__enter__()
                elif not isinstance(step, Step):
                    step(emulator)
                else:
                    answer = front_end(step.use_case, **step.arguments)
                    light = sorted((signal.route, round(db, 2)) for signal, db in emulator.margins_db().items())
                    told = f"{kind.__name__}: {step}: {answer}"
                    assert answer.verdict == step.verdict, told
                    assert step.says in (answer.error or f"{answer.warnings} {answer.value}"), told
                    assert step.lit in (None, len(light) / 2), told
                    seen.append((step.use_case, answer.value, answer.warnings, light))
        finally:
            front_end.close()
    return seen


@pytest.mark.parametrize("story", STORIES)
def test_the_front_ends_agree(story, tmp_path, cli, monkeypatch):
    for name in ("TIGHTWAVE_TOKEN", "TIGHTWAVE_READ_TOKEN"):
        monkeypatch.delenv(name, raising=False)
    python, *others = (play(story, kind, tmp_path, cli) for kind in (Python, CommandLine, Http, NotebookBesideService))
    for other in others:
        assert other == python
