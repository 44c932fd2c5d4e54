"""Choose a scheme's few settings on validation times: by its mean ratio or, under limits, in closed loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from dote.baselines.cache import cached
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.limited import Limited
from dote.baselines.scheme import Baseline
from dote.core.arrays import Floats, Ints, fingerprint, spread
from dote.core.cache import Arrays
from dote.core.versions import code_version
from dote.routing.closed_loop import run_closed_loop
from dote.routing.scores import score
from dote.traffic.windows import stretches

_USUAL_TUNNELS = 5500  # a network with more gets fewer times in proportion, which bounds the work for one candidate
_FEWEST_TIMES = 8
_LEAST_GAIN = 1e-6  # a smaller one is rounding
_LEAST_RATIO = 1e-3  # under concurrent a ratio can be 0, which has no logarithm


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
    pick = stretches if inputs.operable.reads_previous else spread
    times = pick(FitData.of(inputs, inputs.history).validation, count)
    read = inputs.trace.digests[times[:, None] + np.arange(-inputs.history - inputs.delay, 1)]
    problem = (
        inputs.objective,
        inputs.trace.scale,
        inputs.history,
        inputs.solver,
        inputs.operable,
        inputs.delay,
        choices,
    )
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
    optima, loss = inputs.optima(times), _loss_in_loop if inputs.operable.is_set else _loss
    best = descend(choices, lambda **settings: loss(build(**settings), inputs, times, optima))
    return {label: np.array(value) for label, value in best.items()}


def _loss(scheme: Baseline, inputs: FitInputs, times: Ints, optima: Floats) -> float:
    trace = inputs.trace
    scores = [
        score(inputs.objective, scheme.decide(trace.windows(block - inputs.delay, scheme.history)), trace.take(block))
        for block in trace.blocks(times, scheme.history)
    ]
    return inputs.objective.sign * float(_ratios(np.concatenate(scores), optima).mean())


def _loss_in_loop(scheme: Baseline, inputs: FitInputs, times: Ints, optima: Floats) -> float:
    """The mean logarithm of the ratio, plus the costs, with the scheme held to the limits."""
    operable = inputs.operable
    limited = Limited.of(scheme, operable, inputs.pinned_share)
    figures = run_closed_loop(limited, inputs.objective, inputs.trace, times, inputs.delay)
    congestion = inputs.objective.sign * np.log(np.maximum(_ratios(figures.score, optima), _LEAST_RATIO))
    changes = np.nan_to_num(operable.churn_cost * figures.churn + operable.rewrite_cost * figures.rewritten)
    return float((congestion + operable.stretch_cost * figures.stretch + changes).mean())


def _ratios(scores: Floats, optima: Floats) -> Floats:
    return np.asarray(np.divide(scores, optima, out=np.ones(len(scores)), where=optima > 0))
