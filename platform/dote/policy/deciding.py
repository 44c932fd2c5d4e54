"""From a model's outputs to routings that are within a policy's limits."""

from __future__ import annotations

import numpy as np
import torch

from dote.core.arrays import Floats
from dote.core.errors import DoteError
from dote.models.base import Model
from dote.routing.operable import within_limits
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings


def decide(
    model: Model,
    kind: str,
    operable: OperableSettings,
    windows_bps: Floats,
    capacity_bps: Floats | None,
    previous: Routing | None,
) -> Routing:
    """Route a batch of windows with a model of this kind, as `Policy.decide` describes."""
    tunnels, pinned = model.wiring.tunnels, model.wiring.pinned
    capacity = None if capacity_bps is None else model.tensor(capacity_bps[:, None])
    with torch.inference_mode():
        outputs = model.forward(model.tensor(windows_bps), capacity)
    weights = outputs.cpu().numpy().T.astype(np.float64, order="C")
    if not np.isfinite(weights.sum()):
        raise DoteError("the policy's output is not finite, so its weights are damaged. Use another policy")
    if weights.min() < 0:
        raise DoteError(f"model={kind} gave a tunnel a negative weight, which no routing can have")
    if model.objective.has_caps:
        free = Routing.from_caps(tunnels, weights * model.wiring.unit_bps, capacity_bps)
    else:
        free = Routing.from_weights(tunnels, weights, capacity_bps)
    pinned_share = None if pinned is None else pinned.cpu().numpy()
    return within_limits(free, operable, windows_bps, previous, capacity_bps, pinned_share)
