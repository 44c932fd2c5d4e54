"""Schemes as an evaluation runs them: named, fitted, and under the same constraints as the policy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.scheme import Scheme
from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.routing.limits import restrict
from dote.routing.objective import Objective
from dote.routing.pinning import pinned
from dote.routing.routing import Routing
from dote.routing.settings import RouterLimits
from dote.routing.validity import defect_of

POLICY = "policy"


@dataclass(frozen=True, eq=False)
class NamedScheme:
    """A policy or a fitted baseline, with its name and the facts that the report shows."""

    name: str
    scheme: Scheme
    key: str = ""  # the same only for schemes that decide alike
    preparation_s: float | None = None
    solves_lp: bool = False
    heeds_failures: bool = False  # whether it does more than rescale when it is given the failed links
    own_tunnels: bool = False  # whether its tunnels differ from the optimum's
    note: str = ""
    share_to_pin: Floats | None = None  # pairs; None where its routings hold the pinned traffic already
    checked_for: Objective | None = None  # set for a plug-in, whose routings are checked

    @property
    def history(self) -> int:
        return self.scheme.history

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        """Return a routing for each window, which may be longer than the scheme's history."""
        routing = self.scheme.decide(windows_bps[:, -self.scheme.history :], capacity_bps)
        if self.checked_for and (defect := defect_of(routing, self.checked_for, len(windows_bps), capacity_bps)):
            raise InputError(f"scheme {self.name!r} gave an invalid routing: {defect}")
        if self.share_to_pin is not None:
            routing = pinned(routing, self.share_to_pin, capacity_bps)
        shape = len(windows_bps), len(routing.tunnels)
        cap_bps = None if routing.cap_bps is None else np.broadcast_to(routing.cap_bps, shape)
        return Routing(routing.tunnels, np.broadcast_to(routing.split, shape), cap_bps)


class Restricted:
    """A scheme within router limits. It remembers its last routing, so give it each window once, in time order."""

    def __init__(
        self, scheme: Scheme, limits: RouterLimits, pinned_share: Floats | None = None, previous: Routing | None = None
    ) -> None:
        self.scheme, self.limits, self.pinned_share, self.history = scheme, limits, pinned_share, scheme.history
        self._previous = previous

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        free = NamedScheme("", self.scheme).decide(windows_bps, capacity_bps)
        routings = []
        for row, window_bps in enumerate(windows_bps):
            wanted = Routing(free.tunnels, free.split[row], None if free.cap_bps is None else free.cap_bps[row])
            self._previous = restrict(
                wanted, self.limits, window_bps[-1], self._previous, capacity_bps, self.pinned_share
            )
            routings.append(self._previous)
        cap_bps = None if free.cap_bps is None else np.array([routing.cap_bps for routing in routings])
        return Routing(free.tunnels, np.array([routing.split for routing in routings]), cap_bps)
