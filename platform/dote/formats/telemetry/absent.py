"""The points that a series lacks. A server leaves out what it did not measure, so they are not zeros."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dote.core.arrays import Floats, Ints
from dote.formats.files import limits

MAX_POINTS = limits.MAX_VALUES // 20
_SAME_MOMENT_S = 30


def step_of(series_s: Sequence[Floats]) -> float | None:
    """Return the usual time between the points of a series, or None if each has only one."""
    steps_s = np.concatenate([np.diff(np.unique(times_s)) for times_s in series_s])
    return max(1.0, round(np.quantile(steps_s, 0.25, method="lower"))) if len(steps_s) else None


def absent_times(file: str, series_s: Sequence[Floats]) -> list[Floats]:
    """Return for each series, given as its sorted times, those at which another has a point and it has none.

    Examples:
        >>> [times.tolist() for times in absent_times("f", [np.array([0.0, 60, 120]), np.array([2.0, 122])])]
        [[], [62.0]]
    """
    every_s, step_s = np.unique(np.concatenate(series_s)), step_of(series_s)
    if not step_s:  # single points, taken moments apart or at different times
        firsts_s = every_s[np.append(True, np.diff(every_s) > _SAME_MOMENT_S)]
        limits.check_count(file, len(firsts_s) * len(series_s), MAX_POINTS, "points (series × times)")
        return [np.delete(firsts_s, np.searchsorted(firsts_s, own[0], "right") - 1) for own in series_s]
    if np.diff(every_s).min() >= step_s / 4:
        limits.check_count(file, len(every_s) * len(series_s), MAX_POINTS, "points (series × times)")
        return [np.setdiff1d(every_s, own) for own in series_s]
    if not _are_regular(series_s, step_s):  # records at any times lack nothing
        return [np.empty(0) for _ in series_s]
    # Raw samples: each series has its own offset within the step.
    slots = [_slots(own, every_s[0], step_s) for own in series_s]
    every = np.unique(np.concatenate(slots))
    limits.check_count(file, len(every) * len(series_s), MAX_POINTS, "points (series × times)")
    return [own[0] + step_s * (np.setdiff1d(every, at) - at[0]) for own, at in zip(series_s, slots, strict=True)]


def holes(series_s: Sequence[Floats]) -> Floats:
    """Return the first and the last missing time of each stretch in which regular series all have no point."""
    every_s, step_s = np.unique(np.concatenate(series_s)), step_of(series_s)
    if not step_s or not _are_regular(series_s, step_s):
        return np.empty((0, 2))
    before = np.flatnonzero(np.diff(every_s) > 1.5 * step_s)
    return np.stack([every_s[before] + step_s, every_s[before + 1] - step_s], axis=1)


def _are_regular(series_s: Sequence[Floats], step_s: float) -> bool:
    steps = np.concatenate([np.diff(own) for own in series_s]) / step_s
    return bool((np.abs(steps - np.round(steps)) <= 0.1).mean() >= 0.75)


def _slots(times_s: Floats, first_s: float, step_s: float) -> Ints:
    slots: Floats = np.round((times_s - times_s[0]) / step_s + (times_s[0] - first_s + 1) // step_s)
    return slots.astype(np.int64)
