from dote.core.settings import key, settings


@settings
class ClusterSettings:
    address: str | None = key("an existing Ray cluster, as HOST:PORT or auto; embedded when unset", default=None)
    cpus: int | None = key("the CPUs of the embedded Ray; all of this machine's when unset", default=None, ge=1)
    autoscaling: bool = key("wait for the cluster to grow, where a request does not fit it now", default=False)

    def __post_init__(self) -> None:
        if self.address and self.cpus:
            raise ValueError("cluster.cpus sizes the embedded Ray, so it cannot go with cluster.address")
        if self.autoscaling and not self.address:
            raise ValueError("cluster.autoscaling needs cluster.address, because the embedded Ray cannot grow")
