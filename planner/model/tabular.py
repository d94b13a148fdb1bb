"""Values that give rows for pandas, and show as a table in Jupyter."""

from collections.abc import Mapping, Sequence
from dataclasses import make_dataclass
from html import escape
from typing import Any, ClassVar

from tightwave.planner.model.base import Record

Row = dict[str, Any]
"""By column: a number, a text, a boolean or None."""

_MOST_ROWS_SHOWN = 60


class RowRecord(Record):
    """A record of which a sequence gives `pandas.DataFrame` one row for each, with a column for each field.

    A record iterates as pairs of name and value, which pandas would take for the cells of a row. But it reads the
    fields of a dataclass by name, if that has no dimensions. So these records pass as such, and iterate as before.
    """

    ndim: ClassVar[int] = 0

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        super().__pydantic_init_subclass__(**options)
        names = [name for name, field in cls.model_fields.items() if field.repr]
        # With no method to generate and no docstring to make up, this adds next to nothing to the start of a command.
        like = make_dataclass(cls.__name__, names, namespace={"__doc__": "."}, init=False, repr=False, eq=False)
        type.__setattr__(cls, "__dataclass_fields__", vars(like)["__dataclass_fields__"])


def flat(record: Record) -> Row:
    """The fields of a record that holds no other records."""
    return {name: cell(name, value) for name, value in record}


def cell(name: str, value: Any) -> Any:
    """A sequence of names becomes one text."""
    if isinstance(value, tuple):
        return (" > " if name in ("route", "links") else " ").join(value)
    return value


class Tabular:
    """A mixin for a record that defines `rows`."""

    def rows(self) -> list[Row]:
        """Flat dictionaries that all have the same keys, as `pandas.DataFrame` takes them."""
        raise NotImplementedError

    def _caption(self) -> str:
        """Plain text that is shown with the table."""
        return ""

    def _repr_html_(self) -> str:
        return html_table(self.rows(), self._caption())


def html_table(rows: Sequence[Mapping[str, Any]], caption: str = "") -> str:
    """Columns that are empty throughout are left out, and so is the middle of a long table.

    All text is escaped, and the two classes keep Jupyter from reading a name with dollar signs as a formula.
    """
    columns = [key for key in (rows[0] if rows else ()) if any(row[key] not in (None, "") for row in rows)]

    def lines(part: Sequence[Mapping[str, Any]]) -> str:
        return "".join(f"<tr>{''.join(f'<td>{_text(row[key])}</td>' for key in columns)}</tr>" for row in part)

    if (hidden := len(rows) - _MOST_ROWS_SHOWN) > 0:
        half = _MOST_ROWS_SHOWN // 2
        gap = f'<tr><td colspan="{len(columns)}" style="text-align: left">{hidden} more in rows()</td></tr>'
        body = lines(rows[:half]) + gap + lines(rows[-half:])
    else:
        body = lines(rows)
    head = "".join(f"<th>{escape(key)}</th>" for key in columns)
    table = f'<table style="white-space: nowrap"><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    above = "".join(f"<p>{escape(line)}</p>" for line in caption.splitlines()) or ("" if rows else "<p>No rows</p>")
    return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table if rows else ""}</div>'


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{round(value, 5):.10g}"  # five decimals give a frequency in THz on the 6.25 GHz grid
    return "" if value is None else escape(str(value))
