"""The base class of models."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from dote.core.arrays import Floats, Ints, spread
from dote.models.tunnel_ops import TINY, TunnelOps
from dote.routing.objective import Objective
from dote.routing.settings import OperableSettings
from dote.traffic.trace import Trace

# A demand beyond this many typical links changes no decision, and its square would overflow float32.
_LARGEST_DEMAND = 1e12
_OBSERVED_VALUES = 2**25
_FILL_ROUNDS = 4
LEAST_DEMAND = 1e-5  # of the mean pair's


class Proposal(NamedTuple):
    """The routings that a model wants under limits, with the demands that it expects."""

    split: Tensor  # tunnels × batch
    scenarios: Tensor  # batch × banks × pairs × scenarios, in any unit


class Model(nn.Module, ABC):
    """A PyTorch module that turns windows of demand matrices into routings.

    A subclass implements `forward`: it computes a logit for each tunnel, and returns `self.outputs(...)` of them.
    Demands and capacities are in units of `wiring.unit_bps`. All of `state_dict()` is saved with the policy.

    Args:
        ops: The tunnels to route over.
        objective: What the model is trained for.
        history: The number of matrices in a window.

    Attributes:
        wiring: The `TunnelOps` that it was given.
        reads_capacity: Whether `forward` adapts to any capacities. If not, a policy accepts failed links, and
            refuses other changes of capacity.
        heeds_limits: Whether it implements `propose`, and is trained through a policy's limits. If not, they are
            applied to what `forward` returns.
        usual: 4 × pairs, set before training from the training times: a pair's mean share of a matrix (1 is an
            average pair's), the standard deviation of that share, and the mean and root-mean-square of the size of
            its change from one matrix to the next.
    """

    reads_capacity = False
    heeds_limits = False
    usual: Tensor

    def __init__(self, ops: TunnelOps, objective: Objective, history: int) -> None:
        super().__init__()
        self.wiring, self.objective, self.history = ops, Objective(objective), history
        self.register_buffer("usual", torch.ones(4, len(ops.tunnels.pairs)))

    @abstractmethod
    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        """Route a batch of windows.

        Args:
            windows: batch × history × pairs, oldest first, in units of `wiring.unit_bps`.
            capacity: links × batch or links × 1, in the same unit, 0 for a failed link. None means the topology's.

        Returns:
            tunnels × batch: weights to split by or, for the flow objectives, caps in the same unit.
        """

    def propose(
        self, windows: Tensor, capacity: Tensor | None, operable: OperableSettings, previous: Tensor | None
    ) -> Proposal:
        """Route a batch of windows with the limits in view, under `mlu`. A local search then makes them hold exactly.

        Args:
            windows: As given to `forward`.
            capacity: As given to `forward`.
            operable: The limits and the costs.
            previous: tunnels × batch: the splits in service. None means a first decision.
        """
        raise NotImplementedError(f"{type(self).__name__} sets heeds_limits, and so must implement propose")

    def outputs(self, logits: Tensor, windows: Tensor, capacity: Tensor | None) -> Tensor:
        """Turn logits into what `forward` must return.

        Dead tunnels get nothing, and pinned traffic keeps its tunnel. Under the flow objectives, the results are caps
        that follow each pair's recent demand and fit the links.

        Args:
            logits: tunnels × batch. Within a pair, a larger logit gets more traffic. They are clamped to ±18.
            windows: As given to `forward`.
            capacity: As given to `forward`.
        """
        ops = self.wiring
        weights = self._without_dead(logits.to(windows.dtype).clamp(-18, 18).exp_(), capacity)
        if not self.objective.has_caps and ops.pinned is None:
            return weights
        capacity = ops.capacity[:, None] if capacity is None else capacity
        floors = ops.floors(capacity)
        if not self.objective.has_caps:
            return ops.pin(weights, floors)
        shares = windows / windows.mean(dim=(1, 2), keepdim=True).add_(TINY)
        recent = (shares[:, -1] + shares.mean(dim=1)) / 2 + 0.01
        caps = ops.pin(weights * ops.per_tunnel(recent.T), floors)
        return ops.trim(ops.fill(caps, capacity, _FILL_ROUNDS), floors)

    def _without_dead(self, weights: Tensor, capacity: Tensor | None) -> Tensor:
        return weights if capacity is None else weights * self.wiring.alive(capacity)

    def observe(self, trace: Trace, targets: Ints) -> None:
        """Set `usual` from these indices of the trace."""
        self.usual.copy_(torch.from_numpy(usual_shares(trace, targets)))

    def tensor(self, values_bps: Floats) -> Tensor:
        """Convert demands or capacities in bit/s to the model's unit, float type and device."""
        like = self.wiring.capacity
        scaled = values_bps * (1 / self.wiring.unit_bps)
        if scaled.max() > _LARGEST_DEMAND:
            np.minimum(scaled, _LARGEST_DEMAND, out=scaled)
        return torch.from_numpy(scaled).to(like.device, like.dtype)


def usual_shares(trace: Trace, targets: Ints) -> Floats:
    """Return `Model.usual` for a sample of these indices of the trace. It uses shares, which resist outliers."""
    sample = spread(targets, max(32, _OBSERVED_VALUES // len(trace.pairs)))
    sums = np.zeros((4, len(trace.pairs)))
    for block in trace.blocks(sample, 2):
        matrices = trace.windows(block + 1, 2)
        before, share = (matrices / matrices.mean(axis=2, keepdims=True)).transpose(1, 0, 2)
        sums += [part.sum(axis=0) for part in (share, share**2, abs(share - before), (share - before) ** 2)]
    mean, square, change, squared_change = sums / len(sample)
    usual = np.stack([mean, np.sqrt(np.maximum(square - mean**2, 0)), change, np.sqrt(squared_change)])
    return np.asarray(usual + LEAST_DEMAND)
