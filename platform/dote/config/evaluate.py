"""The config of `evaluate`."""

from dote.config.common import (
    DATASET_HELP,
    POLICY_HELP,
    CommonConfig,
)
from dote.core.settings import key, settings
from dote.pipeline.settings import EvaluationSettings, ScoringSettings


@settings
class ScoringConfig(ScoringSettings, CommonConfig):
    """The keys of every command that scores schemes on the test set."""


@settings
class EvaluateConfig(EvaluationSettings, ScoringConfig):
    """The keys of `dote evaluate`."""

    policy: str | None = key(POLICY_HELP, default=None)
    dataset: str | None = key(f"{DATASET_HELP}; the policy's when unset", default=None)
    previous: str | None = key("the routing that a closed loop starts from, as route wrote it", default=None)
    out: str | None = key("the directory for the report; a new one in the workspace when unset", default=None)

    def __post_init__(self) -> None:
        if "policy" in self.schemes and not self.policy:
            raise ValueError("evaluate needs policy=DIR, or schemes=[...] without policy")
        self.check_scheme_settings()
        self.check_policy_is_scored(has_policy=bool(self.policy))
