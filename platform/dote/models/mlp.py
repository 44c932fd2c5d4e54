"""The paper's fully connected network, from H matrices to one output per tunnel."""

from __future__ import annotations

from itertools import pairwise

import torch
from torch import Tensor, nn

from dote.models.base import Model
from dote.models.settings import MlpSettings
from dote.models.wiring import TINY, Wiring
from dote.objectives.settings import ObjectiveName

_FILL_ROUNDS = 4


class Mlp(Model):
    """Reads each window relative to its own mean, and starts out favouring short tunnels."""

    def __init__(self, wiring: Wiring, objective: ObjectiveName, history: int, options: MlpSettings) -> None:
        super().__init__(wiring, objective, history)
        self.layers = _layers(wiring, history, options)
        self.level = nn.Parameter(torch.zeros(options.width))
        with torch.no_grad():
            self.layers[-1].weight.mul_(0.1)
            self.layers[-1].bias.copy_(-wiring.detour)

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        flat = windows.flatten(1)
        mean = flat.mean(dim=1, keepdim=True) + TINY
        features = torch.log1p(flat / mean)
        first, *middle, last = self.layers
        hidden = first(features - features.mean(dim=1, keepdim=True))
        if self.objective == "flow":  # only here does the best routing depend on how much traffic there is
            hidden = hidden + self.level * (mean * windows.shape[2] / self.wiring.capacity.sum()).log().clamp(-5, 5)
        for layer in middle:
            hidden = layer(hidden.relu())
        logits = torch.addmm(last.bias[:, None], last.weight, hidden.relu().T).to(windows.dtype)
        weights = logits.clamp(-18, 18).exp()
        if self.objective == "mlu":
            return weights
        recent = (windows[:, -1] + windows.mean(dim=1)) / (2 * mean) + 0.01
        return self.wiring.fill(weights * self.wiring.per_tunnel(recent.T), self.wiring.capacity[:, None], _FILL_ROUNDS)


class PublishedMlp(Model):
    """As its authors ran it: raw Gbit/s in, sigmoids out, float64, and one factor that makes all caps fit."""

    def __init__(self, wiring: Wiring, objective: ObjectiveName, history: int, options: MlpSettings) -> None:
        super().__init__(wiring, objective, history)
        self.layers = _layers(wiring, history, options)
        self.double()

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        first, *rest = self.layers
        hidden: Tensor = first(windows.flatten(1) * (self.wiring.unit_bps / 1e9))
        for layer in rest:
            hidden = layer(hidden.relu())
        weights = hidden.sigmoid().T + 1e-16
        if self.objective == "mlu":
            return weights
        caps = weights * self.wiring.capacity.max()
        return caps / (self.wiring.link_sum(caps) / self.wiring.capacity[:, None]).amax(dim=0).clamp_min(1)


def layer_sizes(pairs: int, tunnels: int, history: int, options: MlpSettings) -> list[int]:
    return [history * pairs, *[options.width] * (options.depth - 1), tunnels]


def _layers(wiring: Wiring, history: int, options: MlpSettings) -> list[nn.Linear]:
    sizes = layer_sizes(len(wiring.tunnels.pairs), len(wiring.tunnels), history, options)
    return nn.ModuleList(nn.Linear(*ends) for ends in pairwise(sizes))  # type: ignore[return-value]
