"""A network's tunnels as sparse operations on tensors, for any device.

Tensors here have the batch as their last axis, so that each operation adds or compares whole rows.
Demands and capacities are in units of `unit_bps`, which keeps them in the range of float32.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from dote.core.arrays import Floats, Ints
from dote.network.tunnels import Tunnels

TINY = 1e-20


class Groups(nn.Module):
    """Sums and maxima over fixed groups of rows. Memory follows the groups' total size."""

    members: Tensor
    start: Tensor

    def __init__(self, members: Ints, start: Ints) -> None:
        super().__init__()
        self.register_buffer("members", torch.from_numpy(members.astype(np.int32, copy=False)), persistent=False)
        self.register_buffer("start", torch.from_numpy(start.astype(np.int32)), persistent=False)

    def forward(self, rows: Tensor, mode: str = "sum") -> Tensor:
        return embedding_bag(self.members, rows.contiguous(), self.start, mode=mode, include_last_offset=True)


class _Sum(torch.autograd.Function):
    """A sum whose gradient is the sum over the transposed groups, which saves PyTorch sorting for it."""

    @staticmethod
    def forward(ctx: Any, rows: Tensor, groups: Groups, transposed: Groups) -> Tensor:
        ctx.groups = transposed, groups
        return groups.forward(rows.detach())

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return _Sum.apply(gradient, *ctx.groups), None, None  # type: ignore[no-untyped-call]


class TunnelOps(nn.Module):
    """Differentiable sums and maxima between a network's links, tunnels and pairs.

    Every method takes and returns 2-D tensors with the batch last, such as tunnels × batch. Capacities are
    links × batch or links × 1, with 0 for a failed link. Demands, caps and capacities are in units of `unit_bps`.

    Args:
        tunnels: The tunnels, which are ordered by pair.
        pinned_share: For each pair, the share of its demand that must take its shortest live tunnel.

    Attributes:
        tunnels: The `Tunnels` that it was given.
        unit_bps: The unit of demands and capacities: the median link's capacity in bit/s.
        capacity: links: the topology's capacities.
        detour: tunnels: the length beyond that of the pair's shortest tunnel, in links of the mean length.
        place: tunnels: 0 for a pair's first, 1 for its second, and so on.
        pinned: pairs: the pinned shares, or None.

    Examples:
        >>> import dote, torch
        >>> ops = TunnelOps(dote.train(dote.example(), model="mlp", training={"steps": 0}).tunnels)
        >>> split = ops.softmax(-ops.detour[:, None])
        >>> demand = torch.full((len(ops.tunnels.pairs), 1), 0.01)
        >>> utilisation = ops.link_sum(split * ops.per_tunnel(demand)) / ops.capacity[:, None]
        >>> utilisation.shape == (len(ops.capacity), 1)
        True
    """

    capacity: Tensor
    detour: Tensor
    place: Tensor
    _rank: Tensor  # tunnels: 0 for a pair's shortest, and so on. Detours in float32 could tie where lengths do not.
    pinned: Tensor | None

    def __init__(self, tunnels: Tunnels, pinned_share: Floats | None = None) -> None:
        super().__init__()
        self.tunnels = tunnels
        self.unit_bps = float(np.median(tunnels.topology.capacity_bps))
        by_link = tunnels.incidence.tocsc()
        each = np.arange(len(tunnels) + 1)
        self.links_of_tunnel = Groups(tunnels.links, tunnels.link_start)
        self.tunnels_of_link = Groups(by_link.indices, by_link.indptr)
        self.tunnels_of_pair = Groups(each[:-1], tunnels.pair_start)
        self.pair_of_tunnel = Groups(tunnels.pair_of, each)
        self.register_buffer("pinned", None if pinned_share is None else torch.tensor(pinned_share))
        constants = {
            "capacity": tunnels.topology.capacity_bps / self.unit_bps,
            "detour": (tunnels.lengths - tunnels.least_lengths) / tunnels.link_lengths.mean(),
            "place": np.arange(len(tunnels)) - tunnels.pair_start[tunnels.pair_of],
            "_rank": tunnels.ranks(-tunnels.lengths),
        }
        for name, values in constants.items():
            self.register_buffer(name, torch.tensor(values, dtype=torch.float32), persistent=False)

    def link_sum(self, per_tunnel: Tensor) -> Tensor:
        """Sum over the tunnels that cross each link: tunnels × batch to links × batch."""
        return _sum(per_tunnel, self.tunnels_of_link, self.links_of_tunnel)

    def path_sum(self, per_link: Tensor) -> Tensor:
        """Sum over the links of each tunnel: links × batch to tunnels × batch."""
        return _sum(per_link, self.links_of_tunnel, self.tunnels_of_link)

    def pair_sum(self, per_tunnel: Tensor) -> Tensor:
        """Sum over the tunnels of each pair: tunnels × batch to pairs × batch."""
        return _sum(per_tunnel, self.tunnels_of_pair, self.pair_of_tunnel)

    def per_tunnel(self, per_pair: Tensor) -> Tensor:
        """Copy each pair's value to its tunnels: pairs × batch to tunnels × batch."""
        return _sum(per_pair, self.pair_of_tunnel, self.tunnels_of_pair)

    def path_max(self, per_link: Tensor) -> Tensor:
        """Take the maximum over the links of each tunnel: links × batch to tunnels × batch."""
        return self.links_of_tunnel.forward(per_link, "max")

    def shares(self, weights: Tensor) -> Tensor:
        """Divide weights (tunnels × batch) by their pair's total, which gives splits."""
        return weights * self.per_tunnel(1 / self.pair_sum(weights).clamp_min(TINY))

    def softmax(self, logits: Tensor) -> Tensor:
        """Take the softmax of logits (tunnels × batch) within each pair, which gives splits."""
        largest = self.per_tunnel(self.tunnels_of_pair.forward(logits.detach(), "max"))
        return self.shares((logits - largest).clamp_min(-40).exp())

    def alive(self, capacity: Tensor) -> Tensor:
        """Return whether none of a tunnel's links has failed, as booleans: tunnels × batch."""
        return self.path_sum((capacity <= 0).to(capacity.dtype)) == 0

    def floors(self, capacity: Tensor) -> Tensor | None:
        """Return the splits (tunnels × batch) of pinned traffic alone, or None if nothing is pinned."""
        if self.pinned is None:
            return None
        alive = self.alive(capacity)
        merit = torch.where(alive, -self._rank[:, None], -1e30)
        is_shortest = alive & (merit == self.per_tunnel(self.tunnels_of_pair.forward(merit, "max")))
        return is_shortest * self.per_tunnel(self.pinned[:, None].to(merit.dtype))

    def pin(self, weights: Tensor, floors: Tensor | None) -> Tensor:
        """Move the pinned share of each pair's weights (tunnels × batch) onto its shortest tunnel, given `floors`."""
        if floors is None:
            return weights
        return floors * self.per_tunnel(self.pair_sum(weights)) + (1 - self.per_tunnel(self.pair_sum(floors))) * weights

    def trim(self, caps: Tensor, floors: Tensor | None) -> Tensor:
        """Lower a pair's other caps (tunnels × batch) until its shortest tunnel has the pinned share of the total."""
        if floors is None:
            return caps
        share, shortest = self.pair_sum(floors), self.pair_sum(caps * (floors > 0))
        allowed, wanted = shortest * (1 - share), self.pair_sum(caps * (floors == 0)) * share
        kept = torch.where(wanted > allowed, allowed / wanted.clamp_min(1e-15), 1)
        return torch.where(floors > 0, caps, caps * self.per_tunnel(kept))

    def fill(self, caps: Tensor, capacity: Tensor, rounds: int) -> Tensor:
        """Divide each cap (tunnels × batch) by the utilisation of its fullest link, `rounds` times.

        One round makes the caps fit the links. Further rounds use up spare capacity.
        """
        for _ in range(rounds):
            caps = caps / self.path_max(self.link_sum(caps) * inverse(capacity)).clamp_min(1e-12)
        return caps


def inverse(capacity: Tensor) -> Tensor:
    """1 / capacity, and 0 for a failed link."""
    return torch.where(capacity > 0, 1 / capacity.clamp_min(1e-12), 0)


def _sum(rows: Tensor, groups: Groups, transposed: Groups) -> Tensor:
    if not rows.requires_grad:
        return groups.forward(rows)
    summed: Tensor = _Sum.apply(rows, groups, transposed)  # type: ignore[no-untyped-call]
    return summed
