"""Rows of totals and averages, which would count traffic or capacity twice."""

from __future__ import annotations

import logging
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from dote.core.arrays import Bools
from dote.core.errors import first_few
from dote.formats.files.text import shown
from dote.formats.reading import note_left_out
from dote.formats.tabular.headers import columns_for
from dote.formats.tabular.line_kinds import STATISTIC, TOTAL
from dote.formats.tabular.row_filter import rows_of
from dote.formats.tabular.table import Layout, Table

log = logging.getLogger(__name__)
_TOTAL = re.compile(rf"(?i)(?:.* )?(?:{TOTAL})(?: ?:| (?:in|out|traffic|ingress|egress|sent|received|\(.*\)))?")
_STATISTIC = re.compile(rf"(?i)(?:{STATISTIC}) ?:?")
_ROWS_AT_EACH_END = 2_000  # a longer table is searched only if these have a total


def is_total(label: str) -> bool:
    return len(label) < 80 and _TOTAL.fullmatch(label) is not None


def is_statistic(label: str) -> bool:
    """Whether the label is a word such as Sum or Max, which may also be the name of a node."""
    return _STATISTIC.fullmatch(label) is not None


def without_totals(table: Table, layout: Layout) -> Table:
    """Leave out the rows of totals, with a warning. A row between two nodes is kept, whatever their names."""
    if not layout.kind or len(table) < 2:
        return table
    roles = "source", "target", "pair", "time", "date"
    named = {role: found[0] for role in roles if (found := columns_for(table.headers, role))}
    if len(table) > 2 * _ROWS_AT_EACH_END:
        rows = np.r_[:_ROWS_AT_EACH_END, len(table) - _ROWS_AT_EACH_END : len(table)]
        columns = list(table.columns)
        for i in {0, *named.values()}:
            columns[i] = pa.chunked_array(
                columns[i][:_ROWS_AT_EACH_END].chunks + columns[i][-_ROWS_AT_EACH_END:].chunks
            )
        if not _totals(replace(table, columns=columns, row_numbers=table.row_numbers[rows]), named, layout)[0].any():
            return table
    is_left_out, labels = _totals(table, named, layout)
    if not is_left_out.any() or is_left_out.all():
        return table
    places = first_few(str(number) for number in table.row_numbers[is_left_out].tolist())
    note_left_out(table.file, "the rows of totals")
    log.warning(
        "%s, %s %s: left out as totals (%s)", table.file, table.row_word, places, first_few(labels) or "no nodes"
    )
    return rows_of(table, ~is_left_out)


def _totals(table: Table, named: dict[str, int], layout: Layout) -> tuple[Bools, list[str]]:
    """Mark the rows of totals, and list their labels."""
    is_node = layout.is_node or (lambda _: False)
    ends = [named[role] for role in ("source", "target") if role in named]
    none = np.zeros(len(table), dtype=bool)
    total, statistic, empty, labels = {}, {}, {}, []
    for column in {0, *named.values()}:
        is_text = table.columns[column].type in (pa.string(), pa.large_string())
        texts, codes = table.distinct(column) if is_text else (["?"], none.astype(np.int8))
        are_totals = np.array([is_total(text) and not is_node(text) for text in texts])
        are_statistics = np.array([is_statistic(text) and not is_node(text) for text in texts])
        total[column], statistic[column] = are_totals[codes], are_statistics[codes]
        empty[column] = np.array([text in ("", "-") for text in texts])[codes]
        labels += [shown(text) for text, is_label in zip(texts, are_totals | are_statistics, strict=True) if is_label]
    found = none.copy()
    if len(ends) < 2:  # the first column holds times, or the nodes of a matrix
        for column in total:
            found |= total[column] | (statistic[column] & (column in (named.get("time"), named.get("date"))))
        return found, labels
    one, other = ends
    for column in total:
        label = total[column] | statistic[column]
        if column in ends:
            opposite = other if column == one else one
            found |= label & (empty[opposite] | total[opposite] & total[column])
            found |= total[column] & (layout.is_node is not None)
        else:
            found |= label & (empty[one] | empty[other] | (column in named.values() and layout.kind == "demands"))
    # ClickHouse writes its totals with no nodes, after an empty line.
    if table.row_word == "line" and table.row_numbers[-1] == table.row_numbers[-2] + 2 and layout.kind == "demands":
        found[-1] |= empty[one][-1] and empty[other][-1]
    return found, labels
