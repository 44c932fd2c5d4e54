"""Joining the demands of several files, called parts, into one trace."""

from __future__ import annotations

import logging
import re
from copy import copy
from dataclasses import replace

import numpy as np

from dote.core.arrays import Bools, fingerprint, iso, starts_of
from dote.core.errors import InputError, first_few
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.fill import Placed, filled
from dote.formats.assembly.periods import adds_finer_volumes, row_for_row
from dote.formats.assembly.resample import resampled, resampling
from dote.formats.files import limits
from dote.formats.files.sources import Source
from dote.formats.reading import note, note_left_out
from dote.formats.settings import ReadSettings
from dote.formats.tabular.times import DEFAULT_INTERVAL_S, DEFAULT_START, LAST_S, start_s, time_in_name
from dote.formats.tabular.units import duration_option
from dote.formats.tabular.zones import note_key_zone
from dote.network.topology import Topology, natural_order
from dote.traffic.trace import Matrices

log = logging.getLogger(__name__)
_SPLIT_ORDER = {"train": "0", "val": "1", "valid": "1", "validation": "1", "test": "2"}


def assemble(path: str, parts: list[FileDemands], context: ReadContext) -> Matrices:
    topology, options = context.topology, context.options
    parts = sorted(_without_design_matrices(parts), key=lambda part: _file_order(part.file))
    interval_s = duration_option("interval", options.interval) or _stated_interval_s(parts)
    parts = _timed_by_name(path, parts, interval_s, options)
    if any(part.times_s is None for part in parts):
        if options.resample and not all(part.file in context.units.volumes for part in parts):
            log.warning("%s: has no times, so resample= does not apply to it", path)
        parts, interval_s = _timed(path, _without_copies(parts), interval_s, options), interval_s or DEFAULT_INTERVAL_S
        context = copy(context)  # these times are the starts of whole intervals, whatever the keys say
        context.options = options = replace(options, resample=None, stamped="start")
    elif len(parts) > 1 and (options.duplicates == "sum" or options.resample):
        parts = _without_timed_copies(parts)
    plan = None
    if options.resample or adds_finer_volumes(path, parts, interval_s, context):
        plan = resampling(path, parts, interval_s, context)
        interval_s, times_s = plan.interval_s, np.unique(plan.starts_s(np.concatenate(plan.parts_s)))
        rows = [np.searchsorted(times_s, plan.starts_s(part_s)) for part_s in plan.parts_s]
    else:
        parts, interval_s, times_s, rows = row_for_row(path, parts, interval_s, context)
    limits.check_count(path, len(times_s) * len(topology.pairs), limits.MAX_VALUES, "values (matrices × pairs)")
    placed = [
        Placed(part, part_rows, topology.pair_index[part.ends[:, 0], part.ends[:, 1]])
        for part, part_rows in zip(parts, rows, strict=True)
    ]
    is_gap = np.zeros(len(times_s), dtype=bool)
    placed = [_checked(item, topology, options, is_gap) for item in placed]
    _report_diagonal(path, parts)
    times = times_s.astype("datetime64[s]")

    def pair_name(column: int) -> str:
        return ">".join(topology.named(topology.pairs[[column]])[0])

    def cell_name(cell: int) -> str:
        row, column = divmod(cell, len(topology.pairs))
        return f"{pair_name(column)} at {iso(times[row])}"

    if plan:
        demand_bps = resampled(path, placed, times_s, plan, context, pair_name)
    else:
        demand_bps = filled(path, placed, (len(times), len(topology.pairs)), options, cell_name)
    if is_gap.any():
        log.warning("%s: %d matrices have empty cells, and become gaps", path, is_gap.sum())
        demand_bps[is_gap] = 0
    return Matrices(times, demand_bps, interval_s)


def _without_design_matrices(parts: list[FileDemands]) -> list[FileDemands]:
    trace = [part for part in parts if not part.is_beside_links]
    if trace and (left_out := [part.file for part in parts if part.is_beside_links]):
        log.warning("%s: the demands in the network's own file are left out of the trace", first_few(left_out))
        for file in left_out:
            note_left_out(file, "its demands, as other files hold a trace")
    return trace or parts


def _file_order(file: str) -> list[tuple[list[tuple[int, str]], str]]:
    """Return a sort key that puts 2.hist before 10.hist, and train before test."""
    return [natural_order(step) for step in _with_splits_numbered(file).split("/")]


def _with_splits_numbered(file: str) -> str:
    return re.sub(r"[A-Za-z]+", lambda word: _SPLIT_ORDER.get(word[0].lower(), word[0]), file)


def _stated_interval_s(parts: list[FileDemands]) -> int | None:
    stated = {part.interval_s: part.file for part in parts if part.interval_s}
    if len(stated) > 1:
        (one_s, one), (other_s, other), *_ = stated.items()
        raise InputError.at(other, None, f"its interval is {other_s} s, and that of {one} is {one_s} s. Set interval=")
    return next(iter(stated), None)


def _timed_by_name(
    path: str, parts: list[FileDemands], interval_s: int | None, options: ReadSettings
) -> list[FileDemands]:
    """Take the times from the files' names, where each file holds one matrix and no time."""
    if options.start or any(part.times_s is not None or (part.is_wide and len(part.demand_bps) > 1) for part in parts):
        return parts
    times_s = [time_s for part in parts if (time_s := time_in_name(part.file, options)) is not None]
    # Names that are moments apart say when the files were made.
    if len(times_s) < len(parts) or (np.diff(sorted(times_s)) < (interval_s or 60) / 2).any():
        return parts
    log.info("%s: the times are taken from the names of the files", path)
    for part in parts:
        note(part.file, "its time is taken from its name")
        note_key_zone(part.file, options)
    timed = zip(parts, times_s, strict=True)
    return [replace(part, times_s=np.full(len(part.demand_bps), time_s)) for part, time_s in timed]


def _without_copies(parts: list[FileDemands]) -> list[FileDemands]:
    """Drop repeated files that have no times, such as an archive beside its unpacked files."""
    kept: dict[tuple[str, ...], FileDemands] = {}
    for part in parts:
        is_series = part.is_wide and len(part.demand_bps) > 1
        splits = [word for word in re.findall(r"[a-z]+", part.file.lower()) if word in _SPLIT_ORDER]
        name = Source(part.file, b"").base_name
        key = (name, *splits[-1:], fingerprint(part.demand_bps)) if is_series else (part.file,)
        if kept.setdefault(key, part) is not part:
            _report_copy(part, kept[key])
    return list(kept.values())


def _without_timed_copies(parts: list[FileDemands]) -> list[FileDemands]:
    """Drop a file that repeats one of the same name, as x.csv.gz does beside x.csv, since their values would add up."""
    kept: list[FileDemands] = []
    firsts: dict[str, FileDemands] = {}
    for part in parts:
        assert part.times_s is not None
        series = [] if part.series is None else [part.series]
        first = firsts.setdefault(fingerprint(part.demand_bps, part.ends, part.times_s, *series), part)
        is_copy = first is not part and np.count_nonzero(part.demand_bps) > 1
        if is_copy and Source(part.file, b"").base_name == Source(first.file, b"").base_name:
            _report_copy(part, first)
            continue
        if is_copy:
            log.warning("%s: has the same demands and times as %s. If it is a copy, remove it", part.file, first.file)
        kept.append(part)
    return kept


def _report_copy(part: FileDemands, original: FileDemands) -> None:
    log.warning("%s: is a copy of %s, and is left out", part.file, original.file)
    note_left_out(part.file, "all of it, as a copy of another file")


def _timed(path: str, parts: list[FileDemands], interval_s: int | None, options: ReadSettings) -> list[FileDemands]:
    """Give the parts times, one part after another."""
    if timed := [part.file for part in parts if part.times_s is not None]:
        untimed = next(part.file for part in parts if part.times_s is None)
        raise InputError.at(untimed, None, f"has no times, so it cannot be joined to {timed[0]}, which has")
    if not (interval_s and options.start):
        message = "%s: has no times, so the matrices are taken to be %d s apart (interval=), from %s (start=)"
        log.warning(message, path, interval_s or DEFAULT_INTERVAL_S, options.start or DEFAULT_START)
    if len({re.sub(r"[0-9]+", "0", _with_splits_numbered(part.file)) for part in parts}) > 1:
        log.warning("%s: its files are joined in the order %s", path, first_few(part.file for part in parts))
    step_s, first_s = interval_s or DEFAULT_INTERVAL_S, start_s(options)
    for part in parts:
        note(part.file, f"it has no times, so matrices are {step_s} s apart from {iso(np.datetime64(first_s, 's'))}")
    firsts = starts_of(np.array([len(part.demand_bps) if part.is_wide else 1 for part in parts]))
    if first_s + int(firsts[-1]) * step_s > LAST_S:
        raise InputError.at(path, None, "its matrices would run past the year 2200. Check interval= and start=")
    return [
        replace(part, times_s=first_s + step_s * (first + np.arange(len(part.demand_bps)) * part.is_wide))
        for part, first in zip(parts, firsts[:-1], strict=True)
    ]


def _checked(item: Placed, topology: Topology, options: ReadSettings, is_gap: Bools) -> Placed:
    """Refuse bad values and demand with no path, turn empty cells into zeros, and mark the gaps that they make."""
    part, values = item.part, item.part.demand_bps
    is_between_nodes = part.ends[:, 0] != part.ends[:, 1]
    if not (values.min() >= 0 and values.max() < np.inf):
        if (is_bad := ((values < 0) | np.isinf(values)) & is_between_nodes).any():
            raise _error(part, is_bad, f"the demand is {'negative' if values[is_bad][0] < 0 else 'infinite'}")
        is_empty = np.isnan(values) & is_between_nodes
        if is_empty.any() and options.empty_cells is None:
            cause = "the demand is empty or NaN. Set empty_cells=zero, or empty_cells=gap to leave its matrix out"
            raise _error(part, is_empty, cause)
        if options.empty_cells == "gap":
            is_gap[item.rows[is_empty.any(axis=1) if part.is_wide else is_empty]] = True
        elif is_empty.any():
            log.warning("%s: %d empty or NaN demands are read as zero", part.file, is_empty.sum())
        values = np.nan_to_num(values, nan=0.0)
    if (has_no_path := (item.columns < 0) & is_between_nodes).any() and (stranded := (values > 0) & has_no_path).any():
        pairs = topology.named(np.unique(part.ends[stranded.any(axis=0) if part.is_wide else stranded], axis=0))
        is_one_way = any(link[::-1] not in topology.link_index for link in topology.link_index)
        hint = ". Some links are one-way; mirror=true adds their reverse" if is_one_way else ""
        raise _error(part, stranded, f"there is demand and no path for {first_few(map('>'.join, pairs))}{hint}")
    return replace(item, part=replace(part, demand_bps=values))


def _error(part: FileDemands, is_at_fault: Bools, cause: str) -> InputError:
    index = np.unravel_index(is_at_fault.argmax(), is_at_fault.shape)
    return InputError.at(part.file, part.place(int(index[0]), int(index[-1])), cause)


def _report_diagonal(path: str, parts: list[FileDemands]) -> None:
    files = [part.file for part in parts if (part.demand_bps[..., part.ends[:, 0] == part.ends[:, 1]] > 0).any()]
    for file in files:
        note_left_out(file, "demand from a node to itself")
    if files:
        log.warning("%s: demand from a node to itself crosses no link, and is dropped", path)
