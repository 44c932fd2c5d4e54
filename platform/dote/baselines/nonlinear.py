"""Forecasts from one model that all pairs share, which reads one pair's window at a time.

scikit-learn fits them. What it learns is kept as plain arrays, which need no pickle to store and no import to apply.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.fit_data import FitData
from dote.core.arrays import Floats, Ints, starts_of
from dote.core.cache import Arrays
from dote.network.compiled import kernel

_EXAMPLES = 100_000
_DRAWS_EACH = 4  # of a window, on average, where the trace is small
_CANDIDATES_EACH = 10
_TREES = 30
_LEAST_LEAF = 20
_WIDTH = 128
_EPOCHS = 15
_BATCH = 256
# Of the network's mean demand, added to a pair's level so that an idle pair has one.
_LEAST_LEVEL = 1e-3
# Of a pair's level: a burst that no window foretells counts as no more than this.
_MOST_RISE = 1.0


@dataclass(frozen=True, eq=False)
class Forest:
    """A random forest as arrays, which forecasts a pair's change from its last value."""

    roots: Ints  # trees
    children: Ints  # nodes × 2, or -1 at a leaf
    feature: Ints  # nodes
    threshold: Floats  # nodes
    value: Floats  # nodes

    def forecast(self, windows_bps: Floats) -> Floats:
        return np.stack([self._next(window_bps) for window_bps in windows_bps])

    def _next(self, window_bps: Floats) -> Floats:
        features, level_bps = _features(window_bps.T, window_bps.mean())
        change = _mean_leaf(features, self.roots, self.children, self.feature, self.threshold, self.value)
        return np.asarray(np.maximum(window_bps[-1] + level_bps * change, 0))


@dataclass(frozen=True, eq=False)
class Dnn:
    """A network of one hidden layer as arrays, which forecasts a pair's change from its last value."""

    hidden_weights: Floats  # features × width
    hidden_bias: Floats  # width
    output_weights: Floats  # width
    output_bias: Floats  # 1

    def forecast(self, windows_bps: Floats) -> Floats:
        return np.stack([self._next(window_bps) for window_bps in windows_bps])

    def _next(self, window_bps: Floats) -> Floats:
        features, level_bps = _features(window_bps.T, window_bps.mean())
        hidden = np.maximum(features @ self.hidden_weights + self.hidden_bias, 0)
        return np.asarray(np.maximum(window_bps[-1] + level_bps * (hidden @ self.output_weights + self.output_bias), 0))


def fit_forest(data: FitData, seed: int) -> Arrays:
    from sklearn.ensemble import RandomForestRegressor

    forest = RandomForestRegressor(
        _TREES, min_samples_leaf=_LEAST_LEAF, max_features=1 / 3, max_samples=0.3, random_state=seed
    )
    trees = [each.tree_ for each in forest.fit(*_examples(data, data.training, seed)).estimators_]
    roots = starts_of(np.array([tree.node_count for tree in trees]))[:-1]
    children = [np.stack([tree.children_left, tree.children_right], axis=1) for tree in trees]
    children = [np.where(own < 0, -1, own + root) for own, root in zip(children, roots, strict=True)]
    return {
        "roots": roots,
        "children": np.concatenate(children).astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).astype(np.int32),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": np.concatenate([tree.value.ravel() for tree in trees]),
    }


def fit_dnn(data: FitData, seed: int) -> Arrays:
    """Fit the network, and keep the epoch that is best on validation data."""
    from sklearn.neural_network import MLPRegressor

    features, change = _examples(data, data.training, seed)
    held_features, held_change = _examples(data, data.validation, seed)
    network = MLPRegressor(
        hidden_layer_sizes=(_WIDTH,), batch_size=min(_BATCH, len(change)), random_state=np.random.RandomState(seed)
    )
    epochs = []
    for _ in range(_EPOCHS):
        network.partial_fit(features, change)
        arrays = {
            "hidden_weights": network.coefs_[0].copy(),
            "hidden_bias": network.intercepts_[0].copy(),
            "output_weights": network.coefs_[1].flatten(),
            "output_bias": network.intercepts_[1].copy(),
        }
        epochs.append((np.abs(network.predict(held_features) - held_change).mean(), arrays))
    return min(epochs, key=lambda epoch: epoch[0])[1]


def _features(lags: Floats, network_mean: Floats) -> tuple[Floats, Floats]:
    """Return scale-free features (examples × features) of lags (examples × history), and each example's level."""
    network_mean = np.maximum(network_mean, 1e-20)
    level = lags.mean(axis=1) + _LEAST_LEVEL * network_mean
    shape = lags / level[:, None]
    last = shape[:, -1]
    # Trees cannot subtract, so each lag is given as its distance from the last.
    columns = shape[:, :-1] - last[:, None], last - 1, np.median(shape, axis=1) - last, shape.std(axis=1)
    return np.column_stack([*columns, np.log(level / network_mean) / 4]).astype(np.float32), level


def _examples(data: FitData, times: Ints, seed: int) -> tuple[Floats, Floats]:
    """Features, and the change from the last value in units of the level.

    Windows are drawn in proportion to their level, because an error in bit/s grows with it.
    """
    rng, demand, runs = np.random.default_rng(seed), data.demand, data.runs(times)
    count = min(_EXAMPLES, _DRAWS_EACH * len(runs) * demand.shape[1])
    network_mean = demand.mean(axis=1)[runs[:, :-1]].mean(axis=1)
    time, pair = rng.integers((len(runs), demand.shape[1]), size=(_CANDIDATES_EACH * count, 2)).T
    values = demand[runs[time], pair[:, None]]
    size = values[:, :-1].mean(axis=1, dtype=np.float64) + _LEAST_LEVEL * network_mean[time]
    drawn = rng.choice(len(size), count, p=size / size.sum())
    values = values[drawn]
    features, level = _features(values[:, :-1], network_mean[time[drawn]])
    return features, np.minimum((values[:, -1] - values[:, -2]) / level, _MOST_RISE)


@kernel
def _mean_leaf(
    features: Floats, roots: Ints, children: Ints, feature: Ints, threshold: Floats, value: Floats
) -> Floats:
    total = np.zeros(len(features))
    for root in roots:
        for example in range(len(features)):
            node = root
            while children[node, 0] >= 0:
                node = children[node, int(features[example, feature[node]] > threshold[node])]
            total[example] += value[node]
    return total / len(roots)
