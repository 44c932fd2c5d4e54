"""From a model's outputs to routings that are within a policy's limits."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from dote.core.arrays import Floats
from dote.core.errors import DoteError
from dote.models.base import Model
from dote.models.kind import ModelSettings
from dote.routing.operable import within_limits
from dote.routing.routing import Routing
from dote.routing.settings import OperableSettings

_LEAST_SPLIT = 1e-12  # the rounds leave a tunnel that they dropped with less than this


def decide(
    model: Model,
    options: ModelSettings,
    operable: OperableSettings,
    windows_bps: Floats,
    capacity_bps: Floats | None,
    previous: Routing | None,
) -> Routing:
    """Route a batch of windows with a model of these settings, as `Policy.decide` describes."""
    capacity = None if capacity_bps is None else model.tensor(capacity_bps[:, None])
    with torch.inference_mode():
        outputs, scenarios = model_outputs(model, operable, model.tensor(windows_bps), capacity, previous)
    values = outputs.cpu().numpy()
    if not np.isfinite(values.sum(dtype=np.float64)):
        raise DoteError("the policy's output is not finite, so its weights are damaged. Use another policy")
    if values.min() < 0:
        raise DoteError(f"model={options.kind} gave a tunnel a negative weight, which no routing can have")
    return routings_of(model, operable, outputs, scenarios, windows_bps, capacity_bps, previous)


def model_outputs(
    model: Model, operable: OperableSettings, windows: Tensor, capacity: Tensor | None, previous: Routing | None
) -> tuple[Tensor, Tensor | None]:
    """Return what `Model.forward` does and, from a model that heeds limits, its scenarios: batch × pairs × any."""
    if not (operable.is_set and model.heeds_limits):
        return model.forward(windows, capacity), None
    before = None if previous is None else torch.tensor(np.atleast_2d(previous.split).T).to(windows)
    split, scenarios = model.propose(windows, capacity, operable, before)
    return split * (split > _LEAST_SPLIT), scenarios.detach().transpose(1, 2).flatten(2)


def routings_of(
    model: Model,
    operable: OperableSettings,
    outputs: Tensor,
    scenarios: Tensor | None,
    windows_bps: Floats,
    capacity_bps: Floats | None,
    previous: Routing | None,
) -> Routing:
    """Turn the results of `model_outputs` into routings that keep the limits."""
    ops, weights = model.wiring, outputs.detach().cpu().numpy().T.astype(np.float64, order="C")
    if model.objective.has_caps:
        free = Routing.from_caps(ops.tunnels, weights * ops.unit_bps, capacity_bps)
    else:
        free = Routing.from_weights(ops.tunnels, weights, capacity_bps)
    pinned_share, expected = (None if part is None else part.cpu().numpy() for part in (ops.pinned, scenarios))
    return within_limits(free, operable, windows_bps, previous, capacity_bps, pinned_share, expected)
