"""Opening a policy by any of the names that a user may give it, and the routing that it last gave."""

from __future__ import annotations

import logging
import os
import re

from dote.config.common import CommonConfig
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.network.topology import Topology
from dote.policy.policy import Policy
from dote.policy.store import MANIFEST, read_policy
from dote.tracking.errors import without_password
from dote.tracking.registry import Registry
from dote.traffic.dataset import Dataset, newest_manifest
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_REGISTERED = re.compile(r"models:/(?P<name>[^/]+)(?:@(?P<alias>[\w-]+)|/(?P<version>[0-9]{1,9}))")


def open_policy(source: str, config: CommonConfig) -> Policy:
    """Open a policy for a caller that has no other use for a workspace, and so needs one only for `models:/`."""
    return policy_in(Workspace.of(config), source) if source.startswith("models:") else _saved_policy(source)


def policy_in(workspace: Workspace, source: str) -> Policy:
    """Open a directory, a `pyarrow.fs` URI, models:/NAME@ALIAS or models:/NAME/VERSION. Only those import MLflow."""
    if not source.startswith("models:"):
        return _saved_policy(source)
    named = _REGISTERED.fullmatch(source)
    if not named:
        raise InputError(f"{source} is neither models:/NAME@ALIAS nor models:/NAME/VERSION")
    registry = open_registry(workspace, named["name"])
    aliases = registry.existing_state().aliases_in_use
    if named["alias"] and named["alias"] not in aliases:
        raise InputError.at(source, None, f"no version has that alias. In use: {', '.join(sorted(aliases)) or 'none'}")
    policy = registry.policy(aliases[named["alias"]] if named["alias"] else int(named["version"]))
    topology = current_topology(workspace, policy.lineage.dataset)
    if topology and (changes := policy.topology.changes_to(topology)):
        message = "%s is for another network than dataset %r has now (%s). `dote retrain` trains a policy for it"
        log.warning(message, source, policy.lineage.dataset, "; ".join(changes))
    return policy


def _saved_policy(source: str) -> Policy:
    folder = Location.of(source)
    if not (folder / MANIFEST).exists() and (folder / "policy" / MANIFEST).exists():
        raise InputError.at(folder, None, f"is not a policy, but holds one. Give {folder / 'policy'}")
    return read_policy(folder)


def open_registry(workspace: Workspace, name: str) -> Registry:
    """Open a model in the store that has the runs. `tracking.uri` overrides both of MLflow's variables."""
    connection, other = workspace.mlflow, os.environ.get("MLFLOW_REGISTRY_URI", "")
    if other and connection.setting != "tracking.uri" and other.rstrip("/") != connection.uri.rstrip("/"):
        raise InputError(
            f"MLFLOW_REGISTRY_URI={without_password(other)} is not {connection.shown_uri}, and dote keeps runs and "
            "models in one store. Unset it, or name the store with tracking.uri="
        )
    return Registry(connection, name)


def current_topology(workspace: Workspace, dataset: str) -> Topology | None:
    """Return the dataset's newest topology, or None if it is not here, as on a controller's machine."""
    folder = workspace.dataset_folder(dataset)
    return newest_manifest(folder).topology.topology() if Dataset.exists(folder) else None
