from typing import Literal, get_args

from dote.config.common import CommonConfig
from dote.core.settings import key, settings

ListedKind = Literal["datasets", "policies", "models", "sweeps"]
CleanedKind = Literal["caches", "checkpoints", "sweeps", "partial"]


@settings
class ListConfig(CommonConfig):
    kinds: tuple[ListedKind, ...] = key(
        "what to list; `dote list models` is short for kinds=[models]", default=get_args(ListedKind), min_length=1
    )


@settings
class CleanConfig(CommonConfig):
    remove: bool = key("remove it; otherwise only show what it takes", default=False)
    kinds: tuple[CleanedKind, ...] = key(
        "what to clean; `dote clean caches` is short for kinds=[caches]", default=get_args(CleanedKind), min_length=1
    )
    older_than: str | None = key("only what was last written longer ago than this, such as 30d", default=None)

    def __post_init__(self) -> None:
        for name in "seed", "solver", "workers", "cluster":
            if getattr(self, name) != getattr(CommonConfig(), name):
                raise ValueError(f"dote clean has no use for {name}. See `dote clean --help`")


@settings
class DoctorConfig(CommonConfig):
    timeout_s: float = key("how long to wait for the nodes' answers to one check", default=300.0, gt=0)
