"""`tightwave measure`."""

from pathlib import Path
from typing import Annotated

import typer

from tightwave.controller.app.scan_requests import MEASURE_SAMPLES, MeasureRequest
from tightwave.controller.northbound.cli.common import InventoryOption, JsonOption, StateOption, require_writable
from tightwave.controller.northbound.cli.connection import call, exit_on_failure
from tightwave.controller.northbound.cli.status import show_measurement
from tightwave.planner.io.documents import parse_model


def measure(
    inventory: InventoryOption,
    names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Lightpaths. [default: all]")] = None,
    samples: Annotated[int, typer.Option(min=1, max=1000, help="Readings to average.")] = MEASURE_SAMPLES,
    as_json: JsonOption = False,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="Also write it as JSON, YAML or CSV.")] = None,
    state: StateOption = None,
) -> None:
    """Wait until the light has settled, and give each lightpath's mean SNR with its spread. Its JSON is a plan file."""
    from tightwave.controller.app import measurement

    require_writable(output, inventory)
    request = parse_model(MeasureRequest, {"names": names or (), "samples": samples}, "measure")
    result = call(inventory, state, lambda context: measurement.measure(context, request))
    show_measurement(result, output, as_json)
    exit_on_failure(result)
