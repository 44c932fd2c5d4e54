"""The price model for MLU: draw scenarios from the forecast, and balance the links under them."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from dote.models.base import Proposal
from dote.models.price.balance import DEAD, BalanceInputs, balance
from dote.models.price.base import PriceModel
from dote.models.price.forecaster import Forecast
from dote.models.price.limits import limited_rounds
from dote.models.price.scenarios import SLOPES, Spread, draw, stratified_normal
from dote.models.price.settings import SCENARIOS_PER_BANK, PriceSettings
from dote.models.tunnel_ops import TunnelOps, inverse
from dote.routing.objective import Objective
from dote.routing.settings import OperableSettings

if TYPE_CHECKING:
    from dote.models.price.kernels.tree import TunnelTree

_MOST_LEAK = 0.3


class PriceSplits(PriceModel):
    """The price model for `mlu`, whose outputs are splits."""

    heeds_limits = True
    normal: Tensor
    lengths: Tensor  # 2 × tunnels: each one's, and that of its pair's shortest

    def __init__(self, ops: TunnelOps, history: int, options: PriceSettings) -> None:
        super().__init__(ops, Objective.MLU, history, options, traits=SLOPES + 3, temperatures=(0.08, 0.018))
        self.compiled = True  # if False, the CPU runs the PyTorch path too
        self.mix = nn.Parameter(torch.randn(options.banks, history, SCENARIOS_PER_BANK // 2) / history**0.5)
        self.register_buffer("normal", stratified_normal(len(ops.tunnels.pairs), options.banks), persistent=False)
        lengths = np.stack([ops.tunnels.lengths, ops.tunnels.least_lengths]) / ops.tunnels.lengths.mean()
        self.register_buffer("lengths", torch.tensor(lengths, dtype=torch.float32), persistent=False)

    @cached_property
    def tree(self) -> TunnelTree:
        from dote.models.price.kernels.tree import tree_of

        return tree_of(self.wiring.tunnels)

    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        return self._rounds(windows, capacity, None, None).split

    def propose(
        self, windows: Tensor, capacity: Tensor | None, operable: OperableSettings, previous: Tensor | None
    ) -> Proposal:
        return self._rounds(windows, capacity, operable, previous)

    def _rounds(
        self, windows: Tensor, capacity: Tensor | None, operable: OperableSettings | None, previous: Tensor | None
    ) -> Proposal:
        ops, forecast = self.wiring, self.forecaster(windows, self.usual)
        floors = ops.floors(ops.capacity[:, None] if capacity is None else capacity)
        if self.compiled and windows.is_cpu and windows.dtype == torch.float32:
            from dote.models.price.kernels.on_cpu import fast_balance, fast_draw

            scenarios, run = fast_draw(self._spread(forecast), self.normal), partial(fast_balance, self.tree)
        else:
            scenarios, run = draw(self._spread(forecast), self.normal).to(windows.dtype), partial(balance, ops)
        problem = self._problem(forecast, scenarios, capacity, floors)
        if operable is None:
            splits = run(problem, None)
        else:
            splits = limited_rounds(run, ops, self.lengths, problem, operable, scenarios, previous, floors)
        return Proposal(ops.pin(splits.T, floors), scenarios)

    def _spread(self, forecast: Forecast) -> Spread:
        body, tail, shift, residual_gain, _ = forecast.traits.split([2, SLOPES - 2, 1, 1, 1], dim=1)
        slopes = torch.cat([0.7 * forecast.variation.clamp_max(1)[:, None] * body.exp(), 0.1 * tail.exp()], dim=1)
        return Spread(
            forecast.expected.log() + 0.2 * shift[:, 0],
            slopes.clamp_max(4),
            forecast.residuals * (2 * (residual_gain - 1).sigmoid()),
            torch.cat([self.mix, -self.mix], dim=2).expand(len(slopes), -1, -1, -1),  # so that the mixes average to 0
        )

    def _problem(
        self, forecast: Forecast, scenarios: Tensor, capacity: Tensor | None, floors: Tensor | None
    ) -> BalanceInputs:
        ops, prior = self.wiring, self.prior()
        batch, banks, _, width = scenarios.shape
        if capacity is None:
            capacity = ops.capacity[:, None]
        else:
            alive = ops.alive(capacity)
            prior = torch.where(alive, prior, DEAD)
            scenarios = scenarios * (ops.pair_sum(alive.to(prior.dtype)) > 0).T[:, None, :, None]
        if floors is None:
            background = scenarios.new_zeros(batch, banks, len(capacity), width)
        else:
            flows = ops.per_tunnel(scenarios.movedim(2, 0).flatten(1)).unflatten(1, (batch, -1)) * floors[..., None]
            background = ops.link_sum(flows.flatten(1)).view(-1, batch, banks, width).movedim(0, 2)
            scenarios = scenarios * (1 - ops.pair_sum(floors)).clamp_min(1e-6).T[:, None, :, None]
        return BalanceInputs(
            scenarios,
            background,
            prior.T.expand(batch, -1),
            _MOST_LEAK * (forecast.traits[:, -1] - 3).sigmoid(),
            inverse(capacity).T.expand(batch, -1),
            self.schedule().expand(batch, -1, -1),
        )
