"""The config of `sweep`, and its search space."""

from typing import Any, Literal

from dote.config.evaluate import ScoringConfig
from dote.config.train import TrainConfig
from dote.core.errors import did_you_mean
from dote.core.identity import identified
from dote.core.settings import key, settings

Choice = bool | int | float | str | None
# Their choices are files in `conf/`, each of which sets several keys.
SWEPT_GROUPS = "experiment", "model", "tunnels"
SWEPT_SECTIONS = "model", "history", "training", "tunnels", "seed", "init", "operable", "screen"
FIXED_KEYS = {
    "delay": "the shortest delay would always win. Set the one that your telemetry has, as delay=N",
    "length": "stretch in one length does not compare with stretch in another. Run a sweep for each length=",
}
_SCORING_KEYS = "training.validation_share", "training.rated_times"


@identified("Range", "low high log")
@settings
class Range:
    """An interval from which a sweep draws a key's values."""

    low: int | float = key("whole numbers are drawn if both ends are whole")
    high: int | float = key("")
    log: bool = key("draw evenly in the logarithm", default=False)


@identified("Variant", "chosen sections")
@settings
class Variant:
    """What one choice for each swept group changes. The command line composes these from `conf/`."""

    chosen: dict[str, str | None] = key("")
    sections: dict[str, Any] = key("")


@identified("SweepSettings", "space search trials stopping grace reduction budget_s at_once variants")
@settings
class SweepSettings:
    """The `sweep.*` keys: what to vary, how to search and when to stop."""

    space: dict[str, tuple[Choice, ...] | Range] = key(
        "the values to try for KEY: [A,B], or {low:A,high:B,log:true}; null leaves it alone", default_factory=dict
    )
    search: Literal["grid", "random", "optuna"] = key("how trials are chosen", default="grid")
    trials: int | None = key("the most trials; unset, the whole grid, or else 20", default=None, ge=1)
    stopping: Literal["none", "asha"] = key("asha stops trials that lag behind the others", default="none")
    grace: float = key("asha: the share of its steps that every trial gets", default=0.2, gt=0, lt=1)
    reduction: float = key("asha: one trial in this many goes on at each rung", default=2.0, gt=1)
    budget_s: float | None = key("the time after which the best trial so far wins", default=None, gt=0)
    at_once: int | None = key("trials that run side by side; unset, as many as fit", default=None, ge=1)
    stretch_cost: float | None = key("in the ranking; unset, operable.stretch_cost", default=None, ge=0, le=100)
    churn_cost: float | None = key("in the ranking; unset, operable.churn_cost", default=None, ge=0, le=100)
    rewrite_cost: float | None = key("in the ranking; unset, operable.rewrite_cost", default=None, ge=0, le=100)
    variants: tuple[Variant, ...] = key("", default=(), exclude=True)

    def __post_init__(self) -> None:
        if not self.space:
            raise ValueError("the sweep has no key to vary; set sweep=NAME or sweep.space.KEY=[A,B]")
        for name, values in self.space.items():
            if cause := self._fault(name, values):
                raise ValueError(f"sweep.space.{name}: {cause}")

    def _fault(self, name: str, values: tuple[Choice, ...] | Range) -> str | None:
        sweepable = *SWEPT_SECTIONS, "experiment"
        if name in FIXED_KEYS:
            return FIXED_KEYS[name]
        if name.partition(".")[0] not in sweepable or name in _SCORING_KEYS:
            return (
                f"a sweep varies what is trained ({', '.join(sweepable)}), and nothing that would change how or where "
                f"its trials are scored.{'' if name in _SCORING_KEYS else did_you_mean(name, sweepable)}"
            )
        if name.endswith(".kind"):
            return f"vary {name.removesuffix('.kind')} instead, so that each choice gets its own recipe"
        if not isinstance(values, Range):
            return None if values else "it has no values"
        if self.search == "grid" or name in SWEPT_GROUPS:
            return "it needs a list of values here. A range is for numbers, with sweep.search=random or optuna"
        if not values.low < values.high or (values.log and values.low <= 0):
            return "low must be below high and, with log, above 0"
        return None


@settings
class SweepConfig(ScoringConfig, TrainConfig):
    """The keys of `dote sweep`."""

    sweep: SweepSettings = key("such as sweep=quick")

    def __post_init__(self) -> None:
        ScoringConfig.__post_init__(self)
        if self.limits and self.operable.is_set:
            name, value = next(iter(self.limits.items()))
            cause = "would hold only in the winner's test, and not in the trials or the saved policy"
            raise ValueError(f"{name}={value} {cause}; set operable.{name}={value}")
