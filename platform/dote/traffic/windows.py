"""Which times can be routed from a full window, and which of them train, validate and test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arguments import require_between, require_count
from dote.core.arrays import Bools, Ints
from dote.core.errors import InputError
from dote.traffic.trace import Trace

TRAINING_SHARE = 0.75
_STRETCH_TIMES = 64


def follows_gap(trace: Trace) -> Bools:
    """Return, for each matrix, whether the interval before it is missing. The first follows no gap."""
    return np.concatenate([[False], np.diff(trace.times).astype(np.int64) > trace.interval_s])


def routable(trace: Trace, history: int, start: int = 0, stop: int | None = None) -> Ints:
    """Return the indices in [start, stop) that come straight after `history` matrices with no gap."""
    gaps_so_far = np.cumsum(follows_gap(trace))
    targets = np.arange(max(start, history), len(trace) if stop is None else stop)
    return np.asarray(targets[gaps_so_far[targets] == gaps_so_far[targets - history]])


def stretches(targets: Ints, count: int, length: int = _STRETCH_TIMES) -> Ints:
    """Return `count` of the targets, or all if there are fewer, as evenly spread runs of about `length` neighbours."""
    if count >= len(targets) or not count:
        return targets[:count]
    runs = np.array_split(np.arange(count), max(1, count // length))
    skipped = np.linspace(0, len(targets) - count, 2 * len(runs) + 1)[1::2].astype(np.int64)
    return np.concatenate([targets[run + skip] for run, skip in zip(runs, skipped, strict=True)])


def runs_up_to(ends: Ints, length: int, targets: Ints) -> Ints:
    """ends × length: the neighbouring targets that lead up to each. A run that meets a gap repeats its first."""
    firsts = targets[np.concatenate([[True], np.diff(targets) != 1])]
    earliest = firsts[np.searchsorted(firsts, ends, side="right") - 1]
    return np.asarray(np.maximum(ends[:, None] + np.arange(1 - length, 1), earliest[:, None]))


def first_test_index(trace: Trace) -> int:
    return int(TRAINING_SHARE * len(trace))


@dataclass(frozen=True, eq=False)
class TimeSplit:
    """The indices of the target matrices for training and for validation. Each one's window precedes it."""

    training: Ints
    validation: Ints

    @classmethod
    def of(
        cls,
        trace: Trace,
        history: int,
        validation_share: float,
        start: int = 0,
        stop: int | None = None,
        delay: int = 0,
    ) -> TimeSplit:
        """Split [start, stop), which by default is all that comes before the test set."""
        require_count("history", history)
        require_between("validation_share", validation_share, 0, 1)
        stop = first_test_index(trace) if stop is None else stop
        targets = routable(trace, history + delay, start, stop)
        if len(targets) < 2:
            needed = f"history={history}" + f" and delay={delay}" * (delay > 0)
            raise InputError.at(
                trace.name,
                None,
                f"too short for {needed}: the {stop - start} matrices for training, of {len(trace)} in all, "
                f"hold {len(targets)} runs of {history + delay + 1} matrices with no gap, "
                "and training needs at least 2",
            )
        held_out = min(max(1, round(validation_share * len(targets))), len(targets) - 1)
        return cls(targets[:-held_out], targets[-held_out:])

    def for_refit(self) -> Ints:
        """Return all the targets. Those of validation, being the latest, are repeated to make up about a third."""
        repeats = max(1, len(self.training) // (2 * len(self.validation)))
        return np.concatenate([self.training, np.repeat(self.validation, repeats)])
