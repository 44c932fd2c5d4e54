"""Released functions and constants whose successors take or are something else. `table.RENAMED` points here."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from dote.baselines.kind import BASELINES
from dote.routing.objective import Objective

if TYPE_CHECKING:
    from collections.abc import Mapping

    from dote.cluster.optima import Optima
    from dote.config.common import CommonConfig, ProblemConfig
    from dote.config.train import LearningConfig
    from dote.core.arrays import Floats, Ints
    from dote.core.storage import Location
    from dote.network.settings import TunnelSettings
    from dote.network.tunnels import Tunnels
    from dote.pipeline.problem import TraceProblem
    from dote.pipeline.runtime import Runtime
    from dote.pipeline.training import TrainingSetup
    from dote.policy.policy import Policy
    from dote.routing.routing import Routing
    from dote.tracking.client import Connection
    from dote.tracking.runs import Run
    from dote.traffic.dataset import Dataset
    from dote.traffic.trace import Trace
    from dote.workspace.workspace import Workspace

ObjectiveName = Literal["mlu", "flow", "concurrent"]
RivalName: Any = Literal[tuple(name for name in BASELINES.built_in if name not in ("window", "headroom"))]
SchemeName: Any = Literal["policy", "all", RivalName]


def lower_is_better(objective: str) -> bool:
    return Objective(objective).lower_is_better


def rescaled(routing: Routing, capacity_bps: Floats, demand_bps: Floats, pinned_share: Floats | None = None) -> Routing:
    from dote.routing.rescale import rescale

    return rescale(routing, capacity_bps, pinned_share, demand_bps)


def previous_routing(path: str | None, policy: Policy) -> Routing | None:
    from dote.routing.previous import on_own_tunnels, read_previous

    return on_own_tunnels(read_previous(path, policy.tunnels)) if path else None


def workspace_of(*arguments: Any) -> Workspace:
    """Return the workspace of the command's config among a released call's arguments. A sweep's space holds one."""
    from dote.config.common import CommonConfig
    from dote.workspace.workspace import Workspace

    candidates = (getattr(argument, "base", argument) for argument in arguments)
    return Workspace.of(next(each for each in candidates if isinstance(each, CommonConfig)))


def runtime_of(*arguments: Any) -> Runtime:
    return workspace_of(*arguments).runtime


def tunnels_for(trace: Trace, options: TunnelSettings, workspace: Workspace, stop: int | None = None) -> Tunnels:
    from dote.pipeline import tunnels

    return tunnels.tunnels_for(trace, options, workspace.runtime.cache, stop)


def optima(self: TraceProblem, indices: Ints, config: CommonConfig) -> Optima:
    return replace(self, solver=config.solver).solve(indices, runtime_of(config))


def _configured_problem(
    cls: type[TraceProblem], config: ProblemConfig, dataset: Dataset, stop: int | None = None
) -> TraceProblem:
    return cls.from_settings(config, dataset, runtime_of(config).cache, stop)


def _configured_training(cls: type[TrainingSetup], config: LearningConfig, purpose: str = "") -> TrainingSetup:
    from dote.workspace.policies import policy_in

    workspace = workspace_of(config)
    init = policy_in(workspace, config.init) if config.init else None
    return cls.on_dataset(config, workspace.dataset(config.dataset), workspace.runtime, init, purpose)


configured_problem: Any = classmethod(_configured_problem)
configured_training: Any = classmethod(_configured_training)


def remembered_run(connection: Connection, file: Location) -> Run | None:
    from dote.tracking.runs import reopen_run

    return reopen_run(connection, file.read().to_pybytes().decode()) if file.exists() else None


def start_remembered_run(
    connection: Connection,
    experiment: str,
    name: str,
    file: Location,
    config: Mapping[str, Any],
    tags: Mapping[str, object],
) -> Run:
    from dote.tracking.runs import open_run

    return open_run(connection, experiment, name, tags, config, remember=lambda run_id: file.write(run_id.encode()))
