"""Making one matrix for each interval from finer rows, or from records at any times."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dote.core.arrays import Floats, Ints, iso, starts_of
from dote.core.errors import InputError
from dote.formats.assembly.clock import step_of_series
from dote.formats.assembly.file_demands import FileDemands, ReadContext
from dote.formats.assembly.fill import Entries, Placed, entries_of, firsts_of, merged, put_sums
from dote.formats.assembly.periods import check_period, marks_end, per
from dote.formats.files import limits
from dote.formats.reading import note
from dote.formats.tabular.times import DEFAULT_INTERVAL_S
from dote.formats.tabular.units import PER_INTERVAL, Unit

log = logging.getLogger(__name__)
_QUANTILES = {"max": 1.0, "p95": 0.95}
# A few flow records may be evenly spaced by chance, and very many fill every second.
_LEAST_VOLUME_STEPS = 8
_LEAST_VOLUME_STEP_S = 10


@dataclass(frozen=True, eq=False)
class Resampling:
    """How rows become matrices. Rows add up within a slot, and the statistic is taken over an interval's slots."""

    how: str
    interval_s: int
    slot_s: int | None  # None for rates at irregular times, where each row counts alike
    bits: int | None  # of a volume, for each bit/s that it was read as; None for rates
    parts_s: list[Ints]  # for each part, times that lie within the periods of its rows

    def starts_s(self, times_s: Ints) -> Ints:
        return times_s // self.interval_s * self.interval_s


def resampling(path: str, parts: list[FileDemands], interval_s: int | None, context: ReadContext) -> Resampling:
    """Settle the interval and the slots from the parts' times and units."""
    how, volume = context.options.resample or "mean", _shared_volume(parts, context)
    step_s, parts_s = _step_and_times(parts, is_volume=volume is not None)
    if not interval_s:
        if not volume or how != "mean":
            raise InputError.at(path, None, f"resample={how} needs the time between matrices. Set interval=")
        interval_s = _interval_of_volumes(path, volume, step_s, parts_s)
    slot_s, bits = step_s and min(step_s, interval_s), None
    if volume:
        period_s = volume.period_s or interval_s
        if period_s == interval_s or (period_s < interval_s and (step_s or 0) <= period_s):
            slot_s, bits = _slot_of_volumes(path, volume, how, step_s, interval_s), volume.period_s or 1
        if not bits or (step_s or 0) > period_s:
            check_period(path, volume, period_s, step_s)
    if not slot_s and len(np.unique(np.concatenate(parts_s))) > 1:
        message = "%s: its rates are at irregular times, so resample=%s is over the rows that each pair has. %s"
        log.warning(message, path, how, "For flow records, read their bytes, with unit=bytes/interval")
    # A time that marks an end belongs to the second before it.
    parts_s = [times_s - marks_end(part, context.options) for part, times_s in zip(parts, parts_s, strict=True)]
    plan = Resampling(how, interval_s, slot_s, bits, parts_s)
    _report(path, parts, plan, step_s, context)
    return plan


def resampled(
    path: str, placed: list[Placed], times_s: Ints, plan: Resampling, context: ReadContext, name: Callable[[int], str]
) -> Floats:
    """Build a matrix for each of `times_s`. `name` spells the pair of a column."""
    width, duplicates = len(context.topology.pairs), context.options.duplicates
    fine_s = np.unique(np.concatenate(plan.parts_s))
    fine = [
        replace(item, rows=np.searchsorted(fine_s, own_s)) for item, own_s in zip(placed, plan.parts_s, strict=True)
    ]
    entries, ends = entries_of(fine, width), int(marks_end(placed[0].part, context.options))

    def cell_name(cell: int) -> str:
        return f"{name(cell % width)} at {iso(np.datetime64(int(fine_s[cell // width]) + ends, 's'))}"

    values: Floats
    if plan.bits and duplicates in (None, "sum"):
        if duplicates is None and len(placed) > 1:
            _refuse_overlap(entries, fine, cell_name)
        cells, series, values = entries.cells, np.zeros_like(entries.cells), entries.values.astype(np.float64)
    else:
        cells, series, values = merged(path, entries, duplicates, cell_name)
    own_s = fine_s[cells // width]
    cells = np.searchsorted(times_s, plan.starts_s(own_s)) * width + cells % width
    demand_bps = np.zeros((len(times_s), width))
    with np.errstate(over="ignore", invalid="ignore"):
        if plan.slot_s:
            values = values * (plan.bits / plan.slot_s) if plan.bits else values
            cells, values, counts = _by_slot(cells, own_s % plan.interval_s, values, plan)
            cells, values = _statistic(plan.how, cells, np.zeros_like(cells), values, counts)
        else:
            cells, values = _statistic(plan.how, cells, series, values, None)
    put_sums(path, demand_bps.reshape(-1), cells, values)
    return demand_bps


def _shared_volume(parts: list[FileDemands], context: ReadContext) -> Unit | None:
    """The unit of the parts if they hold volumes, which must all have one period."""
    units = {unit.period_s if unit else 1: unit for part in parts for unit in [context.units.volumes.get(part.file)]}
    mixed = next((part for part in parts if context.units.has_several_periods(part.file)), None)
    if mixed or len(units) > 1:
        cause = "resample= adds volumes and averages rates, so it needs all demands to be counted over one period"
        raise InputError.at((mixed or parts[-1]).file, None, f"{cause}. Convert them, or read them apart")
    return next(iter(units.values()))


def _step_and_times(parts: list[FileDemands], is_volume: bool) -> tuple[int | None, list[Ints]]:
    written, keys = [part.times_s for part in parts if part.times_s is not None], []
    for part, times_s in zip(parts, written, strict=True):
        key = part.ends.astype(np.int64) @ [limits.MAX_NODES, 1]
        key += 0 if part.series is None else part.series.astype(np.int64) * limits.MAX_NODES**2
        keys.append(np.full(len(times_s), key.min()) if part.is_wide else key)
    least_steps = _LEAST_VOLUME_STEPS if is_volume else 1
    step_s, regular_s = step_of_series(np.concatenate(written), np.concatenate(keys), least_steps)
    if is_volume and (step_s or 0) < _LEAST_VOLUME_STEP_S:
        return None, written
    return step_s, np.split(regular_s, starts_of(np.array([len(times_s) for times_s in written]))[1:-1])


def _interval_of_volumes(path: str, volume: Unit, step_s: int | None, parts_s: list[Ints]) -> int:
    times_s = np.unique(np.concatenate(parts_s))
    if volume.period_s:
        return volume.period_s
    if len(times_s) == 1:
        raise InputError.at(path, None, f"has one time, so the interval of {volume.text} is not known. Set interval=")
    if step_s and step_s >= 60:
        return step_s if (np.diff(times_s) % 60).any() else int(np.gcd.reduce(np.diff(times_s), initial=step_s))
    log.warning("%s: its rows are added up over intervals of %d s (interval=)", path, DEFAULT_INTERVAL_S)
    return DEFAULT_INTERVAL_S


def _slot_of_volumes(path: str, volume: Unit, how: str, step_s: int | None, interval_s: int) -> int:
    period_s = volume.period_s or interval_s
    if step_s and step_s < interval_s and interval_s % step_s:
        message = "%s: its rows are %d s apart, which does not divide interval=, so some matrices add up more of them"
        log.warning(message, path, step_s)
    if step_s and step_s < period_s and volume.period_s != PER_INTERVAL:
        message = "%s: its rows are %d s apart, and add up as volumes, though their unit is %s. Write %s if that is so"
        log.warning(message, path, step_s, volume.text, per(volume, "interval"))
    slot_s = interval_s if how == "mean" else period_s if period_s < interval_s else step_s and min(step_s, interval_s)
    if not slot_s or interval_s % slot_s:
        cause = f"resample={how} compares rates over equal parts of the interval, and its rows give none"
        advice = f"Set resample=mean, or a unit such as {per(volume, 'min')} to add them up by the minute first"
        raise InputError.at(path, None, f"{cause}. {advice}")
    return slot_s


def _report(path: str, parts: list[FileDemands], plan: Resampling, step_s: int | None, context: ReadContext) -> None:
    """Note what is done, and warn of intervals that the rows cover only in part."""
    rows = f"{'volumes' if plan.bits else 'rates'} {f'{step_s} s apart' if step_s else 'at irregular times'}"
    for part in parts:
        note(part.file, f"resample={plan.how} makes a matrix every {plan.interval_s} s from {rows}")
        if marks_end(part, context.options):
            note(part.file, "its times mark the end of a row's period (stamped=)")
    times_s, interval_s = np.unique(np.concatenate(plan.parts_s)), plan.interval_s
    if step_s:
        starts_s = plan.starts_s(times_s)
        is_slot = firsts_of(starts_s, (times_s - starts_s) // step_s)
        starts_s, slots = np.unique(starts_s[is_slot], return_counts=True)
        partial_s = starts_s[slots < interval_s // step_s]
    elif plan.bits and len(times_s) > 1:
        uncovered_s = np.array([times_s[0] % interval_s, -(times_s[-1] + 1) % interval_s])
        is_cut = uncovered_s > max(2 * np.quantile(np.diff(times_s), 0.99), interval_s / 10)
        partial_s = np.unique(plan.starts_s(times_s[[0, -1]])[is_cut])
    else:
        return
    if len(partial_s):
        message = "%s: %d intervals, the first at %s, have no rows for part of their time, which counts as zero"
        log.warning(message, path, len(partial_s), iso(np.datetime64(int(partial_s[0]), "s")))


def _refuse_overlap(entries: Entries, placed: list[Placed], cell_name: Callable[[int], str]) -> None:
    """Refuse a volume that two files hold alike, since exports that overlap would count it twice."""
    sizes = [(item.columns >= 0).sum() * (len(item.rows) if item.part.is_wide else 1) for item in placed]
    keys = [entries.values, entries.cells, *([] if entries.series is None else [entries.series])]
    order = np.lexsort(keys)
    files = np.repeat(np.arange(len(placed)), sizes)[order]
    is_copy = ~firsts_of(*(key[order] for key in keys)) & firsts_of(files) & (entries.values[order] > 0)
    if is_copy.any():
        one, other = (int(entry) for entry in order[is_copy.argmax() - 1 :][:2])
        cause = f"{cell_name(int(entries.cells[one]))} has the same volume in {entries.origin(one)}"
        advice = "Set duplicates=sum if both count, or duplicates=first if the files overlap"
        raise InputError(f"{entries.origin(other)}: {cause}. {advice}")


def _by_slot(cells: Ints, offsets_s: Ints, values: Floats, plan: Resampling) -> tuple[Ints, Floats, Ints]:
    """Add up the values of each cell and slot. Also return how many slots each one's interval has."""
    assert plan.slot_s
    slots = offsets_s // plan.slot_s
    order = np.lexsort((slots, cells))
    firsts = np.flatnonzero(firsts_of(cells[order], slots[order]))
    counts = -((offsets_s[order[firsts]] % plan.slot_s - plan.interval_s) // plan.slot_s)
    return cells[order[firsts]], np.add.reduceat(values[order], firsts), counts


def _statistic(how: str, cells: Ints, series: Ints, values: Floats, counts: Ints | None) -> tuple[Ints, Floats]:
    """Take the statistic for each cell and series, of its values and as many zeros as make up its count."""
    order = np.lexsort((series, cells) if how == "mean" else (values, series, cells))
    cells, values = cells[order], values[order]
    firsts = np.flatnonzero(firsts_of(cells, series[order]))
    present = np.diff(firsts, append=len(cells))
    counts = present if counts is None else np.maximum(counts[order[firsts]], present)
    if how == "mean":
        return cells[firsts], np.add.reduceat(values, firsts) / counts
    rank = _QUANTILES[how] * (counts - 1) - (counts - present)  # among the values that are present
    below, above = (
        np.where(index >= 0, values[firsts + np.maximum(index, 0).astype(np.int64)], 0.0)
        for index in (np.floor(rank), np.ceil(rank))
    )
    return cells[firsts], below + (above - below) * (rank % 1)
