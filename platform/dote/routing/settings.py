"""The settings of routers' limits and of pinned traffic."""

from dote.core.settings import key, settings


@settings
class RouterLimits:
    """What routers can install, and how much an operator lets change at once."""

    weights: int | None = key("round each pair's splits to integer weights of this sum", default=None, ge=1, le=2**24)
    max_tunnels: int | None = key("the most tunnels that carry a pair's traffic", default=None, ge=1)
    max_churn: float | None = key("the largest share of traffic that may move at once", default=None, ge=0, le=1)


@settings
class PinnedSettings:
    """Latency-sensitive traffic, which has to take its pair's shortest live tunnel."""

    share: float = key("the share of each pair's demand that is pinned to its shortest tunnel", default=0.0, ge=0, le=1)
    path: str | None = key("a table of source,target,share for the pairs whose share differs", default=None)
