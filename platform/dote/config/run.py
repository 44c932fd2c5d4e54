"""The config of `run`."""

from dote.config.common import (
    DEMANDS_HELP,
    TOPOLOGY_HELP,
)
from dote.config.evaluate import ScoringConfig
from dote.config.train import TrainConfig
from dote.core.settings import key, settings
from dote.formats.settings import ReadSettings


@settings
class RunConfig(ReadSettings, ScoringConfig, TrainConfig):
    """The keys of `dote run`."""

    topology: str | None = key(f"{TOPOLOGY_HELP}; with no input at all, the built-in example runs", default=None)
    demands: str | None = key(DEMANDS_HELP, default=None)

    def __post_init__(self) -> None:
        ScoringConfig.__post_init__(self)
        if bool(self.topology) != bool(self.demands):
            raise ValueError("run needs both topology=FILE and demands=FILE; `dote synth` makes traffic for a topology")
