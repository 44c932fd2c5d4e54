"""The work of the scenarios, in pieces whose results are kept on the local disk under a hash of their content."""

from __future__ import annotations

import hashlib
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.storage import Location
from dote.evaluation.named_scheme import NamedScheme
from dote.solvers.problem import RoutingProblem
from dote.traffic.trace import Trace

log = logging.getLogger(__name__)
_FORMAT = f"scenarios 2, dote {version('dote')}"  # raise the number when a scenario starts to give other results
_CHECKSUM_BYTES = hashlib.sha256().digest_size

Results = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class Job:
    key: str
    wanted: Sequence[str]  # the names of its results
    task: Callable[[list[str]], Any]  # from the names that are not in the cache, to what a worker needs for them


# From a description, jobs and a maker of workers, to the results of each job.
Runner = Callable[[str, Sequence[Job], Callable[[], Callable[[Any], Results]]], list[Results]]


@dataclass(frozen=True, eq=False)
class ScenarioInputs:
    """What every scenario starts from."""

    problem: RoutingProblem
    trace: Trace
    targets: Ints
    schemes: Sequence[NamedScheme]
    seed: int
    run: Runner

    @property
    def history(self) -> int:
        return max(named.scheme.history for named in self.schemes)

    def key(self, targets: Ints, *particulars: str | Floats | Ints) -> str:
        """Of a job on these times and their windows."""
        problem, digests = self.problem, self.trace.digests[targets[:, None] + np.arange(-self.history, 1)]
        routes = (
            problem.tunnels.fingerprint,
            problem.objective,
            "" if problem.pinned_share is None else problem.pinned_share,
        )
        sizes = repr((self.trace.scale, self.history))
        return fingerprint(_FORMAT, *routes, sizes, digests, *particulars)


@dataclass(frozen=True)
class ResultCache:
    folder: Path

    def read(self, key: str) -> Results:
        """A damaged entry counts as absent, since it can be computed again."""
        entry = self._entry(key)
        if not entry.exists():
            return {}
        data = entry.read().to_pybytes()
        if hashlib.sha256(data[_CHECKSUM_BYTES:]).digest() != data[:_CHECKSUM_BYTES]:
            log.warning("%s is damaged, so its results will be computed again.", entry)
            return {}
        return safetensors.numpy.load(data[_CHECKSUM_BYTES:])

    def write(self, key: str, results: Results) -> None:
        data = safetensors.numpy.save({name: np.ascontiguousarray(values) for name, values in results.items()})
        self._entry(key).write(hashlib.sha256(data).digest() + data)

    def _entry(self, key: str) -> Location:
        return Location.of(self.folder) / key[:40]
