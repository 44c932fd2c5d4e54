"""The checks of a cluster's nodes, each on all nodes at once."""

from __future__ import annotations

import logging
from collections.abc import Generator, Iterator
from typing import Any

from dote.cluster.probes import NoAnswerError, Node, Probe, live_nodes, outcomes, probes_on
from dote.core.errors import DoteError
from dote.core.storage import Location
from dote.doctor.all_reduce import all_reduce_checks
from dote.doctor.check import DRIVER, Check
from dote.doctor.solver import solver_check
from dote.doctor.versions import version_reader, versions_check
from dote.solvers.settings import SolverName

log = logging.getLogger(__name__)
_LOGS_REMEDY = "Look at this node's Ray logs, and check that it has the driver's Python and packages"
_STORAGE_REMEDY = (
    "Set storage= to a folder that every node mounts at the same path, or to a URI such as s3://BUCKET/dote, and give "
    "every node the rights to read, write, list and delete there"
)


def node_checks(
    storage: Location, solver: SolverName, uses_gpus: bool, is_embedded: bool, timeout_s: float
) -> Iterator[Check]:
    """Check every live node. Call this inside `ray_runtime`."""
    nodes = live_nodes()
    gpus = [(node, gpu) for node in nodes for gpu in range(node.gpus * uses_gpus)]
    yield Check("ray", DRIVER, "ok", f"nodes: {len(nodes)}, GPUs: {sum(node.gpus for node in nodes)}")
    with probes_on([(node, None) for node in nodes]) as probes, probes_on(gpus) as on_gpus:
        has_dote = yield from _versions(probes, timeout_s)
        probes = [probe for probe in probes if probe.node in has_dote]
        on_gpus = [probe for probe in on_gpus if probe.node in has_dote]
        yield from _storage(probes, storage, timeout_s)
        log.info("Checking solvers.")
        results = outcomes([probe.start(solver_check, probe.place, solver) for probe in probes], timeout_s)
        yield from _as_checks("solver", probes, results, "Install highspy and gurobipy on this node again")
        log.info("Taking a training step on each node and GPU.")
        steps = list(_training([*probes, *on_gpus], timeout_s))
        yield from steps
        working = [probe for probe, step in zip(on_gpus, steps[len(probes) :], strict=True) if step.status == "ok"]
        team = working if len(working) > 1 else probes
        with probes_on([(probes[0].node, None)] if len(team) == 1 else []) as second:
            log.info("Trying an all-reduce.")
            yield from all_reduce_checks([*team, *second], is_embedded, timeout_s) if team else ()


def _versions(probes: list[Probe], timeout_s: float) -> Generator[Check, None, set[Node]]:
    """Yield the checks, and return the nodes that can run the others."""
    read, has_dote = version_reader(), set()
    wanted = read()
    for probe, found in zip(probes, outcomes([probe.start(read) for probe in probes], timeout_s), strict=True):
        if isinstance(found, DoteError):
            yield Check("versions", probe.place, "failed", str(found), _LOGS_REMEDY)
            continue
        yield versions_check(probe.place, found, wanted)
        if found.get("dote's source"):
            has_dote.add(probe.node)
    return has_dote


def _storage(probes: list[Probe], storage: Location, timeout_s: float) -> Iterator[Check]:
    log.info("Checking storage.")
    try:
        with storage.marker() as marker:
            results = outcomes([probe.start(_use_storage, marker) for probe in probes], timeout_s)
    except (DoteError, OSError) as error:
        yield Check("storage", DRIVER, "failed", str(error), _STORAGE_REMEDY)
        return
    passed = [Check("storage", probe.place, "ok", f"reads and writes {storage}") for probe in probes]
    results = [error or check for error, check in zip(results, passed, strict=True)]
    yield from _as_checks("storage", probes, results, _STORAGE_REMEDY)


def _use_storage(marker: Location) -> None:
    if not marker.exists():
        raise DoteError(f"a file that the driver wrote to {marker.parent} is not there")
    with marker.parent.marker():
        marker.read()
        marker.parent.names()


def _training(probes: list[Probe], timeout_s: float) -> Iterator[Check]:
    results = outcomes([probe.start(_training_check, probe.place, probe.device) for probe in probes], timeout_s)
    for probe, result in zip(probes, results, strict=True):
        if probe.gpu is None:
            remedy = "Install PyTorch and Numba on this node again"
        elif isinstance(result, NoAnswerError):
            remedy = "Another job may hold this GPU. Run this again when the cluster is idle"
        else:
            remedy = "Install a driver and a build of PyTorch that match the GPU, or set cluster.gpus_per_worker=0"
        yield from _as_checks("training", [probe], [result], remedy)


def _training_check(place: str, device: str) -> Check:
    from dote.doctor.training import training_check  # the driver has no need of PyTorch

    return training_check(place, device)


def _as_checks(name: str, probes: list[Probe], results: list[Any], remedy: str) -> Iterator[Check]:
    for probe, result in zip(probes, results, strict=True):
        yield Check(name, probe.place, "failed", str(result), remedy) if isinstance(result, DoteError) else result
