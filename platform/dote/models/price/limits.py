"""A policy's limits as inputs of the rounds: where they start, what a tunnel costs, and when the budget applies."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from dote.models.price.balance import DEAD, BalanceInputs, RoundLimits
from dote.models.tunnel_ops import TINY, TunnelOps
from dote.routing.settings import OperableSettings

_UNUSED_SHARE = 0.02  # what a shortest tunnel that is not in use starts with, so that it can come back
_CUT_SHARE = 0.6  # of the rounds: those that may use every tunnel
_BONUS_IN_USE, _BONUS_PINNED = 0.1, 2.0
_BONUS_EARLIER = 1e-4  # settles ties, which rounding would otherwise settle differently on each device


def limited(
    ops: TunnelOps,
    lengths: Tensor,
    problem: BalanceInputs,
    operable: OperableSettings,
    scenarios: Tensor,
    previous: Tensor | None,
    floors: Tensor | None,
) -> tuple[BalanceInputs, RoundLimits]:
    """Start the rounds from `previous`, and give them the slopes of the stretch and of the churn.

    `lengths` holds each tunnel's length, and that of its pair's shortest. `scenarios` include pinned traffic, which is
    not in those of `problem`. `previous` and `floors` are tunnels × batch.
    """
    prior, is_alive = problem.prior.T, problem.prior.T > DEAD
    whole = scenarios.detach().mean(dim=(1, 3)).T
    # A tunnel's cost of congestion is a sum over a bank, so the other costs are too.
    movable = ops.per_tunnel(problem.scenarios.detach().sum(dim=3).mean(dim=1).T)
    least_length = (ops.per_tunnel(whole) * (lengths[1] * (ops.place == 0))[:, None]).sum(dim=0)
    length_cost = operable.stretch_cost * movable * lengths[0, :, None] / (least_length + TINY)
    in_service = moving_cost = torch.zeros_like(movable)
    if previous is not None and operable.reads_previous:
        in_service = ops.shares((previous if floors is None else (previous - floors).relu()) * is_alive)
        # A pair that lost a tunnel has to move, so nothing holds it back.
        may_stay = (ops.pair_sum(previous * ~is_alive) == 0) & (ops.pair_sum(in_service) > 0)
        moving_cost = operable.churn_cost * movable * ops.per_tunnel(may_stay / (whole.sum(dim=0) + TINY))
        prior = torch.logaddexp(prior + math.log(_UNUSED_SHARE), torch.where(in_service > 0, in_service.log(), DEAD))
    bonus = _BONUS_IN_USE * (in_service > 0) - _BONUS_EARLIER * ops.place[:, None] - 1.0 * ~is_alive
    if floors is not None:
        bonus = bonus + _BONUS_PINNED * (floors > 0)
    schedule, most, cut_round = problem.schedule, operable.most_tunnels, -1
    if most is not None:
        cut_round = int(_CUT_SHARE * schedule.shape[2])
        weight = torch.nn.functional.pad(schedule[:, 3:, cut_round:], (cut_round, 0))
        schedule = torch.cat([schedule[:, :3], weight / weight.sum(dim=2, keepdim=True)], dim=1)
    limits = RoundLimits(in_service.T, length_cost.T, moving_cost.T, bonus.T.to(movable.dtype), most or 0, cut_round)
    return problem._replace(prior=prior.T, schedule=schedule), limits
