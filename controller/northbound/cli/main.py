"""The `tightwave` command: finds the subcommand, and turns errors into messages and exit codes."""

import gc
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from tightwave.controller.northbound.cli import command_line

# Name: module, function or Typer group, summary. Only the command that runs is imported.
COMMANDS = {
    "demo": ("demo", "demo", "Start the emulator and run the whole job on it."),
    "plan": ("plan", "plan", "Plan lightpaths, for a network file or a testbed."),
    "check": ("check", "check", "Validate a network and a plan, touching no device."),
    "snr": ("snr", "snr", "Show a route's SNR by cause, and the modes that fit."),
    "emulate": ("emulate", "emulate", "Run emulated devices on loopback ports."),
    "fault": ("fault", "fault", "Inject a fault into a running emulator."),
    "inspect": ("inspect", "inspect", "Show what a device offers and what it lacks."),
    "trust": ("trust", "trust", "Record the host keys of a lab's devices."),
    "discover": ("discover", "discover", "Build the network file from the devices."),
    "apply": ("change", "apply", "Make the devices match a plan."),
    "lightpath": ("lightpath", "lightpath", "Add, change or remove one lightpath."),
    "status": ("status", "status", "Show what the devices carry, with measured SNR."),
    "spectrum": ("spectrum", "spectrum", "Show each link's channels and their powers."),
    "measure": ("measure", "measure", "Wait for settling, and give the mean SNR with its spread."),
    "scan": ("scan", "scan", "Step a lightpath's power or frequency, and plot its SNR."),
    "tune": ("tune", "tune", "Turn spare margin into capacity, in closed loop."),
    "restore": ("change", "restore", "Find a cut fibre and route around it."),
    "history": ("history", "history", "List the plans that were applied."),
    "rollback": ("change", "rollback", "Return to an earlier plan."),
    "adopt": ("change", "adopt", "Take back our lightpaths after the state folder was lost."),
    "teardown": ("change", "teardown", "Remove what Tightwave made."),
    "service": ("service", "service", "Ask for or release a single service."),
    "serve": ("serve", "serve", "Run the HTTP API and the dashboard."),
    "import": ("import_", "import_", "Convert another tool's files."),
    "reproduce": ("reproduce", "reproduce", "Recompute the paper's figures and table."),
    "sweep": ("sweep", "sweep", "Plan a grid of loads, methods and seeds."),
}

JOB_FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def _usage() -> str:
    commands = "".join(f"  {name:<11}{summary}\n" for name, (_, _, summary) in COMMANDS.items())
    return (
        "Usage: tightwave COMMAND [ARGS]...\n\nAn SDN controller for optical testbeds.\n\n"
        f"Commands:\n{commands}\nOptions:\n  --version  Show the version.\n  --help     Show this page.\n\n"
        "`tightwave COMMAND --help` describes a command."
    )


def _run_command(name: str, arguments: Sequence[str]) -> int:
    import typer

    from tightwave.planner.model.errors import InputError, TightwaveError

    command_line.set(" ".join(["tightwave", name, *arguments]))
    module, attribute, _ = COMMANDS[name]
    target = getattr(import_module(f"{__package__}.{module}"), attribute)
    app = target if isinstance(target, typer.Typer) else typer.Typer(add_completion=False, rich_markup_mode=None)
    if app is not target:
        app.command()(target)
    try:
        typer.main.get_command(app).main(list(arguments), prog_name=f"tightwave {name}")
    except SystemExit as stop:
        return int(stop.code or 0)
    except TightwaveError as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else JOB_FAILED
    return 0


def run(arguments: Sequence[str]) -> int:
    """Run one command line and return its exit code."""
    if not arguments or arguments[0] in ("--help", "-h"):
        print(_usage())
        return 0 if arguments else BAD_INPUT
    if arguments[0] == "--version":
        print(f"tightwave {version('tightwave')}")
        return 0
    if arguments[0] not in COMMANDS:
        print(f"error: no such command {arguments[0]!r}\n\n{_usage()}", file=sys.stderr)
        return BAD_INPUT
    return _run_command(arguments[0], arguments[1:])


def main() -> None:
    from tightwave.controller.northbound.cli.heartbeat import beating

    # Our matrices are small, and idle BLAS threads spin on the cores that the planner needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Device replies are millions of small objects without cycles, which the default has Python scan again and again.
    gc.set_threshold(1_000_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    try:
        with beating(" ".join(["running tightwave", *sys.argv[1:2]])):
            code = run(sys.argv[1:])
        sys.stdout.flush()
    except KeyboardInterrupt:
        code = INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        code = JOB_FAILED
    gc.freeze()  # spares the exit a last scan of every object
    sys.exit(code)
