"""What the price models of all objectives share."""

from __future__ import annotations

import torch
from torch import Tensor, nn

from dote.models.base import Model
from dote.models.price.forecaster import Forecaster
from dote.models.price.schedule import Schedule
from dote.models.price.settings import PriceSettings
from dote.models.tunnel_ops import TunnelOps
from dote.routing.objective import Objective


class PriceModel(Model):
    """The base of the price models. No parameter belongs to a node, link or pair, so they fit any network."""

    reads_capacity = True

    def __init__(
        self,
        ops: TunnelOps,
        objective: Objective,
        history: int,
        options: PriceSettings,
        traits: int,
        temperatures: tuple[float, float],
    ) -> None:
        super().__init__(ops, objective, history)
        self.forecaster = Forecaster(ops.tunnels, history, traits, options)
        self.schedule = Schedule(options.rounds, *temperatures)
        self.detour_weight = nn.Parameter(torch.zeros(()))

    def prior(self) -> Tensor:
        """tunnels × 1: the logits to start from. They are bounded, so that a long detour can still win."""
        return -3 * (3 * self.detour_weight.clamp(-1, 0.5)).exp() * torch.log1p(self.wiring.detour / 3)[:, None]
