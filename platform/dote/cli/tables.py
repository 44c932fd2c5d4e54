"""A command's result, for a person to read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dote.core.errors import first_few

_PREFIXES = (("T", 1e12), ("G", 1e9), ("M", 1e6), ("k", 1e3))
_TITLES = {"schemes": "Ratio to the optimum", "details": "Churn, stretch and time"}
_RATIO_COLUMNS = "mean", "p99", "worst"


def print_result(result: Mapping[str, Any], console: Console) -> None:
    """Collections of records become tables, and the rest a line each, unwrapped so that paths can be copied."""
    lines = {}
    for name, value in result.items():
        if rows := _rows(name, value):
            console.print(_table(name, rows))
        elif value not in (None, [], {}):
            lines[name.removesuffix("_bps").replace("_", " ")] = _spelled(name, value)
    width = max(map(len, lines), default=0)
    for name, text in lines.items():
        console.print(Text.assemble((f"{name:<{width}}  ", "bold"), text), soft_wrap=True)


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


def _table(name: str, rows: list[Mapping[str, Any]]) -> Table:
    title = _TITLES.get(name) or name.replace("_", " ").capitalize()
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD)
    columns = list(dict.fromkeys(column for row in rows for column in row))
    columns = [column for column in columns if any(_says_something(row.get(column)) for row in rows)]
    for column in columns:
        is_number = any(isinstance(row.get(column), int | float) for row in rows)
        heading = Text(column.replace("_", " "))
        table.add_column(heading, justify="right" if is_number else "left", overflow="fold", no_wrap=column == "scheme")
    for row in rows:
        table.add_row(*(Text(_spelled(column, row.get(column))) for column in columns))
    return table


def _says_something(value: Any) -> bool:
    """A column in which nothing is known or true only takes up room."""
    return value is not None and value is not False


def _spelled(name: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{inner.replace('_', ' ')} {_spelled(inner, part)}" for inner, part in value.items())
    if isinstance(value, list):
        return first_few((">".join(item) if isinstance(item, tuple) else str(item) for item in value), most=3)
    if isinstance(value, float) and name.endswith("_bps"):
        prefix, size = next((pair for pair in _PREFIXES if value >= pair[1]), ("", 1))
        return f"{value / size:.4g} {prefix}bit/s"
    if isinstance(value, float):
        return f"{value:.4f}" if 0.01 <= abs(value) < 10 else f"{value:.4g}"
    return "" if value is None else str(value)
