from dote.core.settings import key, settings

EMBEDDED = "workspace"  # as `tracking.uri`, the store in the workspace


@settings
class TrackingSettings:
    uri: str | None = key(
        "an MLflow server or database, or `workspace` for its own; $MLFLOW_TRACKING_URI, else that", default=None
    )
    experiment: str = key("the MLflow experiment that runs go to", default="dote", min_length=1)
