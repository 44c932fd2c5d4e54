"""Building a model from its settings, and what it will cost before it is built."""

from __future__ import annotations

import torch

from dote.core.arguments import require_count
from dote.core.arrays import Floats, checked_array
from dote.core.machine import limit_threads
from dote.models.base import Model
from dote.models.kind import MODELS, Footprint, ModelSettings
from dote.models.tunnel_ops import TunnelOps
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective


def build_model(
    tunnels: Tunnels,
    objective: Objective,
    history: int,
    options: ModelSettings,
    seed: int = 0,
    pinned_share: Floats | None = None,
) -> Model:
    require_count("history", history)
    if pinned_share is not None:
        checked_array("pinned_share", pinned_share, len(tunnels.pairs), most=1)
    limit_threads()
    ops = TunnelOps(tunnels, pinned_share)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return MODELS[options.kind].build(ops, Objective(objective), history, options)


def footprint(pairs: int, tunnels: int, objective: Objective, history: int, options: ModelSettings) -> Footprint:
    return MODELS[options.kind].footprint(pairs, tunnels, Objective(objective), history, options)
