"""Which times of a period are scored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.core.arrays import Floats, Ints, spread
from dote.traffic.windows import stretches

_SHORTEST_RUN = 2


@dataclass(frozen=True, eq=False)
class Sample:
    """Times to score, in runs of `run_length` neighbours."""

    times: Ints
    run_length: int = 1

    @classmethod
    def of(cls, targets: Ints, most: int, blocks: int, is_closed_loop: bool) -> Sample:
        """Take at most `most` targets: evenly spread or, for a closed loop, a run for each bootstrap block."""
        if not is_closed_loop or len(targets) <= most:
            return cls(spread(targets, most))
        runs = min(blocks, most // _SHORTEST_RUN)
        return cls(stretches(targets, runs * (most // runs), most // runs), most // runs)

    def by_run(self, series: Floats) -> Floats:
        """Return each run's mean. A run's times share their routing, so a bootstrap must draw whole runs."""
        return np.asarray(series.reshape(-1, self.run_length).mean(axis=1))
