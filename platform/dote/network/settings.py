"""The keys that choose the tunnels."""

from typing import Literal

from dote.core.identity import identified
from dote.core.settings import key, settings

Length = Literal["hops", "latency", "metric", "distance"]


@identified("TunnelSettings", "kind k path")
@settings
class TunnelSettings:
    """How each pair's tunnels are chosen."""

    kind: Literal["ksp", "disjoint", "racke", "learned", "file"] = key(
        "how tunnels are chosen; set it with tunnels=NAME", default="ksp"
    )
    k: int | None = key(
        "the most tunnels a pair gets; unset, 8 for ksp and racke, 3 for learned", default=None, ge=1, le=256
    )
    path: str | None = key("for tunnels=file: a CSV of source,target,path", default=None)
    max_stretch: float | None = key(
        "drop tunnels over this many times as long as their pair's shortest", default=None, ge=1
    )

    def __post_init__(self) -> None:
        if self.kind == "file" and not self.path:
            raise ValueError("tunnels=file needs tunnels.path=FILE")
        if self.kind != "file" and self.path:
            raise ValueError(f"tunnels.path is read only with tunnels=file, and here tunnels={self.kind}")
