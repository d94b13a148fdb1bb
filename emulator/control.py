"""The channel by which `tightwave fault` reaches a running emulator.

One line of JSON goes each way over loopback. A private file beside the inventory holds the port and the token.
"""

import asyncio
import json
import math
import secrets
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tightwave.emulator.faults import Fault
from tightwave.planner.io.documents import parse_model, write_atomically
from tightwave.planner.model.errors import InputError, TightwaveError

if TYPE_CHECKING:
    from tightwave.emulator.emulator import Emulator

_LOOPBACK = "127.0.0.1"
_REQUEST_LIMIT_S = 10


def _control_file(inventory: Path) -> Path:
    return inventory.with_name(f"{inventory.name}.control")


@asynccontextmanager
async def control_channel(emulator: "Emulator", inventory: Path) -> AsyncIterator[None]:
    token = secrets.token_hex(16)

    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with suppress(ValueError, OSError, RecursionError):
            request = json.loads(await asyncio.wait_for(reader.readline(), _REQUEST_LIMIT_S))
            if isinstance(request, dict) and secrets.compare_digest(str(request.get("token")).encode(), token.encode()):
                writer.write(json.dumps(_perform(emulator, request)).encode() + b"\n")
                await writer.drain()
        writer.close()

    server = await asyncio.start_server(answer, _LOOPBACK, 0)
    path, address = _control_file(inventory), json.dumps({"port": server.sockets[0].getsockname()[1], "token": token})
    try:
        write_atomically(path, address, private=True)
        yield
    finally:
        server.close()
        with suppress(OSError):
            if path.read_text() == address:  # a later emulator may have taken the name over
                path.unlink()


def _perform(emulator: "Emulator", request: dict[str, Any]) -> dict[str, Any]:
    try:
        match request.get("action"):
            case "inject":
                emulator.inject(parse_model(Fault, request.get("fault"), "fault"))
            case "clear":
                emulator.clear(None if request.get("target") is None else str(request["target"]))
            case "outages":
                return {"result": [_finite(asdict(outage)) for outage in emulator.outages()]}
            case "margins":
                margins_db = emulator.margins_db().items()
                return {"result": [_finite(asdict(signal) | {"margin_db": round(db, 4)}) for signal, db in margins_db]}
    except InputError as error:
        return {"error": str(error)}
    return {"result": [fault.model_dump(exclude_defaults=True) for fault in emulator.faults()]}


def _finite(entry: dict[str, Any]) -> dict[str, Any]:
    """Dispersion beyond a mode's limit leaves no margin that JSON can write."""
    return {key: None if value == -math.inf else value for key, value in entry.items()}


def send_request(inventory: Path, request: dict[str, Any], timeout_s: float) -> list[dict[str, Any]]:
    """The outages or the margins if those are asked for, and otherwise the faults that now hold or wait."""
    path = _control_file(inventory)
    try:
        address = json.loads(path.read_text())
        port, token = int(address["port"]), address["token"]
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"{inventory}: no emulator is running for it; {path.name} is missing or unreadable") from None
    try:
        with socket.create_connection((_LOOPBACK, port), timeout_s) as connection, connection.makefile("rb") as replies:
            connection.sendall(json.dumps(request | {"token": token}).encode() + b"\n")
            reply = json.loads(replies.readline())
    except (OSError, ValueError, OverflowError):
        raise TightwaveError(f"{inventory}: its emulator does not answer; it may have stopped") from None
    if "error" in reply:
        raise InputError(reply["error"])
    return list(reply["result"])
