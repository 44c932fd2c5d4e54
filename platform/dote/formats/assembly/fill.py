"""Putting values in their cells of a trace, and merging duplicates."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Floats, Ints, starts_of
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
    cells, values, origins = [], [], []
    for item in placed:
        kept = np.flatnonzero(item.columns >= 0)
        columns, source = item.columns[kept], item.part.demand_bps
        if item.part.is_wide:
            is_own = (claims[item.rows] == 1) & (len(np.unique(columns)) == len(columns))
            own, shared = np.flatnonzero(is_own), np.flatnonzero(~is_own)
            demand_bps[np.ix_(item.rows[own], columns)] = source[np.ix_(own, kept)]
            cells.append((item.rows[shared, None] * shape[1] + columns).ravel())
            values.append(source[np.ix_(shared, kept)].ravel())
            origins.append((item.part, shared, kept))
        else:
            cells.append(item.rows[kept] * shape[1] + columns)
            values.append(source[kept])
            origins.append((item.part, kept, kept))
    starts = starts_of(np.array([len(some) for some in cells]))

    def origin(entry: int) -> str:
        which = int(np.searchsorted(starts, entry, side="right")) - 1
        (part, rows, columns), offset = origins[which], entry - starts[which]
        row, column = divmod(offset, len(columns)) if part.is_wide else (offset, offset)
        return f"{part.file}, {part.place(int(rows[row]), int(columns[column]))}"

    def clash(one: int, other: int, cell: int) -> InputError:
        advice = "Set duplicates= to sum, mean, max, first or last"
        return InputError(f"{origin(other)}: {cell_name(cell)} has another value already, in {origin(one)}. {advice}")

    _put(path, demand_bps.reshape(-1), np.concatenate(cells), np.concatenate(values), options, clash)
    return demand_bps


def _put(
    path: str,
    target: Floats,
    cells: Ints,
    values: Floats,
    options: ReadSettings,
    clash: Callable[[int, int, int], InputError],
) -> None:
    """Write the values, and merge those that share a cell."""
    is_taken = np.zeros(len(target), dtype=bool)
    is_taken[cells] = True
    if not (repeats := len(cells) - np.count_nonzero(is_taken)):
        target[cells] = values
        return
    order = np.argsort(cells, kind="stable")
    cells, values = cells[order], values[order].astype(np.float64)
    is_repeat = np.concatenate([[False], cells[1:] == cells[:-1]])
    if options.duplicates is None and (differs := is_repeat[1:] & (values[1:] != values[:-1])).any():
        at = int(differs.argmax())
        raise clash(int(order[at]), int(order[at + 1]), int(cells[at]))
    firsts = np.flatnonzero(~is_repeat)
    counts = np.diff(firsts, append=len(cells))
    with np.errstate(over="ignore"):
        match options.duplicates:
            case "sum" | "mean":
                merged = np.add.reduceat(values, firsts) / (counts if options.duplicates == "mean" else 1)
            case "max":
                merged = np.maximum.reduceat(values, firsts)
            case _:
                merged = values[firsts + (counts - 1 if options.duplicates == "last" else 0)]
    if merged.max() > np.finfo(target.dtype).max:
        raise InputError.at(path, None, "repeated demands add up to an infinite one")
    target[cells[firsts]] = merged
    how = f"duplicates={options.duplicates} merges them" if options.duplicates else "as they are equal, they count once"
    log.warning("%s: %d values repeat a pair and a time; %s", path, repeats, how)
