"""Calling functions on chosen nodes and GPUs of a cluster, where any call may fail or never return."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from dote.core.errors import DoteError


class NoAnswerError(DoteError):
    """A call had not returned in time, or was given up because another failed."""


@dataclass(frozen=True)
class Node:
    """A live node of the cluster."""

    id: str
    address: str
    gpus: int


@dataclass(frozen=True, eq=False)
class Probe:
    """A process on one node. It holds no CPU, so it starts on a busy cluster too, and may hold one GPU."""

    node: Node
    gpu: int | None  # counts the node's probes with a GPU; Ray chooses the devices
    actor: Any

    @property
    def place(self) -> str:
        return self.node.address if self.gpu is None else f"{self.node.address}, GPU {self.gpu + 1} of {self.node.gpus}"

    @property
    def device(self) -> str:
        return "cpu" if self.gpu is None else "cuda"

    def start(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Start a call, for `outcomes`."""
        return self.actor.call.remote(function, *arguments)


def live_nodes() -> list[Node]:
    import ray

    nodes = [
        Node(node["NodeID"], node["NodeManagerAddress"], int(node["Resources"].get("GPU", 0)))
        for node in ray.nodes()
        if node["Alive"]
    ]
    return sorted(nodes, key=lambda node: node.address)


@contextmanager
def probes_on(places: Sequence[tuple[Node, int | None]]) -> Iterator[list[Probe]]:
    """Start a probe for each node and GPU number, and end them all with the block."""
    import ray
    from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

    class DoteProbe:  # local, so that it is sent whole, and runs on a node that lacks dote
        def call(self, function, *arguments):  # type: ignore[no-untyped-def]
            return function(*arguments)

    actor, probes = ray.remote(num_cpus=0)(DoteProbe), []
    try:
        for node, gpu in places:
            pinned = NodeAffinitySchedulingStrategy(node.id, soft=False)
            started = actor.options(scheduling_strategy=pinned, num_gpus=int(gpu is not None)).remote()
            probes.append(Probe(node, gpu, started))
        yield probes
    finally:
        for probe in probes:
            ray.kill(probe.actor)


def outcomes(calls: Sequence[Any], timeout_s: float, *, together: bool = False) -> list[Any]:
    """Return each call's result, or a `DoteError` for it. Calls that work `together` are given up when one fails."""
    import ray

    found: dict[Any, Any] = {}
    waiting, deadline, cause = list(calls), time.monotonic() + timeout_s, f"no answer within {timeout_s:g} s"
    while waiting:
        done, waiting = ray.wait(waiting, timeout=max(0, deadline - time.monotonic()))
        if not done:
            break
        try:
            found[done[0]] = ray.get(done[0])
        except ray.exceptions.RayError as error:
            found[done[0]] = DoteError(_last_line(error))
            if together:
                cause = "given up, because another failed"
                break
    return [found[call] if call in found else NoAnswerError(cause) for call in calls]


def _last_line(error: Exception) -> str:
    """The cause without Ray's traceback."""
    lines = str(getattr(error, "cause", error)).strip().splitlines()
    return lines[-1] if lines else type(error).__name__
