"""The settings of the scenarios."""

from typing import Annotated, Literal

import pydantic

from dote.core.settings import key, settings
from dote.routing.overrides import Cost

ScenarioName = Literal["failures", "noise", "drift", "stress", "tradeoff"]


@settings
class FailureSettings:
    """The `failures.*` keys, which choose the failure cases."""

    single: bool | None = key("fail every link in turn; done when no other failure is asked for", default=None)
    random: tuple[pydantic.PositiveInt, ...] = key(
        "how many random links fail at once, leaving the network connected, as [1,2]", default=()
    )
    cases: int = key("the most random cases for each of those numbers", default=25, ge=1, le=100_000)
    links: tuple[str, ...] = key("links that fail together, as [A:B,C:D]", default=())
    nodes: tuple[str, ...] = key("nodes that fail, each in turn", default=())
    groups: str | None = key("a table of group,source,target; each group's links fail together", default=None)
    times: int = key("the test times on which each case is scored", default=8, ge=1)

    def __post_init__(self) -> None:
        if self.single is False and not self.has_other_cases:
            raise ValueError(
                "failures.single=false leaves nothing to fail; set failures.random, links, nodes or groups"
            )

    @property
    def has_other_cases(self) -> bool:
        return bool(self.random or self.links or self.nodes or self.groups)


@settings
class NoiseSettings:
    """The `noise.*` keys."""

    alphas: tuple[Annotated[float, pydantic.Field(gt=0, le=1)], ...] = key(
        "each demand is multiplied by U[1 - alpha, 1 + alpha]", default=(0.1, 0.25, 0.35), min_length=1
    )
    history: bool = key("the past matrices that a scheme reads are noisy too", default=True)
    times: int | None = key("the test times that are scored; by size when unset, 256 at most", default=None, ge=1)


@settings
class DriftSettings:
    """The `drift.*` keys."""

    days: float = key("the length of a period", default=7.0, ge=0.01, le=36_500)


@settings
class StressSettings:
    """The `stress.*` keys, which bound the search for bad demands."""

    low: float = key("the least that a demand may be multiplied by", default=0.5, ge=1e-6, le=1)
    high: float = key("the most that a demand may be multiplied by", default=1.5, ge=1, le=1e6)
    history: bool = key("the search may also change the past matrices that the policy reads", default=True)
    starts: int = key("the test times from which it searches", default=4, ge=1)
    steps: int = key("gradient steps from each", default=60, ge=1)


@settings
class TradeoffSettings:
    """The `tradeoff.*` keys. The policy's own costs are always among the points."""

    stretch_costs: tuple[Cost, ...] | None = key("those to try; 0 to 10 times the policy's when unset", default=None)
    churn_costs: tuple[Cost, ...] | None = key("those to try; 0 to 10 times the policy's when unset", default=None)
    times: int | None = key(
        "the test times for each point; by size when unset, 128 at most; 0 skips the scenario", default=None, ge=0
    )
