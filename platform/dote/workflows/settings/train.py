from dote.core.settings import key, settings
from dote.models.settings import ModelSettings
from dote.training.settings import TrainingSettings
from dote.workflows.settings.common import ProblemConfig


@settings
class LearningConfig(ProblemConfig):
    model: ModelSettings = key("")
    history: int = key("how many past matrices a decision reads", default=12, ge=1)
    training: TrainingSettings = key("")
    init: str | None = key("a policy whose parameters to start from", default=None)


@settings
class TrainConfig(LearningConfig):
    out: str | None = key("the directory for the results; a new one in the workspace when unset", default=None)
    resume: bool = key("go on from the last checkpoint of the same command", default=False)
