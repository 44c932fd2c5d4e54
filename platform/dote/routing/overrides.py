"""The limits and costs that a command sets in the place of a policy's own."""

from typing import Annotated, Any, Literal

import pydantic

from dote.core.settings import key, narrowed, settings
from dote.routing.settings import OperableSettings, RouterLimits

Cost = Annotated[float, pydantic.Field(ge=0, le=100)]


@settings
class OperableOverrides:
    """The `operable.*` keys of `route` and `evaluate`. Unset, each follows the policy; `none` lifts a limit."""

    weights: Annotated[int, pydantic.Field(ge=1, le=2**24)] | Literal["none"] | None = key(
        "splits are whole parts of this many; the policy's when unset", default=None
    )
    max_tunnels: pydantic.PositiveInt | Literal["none"] | None = key(
        "the most tunnels in use for a pair; the policy's when unset", default=None
    )
    max_churn: Annotated[float, pydantic.Field(ge=0, le=1)] | Literal["none"] | None = key(
        "the largest share of traffic that may move at once; the policy's when unset", default=None
    )
    stretch_cost: Cost | None = key("the cost of a unit of stretch; the policy's when unset", default=None)
    churn_cost: Cost | None = key("the cost of moving all traffic; the policy's when unset", default=None)
    rewrite_cost: Cost | None = key("the cost of rewriting every pair; the policy's when unset", default=None)

    def over(self, own: OperableSettings, limits: RouterLimits) -> OperableSettings:
        """Return `own` with the keys that are set, and then with the top-level `limits`.

        Where there are no other limits or costs, `limits` are left out, to be applied to the finished routing.
        """
        operable = OperableSettings(**vars(own) | _given(self))
        if not (operable.is_set or own.is_set):
            return operable
        return OperableSettings(**vars(operable) | _given(narrowed(limits, RouterLimits)))


def _given(keys: object) -> dict[str, Any]:
    return {name: None if value == "none" else value for name, value in vars(keys).items() if value is not None}
