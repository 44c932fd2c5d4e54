"""The settings of Ray."""

from dote.core.settings import key, settings


@settings
class ClusterSettings:
    """The `cluster.*` keys: which Ray to use, and what each training worker gets."""

    address: str | None = key("an existing Ray cluster, as HOST:PORT or auto; embedded when unset", default=None)
    cpus: int | None = key("the CPUs of the embedded Ray; all of this machine's when unset", default=None, ge=1)
    autoscaling: bool = key("wait for the cluster to grow, where a request does not fit it now", default=False)
    cpus_per_worker: int = key("the CPUs, and threads, of each training worker on Ray", default=1, ge=1)
    gpus_per_worker: float | None = key(
        "0, 1, or a share of a GPU for each trial; unset, 1 if there is a GPU for every worker",
        default=None,
        ge=0,
        le=1,
    )
    retries: int = key("how often a training or a trial may lose a worker and go on", default=3, ge=0)

    def __post_init__(self) -> None:
        if self.address and self.cpus:
            raise ValueError("cluster.cpus sizes the embedded Ray, so it cannot go with cluster.address")
        if self.autoscaling and not self.address:
            raise ValueError("cluster.autoscaling needs cluster.address, because the embedded Ray cannot grow")
