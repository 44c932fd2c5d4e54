"""The rounds for MLU, in PyTorch. This is their definition, and the path for any device but the CPU.

A round prices the links under a bank of scenarios, and steps each tunnel's logit against the logarithm of its cost.
A change of ε in logits moves no log-cost by much more than ε / temperature, whatever the network's size, capacities
or unit. So the rounds cannot overshoot while step / temperature stays under the heavy-ball limit, 2 × (1 + momentum).
"""

from __future__ import annotations

from typing import NamedTuple

import torch
from torch import Tensor

from dote.models.tunnel_ops import TunnelOps

# Every link costs a little, which bounds the step and makes idle parts of the network prefer short tunnels.
PRICE_FLOOR = 1e-7
LEAST_COST = 1e-30
LEAST_PEAK = 1e-12
DEAD = -1e6  # a logit that no number of rounds can make up for
CHURN_WIDTH = 0.02  # the cost of moving traffic sets in over this much of a pair's demand, so that it has a slope


class BalanceInputs(NamedTuple):
    """The inputs of the rounds, for a batch of windows."""

    scenarios: Tensor  # batch × banks × pairs × 16
    background: Tensor  # batch × banks × links × 16: the load of traffic that the rounds cannot move
    prior: Tensor  # batch × tunnels: the logits to start from
    leak: Tensor  # batch × pairs: how strongly a pair is drawn back to its prior
    inverse_capacity: Tensor  # batch × links
    schedule: Tensor  # batch × 4 × rounds: step, temperature, momentum, and the round's weight in the result


class RoundCosts(NamedTuple):
    """What the rounds pay beside congestion. The tensors are batch × tunnels, and take no gradient."""

    previous: Tensor  # the splits in service
    length_cost: Tensor  # added to a tunnel's cost
    moving_cost: Tensor  # added too, once the tunnel's split is above the previous one


def balance(ops: TunnelOps, problem: BalanceInputs, costs: RoundCosts | None = None) -> Tensor:
    """Run the rounds, and return the splits: batch × tunnels."""
    batch, banks, pairs, width = problem.scenarios.shape
    prior, leak = problem.prior.T, ops.per_tunnel(problem.leak.T)
    inverse_capacity = problem.inverse_capacity.T[:, :, None]
    demands = [
        ops.per_tunnel(bank.transpose(0, 1).reshape(pairs, -1)).view(-1, batch, width)
        for bank in problem.scenarios.unbind(1)
    ]
    offset, velocity, result = (torch.zeros_like(prior) for _ in range(3))
    split = ops.softmax(prior)
    for number, (step, temperature, momentum, weight) in enumerate(problem.schedule.permute(2, 1, 0)):
        demand = demands[number % banks]
        loads = ops.link_sum((split[:, :, None] * demand).flatten(1)).view(-1, batch, width)
        utilisation = (loads + problem.background[:, number % banks].transpose(0, 1)) * inverse_capacity
        peak = utilisation.amax(dim=0) + LEAST_PEAK
        pressure = torch.softmax(utilisation / (peak * temperature[:, None]), dim=0)
        prices = (pressure + PRICE_FLOOR) * inverse_capacity / peak
        cost = (ops.path_sum(prices.flatten(1)).view(-1, batch, width) * demand).sum(dim=2)
        if costs is not None:
            is_moving = ((split - costs.previous.T) / CHURN_WIDTH).sigmoid()
            cost = cost + costs.length_cost.T + costs.moving_cost.T * is_moving
        velocity = momentum * velocity - step * ((cost + LEAST_COST).log() + leak * offset)
        offset = offset + velocity
        split = ops.softmax(prior + offset)
        result = result + weight * split
    return result.T
