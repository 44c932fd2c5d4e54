"""Finding the step of a collector's times, and rounding them to it."""

from __future__ import annotations

import logging

import numpy as np

from dote.core.arrays import Ints
from dote.formats.assembly.fill import firsts_of

log = logging.getLogger(__name__)
_ROUND_INTERVALS_S = np.array(
    [10, 15, 20, 30, *(60 * n for n in (1, 2, 3, 5, 10, 15, 20, 30)), *(3600 * n for n in (1, 2, 3, 4, 6, 12, 24))]
)
_JITTER_SHARE = 0.1
_MOST_JITTER_S = 60
_REGULAR_SHARE = 0.9
_MOVED = "%s: %d times are moved by up to %d s, to be a regular %d s apart"


def snap_to_interval(file: str, times_s: Ints, one_series_s: Ints, interval_s: int | None, forced: bool) -> Ints:
    """Move each of the sorted, distinct times to the nearest regular one, if that is close or if `forced`.

    `one_series_s` are the times of a single pair. They show the interval even where each pair has its own jitter.
    """
    if interval_s is None:
        if len(one_series_s) < 2 or _is_regular(times_s, one_series_s):
            return times_s
        interval_s = _likely_interval_s(one_series_s)
    jitter_s = _jitter_s(interval_s)
    phase_s = _phase_s(times_s, interval_s, jitter_s)
    regular_s = (times_s - phase_s + (interval_s - 1) // 2) // interval_s * interval_s + phase_s
    shifts_s = np.abs(regular_s - times_s)
    is_moved = (shifts_s > 0) & (forced | (shifts_s <= jitter_s))
    if is_moved.any():
        log.warning(_MOVED, file, is_moved.sum(), shifts_s[is_moved].max(), interval_s)
    if irregular := int(((shifts_s > 0) & ~is_moved).sum()):
        message = "%s: %d times are off the %d s interval and leave gaps. Set interval= to round them"
        log.warning(message, file, irregular, interval_s)
    return np.where(is_moved, regular_s, times_s)


def snap_to_trace(file: str, times_s: Ints, stored_s: Ints, interval_s: int) -> Ints:
    """Remove the jitter from appended times, by the interval of the stored trace that they continue."""
    shifts_s = (stored_s[-1] - times_s + interval_s // 2) % interval_s - interval_s // 2
    shifts_s[(np.abs(shifts_s) > _jitter_s(interval_s)) | np.isin(times_s, stored_s)] = 0
    if not shifts_s.any() or (np.diff(times_s + shifts_s) <= 0).any():
        return times_s
    log.warning(_MOVED, file, np.count_nonzero(shifts_s), np.abs(shifts_s).max(), interval_s)
    return np.asarray(times_s + shifts_s)


def regular_step_s(times_s: Ints) -> int | None:
    """The step of sorted, distinct times that are regular apart from gaps, or else None."""
    if len(times_s) < 2:
        return None
    step_s = int(np.diff(times_s).min())
    return step_s if not (np.diff(times_s) % step_s).any() and _is_regular(times_s, times_s) else None


def step_of_series(times_s: Ints, series: Ints, least_steps: int = 1) -> tuple[int | None, Ints]:
    """Find the step at which each series has its rows, if there is one, and return the times without their jitter.

    A series may lack rows, and may have its own offset within the step. A step that is not of whole minutes, or that
    has jitter, is believed only if it is seen `least_steps` times.
    """
    order = np.lexsort((times_s, series))
    sorted_s, is_first = times_s[order], firsts_of(series[order])
    steps_s = np.diff(sorted_s)[~is_first[1:]]
    steps_s = steps_s[steps_s > 0]
    if step_s := _exact_step_s(steps_s, least_steps):
        return step_s, times_s
    if len(steps_s) >= least_steps:
        step_s = _likely_interval_s(np.cumsum(np.append(0, steps_s)))
        shifts_s = _shifts_s(sorted_s, np.cumsum(is_first) - 1, step_s)
        if (np.abs(shifts_s) <= _jitter_s(step_s)).mean() >= _REGULAR_SHARE:
            regular_s = np.empty_like(times_s)
            regular_s[order] = sorted_s + shifts_s
            return step_s, regular_s
    # Sparse series show their step only together.
    distinct_s: Ints = np.unique(times_s)
    return _exact_step_s(distinct_s[1:] - distinct_s[:-1], least_steps), times_s


def _exact_step_s(steps_s: Ints, least_steps: int) -> int | None:
    if not len(steps_s) or (steps_s % (step_s := int(steps_s.min()))).any():
        return None
    count = np.count_nonzero(steps_s == step_s)
    is_common = count >= least_steps and (step_s in _ROUND_INTERVALS_S or count >= _REGULAR_SHARE * len(steps_s))
    return step_s if is_common or step_s % 60 == 0 else None


def _shifts_s(times_s: Ints, series: Ints, step_s: int) -> Ints:
    """The way from each time to its series' nearest step. A series' offset is a mean on the circle, or 0 if near it."""
    angles = times_s % step_s * (2 * np.pi / step_s)
    mean_angles = np.arctan2(np.bincount(series, np.sin(angles)), np.bincount(series, np.cos(angles)))
    phases_s = np.round(mean_angles * step_s / (2 * np.pi)).astype(np.int64)
    phases_s[np.abs(phases_s) <= _jitter_s(step_s)] = 0
    return np.asarray((phases_s[series] - times_s + step_s // 2) % step_s - step_s // 2)


def has_finer_rows(one_series_s: Ints, interval_s: int) -> bool:
    """Whether a pair's sorted, distinct times are mostly closer than the interval, by more than jitter explains."""
    steps_s, jitter_s = np.diff(one_series_s), _jitter_s(interval_s)
    if not len(steps_s) or typical_step_s(one_series_s) >= interval_s - 2 * jitter_s:
        return False
    offsets_s = (one_series_s - one_series_s[0] + interval_s // 2) % interval_s - interval_s // 2
    return bool(np.ptp(offsets_s) > 2 * jitter_s)


def _jitter_s(interval_s: int) -> float:
    return min(_JITTER_SHARE * interval_s, _MOST_JITTER_S)


def _is_regular(times_s: Ints, one_series_s: Ints) -> bool:
    step_s = int(np.gcd.reduce(np.diff(times_s)))
    return step_s >= _MOST_JITTER_S or step_s == typical_step_s(one_series_s)


def typical_step_s(times_s: Ints) -> int:
    """Return the lower median of the steps, since gaps only make steps longer."""
    return int(np.quantile(np.diff(times_s), 0.5, method="lower"))


def _likely_interval_s(times_s: Ints) -> int:
    step_s = typical_step_s(times_s)
    nearest_s = int(_ROUND_INTERVALS_S[np.abs(_ROUND_INTERVALS_S - step_s).argmin()])
    is_exact = len(times_s) > 10 and (np.diff(times_s) == step_s).mean() > 0.9
    return nearest_s if abs(nearest_s - step_s) <= 2 * _JITTER_SHARE * nearest_s and not is_exact else step_s


def _phase_s(times_s: Ints, interval_s: int, jitter_s: float) -> int:
    """Return the times' offset within the interval: 0, a whole minute, or else the commonest offset."""
    phases_s = times_s % interval_s
    distinct_s, counts = np.unique(phases_s, return_counts=True)
    commonest_s = int(distinct_s[counts.argmax()])
    for round_s in (interval_s, 60):
        candidate_s = round(commonest_s / round_s) * round_s
        if abs(candidate_s - commonest_s) <= jitter_s:
            return candidate_s
    return commonest_s
