"""What `promote` and `rollback` share: a change of champion that a person asks for."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from dote.config.registry import RollbackConfig
from dote.core.errors import InputError
from dote.policy.policy import Policy
from dote.retraining.gate import links_to_fail, validity_check
from dote.retraining.gate_result import RegistrySnapshot
from dote.tracking.changes import Action, change_champion, changing
from dote.tracking.errors import MissingDriverError, TrackingError
from dote.tracking.limit_tags import limits_among, spelled_limits
from dote.tracking.registry import CHALLENGER, PREVIOUS, Registry
from dote.workspace.policies import current_topology
from dote.workspace.workspace import Workspace

log = logging.getLogger(__name__)
_LINKS_TO_FAIL = 2


@dataclass(frozen=True)
class SwitchResult:
    """The versions that the aliases point at after `promote` or `rollback`, and whether the champion changed."""

    champion: int | None
    previous: int | None
    challenger: int | None
    changed: bool


def switch(
    registry: Registry, snapshot: RegistrySnapshot, number: int, action: Action, reason: str | None
) -> SwitchResult:
    """Make version `number` the champion, unless the champion has changed since `snapshot` was taken."""
    _warn_of_other_limits(registry, snapshot, number)
    with changing(registry) as state:
        if state.champion not in (number, snapshot.state.champion):
            raise InputError(f"the champion of {registry.name!r} has just become version {state.champion}; look again")
        if changed := state.champion != number:
            change_champion(registry, state, number, action, reason or f"dote {action}")
        try:
            now = registry.state()
        except TrackingError as error:  # the change stands, and a retry of a rollback would make another
            log.warning("the aliases other than `champion` are not known: %s", error)
            return SwitchResult(number, None, None, changed)
    return SwitchResult(now.champion, now.aliases_in_use.get(PREVIOUS), now.aliases_in_use.get(CHALLENGER), changed)


def require_fit_version(
    registry: Registry, snapshot: RegistrySnapshot, number: int, config: RollbackConfig, workspace: Workspace
) -> None:
    registry.version(number)
    try:
        policy = registry.policy(number)
    except MissingDriverError:
        raise
    except InputError as error:
        _refuse_unless_forced(f"version {number} does not load: {error}", config)
    else:
        require_fit(policy, f"version {number}", snapshot, config, workspace)


def require_fit(
    policy: Policy, shown: str, snapshot: RegistrySnapshot, config: RollbackConfig, workspace: Workspace
) -> None:
    even_bps = np.full((1, policy.history, len(policy.pairs)), policy.topology.capacity_bps.mean() / len(policy.pairs))
    validity = validity_check(policy, even_bps, links_to_fail(policy, _LINKS_TO_FAIL))
    if not validity.passed:
        raise InputError.at(shown, None, f"cannot be put in service: {validity.detail}")
    dataset = config.dataset or snapshot.dataset() or policy.lineage.dataset
    topology = workspace.dataset(dataset).trace.topology if config.dataset else current_topology(workspace, dataset)
    if topology:
        if changes := policy.topology.changes_to(topology):
            cause = f"{shown} is for another network than dataset {dataset!r} has now ({'; '.join(changes)})"
            _refuse_unless_forced(cause, config)
    elif champion := snapshot.state.champion:
        in_service = snapshot.versions[champion].tags.get("topology_fingerprint")
        if in_service != policy.topology.fingerprint:
            cause = f"{shown} is for another network than the champion, and dataset {dataset!r} is not here to say"
            _refuse_unless_forced(f"{cause} which is current", config)


def _warn_of_other_limits(registry: Registry, snapshot: RegistrySnapshot, number: int) -> None:
    if champion := snapshot.state.champion:
        versions = snapshot.versions.get(number) or registry.version(number), snapshot.versions[champion]
        ours, theirs = (spelled_limits(limits_among(version.tags)) or "no limits" for version in versions)
        if ours != theirs:
            log.warning("version %d has %s, where version %d has %s", number, ours, champion, theirs)


def _refuse_unless_forced(cause: str, config: RollbackConfig) -> None:
    if not config.force:
        raise InputError(f"{cause}. force=true puts it in service anyway")
    log.warning("%s", cause)
