"""The price model for MLU: draw scenarios from the forecast, and balance the links under them."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from dote.models.base import LEAST_DEMAND
from dote.models.price.balance import Problem, balance
from dote.models.price.base import PriceModel
from dote.models.price.forecaster import Forecast
from dote.models.settings import SCENARIOS_PER_BANK, PriceSettings
from dote.models.wiring import Wiring, inverse

if TYPE_CHECKING:
    from dote.models.price.tree import Tree

_DEAD = -1e6  # a logit that no number of rounds can make up for
_SHAPES = 4


class PriceSplits(PriceModel):
    """A scenario is the forecast, times a quantile of the pair's own noise, plus a mix of the window's residuals.

    The mix is the same for all pairs, which keeps their correlation.
    """

    shapes: Tensor  # _SHAPES × scenarios: what each noise trait adds to the logarithm of each quantile
    rank: Tensor  # pairs × scenarios: which quantile a pair takes in each scenario

    def __init__(self, wiring: Wiring, history: int, options: PriceSettings) -> None:
        super().__init__(wiring, "mlu", history, options, traits=_SHAPES + 3, temperatures=(0.2, 0.03))
        self.compiled = True
        scenarios = options.banks * SCENARIOS_PER_BANK
        self.mix = nn.Parameter(torch.randn(history, scenarios // 2) / history**0.5)
        quantile = (torch.arange(scenarios) + 0.5) / scenarios
        normal = torch.special.ndtri(quantile)
        shapes = [normal.clamp_max(0), normal.clamp_min(0), (normal - 1).clamp_min(0), (normal - 1.8).clamp_min(0)]
        self.register_buffer("shapes", torch.stack(shapes), persistent=False)
        self.register_buffer("rank", _ranks(len(wiring.tunnels.pairs), options.banks))

    @cached_property
    def tree(self) -> Tree:
        from dote.models.price.tree import tree_of

        return tree_of(self.wiring.tunnels)

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        wiring, batch = self.wiring, len(windows)
        forecast = self.forecaster(windows, self.usual)
        scenarios, prior = self._scenarios(forecast), self.prior()
        if capacity is None:
            capacity = wiring.capacity[:, None]
        else:
            alive = wiring.alive(capacity)
            prior = torch.where(alive, prior, _DEAD)
            scenarios = scenarios * (wiring.pair_sum(alive.to(prior.dtype)) > 0).T[:, :, None]
        floors = wiring.floors(capacity)
        if floors is None:
            background = scenarios.new_zeros(batch, len(capacity), scenarios.shape[2])
        else:
            flows = (
                wiring.per_tunnel(scenarios.transpose(0, 1).flatten(1)).unflatten(1, (batch, -1)) * floors[..., None]
            )
            background = wiring.link_sum(flows.flatten(1)).unflatten(1, (batch, -1)).transpose(0, 1)
            scenarios = scenarios * (1 - wiring.pair_sum(floors)).clamp_min(1e-6).T[:, :, None]
        problem = Problem(
            _in_banks(scenarios),
            _in_banks(background),
            prior.T.expand(batch, -1),
            0.3 * (forecast.traits[..., -1] - 3).sigmoid(),
            inverse(capacity).T.expand(batch, -1),
            self.schedule().expand(batch, -1, -1),
        )
        return wiring.pin(self._balance(problem).T, floors)

    def _balance(self, problem: Problem) -> Tensor:
        if self.compiled and problem.prior.is_cpu and problem.prior.dtype == torch.float32:
            from dote.models.price.fast_balance import fast_balance

            return fast_balance(self.tree, problem)
        return balance(self.wiring, problem)

    def _scenarios(self, forecast: Forecast) -> Tensor:
        """batch × pairs × scenarios"""
        noise, shift, residual_gain, _ = forecast.traits.split([_SHAPES, 1, 1, 1], dim=2)
        variation = forecast.variation[:, :, None]
        widths = torch.cat(
            [0.7 * variation.clamp_max(1).expand(-1, -1, 2), torch.full_like(noise[..., 2:], 0.1)], dim=2
        )
        logs = (widths * noise.exp()).clamp_max(4) @ self.shapes
        quantiles = (logs.to(noise.dtype).clamp(-8, 8) + (0.2 * shift + forecast.expected.log()[:, :, None])).exp()
        own = quantiles.gather(2, self.rank.long().expand_as(quantiles))
        mix = torch.stack([self.mix, -self.mix], dim=2).flatten(1)
        shared = (forecast.residuals * (residual_gain - 1).sigmoid() * 2) @ mix
        return torch.clamp_min(own + shared, LEAST_DEMAND)


def _in_banks(per_scenario: Tensor) -> Tensor:
    return per_scenario.unflatten(2, (-1, SCENARIOS_PER_BANK)).transpose(1, 2)


def _ranks(pairs: int, banks: int) -> Tensor:
    """A Latin hypercube, in which every bank spans the whole range of each pair's quantiles."""
    rng = np.random.default_rng(int(torch.randint(2**31, ())))
    ranks = np.arange(banks * SCENARIOS_PER_BANK, dtype=np.uint8).reshape(SCENARIOS_PER_BANK, banks).T
    dealt = rng.permuted(rng.permuted(np.tile(ranks, (pairs, 1, 1)), axis=1), axis=2)
    return torch.from_numpy(dealt.reshape(pairs, -1))
