"""The paper's fully connected network, from H matrices to one output per tunnel."""

from __future__ import annotations

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import linear

from dote.models.base import Model
from dote.models.built_in.mlp import MlpSettings, layer_sizes
from dote.models.tunnel_ops import TINY, TunnelOps
from dote.routing.objective import Objective

_INPUT_GAIN, _OUTPUT_GAIN, _BIAS_GAIN = 16, 0.25, 10


class Mlp(Model):
    """An MLP that reads how a window's shares differ from the usual ones. It starts out favouring short tunnels.

    Adam moves every weight equally far. The fixed factors here set how much each layer's steps change the routing.
    """

    lag_gain: Tensor  # history × 1

    def __init__(self, ops: TunnelOps, objective: Objective, history: int, options: MlpSettings) -> None:
        super().__init__(ops, objective, history)
        self.layers = _layers(ops, history, options)
        self.level = nn.Parameter(torch.zeros(options.width)) if objective == Objective.FLOW else None
        gain = min(1.0, _INPUT_GAIN / self.layers[0].in_features ** 0.5)
        self.register_buffer("lag_gain", 2 * gain / torch.arange(history, 0, -1)[:, None].sqrt(), persistent=False)
        with torch.no_grad():
            self.layers[0].weight.div_(gain)
            self.layers[-1].weight.mul_(0.1)
            self.layers[-1].bias.copy_(-ops.detour / _BIAS_GAIN)

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        # A single decision is mostly overhead, so this makes few calls and works in place where it can.
        ops = self.wiring
        mean = windows.mean(dim=(1, 2), keepdim=True).add_(TINY)
        shares = windows / mean
        first, *middle, last = ((layer.weight, layer.bias) for layer in self.layers)
        # Unlike a logarithm, a root keeps the large pairs, which decide the bottleneck, well apart.
        changes = (shares + 1).sqrt_() - (self.usual[0] + 1).sqrt_()
        hidden = linear(changes.mul_(self.lag_gain).flatten(1), *first)
        if self.level is not None:  # only for `flow` does the best routing depend on how much traffic there is
            hidden = hidden + self.level * (mean[:, 0] * windows.shape[2] / ops.capacity.sum()).log().clamp(-5, 5)
        for layer in middle:
            hidden = linear(hidden.relu(), *layer).add_(hidden)
        weight, bias = last
        logits = torch.addmm(bias.unsqueeze(1), weight, hidden.relu().t(), beta=_BIAS_GAIN, alpha=_OUTPUT_GAIN)
        return self.outputs(logits, windows, capacity)


class PublishedMlp(Model):
    """The paper's model as published: raw Gbit/s in, sigmoids out, float64, and one factor that makes caps fit."""

    def __init__(self, ops: TunnelOps, objective: Objective, history: int, options: MlpSettings) -> None:
        super().__init__(ops, objective, history)
        self.layers = _layers(ops, history, options)
        self.double()

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        first, *rest = self.layers
        hidden: Tensor = first(windows.flatten(1) * (self.wiring.unit_bps / 1e9))
        for layer in rest:
            hidden = layer(hidden.relu())
        weights = self._without_dead(hidden.sigmoid().T + 1e-16, capacity)
        weights = self.wiring.pin(
            weights, self.wiring.floors(self.wiring.capacity[:, None] if capacity is None else capacity)
        )
        if not self.objective.has_caps:
            return weights
        caps = weights * self.wiring.capacity.max()
        return caps / (self.wiring.link_sum(caps) / self.wiring.capacity[:, None]).amax(dim=0).clamp_min(1)


def _layers(ops: TunnelOps, history: int, options: MlpSettings) -> list[nn.Linear]:
    sizes = layer_sizes(len(ops.tunnels.pairs), len(ops.tunnels), history, options)
    return nn.ModuleList(nn.Linear(*ends) for ends in pairwise(sizes))  # type: ignore[return-value]
