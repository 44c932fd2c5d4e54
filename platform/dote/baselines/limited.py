"""Holding a baseline to a policy's limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from dote.baselines.scheme import Baseline, Forecasting
from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.network.tunnels import Tunnels
from dote.routing.closed_loop import LoopScheme
from dote.routing.limits import restrict
from dote.routing.objective import Objective
from dote.routing.operable import within_limits
from dote.routing.pinning import pinned
from dote.routing.routing import Routing, stacked
from dote.routing.settings import OperableSettings
from dote.routing.validity import defect_of


@dataclass(frozen=True, eq=False)
class Limited:
    """A scheme whose routings keep these limits and hold the pinned traffic. It keeps no state between decisions.

    Attributes:
        scheme: It is told the routing in service if it has a true `reads_previous`.
        operable: The limits and the costs.
        pinned_share: For each pair, the share of demand that must take its shortest live tunnel, or None.
        holds_pinned: Whether the scheme's own routings include that traffic.
        checked_as: The name and the objective of a scheme whose own routings are to be checked.
    """

    scheme: Baseline
    operable: OperableSettings
    pinned_share: Floats | None = None
    holds_pinned: bool = True
    checked_as: tuple[str, Objective] | None = None

    @classmethod
    def of(cls, scheme: Baseline, *arguments: Any, **keywords: Any) -> Limited:
        """As the constructor, but the result has the scheme's `forecast`, if there is one."""
        return (_LimitedForecasting if isinstance(scheme, Forecasting) else cls)(scheme, *arguments, **keywords)

    @property
    def tunnels(self) -> Tunnels:
        return self.scheme.tunnels

    @property
    def history(self) -> int:
        return self.scheme.history

    @property
    def reads_previous(self) -> bool:
        return self.operable.reads_previous or self._tells_previous

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        """Decide as `LoopScheme.decide` describes. The result has a routing for each window."""
        windows_bps = windows_bps[:, -self.history :]
        wanted = self._wanted(windows_bps, capacity_bps, previous)
        return within_limits(wanted, self.operable, windows_bps, previous, capacity_bps, self.pinned_share)

    @property
    def _tells_previous(self) -> bool:
        return bool(getattr(self.scheme, "reads_previous", False))

    def _wanted(self, windows_bps: Floats, capacity_bps: Floats | None, previous: Routing | None) -> Routing:
        if self._tells_previous:
            routing = cast(LoopScheme, self.scheme).decide(windows_bps, capacity_bps, previous)
        else:
            routing = self.scheme.decide(windows_bps, capacity_bps)
        # The limits would turn an invalid routing into a valid one, so it is checked first.
        if self.checked_as and (defect := defect_of(routing, self.checked_as[1], len(windows_bps), capacity_bps)):
            raise InputError(f"scheme {self.checked_as[0]!r} gave an invalid routing: {defect}")
        if self.pinned_share is not None and not self.holds_pinned:
            routing = pinned(routing, self.pinned_share, capacity_bps)
        shape = len(windows_bps), len(routing.tunnels)
        cap_bps = None if routing.cap_bps is None else np.broadcast_to(routing.cap_bps, shape)
        return Routing(routing.tunnels, np.broadcast_to(routing.split, shape), cap_bps)


class _LimitedForecasting(Limited):
    def forecast(self, windows_bps: Floats) -> Floats:
        return cast(Forecasting, self.scheme).forecast(windows_bps)


@dataclass(frozen=True, eq=False)
class LimitedFixed(Limited):
    """A scheme whose splits do not follow demand, and still do not within the limits. Costs are nothing to it.

    Attributes:
        typical_bps: pairs: the one matrix that decides which of a pair's tunnels are kept. By default, even demand.
    """

    typical_bps: Floats | None = None

    @property
    def reads_previous(self) -> bool:
        return self.operable.max_churn is not None

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        tunnels, wanted = self.tunnels, self._wanted(windows_bps, capacity_bps, None)
        typical_bps = np.ones(len(tunnels.pairs)) if self.typical_bps is None else self.typical_bps
        links = capacity_bps, self.pinned_share
        before = None if previous is None else np.broadcast_to(previous.split, wanted.split.shape)
        routings = []
        for row, window_bps in enumerate(windows_bps):
            routing = Routing(tunnels, wanted.split[row], None if wanted.cap_bps is None else wanted.cap_bps[row])
            routing = restrict(routing, replace(self.operable, max_churn=None), typical_bps, None, *links)
            if before is not None and self.reads_previous:
                routing = restrict(routing, self.operable, window_bps[-1], Routing(tunnels, before[row]), *links)
            routings.append(routing)
        return stacked(routings)
