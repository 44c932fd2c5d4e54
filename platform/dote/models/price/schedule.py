"""The learned settings of each round, kept in the range where the rounds are stable."""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

_KNOTS = 8
_LEAST_TEMPERATURE, _MOST_MOMENTUM = 0.008, 0.85
# A share of the heavy-ball limit. Training would go right up to it, where changing banks causes oscillations.
_MOST_GAIN = 0.7
_PACE = 5  # Adam moves each parameter equally fast, and these few have further to go than the network's weights


class Schedule(nn.Module):
    """The rounds' settings. They are learned at a few knots and interpolated, so they suit any number of rounds."""

    interpolation: Tensor  # knots × rounds

    def __init__(self, rounds: int, first_temperature: float, last_temperature: float) -> None:
        super().__init__()
        temperatures = torch.linspace(math.log(first_temperature), math.log(last_temperature), _KNOTS)
        start = [torch.full((_KNOTS,), 1.8), temperatures, torch.full((_KNOTS,), 1.8), torch.linspace(-14, 0, _KNOTS)]
        self.knots = nn.Parameter(torch.stack(start) / _PACE)
        distance = torch.arange(_KNOTS)[:, None] - torch.linspace(_KNOTS - 1, 0, rounds).flip(0)
        self.register_buffer("interpolation", (1 - distance.abs()).clamp_min(0), persistent=False)

    def forward(self) -> Tensor:
        """4 × rounds: step, temperature, momentum, and the round's weight in the result."""
        # Not a matrix product, which would run in bfloat16 where that is on.
        gain, temperature, momentum, weight = (self.knots[:, :, None] * self.interpolation).sum(dim=1) * _PACE
        temperature = _LEAST_TEMPERATURE + temperature.clamp_max(0).exp()
        momentum = _MOST_MOMENTUM * momentum.sigmoid()
        step = 2 * (1 + momentum) * _MOST_GAIN * gain.sigmoid() * temperature
        return torch.stack([step, temperature, momentum, weight.softmax(dim=0)])
