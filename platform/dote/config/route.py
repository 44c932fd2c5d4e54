"""The config of `route`."""

from dote.config.common import (
    DEMANDS_HELP,
    POLICY_HELP,
    CommonConfig,
)
from dote.core.settings import key, settings
from dote.formats.settings import ReadSettings
from dote.routing.overrides import OperableOverrides
from dote.routing.settings import RouterLimits, ScreenMode


@settings
class RouteConfig(RouterLimits, ReadSettings, CommonConfig):
    """The keys of `dote route`."""

    policy: str = key(POLICY_HELP)
    demands: str = key(f"{DEMANDS_HELP}; the latest ones are used")
    out: str = key("the file for the routing: .csv, .json or .parquet")
    failed: tuple[str, ...] = key("links that are down in both directions, as [A:B,C:D]", default=())
    capacities: str | None = key("price: a link list with the capacities that have changed", default=None)
    previous: str | None = key("the routing in service, as route wrote it", default=None)
    topology: str | None = key("today's topology, to check that it is still the policy's", default=None)
    scale: float = key("multiplies all demands", default=1.0, ge=1e-15, le=1e15)
    allow_gaps: bool = key("route from the latest matrices even where there is a gap among them", default=False)
    operable: OperableOverrides = key("", default_factory=OperableOverrides)
    screen: ScreenMode | None = key("what to do about readings that look false; unset, the policy's", default=None)
    max_age: str | None = key("refuse demands whose last matrix is older than this, such as 30min", default=None)
    fallback: bool = key("give a pair whose tunnels are all down the shortest surviving path", default=False)

    def __post_init__(self) -> None:
        if self.max_churn is not None and not self.previous:
            raise ValueError("max_churn needs previous=FILE, the routing that traffic would move from")
