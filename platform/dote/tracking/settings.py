"""The settings of MLflow."""

from dote.core.settings import key, settings

EMBEDDED = "workspace"  # as `tracking.uri`, the store in the workspace


@settings
class TrackingSettings:
    """The `tracking.*` keys: where runs and models are recorded."""

    uri: str | None = key(
        "an MLflow server or database, or `workspace`; unset, $MLFLOW_TRACKING_URI or `workspace`", default=None
    )
    experiment: str = key("the MLflow experiment that runs go to", default="dote", min_length=1)
