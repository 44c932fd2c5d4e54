"""Proximal policy optimisation with discount 0, for the reward −MLU / optimum.

An action does not change the next window, so several are tried on each, and their mean reward stands in for a critic.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from dote.baselines.cache import cached
from dote.baselines.fit_data import FitData
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.rl import DEPTH, WIDTH, Agent, observations, size_reason
from dote.core.arrays import Floats, Ints, fingerprint, spread
from dote.core.cache import Arrays
from dote.core.progress import progress
from dote.models.tunnel_ops import TunnelOps
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective

_TRAINING_WINDOWS = 2048
_VALIDATION_WINDOWS = 256
_WINDOWS_PER_ROLLOUT = 64
_ACTIONS_PER_WINDOW = 8
_EPOCHS = 2
_CLIP = 0.2
_RATE = 5e-4
_FIRST_SPREAD = 0.15
_VALIDATIONS = 20


class _Actor(nn.Module):
    """A Gaussian over link weights, whose mean starts at 1 for every link."""

    def __init__(self, inputs: int, links: int) -> None:
        super().__init__()
        layers = [nn.Linear(*ends) for ends in pairwise([inputs, *[WIDTH] * (DEPTH - 1), links])]
        with torch.no_grad():
            layers[-1].weight.mul_(0.1)
            layers[-1].bias.fill_(1)
        self.layers = nn.ModuleList(layers)
        self.log_spread = nn.Parameter(torch.full((links,), math.log(_FIRST_SPREAD)))

    def forward(self, observed: Tensor) -> Tensor:
        """windows × 1 × links: the mean action."""
        for place, layer in enumerate(self.layers):
            observed = layer(observed.relu() if place else observed)
        return observed[:, None]

    def log_density(self, mean: Tensor, actions: Tensor) -> Tensor:
        """Return the log density of the actions, up to a constant."""
        return -(((actions - mean) / self.log_spread.exp()).square() / 2 + self.log_spread).sum(dim=-1)


class _Episodes:
    def __init__(self, data: FitData, times: Ints, ops: TunnelOps, optima: Callable[[Ints], Floats]) -> None:
        blocks = data.trace.blocks(times, data.history)
        observed = [observations(data.trace.windows(block - data.delay, data.history)) for block in blocks]
        self.observed = torch.from_numpy(np.concatenate(observed))
        # Scaled to an optimum of 1, a matrix's MLU is its ratio.
        self._demand = torch.tensor(data.trace.take(times) / (optima(times)[:, None] * ops.unit_bps)).float()
        self._ops = ops

    @torch.no_grad()
    def rewards(self, windows: Tensor, actions: Tensor) -> Tensor:
        """windows × actions, for actions of windows × actions × links."""
        ops = self._ops
        weights = ops.softmax(-ops.path_sum(actions.flatten(0, 1).T))
        weights = ops.pin(weights, ops.floors(ops.capacity[:, None]))
        demand = self._demand[windows].repeat_interleave(actions.shape[1], dim=0).T
        utilisation = ops.link_sum(weights * ops.per_tunnel(demand)) / ops.capacity[:, None]
        return -utilisation.amax(dim=0).view(actions.shape[:2])


def train_agent(
    data: FitData,
    tunnels: Tunnels,
    optima: Callable[[Ints], Floats],
    steps: int,
    seed: int,
    pinned_share: Floats | None = None,
) -> Arrays:
    """Train the agent, and return the layers that were best on validation data. `optima` are of `data.trace`."""
    ops = TunnelOps(tunnels, pinned_share)
    training = _Episodes(data, spread(data.training, _TRAINING_WINDOWS), ops, optima)
    validation = _Episodes(data, spread(data.validation, _VALIDATION_WINDOWS), ops, optima)
    rollouts = math.ceil(steps / (_WINDOWS_PER_ROLLOUT * _ACTIONS_PER_WINDOW))
    best_reward, best = -math.inf, {}
    with torch.random.fork_rng(devices=[]), progress("Training rl", rollouts) as advance:
        torch.default_generator.manual_seed(seed)
        actor = _Actor(training.observed.shape[1], len(tunnels.topology.links))
        optimiser = torch.optim.Adam(actor.parameters(), fused=True)
        for done in range(rollouts):
            optimiser.param_groups[0]["lr"] = _RATE * (1 - done / rollouts)
            _improve(actor, optimiser, training)
            if (rollouts - 1 - done) % math.ceil(rollouts / _VALIDATIONS) == 0:
                every = torch.arange(len(validation.observed))
                reward = float(validation.rewards(every, actor(validation.observed).detach()).mean())
                if reward > best_reward:
                    best_reward = reward
                    best = {name: values.numpy().copy() for name, values in actor.layers.state_dict().items()}
            advance(1)
    return best


def _improve(actor: _Actor, optimiser: torch.optim.Optimizer, episodes: _Episodes) -> None:
    """Collect one rollout, and make the clipped updates on it."""
    windows = torch.randint(len(episodes.observed), (_WINDOWS_PER_ROLLOUT,))
    observed = episodes.observed[windows]
    mean = actor(observed)
    with torch.no_grad():
        actions = mean + actor.log_spread.exp() * torch.randn(len(windows), _ACTIONS_PER_WINDOW, mean.shape[-1])
        old_density = actor.log_density(mean, actions)
        rewards = episodes.rewards(windows, actions)
        advantage = rewards - rewards.mean(dim=1, keepdim=True)
        advantage /= advantage.std() + 1e-8
    for epoch in range(_EPOCHS):
        odds = (actor.log_density(actor(observed) if epoch else mean, actions) - old_density).clamp_max(10).exp()
        loss = -torch.minimum(odds * advantage, odds.clamp(1 - _CLIP, 1 + _CLIP) * advantage).mean()
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(actor.parameters(), 0.5)
        optimiser.step()


def _fit(inputs: FitInputs) -> FittedBaseline:
    data, steps = FitData.of(inputs, inputs.history), inputs.options.rl_steps

    def fit() -> Arrays:
        return train_agent(data, inputs.tunnels, inputs.unscaled_optima, steps, inputs.seed, inputs.pinned_share)

    key = fingerprint(data.fingerprint, inputs.routes_key, str(steps), str(inputs.seed))
    layers, preparation_s = cached(inputs.cache, "rl", key, fit)
    return FittedBaseline(Agent(inputs.tunnels, inputs.history, layers), preparation_s, note=f"{steps:,} steps of PPO")


RL = BaselineKind("rl", _fit, [Objective.MLU], size_reason=lambda tunnels, _, history: size_reason(tunnels, history))
