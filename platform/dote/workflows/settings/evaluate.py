from typing import Literal, get_args

from dote.core.settings import key, settings
from dote.network.settings import TunnelSettings
from dote.objectives.settings import ObjectiveName
from dote.workflows.settings.common import (
    DATASET_HELP,
    EVERY_HELP,
    POLICY_HELP,
    CommonConfig,
)

SchemeName = Literal["policy", "last", "equal"]


@settings
class ScoringConfig(CommonConfig):
    schemes: tuple[SchemeName, ...] = key("what to score", default=get_args(SchemeName), min_length=1)
    every: int = key(f"{EVERY_HELP} of the test set", default=1, ge=1)


@settings
class EvaluateConfig(ScoringConfig):
    policy: str | None = key(POLICY_HELP, default=None)
    dataset: str | None = key(f"{DATASET_HELP}; the policy's when unset", default=None)
    tunnels: TunnelSettings | None = key("", default=None)
    objective: ObjectiveName | None = key("the policy's, or mlu where there is no policy", default=None)
    scale: float | None = key("multiplies all demands; as in training when unset", default=None, ge=1e-15, le=1e15)
    out: str | None = key("the directory for the report; a new one in the workspace when unset", default=None)

    def __post_init__(self) -> None:
        if "policy" in self.schemes and not self.policy:
            raise ValueError("evaluate needs policy=DIR, or schemes=[...] without policy")
