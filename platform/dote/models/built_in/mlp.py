"""`model=mlp`: the paper's fully connected network."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Literal

from dote.core.identity import identified
from dote.core.settings import build_now, key, settings
from dote.models.kind import KIND_HELP, Footprint, ModelKind, ModelSettings
from dote.routing.objective import Objective

if TYPE_CHECKING:
    from dote.models.base import Model
    from dote.models.tunnel_ops import TunnelOps


@identified("MlpSettings", "kind depth width published")
@settings
class MlpSettings(ModelSettings):
    """The `model.*` keys of `model=mlp`."""

    kind: Literal["mlp"] = key(KIND_HELP, default="mlp")
    depth: int = key("linear layers", default=5, ge=2, le=64)
    width: int = key("units in a hidden layer", default=128, ge=1)
    published: bool = key("mlp: the paper's inputs, outputs and float64", default=False)


build_now(MlpSettings)


def layer_sizes(pairs: int, tunnels: int, history: int, options: MlpSettings) -> list[int]:
    return [history * pairs, *[options.width] * (options.depth - 1), tunnels]


def _build(ops: TunnelOps, objective: Objective, history: int, options: MlpSettings) -> Model:
    from dote.models.mlp import Mlp, PublishedMlp

    return (PublishedMlp if options.published else Mlp)(ops, objective, history, options)


def _footprint(pairs: int, tunnels: int, objective: Objective, history: int, options: MlpSettings) -> Footprint:
    parameters = sum((above + 1) * below for above, below in pairwise(layer_sizes(pairs, tunnels, history, options)))
    value_bytes = 8 if options.published else 4
    window_values = 3 * history * pairs + (20 if objective.has_caps else 6) * tunnels
    # Weights, gradients, two Adam moments, the best weights so far, and the copies that a checkpoint takes.
    fixed_bytes = 9 * parameters * value_bytes
    window_s = 6e-11 * parameters + 1.2e-9 * (8 * history * pairs + 24 * tunnels)
    return Footprint(parameters, fixed_bytes, window_values * value_bytes, 1.5e-3 + 2e-9 * parameters, window_s)


MLP = ModelKind(
    MlpSettings,
    _build,
    footprint=_footprint,
    memory_advice="Use model=price, whose parameters do not grow with the network",
)
