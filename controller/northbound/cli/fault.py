"""`tightwave fault`."""

import json
from typing import Annotated, Any, get_args

import typer

from tightwave.controller.northbound.cli.common import InventoryOption, JsonOption, print_table
from tightwave.emulator.control import send_request
from tightwave.emulator.faults import Fault, Kind
from tightwave.planner.io.documents import parse_model
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import suggestion

_ACTIONS = ("clear", "list", "outages", "margins")


def fault(
    kind: Annotated[str, typer.Argument(help=f"A fault: {', '.join(get_args(Kind))}. Or: {', '.join(_ACTIONS)}.")],
    inventory: InventoryOption,
    target: Annotated[str | None, typer.Argument(help="The device, or for cut and loss the link.")] = None,
    on: Annotated[str | None, typer.Option(help="Wait for a request: edit, commit, write, read, lock or any.")] = None,
    nth: Annotated[int, typer.Option(help="Strike at the nth such request from now.")] = 1,
    seconds: Annotated[float | None, typer.Option(help="How long it lasts. [default: until cleared]")] = None,
    delay_s: Annotated[float | None, typer.Option(help="For slow: the delay of each request. [default: 1]")] = None,
    loss_db: Annotated[float | None, typer.Option(help="For loss: the span's added loss.")] = None,
    span: Annotated[int, typer.Option(help="For loss: the span, counted from the link's first node.")] = 1,
    timeout_s: Annotated[float, typer.Option(min=0.001, max=86_400, help="Limit on the emulator's answer.")] = 60,
    as_json: JsonOption = False,
) -> None:
    """Inject a fault into the emulator that wrote the inventory, clear faults, or show outages and true margins."""
    request: dict[str, Any] = {"action": kind, "target": target}
    if kind in get_args(Kind):
        given = {"on": on, "nth": nth, "seconds": seconds, "delay_s": delay_s, "loss_db": loss_db, "span": span}
        given |= {"kind": kind, "link" if kind in ("cut", "loss") else "device": target}
        request = {"action": "inject", "fault": parse_model(Fault, given, "fault").model_dump()}
    elif kind not in _ACTIONS:
        raise InputError(f"there is no fault {kind!r}{suggestion(kind, (*get_args(Kind), *_ACTIONS))}")
    result = send_request(inventory, request, timeout_s)
    if as_json:
        print(json.dumps(result, indent=1))
    elif not result:
        print({"outages": "no outages", "margins": "nothing is lit"}.get(kind, "no faults"))
    elif kind == "margins":
        print_table(("Route", "Mode", "THz", "Margin dB"), map(_margin_row, result), text_columns=2)
    elif kind == "outages":
        headers = "Route", "Mode", "State", "Cause", "THz", "From s", "To s"
        print_table(headers, map(_outage_row, result), text_columns=4)
    else:
        print_table(("Fault", "Target", "Settings"), map(_fault_row, result), text_columns=3)


def _outage_row(outage: dict[str, Any]) -> list[str]:
    signal = outage["signal"]
    times = ["" if outage[key] is None else f"{outage[key]:.2f}" for key in ("start_s", "end_s")]
    return [
        " > ".join(signal["route"]),
        signal["mode"],
        outage["kind"],
        outage["cause"],
        str(signal["center_thz"]),
        *times,
    ]


def _margin_row(signal: dict[str, Any]) -> list[str]:
    margin = "beyond reach" if signal["margin_db"] is None else f"{signal['margin_db']:.2f}"
    return [" > ".join(signal["route"]), signal["mode"], str(signal["center_thz"]), margin]


def _fault_row(settings: dict[str, Any]) -> list[str]:
    rest = " ".join(f"{key}={value}" for key, value in settings.items() if key not in ("kind", "link", "device"))
    return [settings["kind"], settings.get("link") or settings.get("device") or "any device", rest]
