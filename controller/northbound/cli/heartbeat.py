"""Keeps every command from falling silent: when nothing was printed for a few seconds, a thread says that work goes on.

It needs only the standard library, so the Makefile can run it as a script around the steps of the set-up:

    python -I heartbeat.py "installing the packages" COMMAND...
"""

import math
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO, cast

SILENCE_S = 3.0
"""Well under the 5 s that we promise, as busy threads can hold this one up for a second or more."""
_WAITING, _PATIENCE_WHILE_WAITING = "waiting", 1.45
"""After a line that starts so, no thread is busy, and most waits report for themselves every 4 s."""
_VARIABLE = "TIGHTWAVE_HEARTBEAT_S"
_IDLE = "watching"
"""A watch prints a line that starts so whenever it has nothing to do, also through `serve`."""
_ERASE_LINE = "\r\x1b[K"
_LONGEST_QUOTE = 100


class Heartbeat:
    """Writes to `stream` when the streams that it watches have been silent. On a terminal, it rewrites one line."""

    def __init__(
        self, doing: str, stream: TextIO, silence_s: float = SILENCE_S, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._doing, self._stream, self._silence_s, self._clock = doing, stream, silence_s, clock
        self._in_place = stream.isatty() and os.name == "posix" and os.environ.get("TERM") != "dumb"
        self._lock = threading.RLock()  # a signal handler may print while its thread is printing
        self._heard_at = self._last_line_at = clock()
        self._last_line = self._unfinished = ""
        self._shown, self._pauses = False, 0

    def beat(self) -> float:
        """Speak if it has been silent for long enough. Returns the seconds until that can next be so."""
        with self._lock:
            now = self._clock()
            patience = _PATIENCE_WHILE_WAITING if self._last_line.startswith(_WAITING) else 1
            if (left_s := self._heard_at + self._silence_s * patience - now) > 0:
                return min(left_s, self._silence_s)
            self._heard_at = now
            if not (self._pauses or self._unfinished or self._last_line.startswith(_IDLE)):
                seconds = f"{now - self._last_line_at:.0f} s"
                after = f"still working, {seconds} after: {self._last_line}"
                self._say(after if self._last_line else f"still {self._doing}: {seconds}")
            return self._silence_s

    def _say(self, line: str) -> None:
        if self._in_place:
            self._stream.write(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])
            self._shown = True
        else:
            self._stream.write(line + "\n")
        self._stream.flush()

    def erase(self) -> None:
        with self._lock:
            if self._shown:
                self._shown = False
                self._stream.write(_ERASE_LINE)
                self._stream.flush()

    def write(self, stream: TextIO, text: str) -> int:
        """Pass on what the command prints. While a pager holds up that write, no beat can get in."""
        with self._lock:
            self.erase()
            written = stream.write(text)
            if stream is self._stream or stream.isatty():  # nobody sees what goes to a file or a pipe
                self._heard_at = self._clock()
                *lines, self._unfinished = (self._unfinished + text).split("\n")
                said = [line.strip() for line in lines if line.strip() and not line.lstrip().startswith("warning:")]
                if said and stream is self._stream:
                    self._last_line, self._last_line_at = _shortened(said[-1]), self._heard_at
            return written

    def flush(self, stream: TextIO) -> None:
        with self._lock:
            stream.flush()

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self.erase()
            self._pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._pauses -= 1
                self._heard_at = self._last_line_at = self._clock()
                self._last_line = self._unfinished = ""


def _shortened(line: str) -> str:
    return line if len(line) <= _LONGEST_QUOTE else line[: _LONGEST_QUOTE - 3] + "..."


class _Watched:
    """A stream whose writes go through a heartbeat."""

    def __init__(self, heartbeat: Heartbeat, stream: TextIO) -> None:
        self._heartbeat, self._stream = heartbeat, stream

    def write(self, text: str) -> int:
        return self._heartbeat.write(self._stream, text)

    def flush(self) -> None:
        self._heartbeat.flush(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_running: list[Heartbeat] = []


@contextmanager
def watching(heartbeat: Heartbeat) -> Iterator[None]:
    """Send everything that is printed through this heartbeat."""
    streams = sys.stdout, sys.stderr
    sys.stdout, sys.stderr = (cast(TextIO, _Watched(heartbeat, stream)) for stream in streams)
    _running.append(heartbeat)
    try:
        yield
    finally:
        _running.pop()
        sys.stdout, sys.stderr = streams
        heartbeat.erase()


@contextmanager
def beating(doing: str) -> Iterator[None]:
    """Run a heartbeat on stderr while the block runs. `doing` completes "still ...", until a line is printed."""
    silence_s = _silence_s()
    if not (silence_s and sys.stdout and sys.stderr):
        yield
        return
    heartbeat, over = Heartbeat(doing, sys.stderr, silence_s), threading.Event()

    def run() -> None:
        with suppress(OSError, ValueError), unless_unread():
            while not over.wait(heartbeat.beat()):
                pass

    thread = threading.Thread(target=run, name="heartbeat", daemon=True)
    with watching(heartbeat):
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join(1)


@contextmanager
def paused() -> Iterator[None]:
    """No beat while the block runs: a question waits for its answer, or a server has nothing to do."""
    if not _running:
        yield
        return
    with _running[-1].paused():
        yield


@contextmanager
def unless_unread() -> Iterator[None]:
    """For writing progress. If whoever read stderr has gone, as `tee` does on Ctrl-C, the work still ends properly."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def _silence_s() -> float:
    """Zero turns the heartbeat off."""
    try:
        seconds = float(os.environ.get(_VARIABLE) or SILENCE_S)
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds <= 86_400:
        print(f"warning: {_VARIABLE}: must be a number of seconds, or 0 for none; it is ignored", file=sys.stderr)
        return SILENCE_S
    return seconds


def _run_program(doing: str, *command: str) -> int:
    print(doing, file=sys.stderr, flush=True)
    with beating(doing), subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as program:
        for line in program.stdout or ():
            print(line.decode(errors="replace"), end="", file=sys.stderr, flush=True)
    return program.returncode


if __name__ == "__main__":
    try:
        sys.exit(_run_program(*sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
