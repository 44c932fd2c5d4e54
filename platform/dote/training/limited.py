"""A model under a policy's limits, as the training loop sees it."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor, nn

from dote.models.base import Model
from dote.models.tunnel_ops import TINY
from dote.policy.deciding import model_outputs, routings_of
from dote.routing.limits import rewritten
from dote.routing.routing import Routing, stacked
from dote.routing.settings import OperableSettings


class LimitedModel(nn.Module):
    """Decides as a policy with these limits does. With no limits, it is the model itself."""

    def __init__(self, model: Model, operable: OperableSettings) -> None:
        super().__init__()
        self.model, self.operable = model, operable

    def forward(
        self, windows: Tensor, capacity: Tensor | None, previous: Routing | None
    ) -> tuple[Tensor, Tensor | None]:
        return model_outputs(self.model, self.operable, windows, capacity, previous)

    def installed(
        self,
        outputs: Tensor,
        scenarios: Tensor | None,
        windows: Tensor,
        capacity: Tensor | None,
        previous: Routing | None,
    ) -> Routing:
        """Return the routings that a policy would make of these outputs. Each window has its own capacities."""
        ops, routings = self.model.wiring, []
        windows_bps = windows.cpu().numpy().astype(np.float64) * ops.unit_bps
        capacity_bps = None if capacity is None else capacity.cpu().numpy().astype(np.float64) * ops.unit_bps
        for row in range(len(windows)):
            one = slice(row, row + 1)
            routings.append(
                routings_of(
                    self.model,
                    self.operable,
                    outputs[:, one],
                    None if scenarios is None else scenarios[one],
                    windows_bps[one],
                    None if capacity_bps is None else capacity_bps[:, row],
                    None if previous is None else Routing(ops.tunnels, previous.split[one]),
                )
            )
        return stacked(routings)

    def as_outputs(self, routing: Routing) -> Tensor:
        """tunnels × batch: the splits, or the caps in the model's unit."""
        if routing.cap_bps is not None:
            return self.model.tensor(routing.cap_bps.T)
        return torch.tensor(routing.split.T).to(self.model.wiring.capacity)

    def costs(self, outputs: Tensor, demand: Tensor, routing: Routing, previous: Routing | None) -> Tensor:
        """batch: the costs of the outputs' stretch and churn, and of the pairs that `routing` rewrites."""
        ops, operable = self.model.wiring, self.operable
        split, share = ops.shares(outputs), ops.per_tunnel(demand / (demand.sum(dim=0) + TINY))
        lengths = torch.tensor(np.stack([ops.tunnels.lengths, ops.tunnels.least_lengths])).to(split)
        taken, least = lengths @ (split * share)
        costs: Tensor = operable.stretch_cost * (taken / (least + TINY) - 1)
        if previous is None:
            return costs
        moved = ((split - torch.tensor(previous.split.T).to(split)).relu() * share).sum(dim=0)
        changed = torch.tensor(rewritten(routing, previous)).to(split)
        return costs + operable.churn_cost * moved + operable.rewrite_cost * changed
