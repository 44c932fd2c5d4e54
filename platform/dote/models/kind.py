"""The record that adds a model to dote. This module imports nothing heavy, because `--help` reads it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, cast

import pydantic

from dote.core.plugins import Plugins
from dote.core.settings import key, settings
from dote.core.shipped import shipped
from dote.routing.objective import Objective

if TYPE_CHECKING:
    from dote.models.base import Model
    from dote.models.tunnel_ops import TunnelOps

DEFAULT_MODEL = "price"
KIND_HELP = "which model is trained; set it with model=NAME"


@settings
class ModelSettings:
    """The base of a model's settings. A subclass gives `kind` its name as the default, and adds keys with defaults."""

    kind: str = key(KIND_HELP)


@dataclass(frozen=True)
class Footprint:
    """Estimates of what training a model costs. Seconds are for one recent server core, and are not measured.

    Attributes:
        parameters: The number of trained values.
        fixed_bytes: The memory needed whatever the batch: weights, gradients, optimiser state and checkpoints.
        window_bytes: The memory for each window of a batch. It must be above 0.
        step_s: The time of a step, whatever the batch.
        window_s: The further time for each window of a batch. It must be above 0.
        through_limits: Whether the model is trained through a policy's limits, as one with `heeds_limits` is.
        device_window_bytes: `window_bytes` on a GPU, where that differs.
    """

    parameters: int
    fixed_bytes: int
    window_bytes: int
    step_s: float
    window_s: float
    through_limits: bool = False
    device_window_bytes: int | None = None


def _small_footprint(pairs: int, tunnels: int, objective: Objective, history: int, options: Any) -> Footprint:
    values = 8 * history * pairs + 24 * tunnels
    return Footprint(0, 0, 4 * values, 1.5e-3, 1.2e-9 * values)


@dataclass(frozen=True)
class ModelKind:
    """A model that `model=NAME` can choose. A package offers one under the entry-point group `dote.models`.

    Attributes:
        settings: A subclass of `ModelSettings`. Its keys are `model.KEY`, and its default `kind` is the model's name.
        build: Makes the model from the tunnels' operations, the objective, the history and the settings.
        training: Defaults for the `training.*` keys. Those that it leaves out are the price model's.
        footprint: Estimates memory and time from the numbers of pairs and tunnels, the objective, the history and the
            settings. The default suits a model that costs little more than its loss.
        transfers: Whether the parameters fit any network, so that `init=` can carry them to another.
        free_keys: The settings that leave the parameters' shapes as they are, and so may differ under `init=`.
        memory_advice: What to tell a user whose machine is too small.
    """

    settings: type[ModelSettings]
    build: Callable[[TunnelOps, Objective, int, Any], Model]
    training: Mapping[str, Any] = field(default_factory=dict)
    footprint: Callable[[int, int, Objective, int, Any], Footprint] = _small_footprint
    transfers: bool = False
    free_keys: tuple[str, ...] = ()
    memory_advice: str = "Use fewer tunnels (tunnels=disjoint, or a lower tunnels.k)"

    @property
    def name(self) -> str:
        if not issubclass(self.settings, ModelSettings):
            raise TypeError(f"{self.settings.__name__} must be a subclass of ModelSettings, marked with @settings")
        return str(self.settings.__pydantic_fields__["kind"].default)  # type: ignore[attr-defined]

    @property
    def recipe(self) -> dict[str, Any]:
        """The defaults of all the `training.*` keys that depend on the model. A built-in model's are in `conf/`."""
        import yaml

        file = shipped("conf/model") / f"{self.name if self.name in MODELS.built_in else DEFAULT_MODEL}.yaml"
        return {**yaml.safe_load(file.read_text(encoding="utf-8"))["training"], **self.training}


MODELS: Plugins[ModelKind] = Plugins(
    "model",
    "dote.models",
    "dote.models.kind:ModelKind",
    {"mlp": "dote.models.built_in.mlp:MLP", "price": "dote.models.built_in.price:PRICE"},
)


def _of_its_kind(value: object) -> ModelSettings:
    if isinstance(value, ModelSettings):
        return value
    if not isinstance(value, Mapping):
        raise ValueError(f"model={value!r} is neither a dict of its keys nor a model's settings")
    kind = str(value.get("kind", DEFAULT_MODEL))
    # Under its kind, so that the place of an error names the model.
    return _adapter(cast(Any, MODELS[kind].settings)).validate_python({kind: value})[kind]


@cache
def _adapter(cls: Any) -> pydantic.TypeAdapter[dict[str, ModelSettings]]:
    return pydantic.TypeAdapter(dict[str, cls])


# For a field that holds the settings of any model, built in or not.
AnyModelSettings = Annotated[
    ModelSettings,
    pydantic.PlainValidator(_of_its_kind),
    pydantic.PlainSerializer(lambda value: dataclasses.asdict(value)),
]
