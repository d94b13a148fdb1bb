"""A network from a list of links in a CSV file or a workbook."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tightwave.planner.io.documents import parse_model
from tightwave.planner.io.importers.traffic import END_COLUMNS, TRAFFIC_SHEETS, with_traffic_sheet
from tightwave.planner.io.sheets import Sheet, read_sheets
from tightwave.planner.io.storage import warn
from tightwave.planner.io.tables import HEADER_ROWS, Entry, find_table, folded, heading_hint
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.link import Link
from tightwave.planner.model.network import MAX_LINKS, Network, pair_of

OVERRIDES = ("max_span_km", "loss_db_per_km", "beta2_ps2_per_km", "gamma_per_w_km", "noise_figure_db")
_KM_PER_UNIT = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "length": 1.0}
_LENGTH = ("length", "distance", "dist", "fiber length", "fibre length", "link length")
_COLUMNS = {
    **END_COLUMNS,
    "km": ("kilometres", "kilometers", *(f"{word} {unit}" for word in _LENGTH for unit in ("km", "in km"))),
    "m": ("metres", "meters", *(f"{word} m" for word in _LENGTH)),
    "mi": ("miles", *(f"{word} {unit}" for word in _LENGTH for unit in ("mi", "miles"))),
    "length": _LENGTH,
    "id": ("link", "link id"),
    **dict.fromkeys(OVERRIDES, ()),
    "loss_db_per_km": ("loss dB/km", "attenuation dB/km", "dB/km"),
    "noise_figure_db": ("noise figure", "NF dB", "NF"),
}


def read_link_list(path: Path) -> Network:
    sheets = read_sheets(path)
    if is_gnpy_workbook(sheets):
        raise InputError(f"{path}: this is a GNPy workbook; convert it with `tightwave import gnpy`")
    traffic = [sheet for sheet in sheets if len(sheets) > 1 and folded(sheet.name) in TRAFFIC_SHEETS]
    candidates = [sheet for sheet in sheets if folded(sheet.name) == "links"] or sheets
    found = [
        (table, unit)
        for sheet in candidates
        for unit in _KM_PER_UNIT
        if sheet not in traffic and (table := find_table(sheet, _COLUMNS, ("a", "b", unit)))
    ]
    if not found:
        hint = heading_hint(
            [each for each in candidates if each not in traffic], _COLUMNS, [["a"], ["b"], [*_KM_PER_UNIT]]
        )
        raise InputError(f"{path}: found no header row with the columns a, b and km{hint}")
    table, unit = found[0]
    if any(other.sheet is not table.sheet for other, _ in found):
        raise InputError(f"{path}: several sheets list links; name the one to read 'Links'")
    if len(found) > 1:
        raise InputError(f"{table.sheet.place(table.header)}: several columns give the length; keep one")
    if len(table.sheet.rows) > MAX_LINKS + HEADER_ROWS:
        raise InputError(f"{table.sheet.source}: more than the limit of {MAX_LINKS:,} links")
    table.account_for_other_columns()
    if unit == "length":
        warn(f"{table.sheet.place(table.header)}: the lengths have no unit, and are taken as km")
    if unread := [sheet.name for sheet in sheets if sheet.rows and sheet not in (table.sheet, *traffic[:1])]:
        warn(f"{path}: sheets that are not read: {', '.join(unread)}")
    network = network_of_links(path, [_link(entry, unit) for entry in table.entries((unit, *OVERRIDES))])
    return with_traffic_sheet(network, traffic[0]) if traffic else network


def is_gnpy_workbook(sheets: Sequence[Sheet]) -> bool:
    """There the links end at amplifier huts too, so they must not be read as a plain list."""
    return any(folded(sheet.name) == "nodes" and find_table(sheet, {"city": ()}, ["city"]) for sheet in sheets) and any(
        folded(sheet.name) == "links" and find_table(sheet, {"node z": ()}, ["node z"]) for sheet in sheets
    )


def _link(entry: Entry, unit: str) -> Link:
    data: dict[str, Any] = {"id": entry.text("id"), "a": entry.name("a"), "b": entry.name("b")}
    length = entry.number(unit, "km" if unit == "length" else unit)
    data["km"] = None if length is None else round(length * _KM_PER_UNIT[unit], 9)
    data |= {key: value for key in OVERRIDES if (value := entry.number(key)) is not None}
    return parse_model(Link, data, entry.place)


def network_of_links(path: Path, links: Sequence[Link], **more: Any) -> Network:
    """A network with the default physics and modes. What looks like a slip in the list is pointed out."""
    if not links:
        raise InputError(f"{path}: there are no links")
    one_way = Counter(link.replace(id="") for link in links)
    if all(one_way[link.replace(a=link.b, b=link.a)] == count for link, count in one_way.items()):
        warn(f"{path}: every link is listed in both directions; each two are read as one fibre pair")
        first_end = {pair_of(link.a, link.b): link.a for link in reversed(links)}
        links = [link for link in links if link.a == first_end[pair_of(link.a, link.b)]]
    unnamed = Counter(pair_of(link.a, link.b) for link in links if not link.id)
    if repeated := [f"{a}-{b}" for (a, b), count in unnamed.items() if count > 1]:
        warn(f"{path}: listed more than once, and read as parallel fibre pairs: {', '.join(repeated[:8])}")
    return parse_model(Network, {"name": path.stem, "links": links, **more}, str(path))
