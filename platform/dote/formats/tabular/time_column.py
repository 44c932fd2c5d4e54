"""Which column of a table of demands holds the times, if any does."""

from __future__ import annotations

import logging
import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from dote.core.arrays import Ints
from dote.core.errors import InputError, first_few
from dote.formats.files.text import shown
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import is_chosen, parse_header
from dote.formats.tabular.table import Table
from dote.formats.tabular.times import table_times, time_in_name

log = logging.getLogger(__name__)
# These match a header's key, which has no capitals, spaces or punctuation.
_COUNTS_TIME = re.compile(
    r".*(time|epoch|step|slot|interval|period|snapshot|matrix|hour|minute|second).*"
    r"|(tm|t|sec|min|week|month|sample|round|iter|iteration|tick|frame|bin|window)s?(id|idx|index|no|num|number)?"
)
_INDEX = re.compile(r"|unnamed:0|index|idx|indexlevel0|[ikn]")  # of rows or of matrices
_NAMES_ROWS = re.compile(r"(demand|flow|row|pair|od|record|lsp)?(id|name|label|key|no|nr|num|number)|row|uuid")
_CLASS = re.compile(
    r"(.*class|prio|priority|[cqt]os|dscp|queue|vlan|vrf|vpn|proto|protocol|port|asn?|type|service|customer|tenant)(id)?"
)
_DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?![.\d])|\d:\d\d(?![:\w]*[a-f])|^(19|20)\d\d[01]\d[0-3]\d")
_EPOCH = re.compile(r"1\d{9}(\d{3}){0,3}(\.\d+)?")
_NUMBER = re.compile(r"[0-9]{1,19}(\.[0-9]+)?")
_LEAST_EPOCH_S = 10**8
_ADVICE = "Name the column of times with columns.time=, or set columns.time=none if the table is one matrix"


@dataclass(frozen=True)
class TimeColumns:
    """The column of times, and that of dates if it is another one."""

    time: int | None = None
    date: int | None = None
    is_named: bool = True  # by its header or by a key, and not just taken for its place

    def read(self, table: Table, options: ReadSettings, pairs: Ints | None = None) -> Ints | None:
        if self.time is None:
            return None
        try:
            return table_times(table, self.time, options, self.date, pairs)
        except InputError as error:
            if self.is_named or "is not a time" not in str(error):
                raise
            raise InputError(f"{error}. {_ADVICE}") from None


def time_columns(
    table: Table, taken: Collection[int | None], options: ReadSettings, pairs: Ints | None = None
) -> TimeColumns:
    """Find the times among the columns that are not taken. `pairs` numbers the pair of each row of a long table."""
    if is_chosen(table.headers, "time"):
        time, date = table.find("time"), table.find("date")
        return TimeColumns(time, None if time is None or date in taken else date)
    spare = sorted(set(range(len(table.headers))).difference(taken))
    rest = replace(table, headers=[table.headers[i] for i in spare])
    time, date = rest.find("time"), rest.find("date")
    if time is not None:
        return TimeColumns(spare[time], None if date in (None, time) else spare[date or 0])
    if not spare:
        return TimeColumns()
    if len(spare) == 1 and pa.types.is_timestamp(table.columns[spare[0]].type):
        return TimeColumns(spare[0], is_named=False)
    if spare == [0] and (pairs is None or _first_may_be_time(table, pairs)):
        return TimeColumns(0, is_named=False)
    timelike = [column for column in spare if _looks_like_time(table, column)]
    if pairs is not None and not timelike and _is_one_matrix(table, spare, pairs, options):
        return TimeColumns()
    names = first_few(shown(table.headers[column]) for column in timelike or spare)
    cause = f"no column is named time, and {names} may {'hold the times' if timelike else 'tell matrices apart'}"
    raise InputError.at(table.file, "header", f"{cause}. {_ADVICE}")


def _first_may_be_time(table: Table, pairs: Ints) -> bool:
    """Whether the first column of a long table, whose name is not a usual one, is to be read as times.

    Numbers could as well be ids or classes of traffic. They need a name that says that they count time, or else to
    group the rows into one matrix after another.
    """
    key, (texts, codes) = parse_header(table.headers[0]).key, table.distinct(0)
    names_rows = bool(_NAMES_ROWS.fullmatch(key)) or table.headers[0] == "#"
    if _holds_dates(table, 0) or _COUNTS_TIME.fullmatch(key):
        return True
    if _CLASS.fullmatch(key):
        return False
    if not all(map(_NUMBER.fullmatch, texts)):
        return not names_rows
    numbers = np.array(list(map(float, texts)))
    if numbers.min() >= _LEAST_EPOCH_S and not names_rows:
        return True
    if len(texts) == len(table):
        is_series = len(table) > 1 and not names_rows and (pairs == pairs[0]).all()
    else:
        is_series = _INDEX.fullmatch(key) or (np.diff(numbers[codes]) >= 0).all()
    if is_series and not _INDEX.fullmatch(key):
        message = "%s: its first column, %s, is read as the times. If it is not, set columns.time="
        log.warning(message, table.file, shown(table.headers[0]))
    return bool(is_series)


def _is_one_matrix(table: Table, spare: list[int], pairs: Ints, options: ReadSettings) -> bool:
    """Whether the file's name has the time, or else each pair comes once and the other columns just label the rows."""
    if time_in_name(table.file, options) is not None:
        return True
    keys = [parse_header(table.headers[column]).key for column in spare]
    are_labels = all(_NAMES_ROWS.fullmatch(key) or _INDEX.fullmatch(key) for key in keys)
    is_numbered = spare == [0] and len(table.distinct(0)[0]) == len(table)
    return (are_labels or is_numbered) and len(np.unique(pairs)) == len(table)


def _looks_like_time(table: Table, column: int) -> bool:
    key = parse_header(table.headers[column]).key
    is_epoch = not _NAMES_ROWS.fullmatch(key) and _EPOCH.fullmatch(table.first_text(column)[:100])
    return bool(_COUNTS_TIME.fullmatch(key) or is_epoch) or _holds_dates(table, column)


def _holds_dates(table: Table, column: int) -> bool:
    cell = table.first_text(column)[:100]
    return cell.count(".") != 3 and bool(_DATE.search(cell))  # an IPv4 address is no date
