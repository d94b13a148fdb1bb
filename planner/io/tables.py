"""Finds a table on a sheet by its header, and reads names and numbers as people write them."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from tightwave.planner.io.sheets import Cell, Row, Sheet, Unusable
from tightwave.planner.io.storage import warn
from tightwave.planner.model.errors import InputError
from tightwave.planner.model.network import suggestion

Columns = Mapping[str, Sequence[str]]
"""Each column's key, and the other headings that stand for it."""

HEADER_ROWS = 50
"""How far down a sheet the header may stand."""

_HINT_ROWS, _HINT_COLUMNS = 10, 20
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_NUMBER_BY_MARK = {
    mark: re.compile(
        rf"[-+]?([0-9]*|[1-9][0-9]{{0,2}}([ '’{other}][0-9]{{3}})+)([{mark}][0-9]*)?(?<=[0-9.,])(e[-+]?[0-9]{{1,3}})?"
    )
    for mark, other in (".,", ",.")
}
_UNIT = re.compile(r"(.*[0-9]) ?([a-z/]+)")


def folded(heading: Cell) -> str:
    """A heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", heading.casefold()) if isinstance(heading, str) else ""


def _readings(text: str) -> dict[str, float]:
    """What the text means with each decimal mark that it can be read with."""
    if len(text) > 40 or not re.search("[0-9]", text.partition("e")[0]):
        return {}
    return {
        mark: float(re.sub(rf"[^-+e0-9{mark}]", "", text).replace(",", "."))
        for mark, pattern in _NUMBER_BY_MARK.items()
        if pattern.fullmatch(text)
    }


def _number_and_unit(cell: str) -> tuple[str, str]:
    text = unicodedata.normalize("NFKC", cell).casefold().replace("−", "-")
    return (found[1], folded(found[2])) if (found := _UNIT.fullmatch(text[:60])) else (text, "")


class Cells:
    """Reads a sheet's cells. `1,234` and `1.234` follow the decimal mark that the other numbers use."""

    def __init__(self, sheet: Sheet, numbers: Iterator[Cell]) -> None:
        self._sheet = sheet
        texts = {cell for cell in numbers if isinstance(cell, str) and ("," in cell or "." in cell)}
        readings = (_readings(_number_and_unit(text)[0]) for text in texts)
        marks = {next(iter(each)) for each in readings if len(each) == 1}
        self._mark = marks.pop() if len(marks) == 1 else None

    def _cell(self, row: Row, index: int, what: str) -> str | float:
        cell = row.cells[index] if index < len(row.cells) else ""
        if isinstance(cell, Unusable):
            raise InputError(f"{self._sheet.place(row)}: {what}: {cell.cause}")
        return cell

    def text(self, row: Row, index: int, what: str) -> str:
        cell = self._cell(row, index, what)
        return cell if isinstance(cell, str) else f"{cell:.15g}"

    def number(self, row: Row, index: int, what: str, unit: str = "") -> float | None:
        cell = self._cell(row, index, what)
        if not isinstance(cell, str):
            return cell
        if cell in ("", "-", "–", "—"):
            return None
        text, given_unit = _number_and_unit(cell)
        readings = _readings(text) if given_unit in ("", unit) else {}
        place = f"{self._sheet.place(row)}: {what}"
        if not readings:
            raise InputError(f"{place}: must be a number, not {cell[:40]!r}")
        if not _EITHER_WAY.fullmatch(text):
            return next(iter(readings.values()))
        if mark := self._mark or ("." if self._sheet.comma_separated and "." in text else None):
            return readings[mark]
        small, large = sorted(readings.values())
        raise InputError(f"{place}: {cell!r} may mean {small:g} or {large:g}; {_how_to_write(text, large)}")


def _how_to_write(text: str, thousands: float) -> str:
    """Both readings of a number such as `1,300`, in forms that cannot be mistaken and that keep its decimal mark."""
    if text.endswith("0"):
        return f"write {text.rstrip('0').rstrip('.,')} or {thousands:g}"
    return f"write {thousands:g} for the second, or add a zero after the last decimal for the first"


@dataclass(frozen=True)
class Entry:
    """A row under a header. A column that the table lacks reads as empty."""

    place: str
    _row: Row
    _index_by_key: Mapping[str, int]
    _cells: Cells

    def text(self, key: str) -> str:
        return self._cells.text(self._row, self._index_by_key[key], key) if key in self._index_by_key else ""

    def name(self, key: str) -> str:
        """Text that must be there."""
        if not (text := self.text(key)):
            raise InputError(f"{self.place}: {key}: has no value")
        return text

    def number(self, key: str, unit: str = "") -> float | None:
        return self._cells.number(self._row, self._index_by_key[key], key, unit) if key in self._index_by_key else None


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    columns: Columns
    index_by_key: dict[str, int]
    others: tuple[int, ...]
    """The columns whose heading is not known, or is there for the second time."""

    def entries(self, numeric: Sequence[str]) -> Iterator[Entry]:
        rows = [row for row in self.sheet.rows if row.number > self.header.number and not _is_comment(row)]
        indexes = [index for key, index in self.index_by_key.items() if key in numeric]
        cells = Cells(self.sheet, (row.cells[i] for row in rows for i in indexes if i < len(row.cells)))
        for row in rows:
            if len(row.cells) > len(self.header.cells):
                advice = "; put a name or a decimal with a comma in quotes" if self.sheet.comma_separated else ""
                raise InputError(f"{self.sheet.place(row)}: there are more cells than headings{advice}")
            if row.cells != self.header.cells:
                yield Entry(self.sheet.place(row), row, self.index_by_key, cells)

    def account_for_other_columns(self) -> None:
        """Refuse a column that is there twice or misspelt, and name those that are not read."""
        key_by_heading = _key_by_heading(self.columns)
        absent = [key for key in self.columns if key not in self.index_by_key and len(key) > 4]
        place = self.sheet.place(self.header)
        headings = [str(self.header.cells[index])[:60] for index in self.others]
        for heading in headings:
            if key := key_by_heading.get(folded(heading)):
                first = self.header.cells[self.index_by_key[key]]
                raise InputError(f"{place}: the columns {first!r} and {heading!r} both give {key}; keep one")
        if headings:
            named = ", ".join(f"{heading!r}{_in_brackets(suggestion(heading, absent))}" for heading in headings[:8])
            warn(f"{place}: columns that are not read: {named}")


def _in_brackets(hint: str) -> str:
    return f" ({hint.removeprefix('; ')})" if hint else ""


def _is_comment(row: Row) -> bool:
    return len(row.cells) == 1 and str(row.cells[0]).startswith("#")


def _key_by_heading(columns: Columns) -> dict[str, str]:
    return {folded(heading): key for key, headings in columns.items() for heading in (key, *headings)}


def find_table(sheet: Sheet, columns: Columns, required: Sequence[str]) -> Table | None:
    """The table under the first row that has the required headings. A heading given twice fills `KEY 2`, if known."""
    key_by_heading = _key_by_heading(columns)
    for row in sheet.rows[:HEADER_ROWS]:
        index_by_key: dict[str, int] = {}
        others = []
        for index, cell in enumerate(row.cells):
            key = key_by_heading.get(folded(cell))
            if key in index_by_key:
                key = f"{key} 2"
            if key is not None and key in columns and key not in index_by_key:
                index_by_key[key] = index
            elif cell != "":
                others.append(index)
        if all(key in index_by_key for key in required):
            return Table(sheet, row, columns, index_by_key, tuple(others))
    return None


def heading_hint(sheets: Sequence[Sheet], columns: Columns, required: Sequence[Sequence[str]]) -> str:
    """The end of a message about a header that was not found: what the likeliest header lacks, or has misspelt.

    A header needs one key from each of `required`. Hints come from that row alone, and never from data.
    """
    key_by_heading = _key_by_heading(columns)

    def near(cell: Cell, keys: Iterable[str]) -> str:
        headings = [heading for key in keys for heading in (key, *columns[key]) if len(heading) > 3]
        return suggestion(cell[:60], headings) if isinstance(cell, str) and folded(cell) not in key_by_heading else ""

    def likeness(row: Row) -> float:
        """A misspelt heading counts half, as a name in the data can look like one."""
        cells = row.cells[:_HINT_COLUMNS]
        if any(
            isinstance(cell, float) or (isinstance(cell, str) and _readings(_number_and_unit(cell)[0]))
            for cell in cells
        ):
            return 0
        known = {key_by_heading.get(folded(cell)) for cell in cells} - {None}
        return len(known) + sum(bool(near(cell, columns)) for cell in cells) / 2

    rows = [(sheet, row) for sheet in sheets for row in sheet.rows[:_HINT_ROWS]]
    if not rows or likeness((best := max(rows, key=lambda each: likeness(each[1])))[1]) < 1:
        return ""
    sheet, header = best
    present = {key_by_heading.get(folded(cell)) for cell in header.cells}
    lacking = [keys for keys in required if present.isdisjoint(keys)]
    for cell in header.cells[:_HINT_COLUMNS]:
        if hint := near(cell, (key for keys in lacking for key in keys)):
            return f". There is {str(cell)[:60]!r}{hint}"
    where = f"Row {header.number} of sheet {sheet.name!r}" if sheet.name else f"Line {header.number}"
    return f". {where} has no column {' or '.join(keys[0] for keys in lacking)}" if lacking else ""
