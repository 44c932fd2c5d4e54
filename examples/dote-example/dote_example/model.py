"""A model for dote: `model=shares`. A tunnel's logit is learned, and follows its pair's share of recent traffic."""

import torch
from torch import Tensor, nn

from dote.plugins import Model, ModelKind, ModelSettings, Objective, TunnelOps, key, settings


@settings
class SharesSettings(ModelSettings):
    kind: str = key("the model's name", default="shares")
    gain: float = key("how strongly a logit follows its pair's traffic", default=1.0, gt=0)


class Shares(Model):
    def __init__(self, ops: TunnelOps, objective: Objective, history: int, options: SharesSettings) -> None:
        super().__init__(ops, objective, history)
        self.gain = options.gain
        self.bias = nn.Parameter(-ops.detour[:, None].clone())  # tunnels × 1; short tunnels start ahead
        self.slope = nn.Parameter(torch.zeros_like(self.bias))

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        recent = windows.mean(dim=1).T  # pairs × batch
        share = recent / recent.mean(dim=0).clamp_min(1e-12)
        logits = self.bias + self.gain * self.slope * self.wiring.per_tunnel(share.log1p())
        return self.outputs(logits, windows, capacity)


MODEL = ModelKind(SharesSettings, Shares, training={"lr": 0.05})
