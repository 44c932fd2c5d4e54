"""`dote rollback`: put an earlier champion back in service."""

from __future__ import annotations

from dote.config.registry import RollbackConfig
from dote.core.errors import InputError
from dote.retraining.gate_result import RegistrySnapshot
from dote.retraining.switching import SwitchResult, require_fit_version, switch
from dote.tracking.changes import settled_state
from dote.tracking.registry import PREVIOUS
from dote.workspace.policies import open_registry
from dote.workspace.workspace import Workspace


def rollback(config: RollbackConfig) -> SwitchResult:
    workspace = Workspace.of(config)
    registry = open_registry(workspace, config.name)
    snapshot = RegistrySnapshot.of(registry, settled_state(registry, registry.existing_state()))
    number = config.version or snapshot.state.aliases_in_use.get(PREVIOUS)
    if not (number and snapshot.state.champion):
        raise InputError(
            f"model {config.name!r} has no earlier champion to go back to; `dote promote` takes any version"
        )
    require_fit_version(registry, snapshot, number, config, workspace)
    return switch(registry, snapshot, number, "rollback", config.reason)
