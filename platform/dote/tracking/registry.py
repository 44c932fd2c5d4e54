"""One named model in the MLflow Model Registry: its versions, aliases and tags."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dote.core.arrays import fingerprint
from dote.core.errors import InputError, did_you_mean, first_few
from dote.core.identity import identity_text
from dote.core.storage import Location
from dote.policy.policy import Policy
from dote.policy.store import read_policy
from dote.routing.settings import DecisionSettings
from dote.tracking.artefacts import download_folder, upload_folder
from dote.tracking.client import Connection
from dote.tracking.errors import DeniedError, without_password
from dote.tracking.limit_tags import limit_keys
from dote.tracking.packaging import POLICY_FOLDER, save_model

if TYPE_CHECKING:
    from mlflow import MlflowClient
    from mlflow.entities.model_registry import ModelVersion

log = logging.getLogger(__name__)
CHAMPION, CHALLENGER, PREVIOUS = "champion", "challenger", "previous"
# Deleting an alias or a version's tag takes the permission MANAGE. With EDIT, such an alias is pointed at the champion,
# and such a tag is given this value.
UNSET = "false"
_MISSING = "RESOURCE_DOES_NOT_EXIST"


@dataclass(frozen=True)
class Version:
    """One version of a registered model."""

    number: int
    source: str
    run_id: str | None
    registered_at: str
    tags: dict[str, str]

    @classmethod
    def of(cls, found: ModelVersion) -> Version:
        registered_at = f"{datetime.fromtimestamp(found.creation_timestamp / 1000, UTC):%Y-%m-%dT%H:%M:%SZ}"
        return cls(int(found.version), str(found.source), found.run_id or None, registered_at, dict(found.tags))


@dataclass(frozen=True)
class ModelState:
    """A model's aliases and tags, read in one request."""

    exists: bool
    aliases: dict[str, int]
    tags: dict[str, str]
    is_hidden: bool = False  # the server denied the request, as it may for a model that it does not have

    @property
    def champion(self) -> int | None:
        return self.aliases.get(CHAMPION)

    @property
    def aliases_in_use(self) -> dict[str, int]:
        """The aliases, without `challenger` and `previous` if they point at the champion, which means unset."""
        unset = {(CHALLENGER, self.champion), (PREVIOUS, self.champion)}
        return dict(alias for alias in self.aliases.items() if alias not in unset)


@dataclass(frozen=True)
class Registry:
    """Reads and changes one named model in the registry."""

    connection: Connection
    name: str
    # Called before each change, which they may refuse. A claim puts its check here.
    checks: list[Callable[[], None]] = field(default_factory=list, init=False, repr=False, compare=False)

    def state(self) -> ModelState:
        try:
            model = None if self.connection.is_absent else self._found("get_registered_model")
        except DeniedError:
            return ModelState(False, {}, {}, is_hidden=True)
        if model is None:
            return ModelState(False, {}, {})
        return ModelState(True, {alias: int(number) for alias, number in model.aliases.items()}, dict(model.tags))

    def existing_state(self) -> ModelState:
        state = self.state()
        if state.exists:
            return state
        known = []
        if not self.connection.is_absent:
            with self.connection.calling() as client:
                known = [model.name for model in client.search_registered_models()]
        choice = f"It has {first_few(known)}." if known else "It has none; `dote retrain` and `dote promote` make them."
        visible = " that this user may read" if state.is_hidden else ""
        cause = f"there is no model {self.name!r}{visible}. {choice}{did_you_mean(self.name, known)}"
        raise InputError.at(self.connection.shown_uri, None, cause)

    def create(self) -> None:
        """Make sure that the model exists."""
        if not self.state().exists:
            self._found("create_registered_model", unless="RESOURCE_ALREADY_EXISTS")

    def require_writable(self) -> None:
        """Refuse a user who may not change the model. The check deletes a tag that is not there, so changes nothing."""
        self.connection.require_writable()
        state = self.state()
        if state.is_hidden:  # only an attempt shows whether it is new, or someone else's
            self.create()
        if state.exists or state.is_hidden:
            with self.connection.calling() as client:
                client.delete_registered_model_tag(self.name, "dote.no-such-tag")

    def version(self, number: int) -> Version:
        found = self._found("get_model_version", str(number))
        if found is None:
            raise InputError.at(self.connection.shown_uri, None, f"model {self.name!r} has no version {number}")
        return Version.of(found)

    def versions(self) -> list[Version]:
        """List the versions, oldest first."""
        found: list[Version] = []
        token = None
        with self.connection.calling() as client:
            while True:
                page = client.search_model_versions(f"name = '{self.name}'", max_results=1000, page_token=token)
                found += map(Version.of, page)
                if not (token := page.token):
                    return sorted(found, key=lambda version: version.number)

    def policy(self, number: int) -> Policy:
        """Load a version's policy from its own files. The code that is stored with the version is not run."""
        return self._read(self.version(number).source, f"models:/{self.name}/{number}")

    def upload(self, policy: Policy, run_id: str) -> str:
        """Store the policy as a model among the run's artefacts, see that it reads back, and return its address."""
        with tempfile.TemporaryDirectory() as scratch, self.connection.calling():
            save_model(policy, Path(scratch, "model"))
            source = upload_folder(self.connection, Path(scratch, "model"), run_id, "model")
        self._read(source, without_password(source))
        return source

    def register(self, source: str, run_id: str, tags: Mapping[str, str]) -> Version:
        """Create a version. It and its tags appear together or not at all."""
        with self._changing() as client:
            return Version.of(client.create_model_version(self.name, source, run_id, dict(tags)))

    def set_alias(self, alias: str, number: int | None) -> None:
        """Point an alias at a version, or unset it if `number` is None."""
        try:
            with self._changing() as client:
                if number is None:
                    client.delete_registered_model_alias(self.name, alias)
                else:
                    client.set_registered_model_alias(self.name, alias, str(number))
        except DeniedError:
            if number is not None or not (champion := self.state().champion):
                raise
            self.set_alias(alias, champion)
            log.info("deleting the alias %r takes MANAGE, so it points at the champion, which means none", alias)

    def set_tag(self, key: str, value: str | None, number: int | None = None) -> None:
        """Set a tag on version `number` or, without one, on the model. A value of None unsets it."""
        try:
            with self._changing() as client:
                if number is None and value is None:
                    client.delete_registered_model_tag(self.name, key)
                elif number is None:
                    client.set_registered_model_tag(self.name, key, value)
                elif value is None:
                    client.delete_model_version_tag(self.name, str(number), key)
                else:
                    client.set_model_version_tag(self.name, str(number), key, value)
        except DeniedError:
            if number is None or value is not None:
                raise
            self.set_tag(key, UNSET, number)

    @contextmanager
    def _changing(self) -> Iterator[MlflowClient]:
        for check in self.checks:
            check()
        with self.connection.calling() as client:
            yield client

    def _found(self, request: str, *arguments: str, unless: str = _MISSING) -> Any:
        """Make a request about this model. Return the answer, or None if MLflow gives the error code `unless`."""
        with self.connection.calling() as client:
            from mlflow.exceptions import MlflowException

            try:
                return getattr(client, request)(self.name, *arguments)
            except MlflowException as error:
                if error.error_code != unless:
                    raise
        return None

    def _read(self, source: str, shown: str) -> Policy:
        with tempfile.TemporaryDirectory() as scratch:
            folder = download_folder(self.connection, f"{source}/{POLICY_FOLDER}", Path(scratch))
            if folder is None:
                cause = f"holds no dote policy: {without_password(source)} has no {POLICY_FOLDER}"
                raise InputError.at(shown, None, cause)
            try:
                return read_policy(Location.of(folder))
            except InputError as error:
                raise InputError(str(error).replace(str(Location.of(folder)), shown)) from None


def policy_digest(policy: Policy) -> str:
    """Hash a policy's tunnels, objective, settings, limits and weights. Its lineage makes no difference."""
    weights = [value.cpu().numpy() for value in policy.model.state_dict().values()]
    decision = [] if policy.decision == DecisionSettings() else [identity_text(policy.decision)]
    return fingerprint(policy.tunnels.fingerprint, policy.objective, identity_text(policy.options), *decision, *weights)


def policy_tags(policy: Policy) -> dict[str, str]:
    """Return the tags that describe a version without loading it."""
    lineage = policy.lineage
    return {
        "model": policy.options.kind,
        "objective": policy.objective,
        "dataset": lineage.dataset,
        "dataset_version": str(lineage.dataset_version),
        "dataset_fingerprint": lineage.dataset_fingerprint,
        "last_seen": lineage.last_seen,
        "topology_fingerprint": policy.topology.fingerprint,
        "policy_digest": policy_digest(policy),
        **{name: str(value) for name, value in limit_keys(policy.decision, policy.tunnels.length).items()},
    }
