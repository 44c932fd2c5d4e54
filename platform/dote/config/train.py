from collections.abc import Mapping
from typing import Any

from dote.config.common import ProblemConfig
from dote.core.settings import completing, key, settings
from dote.core.shipped import shipped
from dote.models.settings import ModelSettings, PriceSettings
from dote.training.settings import TrainingSettings


def _with_recipe(keys: dict[str, Any]) -> dict[str, Any]:
    """Default to the price model, and complete `training` from the model's recipe, as the command line does."""
    model, training = keys.get("model", {}), keys.get("training", {})
    if isinstance(model, Mapping):
        model = {"kind": PriceSettings().kind, **model}
    fields = TrainingSettings.__pydantic_fields__.items()  # type: ignore[attr-defined]
    if isinstance(training, Mapping) and any(field.is_required() and name not in training for name, field in fields):
        training = {
            **_recipe(model["kind"] if isinstance(model, Mapping) else getattr(model, "kind", None)),
            **training,
        }
    return keys | {"model": model, "training": training}


def _recipe(kind: object) -> dict[str, Any]:
    import yaml

    files = [file for file in shipped("conf/model").glob("*.yaml") if file.stem == kind]
    return dict(yaml.safe_load(files[0].read_text(encoding="utf-8"))["training"]) if files else {}


@settings
class LearningConfig(ProblemConfig):
    _complete_recipe = completing(_with_recipe)

    model: ModelSettings = key("", default_factory=dict)
    history: int = key("how many past matrices a decision reads", default=12, ge=1)
    training: TrainingSettings = key("", default_factory=dict)
    init: str | None = key("a policy whose parameters to start from", default=None)


@settings
class TrainConfig(LearningConfig):
    out: str | None = key("the directory for the results; a new one in the workspace when unset", default=None)
    resume: bool = key("go on from the last checkpoint of the same command", default=False)
