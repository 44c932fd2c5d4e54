"""A result as tables and lines of text, for a terminal or a notebook."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from html import escape
from typing import Any

from dote.core.errors import first_few

_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))
_TITLES = {"schemes": "Ratio to the optimum", "details": "Churn, stretch and time"}
_RATIO_COLUMNS = "mean", "p99", "worst"


@dataclass(frozen=True)
class TextTable:
    """A table whose cells are ready to show."""

    title: str
    columns: dict[str, bool]  # each heading, and whether its cells are numbers
    rows: list[list[str]]


class Displayed:
    """A base for results, which a notebook then shows as tables."""

    def _shown(self) -> dict[str, Any]:
        return dict(asdict(self))  # type: ignore[call-overload]

    def _repr_html_(self) -> str:
        return as_html(self._shown())


def laid_out(result: Mapping[str, Any]) -> tuple[list[TextTable], dict[str, str]]:
    """Make a table of each collection of records, and a labelled line of each other value."""
    tables: list[TextTable] = []
    lines = {}
    for name, value in result.items():
        if name == "read":
            tables += map(_record_table, value)
        elif rows := _rows(name, value):
            tables.append(_table(name, rows))
        elif value not in (None, [], {}):
            lines[_heading(name.removesuffix("_bps"))] = _formatted(name, value)
    return tables, lines


def as_html(result: Mapping[str, Any]) -> str:
    tables, lines = laid_out(result)
    parts = [
        f"<caption>{escape(table.title)}</caption>{_html_row('th', table.columns)}"
        + "".join(_html_row("td", row) for row in table.rows)
        for table in tables
    ]
    parts.append("".join(_html_row("td", line) for line in lines.items()))
    return "".join(f"<table>{part}</table>" for part in parts if part)


def fields_in_words(record: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a label and a text for each field of a record that says anything, and for each item of its collections."""
    lines = []
    for name, value in record.items():
        if isinstance(value, Mapping):
            lines += [(f"{_heading(inner)} {name.removesuffix('s')}", str(text)) for inner, text in value.items()]
        else:
            lines += [(_heading(name), str(text)) for text in (value if isinstance(value, list) else [value]) if text]
    return lines


def _record_table(record: Mapping[str, Any]) -> TextTable:
    """Lay out a record with long texts downwards, under its first field."""
    heading, *rows = fields_in_words(record)
    return TextTable("", dict.fromkeys(heading, False), list(map(list, rows)))


def _heading(name: str) -> str:
    return name.removesuffix("_bytes").replace("_", " ")


def _html_row(tag: str, cells: Iterable[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _rows(name: str, value: Any) -> list[Mapping[str, Any]]:
    if isinstance(value, Mapping) and all(isinstance(row, Mapping) for row in value.values()):
        heading = "scheme" if name in _TITLES else name.removesuffix("s")
        return [{heading: label, **row} for label, row in value.items()]
    is_table = isinstance(value, list) and all(isinstance(row, Mapping) for row in value)
    return [_with_ratio_columns(row) for row in value] if is_table else []


def _with_ratio_columns(row: Mapping[str, Any]) -> Mapping[str, Any]:
    if not isinstance(row.get("ratio"), Mapping):
        return row
    others = {column: value for column, value in row.items() if column != "ratio"}
    shown = _RATIO_COLUMNS if "cases" in row else (*_RATIO_COLUMNS, "count")
    return others | {column: row["ratio"][column] for column in shown}


def _table(name: str, rows: list[Mapping[str, Any]]) -> TextTable:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    columns = [column for column in columns if any(_is_worth_showing(row.get(column)) for row in rows)]
    return TextTable(
        _TITLES.get(name) or name.replace("_", " ").capitalize(),
        {_heading(column): any(isinstance(row.get(column), int | float) for row in rows) for column in columns},
        [[_formatted(column, row.get(column)) for column in columns] for row in rows],
    )


def _is_worth_showing(value: Any) -> bool:
    """Return whether a cell is worth showing. A column of only None and False is left out."""
    return value is not None and value is not False


def _formatted(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        parts = {inner: _formatted(inner, part) for inner, part in value.items() if part is not None}
        return ", ".join(f"{inner.replace('_', ' ')} {text}" for inner, text in parts.items())
    if isinstance(value, list):
        return first_few((">".join(item) if isinstance(item, tuple) else str(item) for item in value), most=3)
    if isinstance(value, float) and name.endswith("_bps"):
        prefix, size = next((pair for pair in _PREFIXES if value >= pair[1]), ("", 1))
        return f"{value / size:.4g} {prefix}bit/s"
    if isinstance(value, int) and name.endswith("_bytes"):
        prefix, size = next((pair for pair in _PREFIXES if value >= pair[1]), ("", 1))
        return f"{value / size:.4g} {prefix}B"
    if isinstance(value, float):
        return f"{value:.4f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}"
    return "" if value is None else str(value)
