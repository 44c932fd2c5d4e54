"""The settings that decide the pipeline's results. A command's config adds where it reads, runs and writes."""

import dataclasses
from collections.abc import Mapping
from typing import Annotated, Any

import pydantic

from dote.baselines.kind import BASELINES
from dote.baselines.settings import BaselineSettings
from dote.core.errors import InputError
from dote.core.settings import Choices, completing, key, settings
from dote.evaluation.settings import (
    DriftSettings,
    FailureSettings,
    NoiseSettings,
    ScenarioName,
    StressSettings,
    TradeoffSettings,
)
from dote.formats.settings import TableSettings
from dote.models.kind import DEFAULT_MODEL, MODELS, AnyModelSettings
from dote.network.settings import Length, TunnelSettings
from dote.routing.objective import Objective
from dote.routing.overrides import OperableOverrides
from dote.routing.settings import DecisionSettings, PinnedSettings, RouterLimits, ScreenMode
from dote.solvers.settings import SolverName
from dote.training.settings import TrainingSettings

SCHEME_GROUPS = "policy", "all", "auto"
# With these, a command that has trained a policy evaluates it as it is.
AS_TRAINED = dict.fromkeys(["tunnels", "length", "history", "operable", "screen", "delay"])
_POLICY_SCENARIOS: tuple[ScenarioName, ...] = "stress", "tradeoff"
SchemeName = Annotated[str, Choices(BASELINES, SCHEME_GROUPS)]


@settings
class SharedSettings:
    """The keys that every step reads."""

    seed: int = key("the seed of all randomness", default=0, ge=0, lt=2**63)
    solver: SolverName = key("the LP back end; auto takes Gurobi where its licence allows", default="auto")


@settings
class ProblemSettings(TableSettings, SharedSettings):
    """The routings that are allowed for a trace, and how they are scored."""

    tunnels: TunnelSettings = key("", default_factory=TunnelSettings)
    length: Length = key("what a path's length is, for tunnels, stretch, pinning, shortest and ecmp", default="hops")
    objective: Objective = key("what a routing is scored on", default=Objective.MLU)
    scale: float = key("multiplies all demands", default=1.0, ge=1e-15, le=1e15)
    pinned: PinnedSettings = key("", default_factory=PinnedSettings)


def _with_recipe(keys: dict[str, Any]) -> dict[str, Any]:
    """Complete `training` from the model's recipe, as the command line does."""
    model, training = keys.get("model", {}), keys.get("training", {})
    fields = TrainingSettings.__pydantic_fields__.items()  # type: ignore[attr-defined]
    if isinstance(training, Mapping) and any(field.is_required() and name not in training for name, field in fields):
        kind = model.get("kind", DEFAULT_MODEL) if isinstance(model, Mapping) else getattr(model, "kind", DEFAULT_MODEL)
        training = {**MODELS[str(kind)].recipe, **training}
    return keys | {"model": model, "training": training}


@settings
class LearningSettings(DecisionSettings, ProblemSettings):
    """All that decides a trained policy, apart from its data."""

    _complete_recipe = completing(_with_recipe)

    model: AnyModelSettings = key("", default_factory=dict)
    history: int = key("how many past matrices a decision reads", default=12, ge=1)
    training: TrainingSettings = key("", default_factory=dict)
    init: str | None = key("a policy whose parameters to start from", default=None)


@settings
class ScoringSettings(RouterLimits, TableSettings, SharedSettings):
    """Which schemes are scored, at which times, and in which scenarios."""

    schemes: tuple[SchemeName, ...] = key(
        "what to score; auto is ecmp and the strongest LP baseline where they apply, and all is every scheme that does",
        default=("policy", "last", "equal", "auto"),
        min_length=1,
    )
    every: int = key("take every Nth time of the test set", default=1, ge=1)
    rivals: BaselineSettings = key("", default_factory=BaselineSettings)
    scheme_settings: dict[str, dict[str, Any]] = key("a plug-in scheme's own keys, as NAME.KEY", default_factory=dict)
    scenarios: tuple[ScenarioName, ...] = key("what else to try; setting a scenario's key runs it too", default=())
    failures: FailureSettings | None = key("", default=None)
    noise: NoiseSettings | None = key("", default=None)
    drift: DriftSettings | None = key("", default=None)
    stress: StressSettings | None = key("", default=None)
    tradeoff: TradeoffSettings | None = key("", default=None)

    def __post_init__(self) -> None:
        self.check_scheme_settings()
        self.check_policy_is_scored(has_policy=True)

    def check_scheme_settings(self) -> None:
        for name in self.scheme_settings:
            self.settings_of(name)

    def settings_of(self, scheme: str) -> Any:
        """Return a scheme's own settings, or None if it has no class for them."""
        cls, values = BASELINES[scheme].settings, self.scheme_settings.get(scheme, {})
        if not cls:
            if values:
                raise InputError(f"scheme_settings.{scheme}: that scheme has no keys of its own")
            return None
        try:
            return cls(**values)
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            place = ".".join(map(str, ["scheme_settings", scheme, *first["loc"]]))
            keys = ", ".join(field.name for field in dataclasses.fields(cls))
            cause = f"no such key; it has {keys}" if first["type"] == "unexpected_keyword_argument" else first["msg"]
            raise InputError(f"{place}: {cause}") from None

    def check_policy_is_scored(self, *, has_policy: bool) -> None:
        asked = [*self.limits, *filter(self.runs, _POLICY_SCENARIOS)]
        if asked and not (has_policy and self.wants_policy):
            raise ValueError(f"{asked[0]} applies to a policy, so a policy must be among the schemes that are scored")

    @property
    def wants_policy(self) -> bool:
        return "policy" in self.schemes or "all" in self.schemes

    def runs(self, scenario: ScenarioName) -> bool:
        if scenario == "tradeoff" and self.tradeoff and self.tradeoff.times == 0:
            return False
        return scenario in self.scenarios or getattr(self, scenario) is not None

    @property
    def limits(self) -> dict[str, float]:
        """The router limits that are set."""
        values = {name: getattr(self, name) for name in RouterLimits.__annotations__}
        return {name: value for name, value in values.items() if value is not None}


@settings
class EvaluationSettings(ScoringSettings):
    """The scoring settings, and the problem to score on. A key that is unset follows the policy."""

    tunnels: TunnelSettings | None = key("", default=None)
    length: Length | None = key("what a path's length is; the policy's, or hops where there is no policy", default=None)
    objective: Objective | None = key("the policy's, or mlu where there is no policy", default=None)
    scale: float | None = key("multiplies all demands; as in training when unset", default=None, ge=1e-15, le=1e15)
    history: int | None = key("how many past matrices a baseline reads; the policy's, or 12", default=None, ge=1)
    operable: OperableOverrides | None = key("", default=None)
    screen: ScreenMode | None = key("what to do about readings that look false; the policy's, or warn", default=None)
    delay: int | None = key("the intervals that pass unseen; the policy's, or 0", default=None, ge=0, le=1000)

    def decision(self, own: DecisionSettings) -> DecisionSettings:
        """Return how every scheme decides: as in `own`, but for the keys that are set."""
        return DecisionSettings(
            operable=(self.operable or OperableOverrides()).over(own.operable, self),
            screen=self.screen or own.screen,
            delay=own.delay if self.delay is None else self.delay,
        )
