"""The limits and costs that a command sets in the place of a policy's own."""

from typing import Annotated, Any

import pydantic

from dote.core.settings import key, narrowed, settings
from dote.routing.settings import OperableSettings, RouterLimits

Cost = Annotated[float, pydantic.Field(ge=0, le=100)]
# Not a union with the word, whose errors would list both alternatives under made-up names.
_OR_NONE = pydantic.WrapValidator(lambda value, check: value if value == "none" else check(value))


@settings
class OperableOverrides:
    """The `operable.*` keys of `route` and `evaluate`. Unset, each follows the policy; `none` lifts a limit."""

    weights: Annotated[int | None, pydantic.Field(ge=1, le=2**24), _OR_NONE] = key(
        "the sum of a pair's integer weights, or none; the policy's when unset", default=None
    )
    max_tunnels: Annotated[int | None, pydantic.Field(ge=1), _OR_NONE] = key(
        "the most tunnels in use for a pair, or none; the policy's when unset", default=None
    )
    max_churn: Annotated[float | None, pydantic.Field(ge=0, le=1), _OR_NONE] = key(
        "the largest share of traffic that may move at once, or none; the policy's when unset", default=None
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
