"""Series that a table names by their labels, as in `{dst="B", src="A"}` or `dst=B,src=A`.

Each label becomes a column `labels.NAME`, so that the keys apply to it as to any other column.
"""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from dote.core.arrays import Ints
from dote.core.errors import first_few
from dote.formats.files import limits
from dote.formats.files.text import shown
from dote.formats.reading import note
from dote.formats.tabular.headers import Headers, filtered_columns, has
from dote.formats.tabular.json_cells import MAX_CELLS
from dote.formats.tabular.table import Table

log = logging.getLogger(__name__)
Labels = dict[str, str]
_BRACED = re.compile(r"([^{}]*)\{(.*)\}", re.DOTALL)
_LABEL = re.compile(r'\s*+([\w.-]++(?: [\w.-]++)*+)(?:=|: )(?:"((?:[^"\\]|\\.)*+)"|((?:[^,\\"]|\\.)*+))(?:,|$)')
_LONGEST = 2000
_NAME_COLUMNS = "_field", "__name__", "labels.__name__"


@dataclass(frozen=True, eq=False, kw_only=True)
class _LongTable(Table):
    """Its rows are numbered from 0, and its messages name the cell of the wide table."""

    wide: Table
    series: tuple[int, ...]  # the wide table's columns, in the order of the rows

    def place(self, row: int, column: int | None = None) -> str:
        which, own_row = divmod(int(self.row_numbers[row]), len(self.wide))
        name = None if column is None else self.headers[column]
        return self.wide.place(
            own_row, self.wide.headers.index(name) if name in self.wide.headers else self.series[which]
        )


def labels_in(text: str) -> Labels | None:
    r"""Parse the labels of a series, or return None for other text. A name before the braces is `__name__`.

    Examples:
        >>> labels_in('bps{dst="B, C", src="A"}'), labels_in(r"dst=B\ C,src=A"), labels_in("A=>B")
        ({'__name__': 'bps', 'dst': 'B, C', 'src': 'A'}, {'dst': 'B C', 'src': 'A'}, None)
    """
    text = text.strip()
    braced = _BRACED.fullmatch(text) if len(text) < _LONGEST else None
    if not braced and ("=" not in text or ">" in text or len(text) >= _LONGEST):
        return None
    name, rest = (braced[1].strip(), braced[2]) if braced else ("", text)
    labels, place = {"__name__": name} if name else {}, 0
    while place < len(rest):
        if not (label := _LABEL.match(rest, place)) or (" " in label[1] and not braced):
            return None
        labels[label[1]], place = re.sub(r"\\(.)", r"\1", label[2] or label[3] or ""), label.end()
    return labels if place else None


def long_headers(names: Sequence[str]) -> Sequence[str]:
    """Return the header that `long_table` gives."""
    if not (series := _series_columns(names)):
        return names
    others = [name for column, name in enumerate(names) if column not in series]
    return [*others, "value", *_label_cells(list(series.values()))]


def long_table(table: Table) -> Table:
    """Give a row to each value of a table whose columns are named by labels. Any other table stays as it is."""
    if not (series := _series_columns(table.headers)):
        return table
    headers = list(long_headers(table.headers))
    limits.check_count(table.file, len(table) * len(series) * len(headers), MAX_CELLS * 4, "cells")
    rows = np.tile(np.arange(len(table)), len(series))
    others = [cells.take(rows) for column, cells in enumerate(table.columns) if column not in series]
    values = pa.chunked_array([chunk for column in series for chunk in table.text(column).chunks], pa.string())
    labels = _label_columns(list(series.values()), np.repeat(np.arange(len(series)), len(table)))
    columns = [*others, values, *labels.values()]
    own: dict[str, Any] = {"headers": headers, "columns": columns, "row_numbers": np.arange(len(rows)), "units": {}}
    shared = {field.name: getattr(table, field.name) for field in fields(Table)}
    return _LongTable(**shared | own, wide=replace(table, columns=[]), series=tuple(series))


def with_split_labels(table: Table, column: int) -> Table:
    """Put a column for each label in place of one that holds labels. A column of other text stays."""
    if not labels_in(table.first_text(column)):
        return table
    texts, codes = table.distinct(column)
    series = []
    for code, text in enumerate(texts):
        if not (labels := labels_in(text)):
            raise table.error(int((codes == code).argmax()), column, f"{shown(text)} has no labels, and other rows do")
        series.append(labels)
    limits.check_count(table.file, len(table) * len(set().union(*series)), MAX_CELLS * 4, "cells")
    added, kept = _label_columns(series, codes), [i for i in range(len(table.headers)) if i != column]
    headers, columns = [table.headers[i] for i in kept], [table.columns[i] for i in kept]
    return replace(table, headers=[*headers, *added], columns=[*columns, *added.values()], units={})


def with_units_of_names(table: Table) -> Table:
    """Apply the unit in the name of each row's metric, as in InfluxDB's `_field`. Warn if there are several names."""
    column = next((table.headers.index(name) for name in _NAME_COLUMNS if name in table.headers), None)
    if column is None or not isinstance(headers := table.headers, Headers):
        return table
    from dote.formats.telemetry.series import unit_of

    names, codes = table.distinct(column)
    if len(names) > 1 and column not in filtered_columns(headers):
        message = "%s: holds several metrics, which are all read: %s. where.%s= picks one"
        log.warning(message, table.file, first_few(map(shown, names)), headers[column].removeprefix("labels."))
    units = [unit_of({"__name__": name}) for name in names]
    if not any(units) or has(headers, "unit"):
        return table
    note(table.file, f"the column 'unit' is made from the names in {shown(headers[column])}")
    cells = pa.chunked_array([pa.array(units, pa.string()).take(codes)])
    with_unit = Headers([*headers, "unit"], headers.chosen, headers.filters)
    return replace(table, headers=with_unit, columns=[*table.columns, cells])


def _series_columns(names: Sequence[str]) -> dict[int, Labels]:
    # Only the first few are tried, since a table may have half a million columns.
    if not any("{" in name and labels_in(name) for name in names[:4]):
        return {}
    return {column: labels for column, name in enumerate(names) if (labels := labels_in(name))}


def _label_cells(series: list[Labels]) -> dict[str, list[str | None]]:
    names = dict.fromkeys(name for labels in series for name in labels)
    limits.check_count("the series", len(names) * len(series), MAX_CELLS, "labels")
    return {f"labels.{name}": [labels.get(name) for labels in series] for name in names}


def _label_columns(series: list[Labels], owners: Ints) -> dict[str, pa.ChunkedArray]:
    cells = _label_cells(series)
    return {name: pa.chunked_array([pa.array(texts, pa.string()).take(owners)]) for name, texts in cells.items()}
