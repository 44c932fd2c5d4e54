"""The workers of one training: what each holds, and whether the cluster has room for them and sees their files."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from dote.cluster.probes import live_nodes, outcomes, probes_on
from dote.cluster.runtime import is_running, ray_runtime, require_resources
from dote.cluster.settings import ClusterSettings
from dote.core.errors import DoteError, InputError, first_few
from dote.core.machine import local_cpus
from dote.core.storage import Location

_PROBE_TIMEOUT_S = 120


@dataclass(frozen=True)
class WorkerResources:
    """The number of workers of one training, and the CPUs and GPUs of each."""

    workers: int
    cpus: int  # of each worker, as are the GPUs
    gpus: float
    retries: int
    is_embedded: bool
    concurrent_jobs: int  # how many such trainings the cluster holds at once, as it is now

    @classmethod
    def of(cls, cluster: ClusterSettings, workers: int | None) -> WorkerResources:
        """Size the workers, or refuse if a fixed cluster cannot hold them. With an address, call in `ray_runtime`."""
        workers, nodes, cpus = workers or 1, _nodes(cluster), cluster.cpus_per_worker
        all_gpus = sum(node.get("GPU", 0) for node in nodes)
        gpus = int(all_gpus >= workers) if cluster.gpus_per_worker is None else cluster.gpus_per_worker
        if workers > 1 and 0 < gpus < 1:
            raise InputError(f"workers={workers} cannot share GPUs, because NCCL needs one for each worker")
        require_resources(cluster, f"workers={workers}", cpus=workers * cpus)
        places = sum(int(min(node.get("CPU", 0) // cpus, node.get("GPU", 0) / gpus if gpus else 1e9)) for node in nodes)
        if places < workers and not cluster.autoscaling:
            raise InputError(
                f"workers={workers} with cluster.cpus_per_worker={cpus} and cluster.gpus_per_worker={gpus:g} does "
                f"not fit: the cluster has {all_gpus:g} GPUs, and its nodes have room for {places} such workers"
            )
        return cls(workers, cpus, gpus, cluster.retries, not cluster.address, places // workers)

    @property
    def device(self) -> str:
        """The PyTorch device of a worker, which sees only the GPUs that Ray gives it."""
        return "cuda" if self.gpus else "cpu"

    @property
    def bundle(self) -> dict[str, float]:
        return {"CPU": self.cpus, **({"GPU": self.gpus} if self.gpus else {})}


@contextmanager
def resources_on_ray(cluster: ClusterSettings, workers: int | None, storage: Location) -> Iterator[WorkerResources]:
    """Connect to Ray for the block, and check that the workers fit and that all nodes reach `storage`."""
    if (cluster.address or "").startswith("ray://"):
        raise InputError(
            f"cluster.address={cluster.address}: Ray Train and Ray Tune need a driver inside the cluster, and not "
            "Ray Client. Submit the command as a Ray job, with cluster.address=auto"
        )
    if not cluster.address:
        WorkerResources.of(cluster, workers)  # a refusal need not wait for Ray to start
    with ray_runtime(cluster):
        resources = WorkerResources.of(cluster, workers)
        if cluster.address:
            _require_shared(storage)
        yield resources


def _nodes(cluster: ClusterSettings) -> list[dict[str, float]]:
    if is_running():
        return [node["Resources"] for node in sys.modules["ray"].nodes() if node["Alive"]]
    import torch

    return [{"CPU": cluster.cpus or local_cpus(), "GPU": torch.cuda.device_count()}]


def _require_shared(storage: Location) -> None:
    """Write a file, and have every node look for it."""
    with storage.marker() as marker, probes_on([(node, None) for node in live_nodes()]) as probes:
        answers = outcomes([probe.start(_why_unseen, marker) for probe in probes], _PROBE_TIMEOUT_S)
    if error := next((answer for answer in answers if isinstance(answer, DoteError)), None):
        raise DoteError(f"a node cannot run dote; install the same version on all. Ray said: {error}")
    if blind := [f"{probe.place} ({why})" for probe, why in zip(probes, answers, strict=True) if why]:
        raise InputError.at(
            storage,
            None,
            f"workers need the dataset and the checkpoints, and these nodes cannot reach it: {first_few(blind, 3)}. "
            "Set storage= to a shared folder or a URI such as s3://BUCKET/dote",
        )


def _why_unseen(marker: Location) -> str | None:
    try:
        return None if marker.exists() else "its files are not there"
    except OSError as error:
        return str(error)
