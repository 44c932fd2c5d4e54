"""Marking the times at which a pair's series has no point, in whichever file its other points lie."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dote.core.arrays import Ints, iso
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.telemetry.absent import absent_times, holes


def with_absent_pairs(parts: list[FileDemands], context: ReadContext) -> list[FileDemands]:
    """Give files of series an empty value wherever a pair that any of them holds has no point."""
    timed = {i: part.times_s for i, part in enumerate(parts) if part.are_series and part.times_s is not None}
    if not timed:
        return parts
    nodes, ends = context.topology.nodes, np.concatenate([parts[i].ends for i in timed]).astype(np.int64)
    times_s, pairs = np.concatenate(list(timed.values())), ends[:, 0] * len(nodes) + ends[:, 1]
    order = np.lexsort((times_s, pairs))
    distinct, starts = np.unique(pairs[order], return_index=True)
    series_s = np.split(times_s[order].astype(np.float64), starts[1:])
    absent = absent_times(parts[min(timed)].file, series_s)
    if context.options.resample:  # which would count a step with no points at all as zero
        holes_s = holes(series_s)
        absent = [np.union1d(own, holes_s) for own in absent]
    if not len(absent_s := np.concatenate(absent).astype(np.int64)):
        return parts
    absent_ends = np.stack(np.divmod(np.repeat(distinct, list(map(len, absent))), len(nodes)), axis=1)
    # Each goes to a file that has its time.
    every_s, firsts = np.unique(times_s, return_index=True)
    files = np.repeat(list(timed), list(map(len, timed.values())))[firsts]
    owners = files[np.searchsorted(every_s, absent_s).clip(max=len(every_s) - 1)]
    return [
        _extended(part, absent_ends[is_own], absent_s[is_own], nodes) if (is_own := owners == i).any() else part
        for i, part in enumerate(parts)
    ]


def _extended(part: FileDemands, ends: Ints, times_s: Ints, nodes: Sequence[str]) -> FileDemands:
    assert part.times_s is not None
    held = len(part.demand_bps)

    def place(row: int, column: int) -> str:
        if row < held:
            return part.place(row, column)
        pair, time = ">".join(nodes[node] for node in ends[row - held]), np.datetime64(int(times_s[row - held]), "s")
        return f"pair {pair}, which has no point at {iso(time)}"

    return replace(
        part,
        demand_bps=np.append(part.demand_bps, np.full(len(ends), np.nan)),
        ends=np.concatenate([part.ends, ends.astype(part.ends.dtype)]),
        times_s=np.append(part.times_s, times_s),
        series=None if part.series is None else np.pad(part.series, (0, len(ends))),
        place=place,
    )
