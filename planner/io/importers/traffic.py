"""Traffic from a list of pairs or from a matrix."""

from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

from tightwave.planner.io.documents import parse_model
from tightwave.planner.io.sheets import Row, Sheet, read_sheets
from tightwave.planner.io.storage import warn
from tightwave.planner.io.tables import HEADER_ROWS, Cells, Table, find_table, folded, heading_hint
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Network, Pair, pair_of

TRAFFIC_SHEETS = ("traffic", "trafficmatrix", "demands", "service")
END_COLUMNS = {
    "a": ("from", "source", "src", "origin", "node a", "site a", "a end", "node 1", "from node", "source node"),
    "b": (
        *("to", "target", "destination", "dst", "dest", "z", "node b", "node z", "site b", "site z"),
        *("b end", "z end", "node 2", "to node", "target node", "destination node"),
    ),
}
_COLUMNS = {
    **END_COLUMNS,
    "weight": ("share", "traffic", "value"),
    "gbps": ("Gb/s", "Gbit/s", "demand Gbps", "demand Gb/s", "rate Gbps", "rate Gb/s", "path bandwidth"),
}
_KINDS: tuple[Literal["weight", "gbps"], ...] = ("weight", "gbps")


class Flow(NamedTuple):
    """What a file asks for, from one node to another."""

    place: str
    a: str
    b: str
    kind: Literal["weight", "gbps"]
    amount: float


def with_traffic_file(network: Network, path: Path) -> Network:
    """The network with this file's traffic and demands in place of its own."""
    sheets = [sheet for sheet in read_sheets(path) if sheet.rows]
    named = [sheet for sheet in sheets if folded(sheet.name) in TRAFFIC_SHEETS] or sheets
    if len(named) != 1:
        cause = "there are several sheets; name the one to read 'Traffic'" if named else "the file is empty"
        raise InputError(f"{path}: {cause}")
    return with_traffic_sheet(network, named[0])


def with_traffic_sheet(network: Network, sheet: Sheet) -> Network:
    # A matrix of nodes A and B also has the headings a and b, but no column of amounts.
    table = next(filter(None, (find_table(sheet, _COLUMNS, ("a", "b", kind)) for kind in _KINDS)), None)
    if table is None and (header := _matrix_header(network, sheet)):
        return with_flows(network, _matrix_flows(sheet, *header), sheet.source)
    if table is None and (table := find_table(sheet, _COLUMNS, ("a", "b"))) and table.others:
        heading, hint = table.header.cells[table.others[0]], heading_hint([sheet], _COLUMNS, [_KINDS])
        hint = hint if "did you mean" in hint else ""
        raise InputError(f"{sheet.place(table.header)}: name the column {heading!r} weight or gbps, or remove it{hint}")
    if table is None:
        raise InputError(
            f"{sheet.source}: found neither a list with the columns a, b and weight or gbps, "
            "nor a matrix with the network's nodes along its top and side, and none in the corner"
            f"{heading_hint([sheet], _COLUMNS, [['a'], ['b']])}"
        )
    table.account_for_other_columns()
    return with_flows(network, _listed_flows(table), sheet.source)


def _listed_flows(table: Table) -> Iterator[Flow]:
    kinds = [kind for kind in _KINDS if kind in table.index_by_key]
    for entry in table.entries(kinds):
        amounts = {kind: entry.number(kind, "gbps") for kind in kinds} or {"weight": 1.0}
        if all(amount is None for amount in amounts.values()):
            raise InputError(f"{entry.place}: {' or '.join(kinds)}: has no value")
        for kind, amount in amounts.items():
            yield Flow(entry.place, entry.name("a"), entry.name("b"), kind, amount or 0.0)


def _matrix_header(network: Network, sheet: Sheet) -> tuple[Row, int] | None:
    """The row of node names, and the column in which the rows name their nodes. Their corner names no node."""
    cells, known = Cells(sheet, iter(())), {folded(name) for name in network.node_by_name}

    def is_node(row: Row, index: int) -> bool:
        return folded(cells.text(row, index, "node")) in known

    for header, below in zip(sheet.rows[:HEADER_ROWS], sheet.rows[1:], strict=False):
        side = next(index for index, cell in enumerate(below.cells) if cell != "")
        top = range(side + 1, len(header.cells))
        if top and not is_node(header, side) and 2 * sum(is_node(header, index) for index in top) >= len(top):
            return header, side
    return None


def _matrix_flows(sheet: Sheet, header: Row, side: int) -> Iterator[Flow]:
    rows = [row for row in sheet.rows if row.number > header.number]
    cells = Cells(sheet, (cell for row in rows for cell in row.cells[side + 1 :]))
    for row in rows:
        if len(row.cells) > len(header.cells):
            raise InputError(f"{sheet.place(row)}: there are more cells than headings")
        a = cells.text(row, side, "node")
        for index in range(side + 1, len(row.cells)):
            b = cells.text(header, index, "node")
            if a != b and (amount := cells.number(row, index, f"{a} to {b}")):
                yield Flow(sheet.place(row), a, b, "weight", amount)


def with_flows(network: Network, flows: Iterable[Flow], source: str) -> Network:
    """Flows in one direction add up. Lightpaths are duplex, so a pair needs the larger of its two directions."""
    amounts: dict[str, dict[Pair, float]] = {kind: {} for kind in _KINDS}
    times: Counter[tuple[str, str, str]] = Counter()
    for flow in flows:
        try:
            a, b = network.find_node(flow.a), network.find_node(flow.b)
        except InputError as error:
            raise InputError(f"{flow.place}: {error}") from None
        if flow.amount < 0:
            raise InputError(f"{flow.place}: {flow.kind}: must be at least 0, not {flow.amount:g}")
        if flow.amount and a == b:
            raise InputError(f"{flow.place}: both ends are {a!r}")
        if flow.amount:
            amounts[flow.kind][a, b] = amounts[flow.kind].get((a, b), 0.0) + flow.amount
            times[flow.kind, a, b] += 1
    if not times:
        raise InputError(f"{source}: there is no traffic")
    if repeated := [f"{a} to {b}" for (_, a, b), count in times.items() if count > 1]:
        warn(f"{source}: listed more than once, and added up: {', '.join(repeated[:8])}")
    entries = {
        key: [{"a": a, "b": b, kind: amount} for (a, b), amount in _duplex(amounts[kind], source).items()]
        for key, kind in (("traffic", "weight"), ("demands", "gbps"))
    }
    return parse_model(Network, {key: getattr(network, key) for key in network.model_fields_set} | entries, source)


def _duplex(amounts: dict[Pair, float], source: str) -> dict[Pair, float]:
    if uneven := [f"{a}-{b}" for (a, b), amount in amounts.items() if amount > amounts.get((b, a), amount)]:
        warn(f"{source}: the two directions differ, and the larger counts: {', '.join(uneven[:8])}")
    return {pair_of(a, b): max(amount, amounts.get((b, a), 0.0)) for (a, b), amount in amounts.items()}
