"""The interface through which policies and baselines are scored."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.routing import Routing


class Scheme(Protocol):
    """Anything that decides routings from past demands: a policy or a baseline."""

    @property
    def history(self) -> int:
        """The number of past matrices that it reads."""

    def decide(self, windows_bps: Floats, capacity_bps: Floats | None = None) -> Routing:
        """Decide the routing for the interval after each window.

        Args:
            windows_bps: batch × history × pairs, in bit/s, oldest first. The pairs are those of `tunnels.pairs`.
            capacity_bps: Each link's capacity in bit/s, 0 if it has failed. None means the topology's.

        Returns:
            A `Routing` whose `split` is batch × tunnels, or just tunnels if one routing serves all windows. Under
            the flow objectives it needs `cap_bps` too, which `Routing.from_caps` makes fit the links.
        """


class Baseline(Scheme, Protocol):
    """A scheme that a policy is compared with: a `Scheme` that also has `tunnels`."""

    @property
    def tunnels(self) -> Tunnels:
        """The tunnels that its routings use. They may be its own, but serve the pairs of `FitInputs.tunnels`."""


@runtime_checkable
class Forecasting(Protocol):
    """A scheme or forecaster that predicts the next matrix. The report shows such a scheme's forecast error."""

    def forecast(self, windows_bps: Floats) -> Floats:
        """Predict the next matrix, before any floor: batch × history × pairs to batch × pairs, in bit/s."""
