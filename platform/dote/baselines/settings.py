"""The settings of the built-in baselines."""

from typing import Literal

from dote.core.settings import key, settings

ForecastName = Literal["last", "linear", "ridge", "forest", "dnn", "autoregressive"]


@settings
class BaselineSettings:
    """The `rivals.*` keys, which tune the built-in baselines."""

    cope_envelope: float = key("cope's worst case may be this many times the oblivious ratio", default=1.5, ge=1)
    cope_matrices: Literal["best", "all", "recent"] = key(
        "what cope optimises: the MLU of all training matrices, the ratio of recent ones, or whichever validates best",
        default="recent",
    )
    smore_forecast: ForecastName = key("the forecast that smore routes", default="linear")
    rl_steps: int = key("how many routings rl tries while it learns", default=400_000, ge=1)
