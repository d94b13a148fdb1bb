import os
from dataclasses import dataclass

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["TIGHTWAVE_HEARTBEAT_S"] = "0"  # what a command prints must not depend on how busy the machine is

import pytest
from hypothesis import HealthCheck, settings

from support import skips
from support.outside import SHARED
from tightwave.controller.northbound.cli.main import run

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=50, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    if os.environ.get("CI") == "true" and SHARED.is_dir():
        config.pluginmanager.register(skips)


@dataclass
class Outcome:
    code: int
    out: str
    err: str


@pytest.fixture
def cli(capsys):
    """Run a command line in this process. Commands start their own event loop, so call it from a plain test."""

    def invoke(*arguments):
        capsys.readouterr()
        code = run([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return invoke
