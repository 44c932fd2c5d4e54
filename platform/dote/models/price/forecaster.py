"""One small network, shared by all pairs, that forecasts a pair's next demand and its uncertainty."""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softsign

from dote.models.base import LEAST_DEMAND
from dote.models.price.settings import PriceSettings
from dote.network.tunnels import Tunnels

_OUTLIER_FACTOR = 4  # a matrix is scaled down to this many times the window's median total
_OTHER_FEATURES = 10


class Forecast(NamedTuple):
    """The forecaster's output. Demands are in units of `level`."""

    level: Tensor  # batch: the window's typical demand per pair
    expected: Tensor  # batch × pairs
    variation: Tensor  # batch × pairs: the usual change from one matrix to the next, over the mean
    residuals: Tensor  # batch × history × pairs: the window less its mean
    traits: Tensor  # batch × n × pairs: further outputs, which start at 0


class Forecaster(nn.Module):
    """An MLP that is applied to each pair's window, with features of its nodes and of the whole matrix."""

    source: Tensor
    target: Tensor

    def __init__(self, tunnels: Tunnels, history: int, traits: int, options: PriceSettings) -> None:
        super().__init__()
        self.history, self.nodes = history, len(tunnels.topology.nodes)
        sizes = [history + _OTHER_FEATURES, *[options.width] * (options.depth - 1)]
        self.hidden = nn.ModuleList(nn.Linear(*ends) for ends in pairwise(sizes))
        self.last = last = nn.Linear(options.width, history + 1 + traits)
        with torch.no_grad():
            last.weight.mul_(0.05)
            last.bias.zero_()
            last.bias[:history] = -torch.arange(history, 0, -1).log()
            last.bias[history] = -2
        for name, nodes in zip(("source", "target"), tunnels.pairs.T, strict=True):
            self.register_buffer(name, torch.from_numpy(nodes.astype(np.int64)), persistent=False)

    def forward(self, windows: Tensor, usual: Tensor) -> Forecast:
        """Forecast from windows (batch × history × pairs) and `Model.usual`, each pair's long-run statistics."""
        level, lags = _without_level(windows)
        whole = lags.mean(dim=1)
        mean = whole + LEAST_DEMAND
        relative = lags / mean[:, None]
        changes = relative.diff(dim=1).abs().sum(dim=1) / max(self.history - 1, 1)
        variation = 0.8 * changes + (0.2 * usual[2] / usual[0] + 0.01)
        ends = torch.stack([lags[:, -1], whole])
        trends = [self._node_trend(ends, nodes) for nodes in (self.source, self.target)]
        trends.append(_trend(ends.sum(dim=2, keepdim=True)).expand_as(mean))
        features = [
            _squashed_log(relative + 0.02),
            torch.stack(trends, dim=1),
            torch.stack([mean, variation, *(usual[:, None] / mean)], dim=1).log() * 0.4,
            (mean * (9 / mean.amax(dim=1, keepdim=True))).sqrt()[:, None],
        ]
        hidden = torch.cat(features, dim=1)
        for layer in self.hidden:
            hidden = silu(_across_pairs(layer, hidden))
        logits, traits = _across_pairs(self.last, hidden).to(windows.dtype).tensor_split([self.history + 1], dim=1)
        attention = logits.softmax(dim=1)
        expected = (attention[:, :-1] * lags).sum(dim=1) + attention[:, -1] * usual[0] + LEAST_DEMAND
        return Forecast(level, expected, variation, lags - whole[:, None], traits.clamp(-8, 8))

    def _node_trend(self, ends: Tensor, nodes: Tensor) -> Tensor:
        """The trend of the total at each pair's node."""
        return _trend(ends.new_zeros(*ends.shape[:2], self.nodes).index_add(2, nodes, ends)).index_select(1, nodes)


def _across_pairs(layer: Any, values: Tensor) -> Tensor:
    """Apply a linear layer on batch × features × pairs. With pairs last, every other step runs along whole rows."""
    return torch.baddbmm(layer.bias[:, None], layer.weight.expand(len(values), -1, -1), values)


def _without_level(windows: Tensor) -> tuple[Tensor, Tensor]:
    each = windows.mean(dim=2)
    median = each.median(dim=1).values
    level = torch.where(median > 0, median, each.amax(dim=1)).clamp_min(1e-25)
    return level, windows / torch.maximum(level[:, None], each / _OUTLIER_FACTOR)[:, :, None]


def _trend(ends: Tensor) -> Tensor:
    """Compare the latest value, ends[0], with the window's mean, ends[1]."""
    return _squashed_log((ends[0] + LEAST_DEMAND) / (ends[1] + LEAST_DEMAND) + 0.02)


def _squashed_log(ratios: Tensor) -> Tensor:
    """Return a bounded logarithm. It is steep near 1, since a few per cent matter in large pairs."""
    return 3 * softsign(ratios.log())
