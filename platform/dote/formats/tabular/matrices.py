"""Labelled matrices, with a row for each source and a column for each target, rewritten as long tables."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dote.core.arrays import Ints
from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.reading import note, note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import columns_for, has, is_chosen, parse_header, unclaimed
from dote.formats.tabular.line_kinds import look
from dote.formats.tabular.names import NodeNames, located
from dote.formats.tabular.node_map import LeftOut
from dote.formats.tabular.numbers import Numbers
from dote.formats.tabular.row_filter import rows_of
from dote.formats.tabular.table import Table
from dote.formats.tabular.totals import is_statistic, is_total

log = logging.getLogger(__name__)
_SAMPLE = 20
_SHARED = "time", "date", "unit"  # what a column beside the matrix may give


def is_matrix(headers: Sequence[str], names: NodeNames) -> bool:
    """Whether nodes head the columns, after one for the labels of the rows."""
    first = headers[:_SAMPLE]
    if len(first) < 3 or has(headers, "path") or has(headers, "source", "target") or names.find(first[0]) is not None:
        return False
    nodes = [node for header in first if (node := names.find(header)) is not None]
    return len(nodes) > 1 and 2 * len(nodes) >= len(first) - 3 and _label_column(headers, names) is not None


def suits_matrix(headers: Sequence[str], row: Sequence[str], names: NodeNames) -> bool:
    """Whether a row is a label and numbers. If not, the line above it is just a row that names two nodes."""
    label = _label_column(headers, names)
    if label is None or label >= len(row) or (names.find(row[label]) is None and look(row[label]) != "text"):
        return False
    cells = [cell for header, cell in zip(headers[:_SAMPLE], row, strict=False) if names.find(header) is not None]
    return not any(look(cell) != "number" and names.find(cell) is not None for cell in cells)


def _label_column(headers: Sequence[str], names: NodeNames) -> int | None:
    if named := columns_for(headers, "source") or columns_for(headers, "target"):
        return named[0]
    shared = {column for role in _SHARED for column in columns_for(headers, role)}
    column = next((i for i in range(min(4, len(headers))) if i not in shared), None)
    return None if column is None or names.find(headers[column]) is not None else column


def as_long_table(table: Table, names: NodeNames, options: ReadSettings) -> tuple[Table, int]:
    """Return a row for each cell, and the number of matrices that follow one another with no times."""
    label = _label_column(table.headers, names)
    assert label is not None
    corner = table.headers[label]
    shared = {role: column for role in _SHARED if (column := table.find(role)) is not None and column != label}
    free = [i for i in unclaimed(table.headers) if i != label and i not in shared.values()]
    table, columns = _without_margins(table, label, [i for i in free if _is_used(table, i)], names, options)
    for column in columns:
        with located(table.file, f"column {shown(table.headers[column])}"):
            _check_node(table.headers[column], names)
    labels, codes = table.distinct(label)
    for code, text in enumerate(labels):
        with located(table.file, table.place(int((codes == code).argmax()))):
            _check_node(text, names)
    heads = [table.headers[column] for column in columns]
    _warn_of_absent(table.file, labels, heads, names)
    rows, across = np.repeat(np.arange(len(table)), len(columns)), np.tile(np.arange(len(columns)), len(table))
    values = pa.concat_arrays([table.text(column).combine_chunks() for column in columns]).take(
        across * len(table) + rows
    )
    own, other = (
        np.array([-1 if (node := names.find(t)) is None else node for t in texts]) for texts in (labels, heads)
    )
    is_mark = pc.and_(own[codes][rows] == other[across], pc.invert(pc.match_substring_regex(values, "[0-9]")))
    ends = ["source", "target"] if _rows_are_sources(table, label) else ["target", "source"]
    note(table.file, f"it is a matrix, with a row for each {ends[0]} and a column for each {ends[1]}")
    unit = parse_header(corner).note
    cells = {
        ends[0]: table.text(label).take(rows),
        ends[1]: pa.chunked_array([pa.array(heads, pa.string()).take(across)]),
        f"demand ({unit})" if unit else "demand": pa.chunked_array([pc.if_else(is_mark, "0", values)]),
    }
    for role, column in shared.items():
        cells[_named_for(role, table.headers[column])] = table.columns[column].take(rows)
    title = table.title if unit else f"{table.title}{corner}\n"
    long = replace(table, headers=list(cells), columns=list(cells.values()), row_numbers=table.row_numbers[rows])
    return replace(long, title=title), 1 if "time" in shared else _matrices(table, codes)


def _named_for(role: str, header: str) -> str:
    """Give a column that a key has chosen its role's name, with the zone or unit that its own name states."""
    if has([header], role):
        return header
    stated = parse_header(header).note
    return f"{role} ({stated})" if stated else role


def _is_used(table: Table, column: int) -> bool:
    return bool(table.headers[column]) or any(table.distinct(column)[0])


def _check_node(text: str, names: NodeNames) -> None:
    with suppress(LeftOut):
        names.node(text)


def _rows_are_sources(table: Table, label: int) -> bool:
    """Read the corner. "From \\ To" names the rows first, and a lone "To" may stand for either."""
    for role in "source", "target":
        if is_chosen(table.headers, role):
            return role == "source"
    corner = table.headers[label]
    if not corner and table.separator is None:
        cause = "does not say whether its rows are sources or targets. Name the column of their labels 'source'"
        raise InputError.at(table.file, None, cause)
    words = re.findall(r"[^\W_]+", parse_header(corner).name)
    roles = [role for word in words for role in ("source", "target") if has([word], role)]
    if roles == ["target"] or (not roles and has([corner], "target")):
        cause = f"the corner {shown(corner)} may label the rows or the columns. If the rows are the sources, set "
        raise InputError.at(
            table.file, "header", f"{cause}columns.source={corner}, and if not, columns.target={corner}"
        )
    return roles[:1] != ["target"]


def _without_margins(
    table: Table, label: int, columns: list[int], names: NodeNames, options: ReadSettings
) -> tuple[Table, list[int]]:
    """Leave out the totals. A word such as MIN that heads a row and a column is a node, unless it holds the sums."""
    labels, codes = table.distinct(label)
    heads = {table.headers[column]: column for column in columns}
    words = [text for text in {*labels, *heads} if names.find(text) is None and (is_total(text) or is_statistic(text))]
    inner = [column for column in columns if table.headers[column] not in words]

    def holds_sums(column: int) -> bool:
        numbers = Numbers(table, columns, options)
        sums = np.nansum([numbers.rates_bps(each, 1.0) for each in inner], axis=0)
        return bool(np.allclose(sums, numbers.rates_bps(column, 1.0), rtol=1e-3))

    margins = sorted(w for w in words if is_total(w) or w not in labels or w not in heads or holds_sums(heads[w]))
    if not margins:
        return table, columns
    note_left_out(table.file, "the totals of the matrix")
    log.warning("%s: left out as totals of the matrix: %s", table.file, first_few(map(shown, margins)))
    table = rows_of(table, np.array([text not in margins for text in labels])[codes])
    if not len(table):
        raise InputError.at(table.file, None, "has only totals")
    return table, [column for column in columns if table.headers[column] not in margins]


def _warn_of_absent(file: str, labels: list[str], heads: list[str], names: NodeNames) -> None:
    for texts, others, kind in (heads, labels, "row"), (labels, heads, "column"):
        present = set(map(names.find, others))
        if absent := [shown(text) for text in texts if names.find(text) not in present]:
            log.warning("%s: the matrix has no %s for %s, so those demands are zero", file, kind, first_few(absent))


def _matrices(table: Table, codes: Ints) -> int:
    """Count the matrices, which must all list the same rows in the same order."""
    size = int(codes.max()) + 1
    if (is_wrong := codes != np.arange(len(codes)) % size).any():
        cause = "the rows are not those of the first matrix, in its order. Give each matrix its time"
        raise table.error(int(is_wrong.argmax()), None, cause)
    if len(codes) % size:
        cause = f"the last matrix has {len(codes) % size} rows, and the first has {size}. Is it cut short?"
        raise table.error(len(codes) - 1, None, cause)
    return len(codes) // size
