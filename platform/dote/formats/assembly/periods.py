"""The period that each row covers: which end of it the time marks, and what a volume is divided by."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from dote.core.arrays import Ints
from dote.core.errors import InputError
from dote.formats.assembly.clock import has_finer_rows, regular_step_s, snap_to_interval, typical_step_s
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.fill import firsts_of
from dote.formats.files import limits
from dote.formats.reading import note
from dote.formats.settings import ReadSettings
from dote.formats.tabular.times import DEFAULT_INTERVAL_S
from dote.formats.tabular.units import PER_INTERVAL, Unit

log = logging.getLogger(__name__)


def marks_end(part: FileDemands, options: ReadSettings) -> bool:
    return (options.stamped or part.stamped) == "end"


def row_for_row(
    path: str, parts: list[FileDemands], interval_s: int | None, context: ReadContext
) -> tuple[list[FileDemands], int | None, Ints, list[Ints]]:
    """Make a matrix of each time.

    Returns:
        The parts as rates; the interval, if it is stated or volumes were divided by it; the start of each matrix;
        and for each part the row of each of its times.
    """
    options, volumes = context.options, _volumes(parts, context)
    times_s, rows = _rows_of(path, parts, interval_s, forced=options.interval is not None)
    step_s = interval_s or regular_step_s(times_s)
    for unit in volumes:
        if period_s := unit.period_s or step_s:
            least_s = int(np.diff(times_s).min()) if len(times_s) > 1 else None
            check_period(path, unit, period_s, least_s if step_s else typical_step_s(times_s) if least_s else None)
    if any(unit.period_s == PER_INTERVAL for unit in volumes):
        parts, interval_s = _as_rates(parts, step_s, context), step_s
    if any(marks_end(part, options) for part in parts):
        step_s = step_s or (typical_step_s(times_s) if len(times_s) > 1 else volumes[0].period_s if volumes else None)
        shifts_s = _shifts_to_start_s(path, parts, step_s, options)
        if step_s and len(times_s) > 2 and (last_s := times_s[-1] - times_s[-2]) < np.diff(times_s[:-1]).min():
            message = "%s: its last window ends after only %d s, so its times are uneven. End the query on a whole step"
            log.warning(message, path, last_s)
        starts_s = [times_s[own] - shift_s for own, shift_s in zip(rows, shifts_s, strict=True)]
        times_s = np.unique(np.concatenate(starts_s))
        rows = [np.searchsorted(times_s, own_s) for own_s in starts_s]
    return parts, interval_s, times_s, rows


def adds_finer_volumes(path: str, parts: list[FileDemands], interval_s: int | None, context: ReadContext) -> bool:
    """Whether duplicates=sum asks for what resample=mean does. Other rows finer than interval= need resample=."""
    options = context.options
    if not (options.interval and interval_s):
        return False
    written = [part.times_s for part in parts if part.times_s is not None]
    if not has_finer_rows(_distinct_s(written), interval_s):  # which is quicker to see than for one pair
        return False
    if not has_finer_rows(_one_series_s(parts, written), interval_s):
        return False
    cause = f"has rows that are finer than interval={options.interval}"
    if not (whole := [unit for unit in _volumes(parts, context) if unit.period_s in (PER_INTERVAL, interval_s)]):
        log.warning("%s: %s, and each goes to the nearest step. resample=mean, max or p95 joins them", path, cause)
    elif options.duplicates is None:
        raise InputError.at(path, None, f"{cause}, in {whole[0].text}. Set resample=mean to add them up")
    elif options.duplicates != "sum":
        log.warning("%s: %s, and each is read as the volume of a whole one. resample=mean adds them up", path, cause)
    return bool(whole) and options.duplicates == "sum"


def _volumes(parts: list[FileDemands], context: ReadContext) -> list[Unit]:
    """A unit for each period over which the parts count volumes."""
    units = [unit for part in parts if (unit := context.units.volumes.get(part.file))]
    return list({unit.period_s: unit for unit in units}.values())


def _distinct_s(written: list[Ints]) -> Ints:
    """Sort the times and drop repeats. Rows of one time mostly follow one another, which np.unique cannot use."""
    times_s = np.sort(np.concatenate([own_s[firsts_of(own_s)] for own_s in written]))
    return times_s[firsts_of(times_s)]


def _rows_of(path: str, parts: list[FileDemands], interval_s: int | None, forced: bool) -> tuple[Ints, list[Ints]]:
    """The trace's times, and for each part the row of each of its times."""
    written = [part.times_s for part in parts if part.times_s is not None]
    distinct_s = _distinct_s(written)
    one_series_s = distinct_s if interval_s else _one_series_s(parts, written)
    regular_s = snap_to_interval(path, distinct_s, one_series_s, interval_s, forced)
    times_s, row_of_distinct = np.unique(regular_s, return_inverse=True)
    if interval_s and len(times_s) > 2 and (step_s := np.diff(times_s).min()) > interval_s:
        log.warning("%s: its times are %d s apart or more, and the interval is %d s", path, step_s, interval_s)
    return times_s, [row_of_distinct[np.searchsorted(distinct_s, times_s)] for times_s in written]


def _one_series_s(parts: list[FileDemands], written: list[Ints]) -> Ints:
    """The times of the pair that has the most values."""
    width = np.int32(limits.MAX_NODES)
    keys = [None if part.is_wide else part.ends[:, 0] * width + part.ends[:, 1] for part in parts]
    long_keys = [key for key in keys if key is not None]
    busiest = np.bincount(np.concatenate(long_keys)).argmax() if long_keys else None
    series = [times_s if key is None else times_s[key == busiest] for times_s, key in zip(written, keys, strict=True)]
    return _distinct_s(series)


def _shifts_to_start_s(path: str, parts: list[FileDemands], step_s: int | None, options: ReadSettings) -> list[int]:
    """How far each part's times are after the start of their interval. `step_s` is the interval, if it is known."""
    if not step_s:
        if options.stamped:
            raise InputError.at(path, None, "its times do not show how far stamped=end moves them. Set interval=")
        message = "%s: its times mark the end of a window, which is taken to be %d s long (interval=)"
        log.warning(message, path, step_s := DEFAULT_INTERVAL_S)
    for part in parts:
        if marks_end(part, options):
            note(part.file, f"its times mark the end of an interval, and are moved back by {step_s} s (stamped=)")
    return [step_s if marks_end(part, options) else 0 for part in parts]


def _as_rates(parts: list[FileDemands], step_s: int | None, context: ReadContext) -> list[FileDemands]:
    """Divide the volumes that are counted per interval by its length, `step_s`."""
    rates = []
    for part in parts:
        if (unit := context.units.volumes.get(part.file)) and unit.period_s == PER_INTERVAL:
            if not step_s:
                cause = f"its unit is {unit.text}, and its times show no regular interval"
                raise InputError.at(part.file, None, f"{cause}. Set interval=, and resample=mean for flow records")
            note(part.file, f"each volume is counted over {step_s} s")
            part = replace(part, demand_bps=part.demand_bps / step_s)
        rates.append(part)
    return rates


def check_period(path: str, unit: Unit, period_s: int, step_s: int | None) -> None:
    """Warn if volumes that are read as those of `period_s` are in rows that are another time apart."""
    if step_s and step_s != period_s:
        advice = "correct interval=" if unit.period_s == PER_INTERVAL else f"its unit is {per(unit, 'interval')}"
        log.warning(
            "%s: %s is read as a volume over %d s, and the rows are %d s apart. If each covers that time, %s",
            *(path, unit.text, period_s, step_s, advice),
        )


def per(unit: Unit, period: str) -> str:
    """Spell the unit with another period."""
    return f"{unit.text.partition('/')[0] if '/' in unit.text else 'bytes'}/{period}"
