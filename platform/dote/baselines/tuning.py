"""Choose a scheme's few settings by its mean ratio on validation times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dote.baselines.cache import cached
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.scheme import Baseline
from dote.core.arrays import Ints, fingerprint, spread
from dote.core.cache import Arrays
from dote.core.versions import code_version
from dote.routing.scores import score

_USUAL_TUNNELS = 5500  # a network with more gets fewer times in proportion, which bounds the work for one candidate
_FEWEST_TIMES = 8
_LEAST_GAIN = 1e-6  # a smaller one is rounding


@dataclass(frozen=True)
class Choice:
    """The values to try for one setting."""

    values: Sequence[float]  # in order
    first: float  # where the search starts


def tuned(
    name: str,
    inputs: FitInputs,
    choices: Mapping[str, Choice],
    build: Callable[..., Baseline],
    most_times: int = 96,
) -> FittedBaseline:
    """Return the LP scheme `build(**settings)` with the settings that validate best, which are cached."""
    count = min(max(most_times * _USUAL_TUNNELS // len(inputs.tunnels), _FEWEST_TIMES), most_times)
    times = spread(FitData.of(inputs, inputs.history).validation, count)
    read = inputs.trace.digests[times[:, None] + np.arange(-inputs.history, 1)]
    problem = inputs.objective, inputs.trace.scale, inputs.history, inputs.solver, choices
    key = fingerprint(inputs.routes_key, repr(problem), read, code_version(build.__module__))
    arrays, preparation_s = cached(inputs.cache, name, key, lambda: _validated(inputs, times, choices, build))
    settings = {label: float(arrays[label]) for label in choices}
    chosen = ", ".join(f"{label} {value:g}" for label, value in settings.items())
    note = f"{chosen}: chosen on {len(times)} validation time{'s' * (len(times) != 1)}"
    return FittedBaseline(build(**settings), preparation_s, True, note, holds_pinned=True)


def descend(choices: Mapping[str, Choice], loss: Callable[..., float]) -> dict[str, float]:
    """Move each setting in turn along its values until `loss(**settings)` rises, and repeat until none moves."""
    loss, best = cache(loss), {label: choice.first for label, choice in choices.items()}
    while True:
        before = best
        for label, choice in choices.items():
            for values in choice.values, choice.values[::-1]:
                for value in values[values.index(best[label]) + 1 :]:
                    gain = loss(**best) - loss(**best | {label: value})
                    if gain < -_LEAST_GAIN:
                        break
                    if gain > _LEAST_GAIN:
                        best = best | {label: value}
        if best == before:
            return best


def _validated(inputs: FitInputs, times: Ints, choices: Mapping[str, Choice], build: Callable[..., Baseline]) -> Arrays:
    trace, optima = inputs.trace, inputs.optima(times)
    sign = inputs.objective.sign

    def loss(**settings: float) -> float:
        scheme = build(**settings)
        scores = [
            score(inputs.objective, scheme.decide(trace.windows(block, scheme.history)), trace.take(block))
            for block in trace.blocks(times, scheme.history)
        ]
        return sign * float(np.divide(np.concatenate(scores), optima, out=np.ones(len(times)), where=optima > 0).mean())

    return {label: np.array(value) for label, value in descend(choices, loss).items()}
