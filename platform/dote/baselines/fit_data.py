"""The training data as the baselines read it: unscaled, and without outliers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dote.baselines.fitting import FitInputs
from dote.core.arrays import Floats, Ints, fingerprint
from dote.traffic.screening import outliers
from dote.traffic.trace import Trace

_MOST_VALUES = 2**26  # in memory at once
_LEAST_TIMES = 64


@dataclass(frozen=True, eq=False)
class FitData:
    """A trace, and the indices of its target matrices for training and for validation."""

    trace: Trace
    history: int
    training: Ints
    validation: Ints
    delay: int = 0  # the intervals between a window and its target

    @classmethod
    def of(cls, inputs: FitInputs, history: int) -> FitData:
        """Keep the times whose window and matrix hold no outlier or, if that would leave none, all of them."""
        trace, split = replace(inputs.trace, scale=1.0), inputs.split
        delay = inputs.delay if history else 0
        first, last = split.training[0] - history - delay, split.validation[-1]
        faulty = first + outliers(trace.stored_total_bps[first : last + 1])
        spoilt = (faulty[:, None] - _offsets(history, delay)).ravel()
        training, validation = (np.setdiff1d(times, spoilt) for times in (split.training, split.validation))
        return cls(
            trace,
            history,
            training if len(training) else split.training,
            validation if len(validation) else split.validation,
            delay,
        )

    def latest(self) -> FitData:
        """Keep only as many of the latest training and validation times as fit in memory."""
        most = max(_LEAST_TIMES, _MOST_VALUES // len(self.trace.pairs))
        return replace(self, training=self.training[-most:], validation=self.validation[-most // 4 :])

    @cached_property
    def fingerprint(self) -> str:
        """A hash of all that a fit reads. It does not depend on tunnels, capacities or the scale."""
        rows = self._rows
        places = rows.searchsorted(self.training), rows.searchsorted(self.validation)
        return fingerprint(str((self.history, self.delay)), self.trace.pairs, self.trace.digests[rows], *places)

    @cached_property
    def demand(self) -> Floats:
        """The matrices that are read × pairs, in units of their mean demand."""
        rows = self._rows
        unit_bps = self.trace.stored_total_bps[rows].mean() / len(self.trace.pairs)
        blocks = (self.trace.take(block) / unit_bps for block in self.trace.blocks(rows))
        return np.concatenate([block.astype(np.float32) for block in blocks])

    def runs(self, times: Ints) -> Ints:
        """times × (history + 1): the rows of `demand` that hold each window, and then its matrix."""
        return np.asarray(self._rows.searchsorted(times[:, None] + _offsets(self.history, self.delay)))

    @cached_property
    def _rows(self) -> Ints:
        return np.unique(np.append(self.training, self.validation)[:, None] + _offsets(self.history, self.delay))


def _offsets(history: int, delay: int) -> Ints:
    """Return where a target's window is, counted from the target, and then 0."""
    return np.append(np.arange(-history, 0) - delay, 0)
