"""The rounds under a policy's limits: from the previous routing, with its costs, and within its tunnel budget."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from dote.models.price.balance import DEAD, BalanceInputs, RoundCosts
from dote.models.tunnel_ops import TINY, TunnelOps, inverse
from dote.routing.settings import OperableSettings

_UNUSED_SHARE = 0.02  # what a shortest tunnel that is not in use starts with, so that it can come back
# The rounds pay only part of the churn's cost, so that they find moves whose gain lasts. The search charges all of it.
_CHURN_SHARE = 1 / 3
_OPEN_SHARE = 0.6  # of the rounds: those that first run on every tunnel, to choose the few that are kept
_AVERAGED_ROUNDS = 8
_LEAST_SPLIT = 0.005  # a smaller one is dropped without being merged, which saves most of that work


def limited_rounds(
    run: Callable[[BalanceInputs, RoundCosts], Tensor],
    ops: TunnelOps,
    lengths: Tensor,
    problem: BalanceInputs,
    operable: OperableSettings,
    scenarios: Tensor,
    previous: Tensor | None,
    floors: Tensor | None,
) -> Tensor:
    """Run the rounds with `run`, and return the splits of the traffic that is not pinned: batch × tunnels.

    `lengths` holds each tunnel's length, and that of its pair's shortest. `scenarios` include pinned traffic, which is
    not in those of `problem`. `previous` and `floors` are tunnels × batch.
    """
    demand = scenarios.detach().mean(dim=(1, 3)).T
    costs = _costs(ops, lengths, problem, operable, demand, previous if operable.reads_previous else None, floors)
    prior = _near(costs.previous, problem.prior)
    most, schedule = operable.most_tunnels, problem.schedule
    if most is None or most >= np.diff(ops.tunnels.pair_start).max():
        return run(problem._replace(prior=prior), costs)
    with torch.no_grad():
        first = schedule[:, :, : math.ceil(_OPEN_SHARE * schedule.shape[2])].clone()
        first[:, 3], first[:, 3, -_AVERAGED_ROUNDS:] = 0, 1 / min(_AVERAGED_ROUNDS, first.shape[2])
        wanted = run(problem._replace(prior=prior, schedule=first), costs)
        few = _merged(ops, ops.pin(wanted.T, floors), most, demand, inverse(problem.inverse_capacity), floors)
    start = _near(_unpinned(ops, few, floors).T, problem.prior)
    return run(problem._replace(prior=torch.where(few.T > 0, start, DEAD)), costs)


def _costs(
    ops: TunnelOps,
    lengths: Tensor,
    problem: BalanceInputs,
    operable: OperableSettings,
    demand: Tensor,
    previous: Tensor | None,
    floors: Tensor | None,
) -> RoundCosts:
    """Return the slopes of the costs of stretch and of churn. `demand` is pairs × batch."""
    # A tunnel's cost of congestion is a sum over a bank, so these are too.
    movable = ops.per_tunnel(problem.scenarios.detach().sum(dim=3).mean(dim=1).T)
    least_length = (ops.per_tunnel(demand) * (lengths[1] * (ops.place == 0))[:, None]).sum(dim=0)
    length_cost = operable.stretch_cost * movable * lengths[0, :, None] / (least_length + TINY)
    in_service = moving_cost = torch.zeros_like(movable)
    if previous is not None:
        is_alive = problem.prior.T > DEAD
        in_service = _unpinned(ops, previous * is_alive, floors)
        # A pair that lost a tunnel has to move, so nothing holds it back.
        may_stay = (ops.pair_sum(previous * ~is_alive) == 0) & (ops.pair_sum(in_service) > 0)
        weight = ops.per_tunnel(may_stay / (demand.sum(dim=0) + TINY))
        moving_cost = _CHURN_SHARE * operable.churn_cost * movable * weight
    return RoundCosts(in_service.T, length_cost.T, moving_cost.T)


def _unpinned(ops: TunnelOps, split: Tensor, floors: Tensor | None) -> Tensor:
    return ops.shares(split if floors is None else (split - floors).relu())


def _near(split: Tensor, prior: Tensor) -> Tensor:
    """Return logits that give nearly these splits, or the prior's for a pair whose splits are all 0."""
    return torch.logaddexp(prior + math.log(_UNUSED_SHARE), torch.where(split > 0, split.log(), DEAD))


def _merged(
    ops: TunnelOps, split: Tensor, most: int, demand: Tensor, capacity: Tensor, floors: Tensor | None
) -> Tensor:
    """tunnels × batch: the splits, merged onto at most `most` tunnels a pair. `capacity` is batch × links."""
    from dote.routing.merging import merged

    kept = torch.zeros_like(split, dtype=torch.bool) if floors is None else (floors > 0).expand_as(split)
    largest = ops.per_tunnel(ops.tunnels_of_pair.forward(split, "max"))
    shares = ops.shares(split * (kept | (split >= largest.clamp_max(_LEAST_SPLIT))))
    windows = zip(*(part.cpu().numpy() for part in (shares.T, demand.T, capacity, kept.T.contiguous())), strict=True)
    rows = [merged(ops.tunnels, one, most, mean.astype(np.float64), *rest) for one, mean, *rest in windows]
    return torch.tensor(np.stack(rows, axis=1)).to(split)
