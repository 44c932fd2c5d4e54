from typing import Literal

from dote.baselines.settings import BaselineName, BaselineSettings
from dote.config.common import (
    DATASET_HELP,
    EVERY_HELP,
    POLICY_HELP,
    CommonConfig,
)
from dote.core.settings import key, settings
from dote.evaluation.settings import DriftSettings, FailureSettings, NoiseSettings, ScenarioName, StressSettings
from dote.network.settings import TunnelSettings
from dote.routing.objective import Objective
from dote.routing.settings import RouterLimits

SchemeName = Literal["policy", "all", "auto", BaselineName]


@settings
class ScoringConfig(RouterLimits, CommonConfig):
    schemes: tuple[SchemeName, ...] = key(
        "what to score; auto is ecmp and the strongest LP rival where they apply, and all is every scheme that does",
        default=("policy", "last", "equal", "auto"),
        min_length=1,
    )
    every: int = key(f"{EVERY_HELP} of the test set", default=1, ge=1)
    rivals: BaselineSettings = key("", default_factory=BaselineSettings)
    scenarios: tuple[ScenarioName, ...] = key("what else to try; setting a scenario's key runs it too", default=())
    failures: FailureSettings | None = key("", default=None)
    noise: NoiseSettings | None = key("", default=None)
    drift: DriftSettings | None = key("", default=None)
    stress: StressSettings | None = key("", default=None)

    def __post_init__(self) -> None:
        self.check_policy_is_scored(has_policy=True)

    def check_policy_is_scored(self, *, has_policy: bool) -> None:
        asked = [*self.limits, *["stress"] * self.runs("stress")]
        if asked and not (has_policy and self.wants_policy):
            raise ValueError(f"{asked[0]} applies to a policy, so a policy must be among the schemes that are scored")

    @property
    def wants_policy(self) -> bool:
        return "policy" in self.schemes or "all" in self.schemes

    def runs(self, scenario: ScenarioName) -> bool:
        return scenario in self.scenarios or getattr(self, scenario) is not None

    @property
    def limits(self) -> dict[str, float]:
        """The router limits that are set."""
        values = {name: getattr(self, name) for name in RouterLimits.__annotations__}
        return {name: value for name, value in values.items() if value is not None}


@settings
class EvaluateConfig(ScoringConfig):
    policy: str | None = key(POLICY_HELP, default=None)
    dataset: str | None = key(f"{DATASET_HELP}; the policy's when unset", default=None)
    tunnels: TunnelSettings | None = key("", default=None)
    objective: Objective | None = key("the policy's, or mlu where there is no policy", default=None)
    scale: float | None = key("multiplies all demands; as in training when unset", default=None, ge=1e-15, le=1e15)
    history: int | None = key("how many past matrices a rival reads; the policy's, or 12", default=None, ge=1)
    previous: str | None = key("the routing that max_churn starts from, as route wrote it", default=None)
    out: str | None = key("the directory for the report; a new one in the workspace when unset", default=None)

    def __post_init__(self) -> None:
        if "policy" in self.schemes and not self.policy:
            raise ValueError("evaluate needs policy=DIR, or schemes=[...] without policy")
        if self.previous and self.max_churn is None:
            raise ValueError("previous= changes nothing here without max_churn=X")
        self.check_policy_is_scored(has_policy=bool(self.policy))
