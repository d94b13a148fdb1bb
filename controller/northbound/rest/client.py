"""How a command reaches the service that holds its state folder: by a private file there, which says where it is."""

import asyncio
import hashlib
import json
import os
import re
import ssl
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

import aiohttp

from tightwave.controller.app.context import Context
from tightwave.controller.app.results import Result
from tightwave.controller.northbound.rest.tokens import Token
from tightwave.controller.store.database import StateError
from tightwave.controller.store.holder import Holder, busy_text
from tightwave.controller.store.jobs import WARNING, Job
from tightwave.controller.topology.inventory import Inventory
from tightwave.planner.io.documents import load_model, write_document
from tightwave.planner.model.base import Record
from tightwave.planner.model.errors import InputError, TightwaveError
from tightwave.planner.model.plan import Plan

R = TypeVar("R", bound=Result)

_ADDRESS_FILE = "server.json"
_FOLLOW_S = 0.5
_CERTIFICATE = re.compile(f"{ssl.PEM_HEADER}.*?{ssl.PEM_FOOTER}", re.DOTALL)
_OTHER_INVENTORY = (
    "the running service makes this change, by the inventory that it read at its start. That differs from this one; "
    "restart the service to have it read again"
)


class _Address(Record):
    url: str
    token: str
    """Good for this run only."""
    certificate_sha256: str | None = None
    pid: int | None = None
    inventory_sha256: str | None = None


def _fingerprint(inventory: Inventory) -> str:
    """Passwords are masked in it."""

    def plain(value: object) -> str:
        return str(value.resolve() if isinstance(value, Path) else value)

    return hashlib.sha256(json.dumps(inventory.model_dump(), default=plain, skipkeys=True).encode()).hexdigest()


@contextmanager
def advertised(state: Path, inventory: Inventory, url: str, token: Token, certificate: Path | None) -> Iterator[None]:
    pem = _CERTIFICATE.search(certificate.read_text(encoding="latin-1")) if certificate else None
    address = _Address(
        url=url,
        token=token.token.get_secret_value(),
        certificate_sha256=hashlib.sha256(ssl.PEM_cert_to_DER_cert(pem[0])).hexdigest() if pem else None,
        pid=os.getpid(),
        inventory_sha256=_fingerprint(inventory),
    )
    write_document(state / _ADDRESS_FILE, address.model_dump(), private=True)
    try:
        yield
    finally:
        (state / _ADDRESS_FILE).unlink(missing_ok=True)


def _address_of_holder(state: Path) -> _Address:
    """A service that was killed leaves its address behind. That is no way to whoever holds the folder now."""
    if (state / _ADDRESS_FILE).exists():
        address, holder = load_model(_Address, state / _ADDRESS_FILE), Holder.of(state)
        if holder is None or holder.pid == address.pid:
            return address
    raise StateError(busy_text(state))


@asynccontextmanager
async def connected(context: Context) -> AsyncIterator["Client"]:
    """A client of the service that holds the state folder. If something else holds it, the error says what."""
    state, inventory = context.controller.store.folder, context.controller.inventory
    address = _address_of_holder(state)
    if address.inventory_sha256 not in (None, _fingerprint(inventory)):
        context.warn(_OTHER_INVENTORY)
    pin = aiohttp.Fingerprint(bytes.fromhex(address.certificate_sha256)) if address.certificate_sha256 else True
    async with aiohttp.ClientSession(
        address.url,
        connector=aiohttp.TCPConnector(ssl=pin),
        headers={"Authorization": f"Bearer {address.token}"},
        timeout=aiohttp.ClientTimeout(total=inventory.waits.rpc_s + _FOLLOW_S),
    ) as session:
        try:
            yield Client(session, context)
        except (aiohttp.ClientError, TimeoutError):
            raise StateError(
                f"{state}: the service that holds this state folder does not answer at {address.url}. "
                "`tightwave history` shows whether it has made the change"
            ) from None


class Client:
    """Runs jobs, and passes their progress and their warnings on as if the work were done in this process."""

    def __init__(self, session: aiohttp.ClientSession, context: Context) -> None:
        self._session, self._context = session, context

    async def upload(self, plan: Plan) -> int:
        stored = await self._ask("POST", "plans", plan.model_dump(mode="json", exclude_unset=True))
        return int(json.loads(stored)["id"])

    async def run(
        self,
        kind: type[R],
        method: str,
        path: str,
        body: dict[str, Any],
        *,
        quietly: bool = False,
        on_partial: Callable[[R], None] | None = None,
    ) -> R:
        """Start a job and follow it to its end. Cancelling this cancels the job, and waits while it is undone.

        `on_partial` gets what the job has to show so far, whenever that changes. With `quietly` it shows no progress.
        """
        starting = asyncio.ensure_future(self._job(method, path, body))
        follower = _Follower(self._context, quietly)

        async def follow(job: Job) -> Job:
            while True:
                if follower.catch_up(job) and on_partial:
                    on_partial(kind.model_validate_json(await self._ask("GET", f"jobs/{job.id}/partial-result")))
                if job.finished_at is not None:
                    return job
                job = await self._job("GET", f"jobs/{job.id}?wait_s={_FOLLOW_S}")

        try:
            job = await follow(await asyncio.shield(starting))
        except (aiohttp.ClientError, TimeoutError):
            raise
        except BaseException:  # Ctrl-C, a row that cannot be written, or a warning that the user has made an error
            with suppress(aiohttp.ClientError, TimeoutError, TightwaveError, Warning):
                await follow(await self._job("POST", f"jobs/{(await starting).id}/cancel"))
            raise
        if job.state != "done" and job.error_kind != "fell-short":
            raise (InputError if job.error_kind == "bad-input" else TightwaveError)(job.error)
        result = kind.model_validate_json(await self._ask("GET", f"jobs/{job.id}/result"))
        self._context.warn(*result.warnings)
        return result

    async def _job(self, method: str, path: str, body: dict[str, Any] | None = None) -> Job:
        return Job.model_validate_json(await self._ask(method, path, body))

    async def _ask(self, method: str, path: str, body: dict[str, Any] | None = None) -> bytes:
        query = None
        if method == "DELETE":
            query, body = {name: json.dumps(value) for name, value in (body or {}).items()}, None
        async with self._session.request(method, f"/api/v1/{path}", params=query, json=body) as response:
            if response.ok:
                return await response.read()
            detail = (await response.json())["detail"]
        raise (InputError if response.status in (404, 422) else TightwaveError)(detail)


class _Follower:
    """Tells the user what a job has reported since it was last looked at."""

    def __init__(self, context: Context, quietly: bool) -> None:
        self._context, self._quietly = context, quietly
        self._looks = self._lines = self._partial_results = 0

    def catch_up(self, job: Job) -> bool:
        """Returns whether the job has a new partial result."""
        self._looks += 1
        if self._looks == 1:
            self._say(f"the running service has taken this as job {job.id}")
        elif self._looks == 2 and job.state == "queued":
            self._context.controller.progress(f"job {job.id} waits for the service's earlier jobs")
        unseen, self._lines = job.progress_lines - self._lines, job.progress_lines
        for line in job.progress[-unseen:] if unseen else ():
            if line.startswith(WARNING):
                self._context.warn(line.removeprefix(WARNING))
            else:
                self._say(line)
        seen, self._partial_results = self._partial_results, job.partial_results
        return job.partial_results > seen

    def _say(self, line: str) -> None:
        if not self._quietly:
            self._context.controller.progress(line)
