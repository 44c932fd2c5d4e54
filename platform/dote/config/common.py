from dote.cluster.settings import ClusterSettings
from dote.core.settings import key, settings
from dote.pipeline.settings import ProblemSettings, SharedSettings
from dote.tracking.settings import TrackingSettings

TOPOLOGY_HELP = "the file of nodes, links and capacities"
DEMANDS_HELP = "the file or folder of demand matrices"
DATASET_HELP = "a dataset in the workspace; NAME@N is its version N"
NEW_DATASET_HELP = "the name to store it under; unset, one is made from the input"
POLICY_HELP = "a trained policy: its directory, or models:/NAME@ALIAS"
EVERY_HELP = "take every Nth time"


@settings
class CommonConfig(SharedSettings):
    workspace: str | None = key("datasets, caches and runs; $DOTE_WORKSPACE, else ./dote-workspace", default=None)
    storage: str | None = key("a folder or URI for datasets, checkpoints and results, apart from that", default=None)
    workers: int | None = key("Ray workers or actors; unset, actors are used where they pay", default=None, ge=1)
    cluster: ClusterSettings = key("", default_factory=ClusterSettings)
    tracking: TrackingSettings = key("", default_factory=TrackingSettings)


@settings
class ProblemConfig(ProblemSettings, CommonConfig):
    dataset: str | None = key(DATASET_HELP, default=None)
