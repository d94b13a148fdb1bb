"""The service from start to stop."""

import asyncio
import gc
import logging
import signal
import ssl
import sys
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from aiohttp import web

from tightwave.controller.daemon.alarms import ACTOR
from tightwave.controller.daemon.logs import log
from tightwave.controller.daemon.runtime import Runtime, open_runtime
from tightwave.controller.daemon.settings import Settings
from tightwave.controller.daemon.tuning import resume_watch
from tightwave.controller.northbound.rest.app import build_app
from tightwave.controller.northbound.rest.client import advertised
from tightwave.controller.northbound.rest.guards import is_loopback
from tightwave.controller.northbound.rest.operations import Operation
from tightwave.controller.northbound.rest.tokens import TOKEN_FILE, Token, given_tokens, random_token, stored_token
from tightwave.controller.topology.inventory import Inventory
from tightwave.planner.model.errors import InputError, TightwaveError

_LAST_ANSWERS_S = 1.0
_SWITCH_S = 0.0005
"""After each socket call the event loop waits this long for a thread that is parsing a device's reply."""
_LOOPBACK_OF_WILDCARD = {"0.0.0.0": "127.0.0.1", "::": "::1"}


@dataclass(frozen=True)
class Server:
    url: str
    runtime: Runtime
    generated_token: Token | None
    """The state folder's token, where no token that can write was given."""


@asynccontextmanager
async def running(
    inventory: Inventory, state: Path, settings: Settings, extra: Sequence[Operation] = ()
) -> AsyncIterator[Server]:
    """On leaving, the change under way is finished or undone while the API still answers."""
    tls, tokens = _tls_context(settings), given_tokens(settings.tokens_file)
    async with open_runtime(inventory, state, settings) as runtime:
        generated = stored_token(state) if all(token.read_only for token in tokens) else None
        local = random_token(runtime.controller.actor)
        app = build_app(runtime, [*tokens, local, *filter(None, [generated])], extra)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=_LAST_ANSWERS_S)
        await runner.setup()
        try:
            url = await _listen(runner, settings, tls)
            with advertised(state, inventory, url, local, settings.tls_cert):
                runtime.broadcast.note("audit", ACTOR, f"the service started at {url}")
                if generated:
                    log(f"no token was given, so the one in {state / TOKEN_FILE} is used")
                resume_watch(runtime)
                try:
                    yield Server(url, runtime, generated)
                finally:
                    await runtime.jobs.close(settings.grace_s)
                    runtime.broadcast.note("audit", ACTOR, "the service stopped")
        finally:
            runtime.broadcast.close()
            await runner.cleanup()


async def serve_until_stopped(
    inventory: Inventory,
    state: Path,
    settings: Settings,
    announce: Callable[[Server], None],
    extra: Sequence[Operation] = (),
) -> None:
    """Until SIGTERM or Ctrl-C."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        with suppress(NotImplementedError):  # on Windows Ctrl-C cancels the task, to the same effect
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with running(inventory, state, settings, extra) as server:
        gc.freeze()  # what was imported stays anyway, and sweeping it would stall every request
        sys.setswitchinterval(_SWITCH_S)
        announce(server)
        await stop.wait()


async def _listen(runner: web.AppRunner, settings: Settings, tls: ssl.SSLContext | None) -> str:
    try:
        await web.TCPSite(runner, settings.host, settings.port, ssl_context=tls).start()
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", None) or error).rpartition(": ")[2]
        raise TightwaveError(f"cannot listen on {settings.host}, port {settings.port}: {cause}") from None
    if not tls and not is_loopback(settings.host):
        log(f"listening on {settings.host} without TLS: tokens cross the network in the clear", logging.WARNING)
    host, port = runner.addresses[0][:2]
    host = _LOOPBACK_OF_WILDCARD.get(host, host)
    return f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def _tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.tls_cert is None:
        if settings.tls_key:
            raise InputError("--tls-key: needs --tls-cert too")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    files = " and ".join(str(path) for path in (settings.tls_cert, settings.tls_key) if path)
    try:
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except ssl.SSLError:
        raise InputError(f"{files}: must hold a PEM certificate and its private key, with no passphrase") from None
    except OSError as error:
        raise InputError(f"{files}: cannot read: {error.strerror}") from None
    return context
