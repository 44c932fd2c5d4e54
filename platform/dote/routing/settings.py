"""The settings of routers' limits, of how a policy decides, and of pinned traffic."""

from typing import Any, Literal

from dote.core.identity import identified
from dote.core.settings import completing, key, settings

ScreenMode = Literal["off", "warn", "repair"]


@settings
class RouterLimits:
    """What routers can install, and how much an operator lets change at once."""

    weights: int | None = key("round each pair's splits to integer weights of this sum", default=None, ge=1, le=2**24)
    max_tunnels: int | None = key("the most tunnels that carry a pair's traffic", default=None, ge=1)
    max_churn: float | None = key("the largest share of traffic that may move at once", default=None, ge=0, le=1)

    @property
    def most_tunnels(self) -> int | None:
        """The most tunnels that can carry a pair's traffic. Each needs a weight of at least 1."""
        return min(filter(None, (self.max_tunnels, self.weights)), default=None)


def _none_as_unset(keys: dict[str, Any]) -> dict[str, Any]:
    """Read the word `none` as no limit, as `route` and `evaluate` do."""
    return keys | {name: None for name in RouterLimits.__annotations__ if str(keys.get(name)) == "none"}


@identified("OperableSettings", "")
@settings
class OperableSettings(RouterLimits):
    """The `operable.*` keys: the limits that a policy carries, and the costs that it weighs against congestion.

    Under `mlu`, a decision aims at the least log(MLU) + stretch_cost × stretch + churn_cost × churn + rewrite_cost ×
    the share of pairs rewritten.
    """

    _lift_limits = completing(_none_as_unset)

    stretch_cost: float = key("the cost of a unit of stretch, as a share of the MLU", default=0.0, ge=0, le=100)
    churn_cost: float = key("the cost of moving all traffic, as a share of the MLU", default=0.0, ge=0, le=100)
    rewrite_cost: float = key("the cost of rewriting every pair, as a share of the MLU", default=0.0, ge=0, le=100)

    @property
    def is_set(self) -> bool:
        return any(value for value in vars(self).values()) or self.max_churn is not None

    @property
    def reads_previous(self) -> bool:
        """Whether a decision depends on the routing in service."""
        return bool(self.churn_cost or self.rewrite_cost) or self.max_churn is not None


@identified("DecisionSettings", "")
@settings
class DecisionSettings:
    """What a policy carries beside its model: its limits, its screening of the input, and how late that input is."""

    operable: OperableSettings = key("", default_factory=OperableSettings)
    screen: ScreenMode = key("what to do about readings that look false: nothing, warn or repair", default="warn")
    delay: int = key("the intervals that pass unseen between the window and the routed one", default=0, ge=0, le=1000)


@settings
class PinnedSettings:
    """Latency-sensitive traffic, which has to take its pair's shortest live tunnel."""

    share: float = key("the share of each pair's demand that is pinned to its shortest tunnel", default=0.0, ge=0, le=1)
    path: str | None = key("a table of source,target,share for the pairs whose share differs", default=None)
