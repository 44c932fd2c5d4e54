"""What an evaluation measured."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from dote.core.arrays import Floats, Ints, Times
from dote.core.errors import InputError
from dote.evaluation.scoring import Summary, ratios
from dote.objectives.settings import ObjectiveName
from dote.traffic.shards import TIME_TYPE
from dote.traffic.trace import Trace
from dote.traffic.windows import first_test_index, routable


@dataclass(frozen=True, eq=False)
class TestTimes:
    """The times on which every scheme is scored, and how many of the test set were left out for each reason."""

    __test__ = False  # not for pytest to collect
    targets: Ints
    left_out: dict[str, int]

    @classmethod
    def of(cls, trace: Trace, history: int, every: int = 1, last_seen: np.datetime64 | None = None) -> TestTimes:
        first = first_test_index(trace)
        unseen = first if last_seen is None else max(first, int(np.searchsorted(trace.times, last_seen, side="right")))
        full = routable(trace, history, unseen)
        targets = full[::every]
        left_out = {
            "seen_in_training": unseen - first,
            "no_full_window": len(trace) - unseen - len(full),
            "not_sampled": len(full) - len(targets),
        }
        if not len(targets):
            cause = (
                f"none of its {len(trace) - first} test times can be scored: {left_out['seen_in_training']} are not "
                f"after the last time that the policy saw, and {left_out['no_full_window']} do not follow "
                f"history={history} matrices with no gap"
            )
            raise InputError.at(trace.name, None, cause)
        return cls(targets, left_out)


@dataclass(frozen=True, eq=False)
class Evaluation:
    objective: ObjectiveName
    times: Times
    interval_s: int  # between scored times, where there is no gap
    optima: Floats  # times
    scores: dict[str, Floats]  # for each scheme: times
    left_out: dict[str, int]

    @cached_property
    def ratios(self) -> dict[str, Floats]:
        return {name: ratios(scores, self.optima) for name, scores in self.scores.items()}

    @cached_property
    def summaries(self) -> dict[str, Summary]:
        return {name: Summary.of(self.objective, ratio) for name, ratio in self.ratios.items()}

    def to_arrow(self) -> pa.Table:
        """time, scheme, score, optimum and ratio, with a row for each scheme and time."""
        count = len(self.scores)
        columns = {
            "time": pa.array(np.tile(self.times, count), TIME_TYPE),
            "scheme": np.repeat(list(self.scores), len(self.times)),
            "score": np.concatenate(list(self.scores.values())),
            "optimum": np.tile(self.optima, count),
            "ratio": np.concatenate(list(self.ratios.values())),
        }
        return pa.table(columns)
