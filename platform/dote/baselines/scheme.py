"""The one interface behind which a policy and its rivals are scored."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing


class Scheme(Protocol):
    @property
    def history(self) -> int:
        """How many past matrices it reads."""

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        """A routing for each window (batch × history × pairs), or one that serves them all.

        `capacity_bps` is the state of the links, where that is not the topology's.
        """


class Baseline(Scheme, Protocol):
    @property
    def tunnels(self) -> Tunnels:
        """Those that its routings use. They serve the same pairs as the tunnels that it was fitted on."""


@runtime_checkable
class Forecasting(Protocol):
    def forecast(self, windows_bps: Floats) -> Floats:
        """batch × history × pairs to batch × pairs: the next matrix, before any floor."""
