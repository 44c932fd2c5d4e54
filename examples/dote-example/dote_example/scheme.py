"""A scheme for dote: `schemes=[quantile]`. It solves an LP for a quantile of each pair's recent demands."""

from dataclasses import dataclass

import numpy as np

from dote.plugins import BaselineKind, FitInputs, FittedBaseline, ForecastLp, key, settings


@settings
class QuantileSettings:
    level: float = key("which quantile of the window is routed", default=0.75, ge=0, le=1)


@dataclass(frozen=True)
class Quantile:
    level: float

    def forecast(self, windows_bps: np.ndarray) -> np.ndarray:
        """From batch × history × pairs to batch × pairs."""
        return np.quantile(windows_bps, self.level, axis=1)


def fit(inputs: FitInputs) -> FittedBaseline:
    forecaster = Quantile(inputs.settings.level)
    scheme = ForecastLp(
        inputs.tunnels, inputs.objective, inputs.solver, forecaster, inputs.history, inputs.pinned_share
    )
    return FittedBaseline(scheme, solves_lp=True, holds_pinned=True, note=f"the {forecaster.level:g} quantile")


SCHEME = BaselineKind("quantile", fit, reacts_to_failures=True, settings=QuantileSettings)
