"""Schemes as an evaluation runs them: named, fitted, and under the same constraints as the policy."""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np

from dote.baselines.scheme import Baseline, Scheme
from dote.core.arrays import Floats
from dote.core.errors import InputError
from dote.evaluation.screening import WindowScreen
from dote.routing.closed_loop import LoopScheme
from dote.routing.limits import restrict
from dote.routing.objective import Objective
from dote.routing.pinning import pinned
from dote.routing.routing import Routing, stacked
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
    delay: int = 0  # the intervals between the end of its window and the one that it routes
    start: Routing | None = None  # in closed loop, the routing in service before its first decision
    repair: WindowScreen | None = None  # for a baseline; a policy repairs its windows itself

    @property
    def history(self) -> int:
        """The number of past matrices that `decide` needs."""
        return max(self.scheme.history, self.repair.history if self.repair else 1)

    @property
    def reads_previous(self) -> bool:
        """Whether it is run in closed loop. A plug-in need not say."""
        return bool(getattr(self.scheme, "reads_previous", False))

    def routing_of(self, split: Floats | None) -> Routing | None:
        """Return logged splits as a routing of the scheme's tunnels."""
        return None if split is None else Routing(cast(Baseline, self.scheme).tunnels, split)

    def read(self, windows_bps: Floats) -> Floats:
        """Return what the scheme is given of these windows, which may be longer than its history."""
        return (self.repair.repaired(windows_bps) if self.repair else windows_bps)[:, -self.scheme.history :]

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        """Return a routing for each window. Only a scheme that reads `previous` is given it."""
        if self.reads_previous:
            routing = cast(LoopScheme, self.scheme).decide(self.read(windows_bps), capacity_bps, previous=previous)
        else:
            routing = self.scheme.decide(self.read(windows_bps), capacity_bps)
        if self.checked_for and (defect := defect_of(routing, self.checked_for, len(windows_bps), capacity_bps)):
            raise InputError(f"scheme {self.name!r} gave an invalid routing: {defect}")
        if self.share_to_pin is not None:
            routing = pinned(routing, self.share_to_pin, capacity_bps)
        shape = len(windows_bps), len(routing.tunnels)
        cap_bps = None if routing.cap_bps is None else np.broadcast_to(routing.cap_bps, shape)
        return Routing(routing.tunnels, np.broadcast_to(routing.split, shape), cap_bps)


@dataclass(frozen=True, eq=False)
class RestrictedScheme:
    """A scheme whose finished routings are then restricted to router limits."""

    scheme: Scheme
    limits: RouterLimits
    pinned_share: Floats | None = None

    @property
    def history(self) -> int:
        return self.scheme.history

    @property
    def reads_previous(self) -> bool:
        return self.limits.max_churn is not None

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        free = NamedScheme("", self.scheme).decide(windows_bps, capacity_bps)
        routings = []
        for row, window_bps in enumerate(windows_bps):
            wanted = Routing(free.tunnels, free.split[row], None if free.cap_bps is None else free.cap_bps[row])
            before = previous and Routing(previous.tunnels, np.broadcast_to(previous.split, free.split.shape)[row])
            routings.append(restrict(wanted, self.limits, window_bps[-1], before, capacity_bps, self.pinned_share))
        return stacked(routings)
