import io
import os
import subprocess
import sys

import pytest

from support.lab import TIGHTWAVE
from tightwave.controller.northbound.cli import common, heartbeat


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Rig:
    """A heartbeat whose thread is played by `wait`, on a clock of its own."""

    def __init__(self, stream):
        self.now_s, self.stream = 0.0, stream
        self.heartbeat = heartbeat.Heartbeat("running tightwave plan", stream, clock=lambda: self.now_s)

    def wait(self, seconds):
        until_s = self.now_s + seconds
        while self.now_s + (sleep_s := self.heartbeat.beat() + 1e-6) <= until_s:
            assert sleep_s < 5
            self.now_s += sleep_s
        self.now_s = until_s

    def print(self, text):
        self.heartbeat.write(self.stream, text)

    @property
    def lines(self):
        return self.stream.getvalue().splitlines()


@pytest.fixture
def rig():
    return Rig(io.StringIO())


def test_a_silence_is_broken_with_what_is_being_done_and_for_how_long(rig):
    rig.wait(5)
    rig.print("lighting: 3 devices\n")
    rig.print("warning: a span is longer than documented\n")
    rig.wait(10)
    assert rig.lines[0] == "still running tightwave plan: 3 s"
    assert rig.lines[3:] == [f"still working, {seconds} s after: lighting: 3 devices" for seconds in (3, 6, 9)]


def test_a_command_that_keeps_reporting_gets_no_beat_but_output_to_a_file_does_not_count(rig):
    for _ in range(5):
        rig.print("waiting for the light to settle\n")
        rig.wait(4)
    assert rig.lines == ["waiting for the light to settle"] * 5
    rig.heartbeat.write(io.StringIO(), "a row\n")
    rig.wait(1)
    assert len(rig.lines) == 6


def test_an_idle_watch_is_left_in_peace_until_it_acts(rig):
    rig.print("watching\n")
    rig.wait(600)
    rig.print("reading the plant afresh\n")
    rig.wait(5)
    rig.print("watching again\n")
    rig.wait(600)
    assert [line.split()[0] for line in rig.lines] == ["watching", "reading", "still", "watching"]


def test_no_beat_comes_while_a_question_waits_and_beats_resume_after_it(rig, monkeypatch):
    monkeypatch.setattr(sys, "stderr", rig.stream)
    monkeypatch.setattr(sys, "stdin", Terminal())
    monkeypatch.setattr(common, "_read_answer", lambda: rig.wait(60) or "y\n")
    with heartbeat.watching(rig.heartbeat):
        common.ask("Go ahead?", yes=False)
        assert rig.lines == ["Go ahead? [y/N] "]
        rig.wait(5)
    assert "still running" in rig.stream.getvalue()


def test_on_a_terminal_one_line_is_rewritten_and_then_erased(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    rig = Rig(Terminal())
    rig.wait(20)
    rig.print("done\n")
    assert rig.stream.getvalue().count("\n") == 1
    assert rig.stream.getvalue().endswith("18 s\r\x1b[Kdone\n")


def test_a_command_and_a_step_of_the_set_up_beat_while_they_are_blocked():
    commands = {
        "still running tightwave check": [TIGHTWAVE, "check", "/dev/stdin"],
        "still installing": [sys.executable, "-I", heartbeat.__file__, "installing", "sh", "-c", "cat; exit 2"],
    }
    for beat, command in commands.items():
        environment = os.environ | {"TIGHTWAVE_HEARTBEAT_S": "0.01"}
        with subprocess.Popen(
            command, env=environment, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        ) as run:
            assert any(line.startswith(beat) for line in run.stderr)
            run.communicate("")
        assert run.returncode == 2
