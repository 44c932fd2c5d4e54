"""The keys and help texts that commands share."""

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
    """The keys of every command: where it keeps files, runs its work and records it."""

    workspace: str | None = key("datasets, caches and runs; $DOTE_WORKSPACE, else ./dote-workspace", default=None)
    storage: str | None = key("a separate folder or URI for datasets, checkpoints and results", default=None)
    workers: int | None = key("Ray workers or actors; unset, actors start if they save time", default=None, ge=1)
    cluster: ClusterSettings = key("", default_factory=ClusterSettings)
    tracking: TrackingSettings = key("", default_factory=TrackingSettings)


@settings
class ProblemConfig(ProblemSettings, CommonConfig):
    """The keys of every command that routes a dataset over tunnels."""

    dataset: str | None = key(DATASET_HELP, default=None)
