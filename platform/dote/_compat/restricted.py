"""The released scheme within router limits, which kept its last routing itself."""

from __future__ import annotations

from dote.baselines.scheme import Scheme
from dote.core.arrays import Floats
from dote.evaluation.named_scheme import RestrictedScheme
from dote.routing.routing import Routing, stacked
from dote.routing.settings import RouterLimits


class Restricted(RestrictedScheme):
    """Give it each window once, in time order."""

    def __init__(
        self, scheme: Scheme, limits: RouterLimits, pinned_share: Floats | None = None, previous: Routing | None = None
    ) -> None:
        super().__init__(scheme, limits, pinned_share)
        self._previous = previous

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        routings = []
        for window_bps in windows_bps:
            self._previous = super().decide(window_bps[None], capacity_bps, previous or self._previous)
            routings.append(self._previous)
            previous = None
        return stacked(routings)
