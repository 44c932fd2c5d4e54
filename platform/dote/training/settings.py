"""The settings of the training loop."""

from typing import Literal

from dote.core.identity import identified
from dote.core.settings import key, settings


@identified(
    "TrainingSettings",
    "steps epochs min_steps budget_s batch_size lr schedule weight_decay clip smoothing augmentation surges "
    "failures failed_links failures_known hedging validation_share refit checks rated_times bf16",
)
@settings
class TrainingSettings:
    """The `training.*` keys. Those with no default here get one from the model's recipe, in `conf/model/`."""

    steps: int | None = key("optimiser steps; unset, they follow from epochs and budget_s", default=None, ge=0)
    epochs: float = key("passes over the training windows", gt=0)
    min_steps: int = key("the steps that even a short trace gets", ge=1)
    budget_s: float | None = key("the most estimated core-seconds to spend, which bounds large jobs", gt=0)
    batch_size: int = key("windows in a step, over all workers; fewer where budget_s is short", ge=1)
    lr: float = key("the peak learning rate", gt=0)
    schedule: Literal["cycle", "constant"] = key("cycle warms up, then decays to 0", default="cycle")
    weight_decay: float = key("AdamW's decay of weight matrices", ge=0)
    clip: float | None = key("the largest gradient norm", gt=0)
    smoothing: float = key("the temperature of the soft maximum in the loss; 0 is the true maximum", ge=0, le=1)
    augmentation: float = key("σ of a log-normal factor on each pair's window and target", ge=0, le=3)
    surges: float = key("the chance that a pair grows by up to the largest pair's demand", default=0.0, ge=0, le=1)
    failures: float = key("the share of the loss that is scored after random link failures", default=0.0, ge=0, le=1)
    failed_links: int = key("how many links fail at once, in both directions", default=1, ge=1)
    failures_known: bool = key("tell the model which links failed, instead of rescaling its routing", default=False)
    hedging: float = key("the weight of FIGRET's penalty for a bursty pair's use of one tunnel", default=0.0, ge=0)
    run_length: int = key(
        "consecutive windows that are routed in closed loop, under limits that read the previous routing",
        default=4,
        ge=1,
        le=256,
    )
    validation_share: float = key("the end of the training part that is held out", default=0.1, gt=0, lt=1)
    refit: float = key(
        "the last share of the steps, which learns from the validation times too", default=0.0, ge=0, lt=1
    )
    checks: int = key("how often to validate and write a checkpoint; the best weights are kept", default=10, ge=1)
    rated_times: int | None = key(
        "validation times whose optimum is solved for the reported ratio; by size when unset", default=None, ge=0
    )
    bf16: bool = key("run the network's layers in bfloat16; the objective stays in float32", default=False)
