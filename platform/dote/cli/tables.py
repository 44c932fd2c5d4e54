"""Prints a command's result on a terminal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from dote.core.display import TextTable, laid_out
from dote.core.errors import printable


def print_result(result: Mapping[str, Any], console: Console) -> None:
    """Print the tables, and then the other values a line each, unwrapped so that paths can be copied."""
    tables, lines = laid_out(result)
    for table in tables:
        console.print(_rich_table(table))
    width = max(map(len, lines), default=0)
    for name, text in lines.items():
        console.print(Text.assemble((f"{name:<{width}}  ", "bold"), printable(text)), soft_wrap=True)


def _rich_table(content: TextTable) -> Table:
    table = Table(title=content.title, title_justify="left", box=box.SIMPLE_HEAD)
    for heading, is_number in content.columns.items():
        justify: Any = "right" if is_number else "left"
        table.add_column(Text(printable(heading)), justify=justify, overflow="fold", no_wrap=heading == "scheme")
    for row in content.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    return table
