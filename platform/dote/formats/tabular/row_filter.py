"""The `where.*` keys, which keep only the rows that have given values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dote.core.arrays import Bools
from dote.core.errors import first_few
from dote.formats.files.sources import OtherContent
from dote.formats.files.text import shown
from dote.formats.reading import note_left_out
from dote.formats.tabular.headers import Filter, columns_named
from dote.formats.tabular.names import loose_name
from dote.formats.tabular.table import Table


class NoRowsKept(OtherContent):
    """The keys leave nothing of a table. Among several files of demands, that is no fault."""


def where_columns(names: Sequence[str], key: str) -> list[int]:
    """Find the column that `where.KEY` means, or else the parts of a nested one, as status.value is of status."""
    if found := columns_named(names, key):
        return found
    return columns_named([name.rpartition(".")[0] for name in names], key)


def is_wanted(text: str, values: Sequence[str]) -> bool:
    """Whether the text is one of the values, in any letter case. 10.0 is 10.

    Examples:
        >>> is_wanted(" Active", ["active"]), is_wanted("10.0", ["10", "20"]), is_wanted("inactive", ["active"])
        (True, True, False)
    """
    return loose_name(text) in map(loose_name, values)


def filtered(table: Table, filters: Mapping[str, Filter]) -> Table:
    """Keep the rows that pass all the filters, which are listed by their key."""
    for key, (columns, values) in filters.items():
        kept, found = np.zeros(len(table), dtype=bool), []
        for column in columns:
            texts, codes = table.distinct(column)
            kept |= np.array([is_wanted(text, values) for text in texts], dtype=bool)[codes]
            found += texts
        wanted = " or ".join(map(shown, values))
        if len(table) and not kept.any():
            cause = f"where.{key} leaves no row, since none has {wanted}. They have {first_few(map(shown, found), 8)}"
            raise NoRowsKept.at(table.file, f"column {shown(table.headers[columns[0]])}", cause)
        if not kept.all():
            note_left_out(table.file, f"the rows whose {table.headers[columns[0]]} is not {wanted} (where.{key})")
            table = rows_of(table, kept)
    return table


def rows_of(table: Table, kept: Bools) -> Table:
    return replace(table, columns=[cells.filter(kept) for cells in table.columns], row_numbers=table.row_numbers[kept])
