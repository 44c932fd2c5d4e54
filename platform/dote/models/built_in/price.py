"""`model=price`: a small forecaster, followed by rounds that price links and move traffic."""

from __future__ import annotations

from typing import TYPE_CHECKING

from dote.models.kind import Footprint, ModelKind
from dote.models.price.settings import SCENARIOS_PER_BANK, PriceSettings
from dote.routing.objective import Objective

if TYPE_CHECKING:
    from dote.models.base import Model
    from dote.models.tunnel_ops import TunnelOps


def _build(ops: TunnelOps, objective: Objective, history: int, options: PriceSettings) -> Model:
    from dote.models.price.cap_model import PriceCaps
    from dote.models.price.split_model import PriceSplits

    return PriceCaps(ops, objective, history, options) if objective.has_caps else PriceSplits(ops, history, options)


def _footprint(pairs: int, tunnels: int, objective: Objective, history: int, options: PriceSettings) -> Footprint:
    parameters = options.width * (2 * history + 20 + (options.depth - 2) * options.width)
    forecast_values = pairs * (8 * history + 4 * options.depth * options.width)
    if not objective.has_caps:
        scenario_values = 4 * pairs * options.banks * SCENARIOS_PER_BANK
        values = forecast_values + scenario_values + 3 * options.rounds * tunnels
        window_s = 1.5e-9 * (forecast_values + scenario_values) + 3.8e-8 * options.rounds * tunnels
        # PyTorch's rounds keep every tunnel's value in each scenario of a bank, which the compiled ones compute again.
        device_values = forecast_values + scenario_values + (24 * options.rounds + 100) * tunnels
        return Footprint(parameters, 0, 4 * values, 4e-3, window_s, True, 4 * device_values)
    round_values = options.rounds * 8 * (tunnels + pairs)
    window_s = 1.5e-9 * forecast_values + 3e-9 * round_values
    return Footprint(parameters, 0, 4 * (forecast_values + round_values), 1e-3 * options.rounds, window_s)


PRICE = ModelKind(
    PriceSettings,
    _build,
    footprint=_footprint,
    transfers=True,
    free_keys=("rounds",),
    memory_advice="Use fewer tunnels (tunnels=disjoint, or a lower tunnels.k) or fewer model.rounds",
)
