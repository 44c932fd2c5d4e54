"""`dote rollback`: put an earlier champion back in service."""

from __future__ import annotations

import logging

from dote.config.registry import RollbackConfig
from dote.core.errors import InputError
from dote.retraining.gate_result import RegistrySnapshot
from dote.retraining.switching import SwitchResult, require_fit_version, switch
from dote.tracking.changes import settled_state, unrecorded_change
from dote.tracking.registry import PREVIOUS
from dote.workspace.policies import open_registry
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


def rollback(config: RollbackConfig) -> SwitchResult:
    workspace = Workspace.of(config)
    registry = open_registry(workspace, config.name)
    found = registry.existing_state()
    snapshot = RegistrySnapshot.of(registry, settled_state(registry, found))
    number = config.version or snapshot.state.aliases_in_use.get(PREVIOUS)
    # This is most likely the retry of that rollback, and must not go back a second time.
    if not config.version and (earlier := unrecorded_change(found)) and earlier.action == "rollback":
        number = earlier.champion
        log.warning("an interrupted rollback to version %d is now complete. Run it again to go further back", number)
    if not (number and snapshot.state.champion):
        raise InputError(
            f"model {config.name!r} has no earlier champion to go back to; `dote promote` takes any version"
        )
    require_fit_version(registry, snapshot, number, config, workspace)
    return switch(registry, snapshot, number, "rollback", config.reason)
