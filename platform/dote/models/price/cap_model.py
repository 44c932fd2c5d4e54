"""The price model for the flow objectives: each cap moves until it is worth what its path costs.

What a further unit of a pair's caps is worth comes from a log-logistic forecast of its demand. For `flow` it is the
chance that the demand will use it. For `concurrent` it is the chance that this pair is the one worst served.
"""

from __future__ import annotations

import torch
from torch import Tensor
from torch.nn.functional import softplus

from dote.models.price.base import PriceModel
from dote.models.price.settings import PriceSettings
from dote.models.tunnel_ops import TINY, TunnelOps, inverse
from dote.routing.objective import Objective

_FILL_ROUNDS = 5
_LEAST_SPREAD = 0.02
_SHARE_GAIN = 0.3
_INTEGRAL_GAIN = 0.3  # times 1 − momentum; at 1 the prices would oscillate for ever


class PriceCaps(PriceModel):
    """The price model for `flow` and `concurrent`, whose outputs are caps."""

    def __init__(self, ops: TunnelOps, objective: Objective, history: int, options: PriceSettings) -> None:
        super().__init__(ops, objective, history, options, traits=3, temperatures=(0.3, 0.1))

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        ops, forecast = self.wiring, self.forecaster(windows, self.usual)
        capacity = ops.capacity[:, None] if capacity is None else capacity
        alive, per_capacity = ops.alive(capacity).to(windows.dtype), inverse(capacity)
        served = (ops.pair_sum(alive) > 0).to(windows.dtype)
        floors = ops.floors(capacity)
        shift, widening, floor = forecast.traits.permute(1, 2, 0)
        # Below a millionth of a link the level changes no decision, and an all-zero window has none.
        median = (forecast.expected.T * (0.5 * shift).exp() + (2 * floor - 7).exp()).log()
        median = median + forecast.level.clamp_min(1e-6).log()
        spread = _LEAST_SPREAD + (0.5 * forecast.variation.T.clamp_max(1) * widening.exp()).clamp_max(3)

        caps = ops.shares(self.prior().exp() * alive) * ops.per_tunnel(median.exp())
        peak = (ops.link_sum(caps) * per_capacity).amax(dim=0) + TINY
        log_caps = (caps / peak + TINY).log()
        share = -peak.log()  # concurrent: the logarithm of the share that all pairs can expect
        log_dual = torch.zeros_like(per_capacity)
        velocity, result = torch.zeros_like(caps), torch.zeros_like(caps)
        caps = caps / peak
        for step, temperature, momentum, weight in self.schedule().T:
            excess = (ops.link_sum(ops.pin(caps, floors)) * per_capacity + 1e-6).log() / temperature
            log_dual = (log_dual + _INTEGRAL_GAIN * (1 - momentum) * excess.clamp(-3, 3)).clamp_min(-15)
            cost = ops.path_sum((log_dual + excess).clamp(-40, 40).exp())
            if floors is not None:  # any cap brings pinned traffic onto the shortest tunnel with it
                cost = cost * ops.per_tunnel(1 - ops.pair_sum(floors))
                cost = cost + ops.per_tunnel(ops.pair_sum(floors * cost))
            log_total = (ops.pair_sum(caps) + TINY).log()
            if self.objective == Objective.FLOW:
                log_worth = -softplus((log_total - median) / spread)
            else:
                log_worth, share = _worth_of_fairness(log_total, median, spread, share, served)
            pair_step = ops.per_tunnel(step / (1 + temperature * (1 + 1 / spread)))
            move = pair_step * (ops.per_tunnel(log_worth.clamp(-40, 40)) - cost.log())
            velocity = (momentum * velocity + move).clamp(-1, 1)
            log_caps = (log_caps + velocity).clamp(-35, 10)
            caps = log_caps.exp() * alive
            result = result + weight * caps
        return ops.trim(ops.fill(ops.pin(result, floors), capacity, _FILL_ROUNDS), floors)


def _worth_of_fairness(
    log_total: Tensor, median: Tensor, spread: Tensor, share: Tensor, served: Tensor
) -> tuple[Tensor, Tensor]:
    """Return each pair's log worth, and `share` after a damped Newton step to where one pair should fall short."""
    log_hazard = (median + share - log_total) / spread - 1e4 * (1 - served)
    slope = (log_hazard.softmax(dim=0) / spread).sum(dim=0)
    return log_hazard - log_total, share - _SHARE_GAIN * log_hazard.logsumexp(dim=0).clamp(-10, 10) / slope
