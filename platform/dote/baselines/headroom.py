"""The forecast LP on each pair's recent peak plus a margin."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.baselines.costed import CostedLp
from dote.baselines.fitting import FitInputs, FittedBaseline
from dote.baselines.kind import BaselineKind
from dote.baselines.lp import ForecastLp
from dote.baselines.tuning import Choice, tuned
from dote.core.arrays import Floats
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.solvers.settings import SolverName

MOST_TUNNELS = 500_000


@dataclass(frozen=True)
class Headroom:
    """Forecasts peak + alpha × mean + beta × √(peak × mean), from a pair's peak and the whole window's mean."""

    alpha: float
    beta: float = 0.0

    def forecast(self, windows_bps: Floats) -> Floats:
        peak_bps, mean_bps = windows_bps.max(axis=1), windows_bps.mean(axis=(1, 2))[:, None]
        return np.asarray(peak_bps + self.alpha * mean_bps + self.beta * np.sqrt(peak_bps * mean_bps))


def fit_headroom(inputs: FitInputs) -> FittedBaseline:
    def build(matrices: float, alpha: float, beta: float) -> ForecastLp:
        problem, costed = (inputs.tunnels, inputs.objective, inputs.solver), CostedLp.of(inputs, inputs.tunnels)
        return ForecastLp(*problem, Headroom(alpha, beta), int(matrices), inputs.pinned_share, costed)

    # The worst served pair needs wide margins. The other objectives pay for them, so their search starts with none.
    is_wide, history = inputs.objective == Objective.CONCURRENT, inputs.history
    spans = sorted({-(-history // part) for part in (history, 4, 2, 1)})
    choices = {
        "alpha": Choice((0, 0.03, 0.1, 0.25, 0.5, 1, 2), 0.25 if is_wide else 0),
        "beta": Choice((0, 0.1, 0.25, 0.5, 1, 2), 0.5 if is_wide else 0),
        "matrices": Choice(spans, history if is_wide else 1),
    }
    return tuned("headroom", inputs, choices, build)


def _size_reason(tunnels: Tunnels, solver: SolverName, history: int) -> str | None:
    if len(tunnels) > MOST_TUNNELS:
        return f"takes at most {MOST_TUNNELS:,} tunnels, and there are {len(tunnels):,}"
    return None


HEADROOM = BaselineKind("headroom", fit_headroom, reacts_to_failures=True, size_reason=_size_reason)
