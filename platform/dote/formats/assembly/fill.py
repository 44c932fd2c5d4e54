"""Putting values in their cells of a trace, and merging duplicates."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dote.core.arrays import Bools, Floats, Ints, starts_of
from dote.core.errors import InputError
from dote.formats.assembly.file_demands import FileDemands
from dote.formats.settings import ReadSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Placed:
    """A part whose values have their rows and columns in the trace."""

    part: FileDemands
    rows: Ints
    columns: Ints  # -1 for the diagonal, and for pairs with no path


@dataclass(frozen=True, eq=False)
class Entries:
    """Single values, each with its cell in rows × pairs."""

    cells: Ints
    values: Floats
    series: Ints | None  # values of one cell are duplicates only where these are equal
    origin: Callable[[int], str]  # an entry's file and place


def filled(
    path: str, placed: list[Placed], shape: tuple[int, int], options: ReadSettings, cell_name: Callable[[int], str]
) -> Floats:
    """Build matrices × pairs. A row that only one part has is copied whole; other cells are checked for duplicates."""
    first = placed[0]
    if len(placed) == 1 and first.part.demand_bps.shape == shape:
        is_in_order = (first.rows == np.arange(shape[0])).all() and (first.columns == np.arange(shape[1])).all()
        if is_in_order:
            return first.part.demand_bps
    demand_bps = np.zeros(shape, dtype=np.result_type(*{item.part.demand_bps.dtype for item in placed}))
    claims = np.bincount(np.concatenate([item.rows for item in placed]), minlength=shape[0])
    shared: list[Ints | None] = []
    for item in placed:
        if item.part.is_wide:
            kept = np.flatnonzero(item.columns >= 0)
            is_own = (claims[item.rows] == 1) & (len(np.unique(item.columns[kept])) == len(kept))
            own = np.flatnonzero(is_own)
            demand_bps[np.ix_(item.rows[own], item.columns[kept])] = item.part.demand_bps[np.ix_(own, kept)]
        shared.append(np.flatnonzero(~is_own) if item.part.is_wide else None)
    entries, target = entries_of(placed, shape[1], shared), demand_bps.reshape(-1)
    is_taken = np.zeros(len(target), dtype=bool)
    is_taken[entries.cells] = True
    if len(entries.cells) == np.count_nonzero(is_taken):
        target[entries.cells] = entries.values
        return demand_bps
    cells, _, values = merged(path, entries, options.duplicates, cell_name)
    put_sums(path, target, cells, values)
    return demand_bps


def entries_of(placed: list[Placed], width: int, wide_rows: list[Ints | None] | None = None) -> Entries:
    """List the values that have a pair. `wide_rows` are the rows to take from each wide part; by default all."""
    cells, values, series, origins = [], [], [], []
    has_series = any(item.part.series is not None for item in placed)
    for item, rows in zip(placed, wide_rows or [None] * len(placed), strict=True):
        part, kept = item.part, np.flatnonzero(item.columns >= 0)
        if part.is_wide:
            rows = np.arange(len(item.rows)) if rows is None else rows
            cells.append((item.rows[rows, None] * width + item.columns[kept]).ravel())
            values.append(part.demand_bps[np.ix_(rows, kept)].ravel())
        else:
            rows, taken = kept, slice(None) if len(kept) == len(item.columns) else kept  # a slice copies nothing
            cells.append(item.rows[taken] * width + item.columns[taken])
            values.append(part.demand_bps[taken])
        if has_series:
            own = np.zeros(len(kept), np.int64) if part.series is None else part.series[kept]
            series.append(np.tile(own, len(rows)) if part.is_wide else own)
        origins.append((part, rows, kept))
    starts = starts_of(np.array([len(some) for some in cells]))

    def origin(entry: int) -> str:
        which = int(np.searchsorted(starts, entry, side="right")) - 1
        (part, rows, columns), offset = origins[which], entry - starts[which]
        row, column = divmod(offset, len(columns)) if part.is_wide else (offset, offset)
        return f"{part.file}, {part.place(int(rows[row]), int(columns[column]))}"

    return Entries(np.concatenate(cells), np.concatenate(values), np.concatenate(series) if series else None, origin)


def merged(path: str, entries: Entries, how: str | None, cell_name: Callable[[int], str]) -> tuple[Ints, Ints, Floats]:
    """Merge duplicates as `how` says. Return the cells in order, with their series and values."""
    if entries.series is None:
        order, series = np.argsort(entries.cells, kind="stable"), np.zeros(len(entries.cells), np.int64)
    else:
        order = np.lexsort((entries.series, entries.cells))
        series = entries.series[order]
    cells, values = entries.cells[order], entries.values[order].astype(np.float64)
    is_first = firsts_of(cells, series)
    if is_first.all():
        return cells, series, values
    if how is None and (differs := ~is_first[1:] & (values[1:] != values[:-1])).any():
        at = int(differs.argmax())
        one, other = (entries.origin(int(entry)) for entry in order[at : at + 2])
        advice = "Set duplicates= to sum, mean, max, first or last, or resample= for rows that are finer than interval="
        raise InputError(f"{other}: {cell_name(int(cells[at]))} has another value already, in {one}. {advice}")
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(cells))
    with np.errstate(over="ignore"):
        match how:
            case "sum" | "mean":
                values = np.add.reduceat(values, firsts) / (counts if how == "mean" else 1)
            case "max":
                values = np.maximum.reduceat(values, firsts)
            case _:
                values = values[firsts + (counts - 1 if how == "last" else 0)]
    outcome = f"duplicates={how} merges them" if how else "as they are equal, they count once"
    log.warning("%s: %d values repeat a pair and a time; %s", path, len(cells) - len(firsts), outcome)
    return cells[firsts], series[firsts], values


def put_sums(path: str, target: Floats, cells: Ints, values: Floats) -> None:
    """Write the sum of each cell's values. The cells are in order."""
    firsts = np.flatnonzero(firsts_of(cells))
    with np.errstate(over="ignore"):
        sums = np.add.reduceat(values, firsts)
    if not sums.max(initial=0) <= np.finfo(target.dtype).max:
        raise InputError.at(path, None, "repeated demands add up to an infinite one")
    target[cells[firsts]] = sums


def firsts_of(*keys: NDArray[Any]) -> Bools:
    """Mark where each run of equal keys starts."""
    is_first = np.ones(len(keys[0]), dtype=bool)
    is_first[1:] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return is_first
