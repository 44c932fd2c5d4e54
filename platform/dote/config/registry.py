"""The configs of `retrain`, `status`, `promote` and `rollback`."""

import re
from typing import Any, Literal

from dote.config.common import DATASET_HELP, CommonConfig
from dote.config.sweep import SweepSettings
from dote.config.train import LearningConfig
from dote.core.settings import completing, dotted, key, settings
from dote.pipeline.settings import SharedSettings


@settings
class TriggerSettings:
    """The `trigger.*` keys: when a challenger is due."""

    max_age: str = key("retrain when the trace ends this long after the last time the champion saw", default="30d")
    max_ratio_loss: float = key("retrain when the mean ratio worsens by this much, beyond chance", default=0.05, ge=0)
    max_demand_shift: float = key("retrain when over this share of traffic moves to other pairs", default=0.25, ge=0)


@settings
class DataSettings:
    """The `data.*` keys: when the latest delivery of traffic is good enough to use."""

    min_coverage: float = key("the share of the latest delivery's times that need a matrix", default=0.5, ge=0, le=1)
    max_level_factor: float = key("traffic this many times above or below the usual is a wrong unit", default=4.0, gt=1)
    new_level: bool = key("the latest delivery's level is right, and is the usual one from now on", default=False)


@settings
class GateSettings:
    """The `gate.*` keys: what a challenger must show to become champion."""

    period: str = key("the longest period to score on; a short trace gets a quarter of its new times", default="7d")
    times: int | None = key("the most times of a period that are scored; by size when unset", default=None, ge=8)
    margin: float = key("what a challenger must gain in mean ratio", default=0.005, ge=0)
    confidence: float = key("the confidence in that gain, by block bootstrap", default=0.95, ge=0.5, lt=1)
    blocks: int = key("the blocks that the bootstrap cuts the period into", default=10, ge=2)
    tail_tolerance: float = key("what a challenger may lose in the ratio's 99th percentile", default=0.0, ge=0)
    failures: int = key("how many links are failed, one at a time", default=16, ge=1)
    failure_tolerance: float = key("the share by which a challenger may score worse under failures", default=0.1, ge=0)
    stretch_tolerance: float = key("the share by which its stretch may exceed the champion's", default=0.1, ge=0)
    churn_tolerance: float = key("the same for churn and for pairs rewritten; 1 is twice as much", default=1.0, ge=0)
    churn_floor: float = key("churn up to this passes, whatever the champion's", default=0.01, ge=0, le=1)
    rewritten_floor: float = key("the same for the share of pairs rewritten", default=0.1, ge=0, le=1)
    new_limits: bool = key("the challenger's other operable.*, screen, delay or length are meant", default=False)
    new_limits_tolerance: float = key("what it may lose in mean ratio to the champion under them", default=0.01, ge=0)


@settings
class ModelConfig(CommonConfig):
    """The keys of every command that works on a registered model."""

    name: str = key("the model's name in the registry")

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w. -]{0,99}", self.name):
            raise ValueError(f"name={self.name}: a model's name is up to 100 letters, digits, spaces and . _ -")


@settings
class WatchSettings(SharedSettings):
    """How a champion is watched, and how a challenger is judged."""

    window: str = key("how much of the latest traffic is trained on and compared with", default="60d")
    trigger: TriggerSettings = key("", default_factory=TriggerSettings)
    data: DataSettings = key("", default_factory=DataSettings)
    gate: GateSettings = key("", default_factory=GateSettings)


@settings
class WatchConfig(WatchSettings, ModelConfig):
    """The keys that `status` and `retrain` share."""


@settings
class StatusConfig(WatchConfig):
    """The keys of `dote status`."""

    version: int | None = key("report on this version instead of the champion", default=None, ge=1)
    dataset: str | None = key(f"{DATASET_HELP}; the champion's when unset", default=None)
    out: str | None = key("the directory for the results; one for this model in the workspace when unset", default=None)


def _with_given(keys: dict[str, Any]) -> dict[str, Any]:
    if keys.get("given") is not None:
        return keys
    return keys | {"given": [name for name in dotted(keys) if name != "given"]}


@settings
class RetrainConfig(WatchConfig, LearningConfig):
    """The keys of `dote retrain`."""

    _note_given = completing(_with_given)

    force: bool = key("train a challenger without a trigger; it still has to pass the gate", default=False)
    dry_run: bool = key("train and judge, and leave the registry as it is", default=False)
    approval: Literal["auto", "manual"] = key("manual: a passing challenger waits for `dote promote`", default="auto")
    warm_start: bool = key("start from the champion's weights where they fit", default=True)
    sweep: SweepSettings | None = key("train the challenger through a sweep, such as sweep=quick", default=None)
    challenger: str | None = key("judge this trained policy instead of training one", default=None)
    # The dotted keys that the user set; by default, the arguments that are passed. The others follow the champion.
    given: tuple[str, ...] | None = key("", default=None, exclude=True)

    def __post_init__(self) -> None:
        ModelConfig.__post_init__(self)
        if self.challenger and (self.sweep or self.init):
            raise ValueError("challenger= is already trained, so it goes with neither sweep= nor init=")


@settings
class RollbackConfig(ModelConfig):
    """The keys of `dote rollback`."""

    version: int | None = key("the version to put in service; unset, the previous champion", default=None, ge=1)
    dataset: str | None = key("the dataset whose network it must fit; the champion's when unset", default=None)
    force: bool = key("switch even if the version does not load, or is for another network", default=False)
    reason: str | None = key("why, for the record", default=None, max_length=2000)


@settings
class PromoteConfig(RollbackConfig):
    """The keys of `dote promote`."""

    version: int | None = key("the version to put in service; unset, the waiting challenger", default=None, ge=1)
    policy: str | None = key("a trained policy to register and put in service", default=None)

    def __post_init__(self) -> None:
        ModelConfig.__post_init__(self)
        if self.version and self.policy:
            raise ValueError("promote takes version=N or policy=DIR, not both")
