from dote.core.settings import key, settings


@settings
class TrackingSettings:
    uri: str | None = key("an existing MLflow server or database; the workspace's own when unset", default=None)
    experiment: str = key("the MLflow experiment that runs go to", default="dote", min_length=1)
