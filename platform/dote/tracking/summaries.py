"""What `dote list` and `dote clean` ask of MLflow. Neither creates a store, nor imports PyTorch."""

from __future__ import annotations

from dataclasses import dataclass

from dote.tracking.client import Connection


@dataclass(frozen=True)
class ModelSummary:
    name: str
    latest: int | None
    aliases: dict[str, int]
    champion_tags: dict[str, str]


def registered_models(connection: Connection) -> list[ModelSummary]:
    if connection.is_absent:
        return []
    models, token = [], None
    with connection.calling() as client:
        while True:
            page = client.search_registered_models(page_token=token)
            for model in page:
                aliases = {alias: int(number) for alias, number in model.aliases.items()}
                champion = aliases.get("champion")
                tags = client.get_model_version(model.name, str(champion)).tags if champion else {}
                latest = max((int(version.version) for version in model.latest_versions or ()), default=None)
                models.append(ModelSummary(model.name, latest, aliases, dict(tags)))
            if not (token := page.token):
                return models


def run_status(connection: Connection, run_id: str) -> str | None:
    """Return a status such as FINISHED or KILLED, or None if the store does not have the run."""
    if connection.is_absent:
        return None
    with connection.calling() as client:
        from mlflow.exceptions import MlflowException

        try:
            return str(client.get_run(run_id).info.status)
        except MlflowException as error:
            if error.error_code in ("RESOURCE_DOES_NOT_EXIST", "PERMISSION_DENIED", "INVALID_PARAMETER_VALUE"):
                return None
            raise
