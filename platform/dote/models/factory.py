"""Building a model from its settings, and what it will cost before it is built."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import torch

from dote.core.arguments import require_count
from dote.core.arrays import Floats, checked_array
from dote.models.base import Model
from dote.models.mlp import Mlp, PublishedMlp, layer_sizes
from dote.models.price.cap_model import PriceCaps
from dote.models.price.split_model import PriceSplits
from dote.models.settings import SCENARIOS_PER_BANK, MlpSettings, ModelSettings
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
    Objective(objective)
    require_count("history", history)
    if pinned_share is not None:
        checked_array("pinned_share", pinned_share, len(tunnels.pairs), most=1)
    ops = TunnelOps(tunnels, pinned_share)
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        if isinstance(options, MlpSettings):
            return (PublishedMlp if options.published else Mlp)(ops, objective, history, options)
        if objective == Objective.MLU:
            return PriceSplits(ops, history, options)
        return PriceCaps(ops, objective, history, options)


@dataclass(frozen=True)
class Footprint:
    """Estimates for training. Seconds are those of one recent server core, from fixed rates and not from a clock."""

    parameters: int
    fixed_bytes: int
    window_bytes: int
    step_s: float
    window_s: float


def footprint(pairs: int, tunnels: int, objective: Objective, history: int, options: ModelSettings) -> Footprint:
    Objective(objective)
    if isinstance(options, MlpSettings):
        parameters = sum(
            (above + 1) * below for above, below in pairwise(layer_sizes(pairs, tunnels, history, options))
        )
        value_bytes = 8 if options.published else 4
        window_values = 8 * history * pairs + 24 * tunnels
        # Weights, gradients, two Adam moments, the best weights so far, and the copies that a checkpoint takes.
        fixed_bytes = 9 * parameters * value_bytes
        window_s = 6e-11 * parameters + 1.2e-9 * window_values
        return Footprint(parameters, fixed_bytes, window_values * value_bytes, 1.5e-3 + 2e-9 * parameters, window_s)
    parameters = options.width * (2 * history + 20 + (options.depth - 2) * options.width)
    forecast_values = pairs * (8 * history + 4 * options.depth * options.width)
    if objective == Objective.MLU:
        scenario_values = 4 * pairs * options.banks * SCENARIOS_PER_BANK
        values = forecast_values + scenario_values + 3 * options.rounds * tunnels
        window_s = 1.5e-9 * (forecast_values + scenario_values) + 3.8e-8 * options.rounds * tunnels
        return Footprint(parameters, 0, 4 * values, 4e-3, window_s)
    round_values = options.rounds * 8 * (tunnels + pairs)
    window_s = 1.5e-9 * forecast_values + 3e-9 * round_values
    return Footprint(parameters, 0, 4 * (forecast_values + round_values), 1e-3 * options.rounds, window_s)
