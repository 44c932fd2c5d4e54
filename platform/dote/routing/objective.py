"""What a routing is scored on. This module imports nothing heavy, because settings use it."""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING, NoReturn

from dote.core.errors import InputError, did_you_mean

if TYPE_CHECKING:
    from dote.core.arrays import Floats
    from dote.routing.routing import Routing


class Objective(StrEnum):
    """One of the three objectives. Each equals its name, which is how it is stored.

    Raises:
        InputError: If the name is unknown.

    Examples:
        >>> Objective("flow").has_caps, Objective.MLU == "mlu"
        (True, True)
    """

    MLU = "mlu"
    FLOW = "flow"
    CONCURRENT = "concurrent"

    __repr__ = str.__repr__

    @classmethod
    def _missing_(cls, value: object) -> NoReturn:
        hint = did_you_mean(str(value).lower(), cls)
        raise InputError(f"objective={value!r}: objective is one of {', '.join(cls)}.{hint}")

    @property
    def lower_is_better(self) -> bool:
        """Whether a lower score is better, so that ratios to the optimum are 1 or more."""
        return self is Objective.MLU

    @property
    def sign(self) -> int:
        """The factor that turns a score or a ratio into a cost: 1 or -1."""
        return 1 if self.lower_is_better else -1

    @property
    def has_caps(self) -> bool:
        """Whether a routing limits each tunnel's rate. Without caps, all demand is carried."""
        return self is not Objective.MLU

    @property
    def label(self) -> str:
        """The score's name, for a sentence."""
        return LABELS[self]

    def score(self, routing: Routing, demand_bps: Floats, capacity_bps: Floats | None = None) -> Floats:
        """Return the exact score of a routing: the largest link utilisation, the flow in bit/s, or the least share met.

        Args:
            routing: One routing, or a batch of them.
            demand_bps: [batch ×] pairs.
            capacity_bps: The state of the links, if that is not the topology's.
        """
        from dote.routing.scores import score

        return score(self, routing, demand_bps, capacity_bps)


LABELS = {
    Objective.MLU: "maximum link utilisation",
    Objective.FLOW: "total flow",
    Objective.CONCURRENT: "share of demand that every pair gets",
}


class HasObjective:
    """A base for dataclasses that converts their field `objective` from a name to an `Objective`."""

    objective: Objective

    def __post_init__(self) -> None:
        object.__setattr__(self, "objective", Objective(self.objective))
