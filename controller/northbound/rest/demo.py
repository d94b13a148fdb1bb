"""The operations that only `demo --serve` has: they cut and mend the emulator's fibres."""

import asyncio
from collections.abc import Callable, Sequence

from pydantic import Field

from tightwave.controller.northbound.rest.operations import API, Call, Operation
from tightwave.controller.northbound.rest.problems import RefusalError
from tightwave.controller.northbound.rest.reading import discovered
from tightwave.controller.northbound.rest.schemas import Text
from tightwave.planner.model.base import Record
from tightwave.planner.model.network import suggestion


class FibreRequest(Record):
    link: Text = Field(description="The link's id.")
    cut: bool = Field(description="True cuts both of its fibres, and false mends them.")


class Fibres(Record):
    """The links that are cut in the emulator, whether or not the controller has noticed."""

    cut: tuple[str, ...]


def demo_operations(set_cut: Callable[[str, bool], None], cut_links: Callable[[], Sequence[str]]) -> list[Operation]:
    """The server knows the emulator only through these two functions, which may block."""

    async def list_cut_fibres(call: Call) -> Fibres:
        """The emulated links that are cut."""
        return Fibres(cut=tuple(await asyncio.to_thread(cut_links)))

    async def cut_or_mend_fibre(call: Call, body: FibreRequest) -> Fibres:
        """Cut or mend an emulated link. The controller is not told, and finds out from its receivers."""
        _, network = await discovered(call)
        if body.link not in network.link_by_id:
            raise RefusalError(404, f"there is no link {body.link!r}{suggestion(body.link, network.link_by_id)}")
        if body.cut != (body.link in (await list_cut_fibres(call)).cut):
            await asyncio.to_thread(set_cut, body.link, body.cut)
            message = f"{'cut' if body.cut else 'mended'} the emulated fibre {body.link}"
            call.runtime.broadcast.note("audit", call.token.name, message, body.model_dump())
        return await list_cut_fibres(call)

    return [
        Operation("GET", f"{API}/demo/fibres", list_cut_fibres, status=200, errors=(), reply=None),
        Operation("POST", f"{API}/demo/fibres", cut_or_mend_fibre, status=200, errors=(404,), reply=None),
    ]
