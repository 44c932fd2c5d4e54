"""Forecasts that are linear in the window: pair by pair, or of the whole matrix.

None has a constant term, so each serves any scale of demand.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dote.baselines.fit_data import FitData
from dote.core.arrays import Floats, Ints, spread
from dote.core.cache import Arrays

MOST_NUMBERS = 250_000_000  # in a fit's largest array

_MOST_WINDOWS = 8192
_VALUES_PER_BLOCK = 2**19
_REWEIGHTINGS = 6
_LEAST_PENALTY = 1e-6
_PENALTIES = (1e-3, 1e-2, 1e-1, 1.0, 10.0, 1e3)
_COMPONENTS = 32
_TINY = 1e-12


@dataclass(frozen=True, eq=False)
class PairLinear:
    """Forecasts each pair as a weighted sum of its own window."""

    weights: Floats  # history × pairs

    def forecast(self, windows_bps: Floats) -> Floats:
        return np.asarray(np.maximum(np.einsum("bhq,hq->bq", windows_bps, self.weights), 0))


@dataclass(frozen=True, eq=False)
class Autoregressive:
    """Each pair's own lags, and a correction from the principal components of all matrices in the window."""

    weights: Floats  # history × pairs
    components: Floats  # pairs × components
    correction: Floats  # (history × components) × pairs

    def forecast(self, windows_bps: Floats) -> Floats:
        own_bps = np.einsum("bhq,hq->bq", windows_bps, self.weights)
        summary_bps = (windows_bps @ self.components).reshape(len(windows_bps), -1)
        return np.asarray(np.maximum(own_bps + summary_bps @ self.correction, 0))


def size_reason(pairs: int, history: int, *, whole_matrix: bool) -> str | None:
    inputs = history * min(_COMPONENTS, pairs) if whole_matrix else 0
    numbers = max(pairs * (history + 1) ** 2, inputs * max(pairs, inputs))
    if numbers > MOST_NUMBERS:
        return f"fits at most {MOST_NUMBERS:,} numbers, and history={history} makes {numbers:,} on this network"
    return None


def fit_linear(data: FitData, seed: int) -> Arrays:
    # Where a pair's lags are collinear or all zero, the slight penalty settles on the last value.
    return {"weights": _solve(_robust_moments(data), np.eye(data.history)[-1], _LEAST_PENALTY)}


def fit_ridge(data: FitData, seed: int) -> Arrays:
    """Fit each pair's weights, shrunk towards those that suit all pairs together."""
    moments = _robust_moments(data)
    pooled = _solve(moments.sum(axis=0, keepdims=True), np.eye(data.history)[-1], _LEAST_PENALTY)[:, 0]
    candidates = [_solve(moments, pooled, penalty) for penalty in _PENALTIES]
    errors = sum(
        np.array([np.abs(_residuals(runs, weights[:, pairs])).sum() for weights in candidates])
        for pairs, runs in _by_pair(data, data.validation)
    )
    return {"weights": candidates[int(np.argmin(errors))]}


def fit_autoregressive(data: FitData, seed: int) -> Arrays:
    from sklearn.utils.extmath import randomized_svd

    weights = fit_ridge(data, seed)["weights"]
    sample = data.demand[data.runs(spread(data.training, _MOST_WINDOWS))[:, -1]]
    # Square roots keep one large pair from taking a component for itself.
    size = np.sqrt(sample.mean(axis=0)) + 1e-3
    components = (randomized_svd(sample / size, min(_COMPONENTS, *sample.shape), random_state=seed)[2] / size).T
    (inputs, missed), (held_inputs, held_missed) = (
        _left_to_explain(data, times, weights, components) for times in (data.training, data.validation)
    )
    # A burst that no window foretells would otherwise decide the fit.
    limit = np.quantile(np.abs(missed), 0.9, axis=0)
    gram, cross = inputs.T @ inputs, inputs.T @ np.clip(missed, -limit, limit)
    diagonal = np.diag(gram.diagonal() + _TINY)
    candidates = (np.linalg.solve(gram + penalty * diagonal, cross) for penalty in _PENALTIES)
    correction = min(candidates, key=lambda each: np.abs(held_inputs @ each - held_missed).sum())
    return {"weights": weights, "components": components, "correction": correction}


def _left_to_explain(data: FitData, times: Ints, weights: Floats, components: Floats) -> tuple[Floats, Floats]:
    """times × (history × components), and times × pairs: what the pairs' own lags miss."""
    runs = data.runs(spread(times, _MOST_WINDOWS))
    missed = data.demand[runs[:, -1]]
    for lag, its_weights in enumerate(weights.astype(np.float32)):
        missed -= data.demand[runs[:, lag]] * its_weights
    return (data.demand @ components)[runs[:, :-1]].reshape(len(runs), -1).astype(np.float64), missed


def _robust_moments(data: FitData) -> Floats:
    """pairs × (history + 1)²: products of lags and target, reweighted to Huber's loss so that bursts count less."""
    blocks = []
    for _, runs in _by_pair(data, data.training):
        last = np.eye(data.history)[-1]
        weights = np.tile(last[:, None], len(runs))
        for _ in range(_REWEIGHTINGS):
            error = np.abs(_residuals(runs, weights))
            trust = 1 / np.maximum(error, error.mean(axis=1, keepdims=True) + _TINY)
            moments = (runs * trust[:, None]) @ runs.transpose(0, 2, 1)
            weights = _solve(moments, last, _LEAST_PENALTY)
        blocks.append(moments * (error.mean(axis=1) > 0)[:, None, None])
    return np.concatenate(blocks)


def _solve(moments: Floats, prior: Floats, penalty: float) -> Floats:
    """history × pairs: least squares, pulled towards the prior by a penalty relative to each pair's own size."""
    gram, cross = moments[:, :-1, :-1], moments[:, :-1, -1]
    pull = penalty * np.einsum("qhh->q", gram)[:, None] / len(prior) + _TINY
    weights = np.linalg.solve(gram + pull[..., None] * np.eye(len(prior)), (cross + pull * prior)[..., None])
    return np.asarray(weights[..., 0].T)


def _residuals(runs: Floats, weights: Floats) -> Floats:
    return np.asarray((weights.T[:, None] @ runs[:, :-1])[:, 0] - runs[:, -1])


def _by_pair(data: FitData, times: Ints) -> Iterator[tuple[slice, Floats]]:
    """Yield blocks of pairs: their slice, and their demands as pairs × (history + 1) × times."""
    runs = data.runs(spread(times, _MOST_WINDOWS)).T
    width = max(1, _VALUES_PER_BLOCK // runs.size)
    for first in range(0, data.demand.shape[1], width):
        pairs = slice(first, first + width)
        yield pairs, data.demand[:, pairs].T.astype(np.float64, order="C").take(runs, axis=1)
