"""Which of the columns of a table of links gives the capacity, where several or none have a usual name."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from dote.core.arrays import Bools, Floats
from dote.core.errors import InputError
from dote.formats.assembly.capacity_names import name_key, short_name, unit_in_name
from dote.formats.assembly.link_capacities import CEILINGS_BPS
from dote.formats.files.text import shown
from dote.formats.reading import note_column
from dote.formats.settings import ReadSettings
from dote.formats.tabular.headers import Headers, columns_for, has, is_chosen
from dote.formats.tabular.table import Table

log = logging.getLogger(__name__)
_MOST_COLUMNS = 8
_MOST_SEARCHED = 200
_PLAIN = "capacity", "linkcapacity", "totalcapacity", "cap", "linkspeedraw"
_COMMITTED = "commitrate", "committedrate", "cir"
_LIKE_CAPACITY = re.compile(r"(?i)capac|speed|bandw|[kmgt]bit|bps|(?<![a-z])(?:cap|bw|rate)s?(?![a-z])")
_RATE = r"[0-9] ?(?:[kKMGT](?:bits?|bps|b/s|bE|igE?)|G\b)"


@dataclass(frozen=True, eq=False)
class Capacities:
    """What a table states of its links' capacities."""

    bps: Floats  # rows; NaN where it states none
    columns: list[int]  # those that were read, the best first
    unread: str | None  # another column that may hold some that are missing


def _is_near_ceiling(bps: Floats) -> Bools:
    """Find the speeds that are the largest number of 32 bits, with a sign or without, or that number rounded."""
    return np.isin(np.round(bps), [*CEILINGS_BPS, 4_294e6, 4_295e6, 4_290e6, 2**31 - 1, 2**32])


def capacities_in(
    table: Table, read: Callable[[int], Floats], options: ReadSettings, is_sparse: bool = False
) -> Capacities:
    """Take the best column, and fill its gaps from others that agree with it on some row.

    Args:
        table: The links.
        read: Gives a column in bit/s.
        options: The keys.
        is_sparse: Whether each link has attributes of its own, so that any column that never disagrees fills gaps.
    """
    found: dict[int, Floats] = {}
    ranked = _ranked(table)
    for rank, column in enumerate(ranked):
        with suppress(*[InputError] * (rank > 0)):  # a lesser one may hold anything, such as a speed of "auto"
            if not np.isnan(values := read(column)).all() or not (rank or is_sparse):
                found[column] = values.astype(np.float64)
    _prefer_high_speed(table, found)
    bps, used = np.full(len(table), np.nan), list[int]()
    for column, values in found.items():
        is_true = (values > 0) & ~_is_near_ceiling(values)
        is_compared = is_true & (bps > 0) & ~_is_near_ceiling(bps)
        may_fill = is_sparse or not used or is_compared.any()
        is_open = (np.isnan(bps) & may_fill) | (_is_near_ceiling(bps) & is_true)
        if (differs := is_compared & ~np.isclose(bps, values, rtol=1e-2, atol=0)).any():
            _report_difference(table, int(differs.argmax()), used[0], column)
        elif (is_taken := is_open & (is_true if used else True)).any():
            _check_committed_unit(table, column, values, options)
            bps = np.where(is_taken, values, bps)
            used.append(column)
    if used:
        if len(ranked) > 1:
            read(used[0])  # so that its unit is the one on record
        note_column(table.file, "capacity", ", or else ".join(table.headers[column] for column in used))
    if (doubted := _is_near_ceiling(bps) & ~np.isin(bps, CEILINGS_BPS)).any():
        row = int(doubted.argmax())
        message = "%s, %s: %d links have a speed such as %.0f bit/s, which may be a 32-bit ceiling and not their own"
        log.warning(message, table.file, table.place(row), doubted.sum(), bps[row])
    return Capacities(bps, used, _unread(table, np.isnan(bps), used))


def _ranked(table: Table) -> list[int]:
    """List the column that `columns.capacity` names, or else all with a usual name, the best first."""
    if is_chosen(table.headers, "capacity"):
        return [table.require("capacity")]
    chosen = table.headers.chosen if isinstance(table.headers, Headers) else {}
    names, ranked = list(map(short_name, table.headers)), list[int]()
    while len(ranked) < _MOST_COLUMNS and (best := columns_for(Headers(names, chosen), "capacity")):
        ranked += best
        names = ["" if column in best else name for column, name in enumerate(names)]
    return ranked[:_MOST_COLUMNS]


def _prefer_high_speed(table: Table, found: dict[int, Floats]) -> None:
    """Let SNMP's ifHighSpeed stand for ifSpeed, which stops or wraps at 32 bits, unless it only rounds that."""
    keys = {name_key(table.headers[column]): column for column in found}
    for key in ("speed", "ifspeed") if "ifhighspeed" in keys else ():
        if key in keys:
            low, high = found[keys[key]], found[keys["ifhighspeed"]]
            is_better = (high > 0) & ~(np.abs(low - high) <= 5e5)
            found[keys["ifhighspeed"]] = np.where(is_better | np.isnan(low), high, low)
            if is_better.any():
                del found[keys[key]]


def _report_difference(table: Table, row: int, best: int, other: int) -> None:
    """Refuse to choose, unless one column is plainly the capacity or the other may be traffic."""
    one, another = (f"{shown(table.headers[c])} has {shown(table.text(c)[row].as_py())}" for c in (best, other))
    key = name_key(table.headers[best])
    if key == name_key(table.headers[other]) or not (key in _PLAIN or has([short_name(table.headers[other])], "rate")):
        cause = f"two columns both give the capacity: {one}, and {another}. Name one with columns.capacity="
        raise table.error(row, None, cause)
    message = "%s, %s: %s, and %s. The first is read as the capacity. If it is not, set columns.capacity="
    log.warning(message, table.file, table.place(row), one, another)


def _check_committed_unit(table: Table, column: int, bps: Floats, options: ReadSettings) -> None:
    """Refuse a bare committed rate that is plausible both in bit/s and in the kbit/s that inventories keep it in."""
    name = table.headers[column]
    if name_key(name) in _COMMITTED and not (options.capacity_unit or unit_in_name(name) or np.isnan(bps).all()):
        row = int(np.nanargmax(bps))
        if bps[row] < 1e9 and table.text(column)[row].as_py().partition(".")[0] == f"{bps[row]:.0f}":
            cause = "states no unit, and is often kept in kbit/s. Set capacity_unit=kbit/s or capacity_unit=bit/s"
            raise InputError.at(table.file, f"column {shown(name)}", cause)


def _unread(table: Table, is_missing: Bools, used: list[int]) -> str | None:
    """Find a column that has a number under a name like a capacity's, or a rate, where no capacity was read."""
    for column, name in enumerate(table.headers[:_MOST_SEARCHED] if is_missing.any() else []):
        with suppress(InputError):
            pattern = "[1-9]" if _LIKE_CAPACITY.search(name) else _RATE
            texts = table.text(column).filter(is_missing)
            if column not in used and pc.any(pc.match_substring_regex(texts, pattern)).as_py():
                return name
    return None
