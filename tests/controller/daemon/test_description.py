"""schemathesis, which knows the API only from its description, tries it with valid and invalid requests."""

import os
import subprocess
import sys
from pathlib import Path

from support.lab import device_entry, lightpath
from support.served import WRITER, served
from tightwave.emulator import Fault

# A stream or a wait that is meant to go on would only hold the run up; the ids let requests reach real objects.
CONFIGURATION = """
[[operations]]
include-name = "GET /api/v1/stream"
parameters = { "query.limit" = 1 }

[[operations]]
include-name = ["GET /api/v1/jobs/{id}", "POST /api/v1/jobs/{id}/cancel"]
parameters = { "query.wait_s" = 0 }

[[operations]]
include-name = ["GET /api/v1/lightpaths/{id}", "GET /api/v1/lightpaths/{id}/readings"]
parameters = { "path.id" = "known" }
"""


def test_schemathesis_finds_no_server_error_and_no_mismatch(emulator, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(CONFIGURATION)
    with served(emulator, tmp_path, {"lock_s": 600, "sample_s": 1}, poll_s=600, grace_s=0) as api:
        api.light(lightpath("AB", 0, id="known"), lightpath("ABC", 1))
        # A change that waits for a lock keeps the generated jobs queued, so they cost nothing and the lightpaths stay.
        emulator.inject(Fault(kind="lock", device=device_entry(emulator, "A")["name"]))
        api.start("jobs/teardown")
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{api.url}/openapi.json", "--checks=all"]
        command += ["--header", f"Authorization: Bearer {WRITER}", "--seed=1", "--generation-database=none"]
        command += ["--max-examples=3", "--phases=coverage,fuzzing", "--request-timeout=120"]
        command += ["--max-response-time=120"]  # the default of 10 s would time the machine
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
    assert run.returncode == 0, run.stdout + run.stderr
