"""A trace on its tunnels, with an objective: what the oracle, training and evaluation all start from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.cluster.optima import Optima, solve_optima
from dote.core.arrays import Floats, Ints, fingerprint
from dote.core.cache import Cache
from dote.formats.settings import TableSettings
from dote.network.tunnels import Tunnels
from dote.pipeline.runtime import Runtime
from dote.pipeline.settings import ProblemSettings
from dote.pipeline.tunnels import tunnels_for
from dote.routing.objective import HasObjective, Objective
from dote.routing.settings import PinnedSettings
from dote.solvers.problem import RoutingProblem
from dote.solvers.settings import SolverName
from dote.traffic.base_dataset import BaseDataset
from dote.traffic.trace import Trace


@dataclass(frozen=True, eq=False)
class TraceProblem(HasObjective):
    """A dataset with its tunnels and objective. `trace` is scaled, and has a column for each pair of the tunnels."""

    dataset: BaseDataset
    tunnels: Tunnels
    objective: Objective
    trace: Trace
    pinned_share: Floats | None = None
    solver: SolverName = "auto"

    @classmethod
    def of(
        cls,
        dataset: BaseDataset,
        tunnels: Tunnels,
        objective: Objective,
        scale: float,
        pinned_share: Floats | None = None,
        solver: SolverName = "auto",
    ) -> TraceProblem:
        return cls(dataset, tunnels, objective, dataset.trace.on(tunnels, scale), pinned_share, solver)

    @classmethod
    def from_settings(
        cls, settings: ProblemSettings, dataset: BaseDataset, cache: Cache, stop: int | None = None
    ) -> TraceProblem:
        """Find the tunnels. Learned ones come from the matrices before `stop`."""
        tunnels = tunnels_for(dataset.trace, settings.tunnels, cache, stop, settings.length, settings)
        pinned_share = pinned_shares(tunnels, settings.pinned, settings)
        return cls.of(dataset, tunnels, settings.objective, settings.scale, pinned_share, settings.solver)

    @property
    def routing_problem(self) -> RoutingProblem:
        return RoutingProblem(self.tunnels, self.objective, self.solver, self.pinned_share)

    @property
    def fingerprint(self) -> str:
        pinned = "" if self.pinned_share is None else self.pinned_share
        return fingerprint(
            self.dataset.fingerprint, self.tunnels.fingerprint, self.objective, str(self.trace.scale), pinned
        )

    def solve(self, indices: Ints, runtime: Runtime) -> Optima:
        """Return the optima of these matrices."""
        return solve_optima(
            self.trace,
            self.tunnels,
            self.objective,
            indices,
            solver=self.solver,
            cache_dir=runtime.cache / "optima",
            workers=runtime.workers,
            cluster=runtime.cluster,
            pinned_share=self.pinned_share,
        )

    def tags(self) -> dict[str, object]:
        """Return the tags that identify the problem in an MLflow run."""
        return {
            "dataset": self.dataset.name,
            "dataset_version": self.dataset.version,
            "dataset_fingerprint": self.dataset.fingerprint,
            "tunnels_fingerprint": self.tunnels.fingerprint,
        }


def pinned_shares(tunnels: Tunnels, options: PinnedSettings, reading: TableSettings | None = None) -> Floats | None:
    if options.path:
        from dote.formats.readers.routing_table import read_shares

        return read_shares(options.path, tunnels, options.share, reading)
    return np.full(len(tunnels.pairs), options.share) if options.share else None
