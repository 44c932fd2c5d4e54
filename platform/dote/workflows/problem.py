"""A trace on its tunnels, with an objective: what the oracle, training and evaluation all start from."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa

from dote.cluster.optima import Optima, solve_optima
from dote.core.arrays import Ints, fingerprint
from dote.core.storage import Location, from_ipc, to_ipc
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.objectives.settings import ObjectiveName
from dote.traffic.dataset import Dataset
from dote.traffic.trace import Trace
from dote.workflows.settings.common import CommonConfig, ProblemConfig
from dote.workflows.workspace import Workspace

_SEARCH_VERSION = "1"  # raise it when a search starts to return other tunnels


@dataclass(frozen=True, eq=False)
class Problem:
    dataset: Dataset
    tunnels: Tunnels
    objective: ObjectiveName
    trace: Trace

    @classmethod
    def of(cls, dataset: Dataset, tunnels: Tunnels, objective: ObjectiveName, scale: float) -> Problem:
        return cls(dataset, tunnels, objective, dataset.trace.on(tunnels, scale))

    @classmethod
    def configured(cls, config: ProblemConfig) -> Problem:
        workspace = Workspace.of(config)
        dataset = workspace.dataset(config.dataset)
        tunnels = tunnels_for(dataset.trace.topology, config.tunnels, workspace)
        return cls.of(dataset, tunnels, config.objective, config.scale)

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
        )

    def tags(self) -> dict[str, object]:
        """What identifies it in a run's record."""
        return {
            "dataset": self.dataset.name,
            "dataset_version": self.dataset.version,
            "dataset_fingerprint": self.dataset.fingerprint,
            "tunnels_fingerprint": self.tunnels.fingerprint,
        }


def tunnels_for(topology: Topology, options: TunnelSettings, workspace: Workspace) -> Tunnels:
    if options.path:
        from dote.formats.read import read_tunnels

        tunnels = read_tunnels(options.path, topology)
        return tunnels.first(options.k) if options.k else tunnels
    name = fingerprint(_SEARCH_VERSION, topology.fingerprint, options.kind, str(options.k))[:32]
    cached = Location.of(workspace.cache("tunnels") / f"{name}.arrow")
    with suppress(OSError, pa.ArrowException, KeyError):  # a missing or damaged entry is searched again
        table = from_ipc(cached.read())
        tunnels = Tunnels.from_arrow(topology, table)
        if (table.schema.metadata or {})[b"fingerprint"] == tunnels.fingerprint.encode():
            return tunnels
    from dote.network.search import find_tunnels

    tunnels = find_tunnels(topology, options)
    cached.write(to_ipc(tunnels.to_arrow().replace_schema_metadata({"fingerprint": tunnels.fingerprint})))
    return tunnels
