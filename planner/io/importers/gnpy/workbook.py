"""GNPy's spreadsheets, as the topology document that they stand for."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from tightwave.planner.io.importers.gnpy.schema import Notes
from tightwave.planner.io.sheets import Sheet, read_sheets
from tightwave.planner.io.tables import Columns, Entry, find_table, folded, heading_hint
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import Pair, suggestion

_EAST, _WEST = "", " 2"
"""A sheet has each heading twice: from Node A to Node Z, and then for the way back."""
_ENDS = ("Node A", "Node Z")
_FIBRE_NUMBERS = {"Distance (km)": "length", "lineic att": "loss_coef", "Con_in": "con_in", "Con_out": "con_out"}
_AMPLIFIER_NUMBERS = {
    "amp gain": "gain_target",
    "delta p": "delta_p",
    "tilt": "tilt_target",
    "att_in": "in_voa",
    "att_out": "out_voa",
}
_TARGET, _PROFILES = "per degree target power (dBm)", "from degree to degree impairment id"
_RESTRICTIONS = {"Booster_restriction": "booster_variety_list", "Preamp_restriction": "preamp_variety_list"}
_DEFAULT_KM = 80.0


def _both_ways(*headings: str) -> list[str]:
    return [heading + side for side in (_EAST, _WEST) for heading in headings]


_NUMBERS = ["Latitude", "Longitude", _TARGET, *_both_ways(*_FIBRE_NUMBERS, *_AMPLIFIER_NUMBERS)]
_HEADINGS = {
    "Nodes": ["City", "State", "Country", "Region", "Latitude", "Longitude", "Type", *_RESTRICTIONS],
    "Links": [*_ENDS, *_both_ways(*_FIBRE_NUMBERS, "Fiber type", "PMD", "Cable id")],
    "Eqpt": [*_ENDS, *_both_ways(*_AMPLIFIER_NUMBERS, "amp type")],
    "Roadms": [*_ENDS, _TARGET, "type_variety", "from degrees", _PROFILES],
}


def read_workbook(path: Path, notes: Notes) -> dict[str, Any]:
    sheets = read_sheets(path)
    for sheet in sheets:
        if sheet.name and sheet.rows and folded(sheet.name) not in map(folded, _HEADINGS):
            is_service = folded(sheet.name) == "service"
            notes.add("it is read only where --traffic names the workbook" if is_service else "not read", sheet.source)
    nodes, links, equipment, roadms = (_entries(sheets, name) for name in _HEADINGS)
    if not nodes or not links:
        raise InputError(f"{path}: a GNPy workbook needs the sheets Nodes and Links, each with rows")
    return _Workbook(nodes, links, equipment, roadms, notes).topology()


def _entries(sheets: Sequence[Sheet], name: str) -> list[Entry]:
    sheet = next((sheet for sheet in sheets if folded(sheet.name) == folded(name) and sheet.rows), None)
    if sheet is None:
        return []
    columns: Columns = dict.fromkeys(_HEADINGS[name], ())
    required = ["City"] if name == "Nodes" else _ENDS
    if not (table := find_table(sheet, columns, required)):
        hint = heading_hint([sheet], columns, [[key] for key in required])
        raise InputError(f"{sheet.source}: found no header row with {' and '.join(required)}{hint}")
    table.account_for_other_columns()
    return list(table.entries(_NUMBERS))


class _Workbook:
    def __init__(
        self, nodes: list[Entry], links: list[Entry], equipment: list[Entry], roadms: list[Entry], notes: Notes
    ) -> None:
        self._notes = notes
        self._nodes: dict[str, Entry] = {}
        for entry in nodes:
            if self._nodes.setdefault(entry.name("City"), entry) is not entry:
                raise InputError(f"{entry.place}: {entry.name('City')!r} is listed twice")
        self._links, self._equipment, self._degrees = map(self._by_ends, (links, equipment, roadms))
        self._neighbours: dict[str, list[str]] = defaultdict(list)
        for (a, z), entry in self._links.items():
            if (z, a) in self._links:
                raise InputError(f"{entry.place}: the link {a}-{z} is listed twice, or ends where it starts")
            self._neighbours[a].append(z)
            self._neighbours[z].append(a)
        for (a, z), entry in (self._equipment | self._degrees).items():
            if z not in self._neighbours[a]:
                raise InputError(f"{entry.place}: the sheet Links has no link {a}-{z}")
        self._types = {city: self._type(city) for city in self._nodes}

    def _by_ends(self, entries: list[Entry]) -> dict[Pair, Entry]:
        by_ends: dict[Pair, Entry] = {}
        for entry in entries:
            a, z = map(entry.name, _ENDS)
            for city in {a, z} - self._nodes.keys():
                raise InputError(f"{entry.place}: the sheet Nodes has no {city!r}{suggestion(city, self._nodes)}")
            if by_ends.setdefault((a, z), entry) is not entry:
                raise InputError(f"{entry.place}: {a}-{z} is listed twice")
        return by_ends

    def _type(self, city: str) -> str:
        entry, degree = self._nodes[city], len(self._neighbours[city])
        given = entry.text("Type").upper()
        if given not in ("ROADM", "ILA", "FUSED", ""):
            raise InputError(f"{entry.place}: Type: must be ROADM, ILA or FUSED, not {given[:40]!r}")
        if degree != 2 and given in ("ILA", "FUSED"):
            self._notes.add("taken as a ROADM, as it does not have two links", entry.place)
        return (given or "ILA") if degree == 2 else "ROADM"

    def topology(self) -> dict[str, Any]:
        elements, connections = [], []
        for city in (city for city, type_ in self._types.items() if type_ == "ROADM"):
            lines = {towards: self._line(city, towards) for towards in self._neighbours[city]}
            elements += [{"uid": f"trx {city}", "type": "Transceiver"}, self._roadm(city, lines)]
            chains = [[f"trx {city}", f"roadm {city}", f"trx {city}"]]
            for line, end in lines.values():
                elements += line
                chains.append([f"roadm {city}", *(element["uid"] for element in line), f"roadm {end}"])
            connections += [{"from_node": a, "to_node": b} for chain in chains for a, b in pairwise(chain)]
        return {"elements": elements, "connections": connections}

    def _roadm(self, city: str, lines: dict[str, tuple[list[dict[str, Any]], str]]) -> dict[str, Any]:
        node = self._nodes[city]
        restrictions = {
            key: [name.strip() for name in node.text(heading).split("|")]
            for heading, key in _RESTRICTIONS.items()
            if node.text(heading)
        }
        targets, type_variety = {}, ""
        for towards, (line, _) in lines.items():
            if degree := self._degrees.get((city, towards)):
                type_variety = degree.text("type_variety") or type_variety
                if (target_dbm := degree.number(_TARGET)) is not None:
                    targets[line[0]["uid"]] = target_dbm
                if degree.text(_PROFILES):
                    self._notes.add("impairments for single degrees are not read", degree.place)
        return {
            "uid": f"roadm {city}",
            "type": "Roadm",
            "type_variety": type_variety,
            "params": {"restrictions": restrictions, "per_degree_pch_out_db": targets},
            "metadata": {"location": {"latitude": node.number("Latitude"), "longitude": node.number("Longitude")}},
        }

    def _line(self, city: str, towards: str) -> tuple[list[dict[str, Any]], str]:
        """The elements from a ROADM to the next one, and that one's city."""
        line = self._amplifier(city, towards, _EAST)
        while self._types[towards] != "ROADM":
            (beyond,) = (other for other in self._neighbours[towards] if other != city)
            uid = f"{towards} towards {beyond}"
            if self._types[towards] == "FUSED":
                hut = [{"uid": f"fused spans in {uid}", "type": "Fused"}]
            else:
                given = self._amplifier(towards, beyond, _EAST) or self._amplifier(towards, city, _WEST)
                hut = given or [{"uid": f"edfa in {uid}", "type": "Edfa"}]
            line += [self._fibre(city, towards), *hut]
            city, towards = towards, beyond
        return [*line, self._fibre(city, towards), *self._amplifier(towards, city, _WEST)], towards

    def _fibre(self, start: str, end: str) -> dict[str, Any]:
        """The way back is like the way out, but for what it gives itself."""
        forwards = (start, end) in self._links
        entry = self._links[(start, end) if forwards else (end, start)]
        params: dict[str, Any] = {"length_units": "km", "loss_coef": 0.2}
        type_variety = "SSMF"
        for side in (_EAST,) if forwards else (_EAST, _WEST):
            params |= _numbers(entry, _FIBRE_NUMBERS, side)
            type_variety = entry.text("Fiber type" + side) or type_variety
        if "length" not in params:
            self._notes.add(f"there is no distance, so it is {_DEFAULT_KM:g} km, as in GNPy", entry.place)
            params["length"] = _DEFAULT_KM
        return {"uid": f"fiber ({start} -> {end})", "type": "Fiber", "type_variety": type_variety, "params": params}

    def _amplifier(self, city: str, other: str, side: str) -> list[dict[str, Any]]:
        if not (entry := self._equipment.get((city, other))):
            return []
        uid, name = f"edfa in {city} {'to' if side == _EAST else 'from'} {other}", entry.text("amp type" + side)
        if name.casefold() == "fused":
            return [{"uid": uid, "type": "Fused", "params": {"loss": 0}}]
        operational = _numbers(entry, _AMPLIFIER_NUMBERS, side)
        return [{"uid": uid, "type": "Edfa", "type_variety": name, "operational": operational}]


def _numbers(entry: Entry, key_by_heading: dict[str, str], side: str) -> dict[str, float]:
    numbers = {
        key: entry.number(heading + side, "km" if key == "length" else "") for heading, key in key_by_heading.items()
    }
    return {key: number for key, number in numbers.items() if number is not None}
