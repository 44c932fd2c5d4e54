"""One all-reduce among probes, over the back end that a training would use."""

from __future__ import annotations

import socket
import tempfile
from datetime import timedelta
from pathlib import Path

from dote.cluster.probes import NoAnswerError, Probe, outcomes
from dote.core.errors import DoteError
from dote.doctor.check import Check


def all_reduce_checks(probes: list[Probe], is_embedded: bool, timeout_s: float) -> list[Check]:
    """Return one check if the sum is right everywhere, and otherwise one for each probe that has failed."""
    backend = "gloo" if probes[0].device == "cpu" else "nccl"
    with tempfile.TemporaryDirectory(prefix="dote-doctor-") as folder:
        if is_embedded:
            meeting = str(Path(folder, "meeting"))
        else:
            (port,) = outcomes([probes[0].start(_free_port)], timeout_s)
            host = f"[{address}]" if ":" in (address := probes[0].node.address) else address
            meeting = f"tcp://{host}:{port}"
        team = backend, meeting, len(probes), timeout_s
        calls = [probe.start(_add_up, *team, rank, probe.device) for rank, probe in enumerate(probes)]
        results = outcomes(calls, timeout_s, together=True)
    failures = [(probe, error) for probe, error in zip(probes, results, strict=True) if isinstance(error, DoteError)]
    if not failures:
        nodes = ", ".join(dict.fromkeys(probe.node.address for probe in probes))
        return [Check("all-reduce", nodes, "ok", f"{len(probes)} workers got the right sum over {backend}")]
    remedy = (
        f"Open all TCP ports between the nodes, and set {backend.upper()}_SOCKET_IFNAME on each to the interface "
        "that reaches the others"
    )
    causes = [(probe, error) for probe, error in failures if not isinstance(error, NoAnswerError)] or failures
    return [Check("all-reduce", probe.place, "failed", str(error), remedy) for probe, error in causes]


def _free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("", 0))
        return int(probe.getsockname()[1])


def _add_up(backend: str, meeting: str, size: int, timeout_s: float, rank: int, device: str) -> None:
    import torch.distributed

    from dote.training.process_group import ProcessGroup, join_on_loopback

    if meeting.startswith("tcp://"):
        torch.distributed.init_process_group(backend, meeting, timedelta(seconds=timeout_s), size, rank)
    else:
        join_on_loopback(backend, meeting, rank, size)
    total = ProcessGroup(rank, size, device).total(torch.tensor(rank + 1.0, device=device))
    if total != size * (size + 1) / 2:
        raise DoteError(f"the sum of 1 to {size} came out as {total:g}")
