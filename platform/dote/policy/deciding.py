"""From a model's outputs to routings that are within a policy's limits."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from dote.core.arrays import Floats
from dote.core.errors import DoteError
from dote.models.base import Model
from dote.routing.operable import within_limits
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings

_LEAST_SPLIT = 1e-12  # the rounds leave a tunnel that they dropped with less than this


def decide(
    model: Model,
    kind: str,
    operable: OperableSettings,
    windows_bps: Floats,
    capacity_bps: Floats | None,
    previous: Routing | None,
) -> Routing:
    """Route a batch of windows with a model of this kind, as `Policy.decide` describes."""
    tunnels, pinned, scenarios = model.wiring.tunnels, model.wiring.pinned, None
    capacity = None if capacity_bps is None else model.tensor(capacity_bps[:, None])
    with torch.inference_mode():
        windows = model.tensor(windows_bps)
        if operable.is_set and model.heeds_limits:
            before = None if previous is None else torch.tensor(np.atleast_2d(previous.split).T).to(windows)
            outputs, drawn = model.propose(windows, capacity, operable, before)
            outputs, scenarios = outputs * (outputs > _LEAST_SPLIT), drawn.transpose(1, 2).flatten(2).cpu().numpy()
        else:
            outputs = model.forward(windows, capacity)
    weights = _checked(outputs, kind)
    if model.objective.has_caps:
        free = Routing.from_caps(tunnels, weights * model.wiring.unit_bps, capacity_bps)
    else:
        free = Routing.from_weights(tunnels, weights, capacity_bps)
    pinned_share = None if pinned is None else pinned.cpu().numpy()
    return within_limits(free, operable, windows_bps, previous, capacity_bps, pinned_share, scenarios)


def _checked(outputs: Tensor, kind: str) -> Floats:
    weights = outputs.cpu().numpy().T.astype(np.float64, order="C")
    if not np.isfinite(weights.sum()):
        raise DoteError("the policy's output is not finite, so its weights are damaged. Use another policy")
    if weights.min() < 0:
        raise DoteError(f"model={kind} gave a tunnel a negative weight, which no routing can have")
    return weights
