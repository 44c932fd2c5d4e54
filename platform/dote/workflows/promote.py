"""`dote promote`: make a version the champion by hand, without the gate."""

from __future__ import annotations

import logging

from dote.config.registry import PromoteConfig
from dote.core.errors import InputError
from dote.retraining.gate_result import RegistrySnapshot
from dote.retraining.switching import SwitchResult, require_fit, require_fit_version, switch
from dote.tracking.changes import changing, settled_state
from dote.tracking.registry import CHALLENGER, Registry, policy_tags
from dote.tracking.runs import tracked_run
from dote.workspace.policies import open_registry, policy_in
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)


def promote(config: PromoteConfig) -> SwitchResult:
    workspace = Workspace.of(config)
    registry = open_registry(workspace, config.name)
    state = registry.state() if config.policy else registry.existing_state()
    snapshot = RegistrySnapshot.of(registry, settled_state(registry, state))
    if config.policy:
        number = _register(registry, snapshot, config.policy, config, workspace)
    else:
        number = config.version or _waiting(snapshot, config)
        require_fit_version(registry, snapshot, number, config, workspace)
    if number in snapshot.versions and (reason := _reason_against(snapshot, number)):
        log.warning("%s", reason)
    return switch(registry, snapshot, number, "promote", config.reason)


def _waiting(snapshot: RegistrySnapshot, config: PromoteConfig) -> int:
    number = snapshot.state.aliases_in_use.get(CHALLENGER)
    if number is None:
        raise InputError(f"model {config.name!r} has no challenger waiting. Give version=N or policy=DIR")
    if (reason := _reason_against(snapshot, number)) and not config.force:
        raise InputError(f"{reason}. To promote it all the same, give version={number}")
    return number


def _reason_against(snapshot: RegistrySnapshot, number: int) -> str | None:
    if rollback := snapshot.rollback_of(number):
        return rollback
    gate_result = snapshot.gate_result(number)
    if not gate_result or number == snapshot.state.champion:
        return None
    if not gate_result.passed:
        return f"version {number} did not pass the gate: {gate_result.finding}"
    if gate_result.attempt.incumbent != snapshot.state.champion:
        return f"version {number} was not judged against today's champion"
    return None


def _register(
    registry: Registry, snapshot: RegistrySnapshot, source: str, config: PromoteConfig, workspace: Workspace
) -> int:
    """Register a policy, and return its version. One that is registered already keeps its version."""
    policy = policy_in(workspace, source)
    require_fit(policy, source, snapshot, config, workspace)
    tags = policy_tags(policy)

    def existing_version() -> int | None:
        return next((version.number for version in registry.versions() if tags.items() <= version.tags.items()), None)

    if snapshot.state.exists and (number := existing_version()):
        require_fit_version(registry, snapshot, number, config, workspace)
        return number
    registry.require_writable()
    run_tags = {"command": "promote", "policy_run_id": policy.lineage.run_id}
    with tracked_run(workspace.mlflow, workspace.experiment, f"promote {config.name}", run_tags) as run:
        run.raise_if_incomplete()
        uploaded = registry.upload(policy, run.id)
        registry.create()
        with changing(registry):
            return existing_version() or registry.register(uploaded, run.id, tags).number
