"""Debian's netconfd and yangcli, unpacked with `dpkg -x` under the folder that TIGHTWAVE_YUMA_DIR names."""

import functools
import os
import subprocess
from pathlib import Path

from support.outside import missing

_PROGRAMS = {"netconfd": "usr/sbin", "netconf-subsystem": "usr/sbin", "yangcli": "usr/bin"}
# Yuma writes to the account's own ~/.yuma whatever HOME says, so the scratch folder is mounted over that.
_PRIVATE_HOME = ["unshare", "-rm", "sh", "-c", 'mount --bind "$HOME" ~root && exec "$@"', "-"]


def root():
    folder = os.environ.get("TIGHTWAVE_YUMA_DIR")
    if not folder or not all(Path(folder, place, name).exists() for name, place in _PROGRAMS.items()):
        missing("needs netconfd and yangcli unpacked under TIGHTWAVE_YUMA_DIR")
    return Path(folder).absolute()


def modules():
    """The folder of Yuma's own YANG modules, for `--modpath`."""
    return root() / "usr/share/yuma/modules"


def executable(name):
    return str(root() / _PROGRAMS[name] / name)


def environment(home):
    libraries = [*root().glob("usr/lib/*-linux-*"), root() / "usr/lib"]
    return {
        "PATH": os.environ["PATH"],
        "HOME": str(home),
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
        "YUMA_MODPATH": str(modules()),
    }


@functools.cache
def _can_hide_home():
    try:
        return subprocess.run(["unshare", "-rm", "true"], capture_output=True, timeout=30, check=False).returncode == 0
    except OSError:
        return False


def command(name, *arguments):
    """The command line of netconfd or yangcli. Run it with `env=environment(scratch_folder)`.

    Where the system refuses `unshare`, the program runs plainly and may leave a `.yuma` folder in the real home.
    """
    return [*(_PRIVATE_HOME if _can_hide_home() else []), executable(name), *map(str, arguments)]


def yangcli(home, port, username, password, run_command):
    """Run one yangcli command against a server on loopback, and return the finished process. It blocks."""
    arguments = ["--server=127.0.0.1", f"--ncport={port}", f"--user={username}", f"--password={password}"]
    arguments += ["--autoload=false", "--batch-mode", f"--run-command={run_command}"]
    return subprocess.run(
        command("yangcli", *arguments),
        env=environment(home),
        cwd=home,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=60,
        check=False,
    )
