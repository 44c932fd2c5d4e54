"""An LP on a forecast of the next matrix, as most networks with central traffic engineering run today."""

from __future__ import annotations

from typing import Any

import numpy as np

from dote.baselines.costed import CostedLp
from dote.baselines.scheme import Forecasting
from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.routing.pinning import keeping_pinned
from dote.routing.routing import Routing, fill_spare_capacity
from dote.solvers.oracle import Oracle
from dote.solvers.settings import SolverName

_FLOOR_SHARE = 0.01


class LastValue:
    """Forecasts that the last matrix will repeat."""

    def forecast(self, windows_bps: Floats) -> Floats:
        return windows_bps[:, -1]


class ForecastLp:
    """A baseline that forecasts the next matrix, and routes optimally for that forecast.

    Each pair's forecast is raised to at least 1% of the matrix's mean, so that every pair gets a split and a cap.
    Under the flow objectives, capacity that the LP leaves unused is then handed out. Its routings include the pinned
    traffic, so return it as `FittedBaseline(scheme, solves_lp=True, holds_pinned=True)`.

    Args:
        tunnels: The tunnels to route over.
        objective: What the LP optimises.
        solver: "auto", "gurobi" or "highs".
        forecaster: An object whose `forecast(windows_bps)` maps batch × history × pairs to batch × pairs, in bit/s.
        history: The number of past matrices that the forecaster reads.
        pinned_share: For each pair, the share of demand that must take its shortest live tunnel.
        costed: The LP to solve instead under a policy's limits. It weighs their costs against the MLU.
    """

    def __init__(
        self,
        tunnels: Tunnels,
        objective: Objective,
        solver: SolverName,
        forecaster: Forecasting,
        history: int,
        pinned_share: Floats | None = None,
        costed: CostedLp | None = None,
    ) -> None:
        self.tunnels, self.objective, self.solver = tunnels, Objective(objective), solver
        self.forecaster, self.history, self.pinned_share = forecaster, history, pinned_share
        self.costed = costed
        self._oracle: Oracle | None = None

    @property
    def reads_previous(self) -> bool:
        """Whether a decision depends on the routing in service."""
        return self.costed is not None and self.costed.operable.reads_previous

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the solver, which cannot be sent to an actor."""
        return vars(self) | {"_oracle": None}

    def forecast(self, windows_bps: Floats) -> Floats:
        """Return the forecasts (batch × pairs) from the last `history` matrices of each window, in bit/s."""
        return self.forecaster.forecast(windows_bps[:, -self.history :])

    def decide(
        self, windows_bps: Floats, capacity_bps: Floats | None = None, previous: Routing | None = None
    ) -> Routing:
        """Solve one LP for each window. The arguments and the result are those of `LoopScheme.decide`."""
        forecasts_bps = floored(self.forecast(windows_bps))
        if self.costed:
            return self.costed.routing(forecasts_bps[:, None], np.ones(1), capacity_bps, previous)
        tunnels, oracle = self.tunnels, self._oracle_for(capacity_bps)
        routings = [oracle.routing(forecast_bps) for forecast_bps in forecasts_bps]
        if not self.objective.has_caps:
            return Routing(tunnels, np.stack([routing.split for routing in routings]))
        caps_bps = [np.asarray(routing.cap_bps) for routing in routings]
        return with_spare_capacity(tunnels, caps_bps, capacity_bps, self.pinned_share)

    def _oracle_for(self, capacity_bps: Floats | None) -> Oracle:
        wanted_bps = self.tunnels.topology.capacity_bps if capacity_bps is None else capacity_bps
        if self._oracle is None or not np.array_equal(self._oracle.capacity_bps, wanted_bps):
            self._oracle = Oracle(self.tunnels, self.objective, self.solver, wanted_bps.copy(), self.pinned_share)
        return self._oracle


class LastMatrixLp(ForecastLp):
    """The scheme `last`, which routes optimally for the last matrix."""

    def __init__(
        self,
        tunnels: Tunnels,
        objective: Objective,
        solver: SolverName,
        pinned_share: Floats | None = None,
        costed: CostedLp | None = None,
    ) -> None:
        super().__init__(tunnels, objective, solver, LastValue(), 1, pinned_share, costed)


def floored(forecast_bps: Floats) -> Floats:
    """Raise every pair to at least 1% of the matrix's mean demand, so that each gets a split and a cap."""
    return np.asarray(np.maximum(forecast_bps, _FLOOR_SHARE * forecast_bps.mean(axis=-1, keepdims=True)))


def with_spare_capacity(
    tunnels: Tunnels, caps_bps: list[Floats], capacity_bps: Floats | None, pinned_share: Floats | None
) -> Routing:
    """Make a batch of routings from an LP's caps, with the capacity that it left unused handed out."""
    filled_bps = np.stack([fill_spare_capacity(tunnels, cap_bps, capacity_bps) for cap_bps in caps_bps])
    return keeping_pinned(Routing.from_caps(tunnels, filled_bps, capacity_bps), pinned_share, capacity_bps)
