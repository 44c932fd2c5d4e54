"""The config of `train`."""

from dote.config.common import ProblemConfig
from dote.core.settings import key, settings
from dote.pipeline.settings import LearningSettings


@settings
class LearningConfig(LearningSettings, ProblemConfig):
    """The keys of every command that trains."""


@settings
class TrainConfig(LearningConfig):
    """The keys of `dote train`."""

    out: str | None = key("the directory for the results; a new one in the workspace when unset", default=None)
    resume: bool = key("go on from the last checkpoint of the same command", default=False)
