"""One small network, shared by all pairs, that says what a pair will demand next and how surely."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dote.models.base import LEAST_DEMAND
from dote.models.settings import PriceSettings
from dote.network.tunnels import Tunnels

_OUTLIER_FACTOR = 4  # a matrix is scaled down to this many times the window's median total
_OTHER_FEATURES = 10


class Forecast(NamedTuple):
    """Demands are in units of `level`."""

    level: Tensor  # batch: the window's typical demand per pair
    expected: Tensor  # batch × pairs
    variation: Tensor  # batch × pairs: the usual change from one matrix to the next, over the mean
    residuals: Tensor  # batch × pairs × history: the window less its mean
    traits: Tensor  # batch × pairs × n: further outputs, which start at 0


class Forecaster(nn.Module):
    source: Tensor
    target: Tensor

    def __init__(self, tunnels: Tunnels, history: int, traits: int, options: PriceSettings) -> None:
        super().__init__()
        self.history, self.nodes = history, len(tunnels.topology.nodes)
        sizes = [history + _OTHER_FEATURES, *[options.width] * (options.depth - 1)]
        last = nn.Linear(options.width, history + 1 + traits)
        hidden = [part for ends in pairwise(sizes) for part in (nn.Linear(*ends), nn.SiLU())]
        self.layers = nn.Sequential(*hidden, last)
        with torch.no_grad():
            last.weight.mul_(0.05)
            last.bias.zero_()
            last.bias[:history] = -torch.arange(history, 0, -1).log()
            last.bias[history] = -2
        for name, nodes in zip(("source", "target"), tunnels.pairs.T, strict=True):
            self.register_buffer(name, torch.from_numpy(nodes.astype(np.int64)), persistent=False)

    def forward(self, windows: Tensor, usual: Tensor) -> Forecast:
        """`usual` is the model's long-run statistics of each pair."""
        level, lags = _without_level(windows)
        mean = lags.mean(dim=1) + LEAST_DEMAND
        relative = lags / mean[:, None]
        changes = relative.diff(dim=1).abs().sum(dim=1) / max(self.history - 1, 1)
        variation = 0.8 * changes + 0.2 * usual[2] / usual[0] + 0.01
        ratios = [mean, variation, *(usual[:, None] / mean)]
        latest, whole = lags[:, -1], lags.mean(dim=1)
        trends = [self._node_trend(latest, whole, nodes) for nodes in (self.source, self.target)]
        trends.append(_ratio(latest.sum(dim=1, keepdim=True), whole.sum(dim=1, keepdim=True)).expand_as(mean))
        features = [
            _squash(torch.cat([relative + 0.02, torch.stack(trends, dim=1)], dim=1).log()),
            torch.stack(ratios, dim=1).log() * 0.4,
            (mean / mean.amax(dim=1, keepdim=True)).sqrt()[:, None] * 3,
        ]
        outputs = self.layers(torch.cat(features, dim=1).transpose(1, 2)).to(windows.dtype)
        attention = outputs[..., : self.history + 1].transpose(1, 2).softmax(dim=1)
        expected = (attention[:, :-1] * lags).sum(dim=1) + attention[:, -1] * usual[0] + LEAST_DEMAND
        residuals = (lags - whole[:, None]).transpose(1, 2)
        return Forecast(level, expected, variation, residuals, outputs[..., self.history + 1 :].clamp(-8, 8))

    def _node_trend(self, latest: Tensor, mean: Tensor, nodes: Tensor) -> Tensor:
        """How the total at each pair's node compares with its mean over the window."""
        totals = mean.new_zeros(2, len(mean), self.nodes).index_add(2, nodes, torch.stack([latest, mean]))
        return _ratio(totals[0], totals[1]).index_select(1, nodes)


def _without_level(windows: Tensor) -> tuple[Tensor, Tensor]:
    each = windows.mean(dim=2)
    median = each.median(dim=1).values
    level = torch.where(median > 0, median, each.amax(dim=1)).clamp_min(1e-25)
    return level, windows / torch.maximum(level[:, None], each / _OUTLIER_FACTOR)[:, :, None]


def _ratio(above: Tensor, below: Tensor) -> Tensor:
    return (above + LEAST_DEMAND) / (below + LEAST_DEMAND) + 0.02


def _squash(log_ratios: Tensor) -> Tensor:
    """Changes of a few per cent matter in large pairs, so they get as much of the range as tenfold ones."""
    return log_ratios * 3 / (1 + log_ratios.abs())
