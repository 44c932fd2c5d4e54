"""Checking which of a dataset's matrices are plausible, and whether its latest delivery is usable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.config.registry import DataSettings
from dote.core.arrays import Bools, Floats, Ints, iso
from dote.traffic.dataset import Dataset
from dote.traffic.screening import least_mlu

DAY_S = 86400
_MONTH = np.timedelta64(31 * DAY_S, "s")
_ABSURD_FACTOR = 100  # a single matrix may be a real burst or lull, up to this
_PLAUSIBLE_MLU = 1e-5, 100
_ADVICE = "If that level is right, run `dote retrain data.new_level=true` once"


@dataclass(frozen=True, eq=False)
class Health:
    """The usable matrices of a dataset, its level of traffic, and any problem with its latest delivery."""

    usable: Bools  # matrices
    level_bps: float  # the median total of the latest month's usable matrices
    problem: str | None

    @classmethod
    def of(cls, dataset: Dataset, limits: DataSettings, usual_bps: float | None, scale: float) -> Health:
        """Check a dataset. `usual_bps` is a level that is known to be right; without it, earlier deliveries set it."""
        times, total_bps = dataset.trace.times, dataset.trace.stored_total_bps
        start, end = _latest_month(dataset)
        latest = np.flatnonzero(times >= start)
        place = f"the latest delivery ({iso(start)} to {iso(end)})"
        problem = _gaps_problem(dataset, len(latest), int((end - start).astype(np.int64)), limits)
        if limits.new_level and len(latest):
            usual_bps = float(np.median(total_bps[latest]))
        usual_bps = usual_bps or _first_level(dataset, scale)
        if usual_bps is None:
            mlu = _typical_mlu(dataset, np.arange(len(times)), scale)
            cause = f"its typical matrix fills the busiest node's links to {mlu:.3g} times their capacity"
            problem = problem or f"seems to be in the wrong unit: {cause}. Check unit= and capacity=. {_ADVICE}"
            return cls(np.ones(len(times), bool), float(np.median(total_bps)), f"{place} {problem}")
        usable = _near_level(dataset, usual_bps, limits.max_level_factor)
        if not problem and 2 * usable[latest].sum() <= len(latest):
            factor = np.median(total_bps[latest[~usable[latest]]]) / usual_bps if len(latest) else 0
            problem = f"seems to be in the wrong unit: its traffic is {factor:.3g} times the usual. {_ADVICE}"
        recent_bps = total_bps[usable & (times > end - _MONTH)]
        level_bps = float(np.median(recent_bps)) if len(recent_bps) else usual_bps
        return cls(usable, level_bps, problem and f"{place} {problem}")


def _latest_month(dataset: Dataset) -> tuple[np.datetime64, np.datetime64]:
    """Return the first and last time that the latest delivery should have covered, up to a month."""
    *earlier, end = dataset.delivery_ends
    sent = np.union1d(dataset.trace.times, dataset.empty_times)
    start = sent[0]
    if earlier:
        # An outage before it counts only up to the trace's earlier length, so a whole delivery after one passes.
        due = max(earlier[-1] + dataset.trace.interval_s, end - (earlier[-1] - sent[0]))
        start = min(sent[sent > earlier[-1]][0], due)
    return max(start, end - _MONTH), end


def _gaps_problem(dataset: Dataset, present: int, span_s: int, limits: DataSettings) -> str | None:
    expected = span_s // max(dataset.trace.interval_s, 1) + 1
    if present and present >= limits.min_coverage * expected:
        return None
    return (
        f"is mostly gaps: it has {present:,} of {expected:,} matrices, and data.min_coverage is "
        f"{limits.min_coverage:g}. Append the missing ones, or wait for the next delivery"
    )


def _first_level(dataset: Dataset, scale: float) -> float | None:
    """Return the median total of the deliveries that suit the capacities, without the latest if there are others."""
    delivery = np.searchsorted(dataset.delivery_ends, dataset.trace.times)
    parts = np.split(np.arange(len(delivery)), np.flatnonzero(np.diff(delivery)) + 1)
    plausible = [part for part in parts if _PLAUSIBLE_MLU[0] <= _typical_mlu(dataset, part, scale) <= _PLAUSIBLE_MLU[1]]
    if not plausible:
        return None
    earlier = [part for part in plausible if part is not parts[-1]]
    return float(np.median(dataset.trace.stored_total_bps[np.concatenate(earlier or plausible)]))


def _typical_mlu(dataset: Dataset, indices: Ints, scale: float) -> float:
    trace = dataset.trace
    median = indices[np.argsort(trace.stored_total_bps[indices])[len(indices) // 2 :][:1]]
    return scale * least_mlu(trace.topology, trace.take(median)[0])


def _near_level(dataset: Dataset, usual_bps: float, factor: float) -> Bools:
    """Mark the matrices near the usual level. A delivery or day that is off goes whole, quiet hours included."""
    times = dataset.trace.times
    level = np.log(dataset.trace.stored_total_bps / usual_bps)
    new_delivery = np.diff(np.searchsorted(dataset.delivery_ends, times)) > 0
    new_day = np.diff(times.astype(np.int64) // DAY_S) > 0
    off = np.maximum(abs(_run_medians(level, new_delivery)), abs(_run_medians(level, new_delivery | new_day)))
    return np.asarray((off <= np.log(factor)) & (abs(level) <= np.log(max(factor, _ABSURD_FACTOR))))


def _run_medians(values: Floats, starts_run: Bools) -> Floats:
    runs = np.split(values, np.flatnonzero(starts_run) + 1)
    return np.repeat([np.median(run) for run in runs], [len(run) for run in runs])
