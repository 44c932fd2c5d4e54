"""The objectives as differentiable losses. Each is the logarithm of a score, so training needs no optimum."""

from __future__ import annotations

import torch
from torch import Tensor

from dote.models.tunnel_ops import TINY, TunnelOps, inverse
from dote.routing.objective import Objective


def window_losses(
    ops: TunnelOps,
    objective: Objective,
    outputs: Tensor,
    demand: Tensor,
    smoothing: float = 0,
    capacity: Tensor | None = None,
    is_told: bool = False,
) -> Tensor:
    """Return each window's loss, for a model's outputs (tunnels × batch) and the true demand (pairs × batch).

    With `capacity`, a pair that is cut off is left out. Unless the model `is_told` of the failed links, its outputs
    are rescaled around them by the rule of `routing.rescale`.
    """
    objective = Objective(objective)
    if capacity is not None:
        alive = ops.alive(capacity)
        demand = demand * (ops.pair_sum(alive.to(demand.dtype)) > 0)
        if is_told:
            outputs = (outputs + 1e-15) * alive
        elif objective.has_caps:
            outputs = _rescaled_caps(ops, outputs, demand, capacity)
        else:
            outputs = _rescaled_splits(ops, outputs, capacity)
    return _LOSSES[objective](ops, outputs, demand, smoothing, ops.capacity[:, None] if capacity is None else capacity)


def _mlu_loss(ops: TunnelOps, weights: Tensor, demand: Tensor, smoothing: float, capacity: Tensor) -> Tensor:
    demand = demand / (demand.mean(dim=0) + TINY)
    loads = ops.link_sum(weights * ops.per_tunnel(demand / ops.pair_sum(weights).clamp_min(TINY)))
    return _log_maximum(loads * inverse(capacity), smoothing)


def _flow_loss(ops: TunnelOps, caps: Tensor, demand: Tensor, smoothing: float, capacity: Tensor) -> Tensor:
    """Return minus the log of the share carried. A pair carries the lesser of its demand and its caps' total."""
    return -(torch.minimum(ops.pair_sum(caps), demand).sum(dim=0) / (demand.sum(dim=0) + TINY) + 1e-12).log()


def _concurrent_loss(ops: TunnelOps, caps: Tensor, demand: Tensor, smoothing: float, capacity: Tensor) -> Tensor:
    """Return the log of the worst demand over caps. Unlike the score, it rewards headroom once all demand fits."""
    return _log_maximum(demand / (ops.pair_sum(caps) + 1e-12), smoothing)


_LOSSES = {Objective.MLU: _mlu_loss, Objective.FLOW: _flow_loss, Objective.CONCURRENT: _concurrent_loss}


def _rescaled_splits(ops: TunnelOps, weights: Tensor, capacity: Tensor) -> Tensor:
    floors = ops.floors(ops.capacity[:, None])
    if floors is not None:
        weights = (ops.shares(weights) - floors).relu()
    return ops.pin(ops.shares((weights + 1e-15) * ops.alive(capacity)), ops.floors(capacity))


def _rescaled_caps(ops: TunnelOps, caps: Tensor, demand: Tensor, capacity: Tensor) -> Tensor:
    """Return what each tunnel carries after failures. A pair that meets no overflow also keeps its headroom."""
    split, total = _rescaled_splits(ops, caps, capacity), ops.pair_sum(caps)
    sent = split * ops.per_tunnel(torch.minimum(total, demand))
    carried = sent / ops.path_max(ops.link_sum(sent) * inverse(capacity)).clamp_min(1)
    loses = ops.per_tunnel(ops.pair_sum(sent - carried).detach()) > 0
    return torch.where(loses, carried, split * ops.per_tunnel(total))


def burst_penalty(ops: TunnelOps, outputs: Tensor, deviation: Tensor) -> Tensor:
    """batch: the mean over pairs of the demand's standard deviation times the largest split (FIGRET, SIGCOMM 2024)."""
    return (deviation[:, None] * ops.tunnels_of_pair.forward(ops.shares(outputs), "max")).mean(dim=0)


def _log_maximum(values: Tensor, smoothing: float) -> Tensor:
    peak = values.amax(dim=0) + TINY
    if not smoothing:
        return peak.log()
    scale = peak.detach() * smoothing
    return (scale * (values / scale).logsumexp(dim=0)).log()
