from dote.cluster.settings import ClusterSettings
from dote.core.settings import key, settings
from dote.network.settings import TunnelSettings
from dote.routing.objective import Objective
from dote.routing.settings import PinnedSettings
from dote.solvers.settings import SolverName
from dote.tracking.settings import TrackingSettings

TOPOLOGY_HELP = "the file of nodes, links and capacities"
DEMANDS_HELP = "the file or folder of demand matrices"
DATASET_HELP = "a dataset in the workspace; NAME@N is its version N"
NEW_DATASET_HELP = "the name to store it under; unset, one is made from the input"
POLICY_HELP = "a trained policy: its directory, or models:/NAME@ALIAS"
EVERY_HELP = "take every Nth time"


@settings
class CommonConfig:
    workspace: str | None = key("datasets, caches and runs; $DOTE_WORKSPACE, else ./dote-workspace", default=None)
    storage: str | None = key("a folder or URI for datasets, checkpoints and results, apart from that", default=None)
    seed: int = key("the seed of all randomness", default=0, ge=0, lt=2**63)
    solver: SolverName = key("the LP back end; auto takes Gurobi where its licence allows", default="auto")
    workers: int | None = key("Ray workers or actors; unset, actors are used where they pay", default=None, ge=1)
    cluster: ClusterSettings = key("", default_factory=ClusterSettings)
    tracking: TrackingSettings = key("", default_factory=TrackingSettings)


@settings
class ProblemConfig(CommonConfig):
    dataset: str | None = key(DATASET_HELP, default=None)
    tunnels: TunnelSettings = key("", default_factory=TunnelSettings)
    objective: Objective = key("what a routing is scored on", default=Objective.MLU)
    scale: float = key("multiplies all demands", default=1.0, ge=1e-15, le=1e15)
    pinned: PinnedSettings = key("", default_factory=PinnedSettings)
