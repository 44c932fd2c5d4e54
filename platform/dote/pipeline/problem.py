"""A trace on its tunnels, with an objective: what the oracle, training and evaluation all start from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dote.cluster.optima import Optima, solve_optima
from dote.config.common import CommonConfig, ProblemConfig
from dote.core.arrays import Floats, Ints, fingerprint
from dote.network.tunnels import Tunnels
from dote.pipeline.tunnels import tunnels_for
from dote.routing.objective import HasObjective, Objective
from dote.routing.settings import PinnedSettings
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Trace
from dote.workspace.workspace import Workspace


@dataclass(frozen=True, eq=False)
class TraceProblem(HasObjective):
    dataset: Dataset
    tunnels: Tunnels
    objective: Objective
    trace: Trace
    pinned_share: Floats | None = None

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        tunnels: Tunnels,
        objective: Objective,
        scale: float,
        pinned_share: Floats | None = None,
    ) -> TraceProblem:
        return cls(dataset, tunnels, objective, dataset.trace.on(tunnels, scale), pinned_share)

    @classmethod
    def configured(cls, config: ProblemConfig, dataset: Dataset, stop: int | None = None) -> TraceProblem:
        """`stop` is where the data ends that tunnels may be learned from."""
        tunnels = tunnels_for(dataset.trace, config.tunnels, Workspace.of(config), stop)
        return cls.of(dataset, tunnels, config.objective, config.scale, pinned_shares(tunnels, config.pinned))

    @property
    def fingerprint(self) -> str:
        pinned = "" if self.pinned_share is None else self.pinned_share
        return fingerprint(
            self.dataset.fingerprint, self.tunnels.fingerprint, self.objective, str(self.trace.scale), pinned
        )

    def optima(self, indices: Ints, config: CommonConfig) -> Optima:
        return solve_optima(
            self.trace,
            self.tunnels,
            self.objective,
            indices,
            solver=config.solver,
            cache_dir=Workspace.of(config).cache("optima"),
            workers=config.workers,
            cluster=config.cluster,
            pinned_share=self.pinned_share,
        )

    def tags(self) -> dict[str, object]:
        """What identifies it in a run's record."""
        return {
            "dataset": self.dataset.name,
            "dataset_version": self.dataset.version,
            "dataset_fingerprint": self.dataset.fingerprint,
            "tunnels_fingerprint": self.tunnels.fingerprint,
        }


def pinned_shares(tunnels: Tunnels, options: PinnedSettings) -> Floats | None:
    if options.path:
        from dote.formats.readers.routing_table import read_shares

        return read_shares(options.path, tunnels, options.share)
    return np.full(len(tunnels.pairs), options.share) if options.share else None
