"""From the arguments of the Python API to a command's config, a dataset, a policy and a runtime."""

from __future__ import annotations

import dataclasses
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from dote.cli.commands import COMMANDS
from dote.cli.compose import GROUPS, compose, merged
from dote.cli.keys import Key, keys_of
from dote.config.common import CommonConfig
from dote.core.cache import Cache
from dote.core.errors import InputError
from dote.core.storage import Location
from dote.pipeline.runtime import Runtime
from dote.traffic.base_dataset import BaseDataset
from dote.traffic.dataset import Dataset
from dote.traffic.ingestion import create_dataset
from dote.traffic.trace import Matrices
from dote.workspace.workspace import Workspace

if TYPE_CHECKING:
    from dote.policy.policy import Policy

_WORKSPACE_KEYS = "append", "resume", "tracking"
# So that a second call on the same data finds its tunnels and optima.
_CACHES: WeakKeyDictionary[BaseDataset, Cache] = WeakKeyDictionary()


def config_of(command: str, keys: Mapping[str, Any]) -> Any:
    """Build the config that the command line would build from these keys. A group's name chooses its file."""
    values: dict[str, Any] = {}
    known = keys_of(COMMANDS[command].config)
    for name, given in keys.items():
        value = _checked(name, _plain(given), known)
        # The keys of a sweep's space have dots of their own.
        for part in reversed(name.split(".", 2 if name.startswith("sweep.space.") else -1)):
            value = {part: value}
        values = merged(values, value)
    words = []
    for group in GROUPS:
        if "kind" in (values.get(group) or {}):
            words.append(f"{group}={values[group].pop('kind')}")
        if not values.get(group):
            values.pop(group, None)
    folders = values.pop("config_dir", None) or []
    folders = list(map(str, folders if isinstance(folders, list) else [folders]))
    return compose(COMMANDS[command], words, folders, values=values)


def _checked(name: str, value: Any, known: Mapping[str, Key]) -> Any:
    """Write a number as text where the key takes text, and a group's name as its `kind`. Refuse other objects there."""
    if value is None:
        return None
    if name in known and known[name].is_text:
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            advice = ". Save it, and give its directory" if hasattr(value, "save") else ""
            raise wrong_type(name, value, f"text{advice}")
        return value if isinstance(value, str) else str(value)
    if isinstance(value, dict):
        return {inner: _checked(f"{name}.{inner}", item, known) for inner, item in value.items()}
    if name in GROUPS and not isinstance(value, str):
        raise wrong_type(name, value, "a name, or a dict of its keys")
    return {"kind": value} if name in GROUPS else value


def wrong_type(name: str, given: object, wanted: str) -> InputError:
    return InputError.at(name, None, f"is a {type(given).__name__}, and must be {wanted}")


def _plain(value: Any) -> Any:
    """Convert settings, paths, tuples and NumPy values to the types that a config file gives."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and hasattr(value, "__pydantic_fields__"):
        value = dataclasses.asdict(value)
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, np.datetime64 | np.timedelta64):
        return _plain(value.astype(f"{value.dtype.char}8[s]").item())
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if hasattr(value, "total_seconds"):
        return f"{value.total_seconds():.0f}s"
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return os.fsdecode(value) if isinstance(value, os.PathLike) else value


def workspace_of(config: CommonConfig, keys: Mapping[str, Any], *needing_one: str) -> Workspace | None:
    """Return the workspace if the caller named one, or else refuse the keys that need it.

    `$DOTE_WORKSPACE` does not count.
    """
    if config.workspace:
        return Workspace.of(config)
    for name, value in keys.items():
        if value and name.partition(".")[0] in (*_WORKSPACE_KEYS, *needing_one):
            raise InputError(f"{name}= needs workspace=DIR")
    return None


@contextmanager
def runtime_without_workspace(config: CommonConfig, dataset: BaseDataset) -> Iterator[Runtime]:
    """Yield a runtime that caches in memory, and starts Ray only if the config asks for workers or a cluster."""
    workers = config.workers or (None if config.cluster.address else 1)
    with tempfile.TemporaryDirectory(prefix="dote-") as scratch:
        cache = _CACHES.setdefault(dataset, Cache())
        yield Runtime(Location.of(config.storage or scratch), cache, workers, config.cluster)


def dataset_of(data: object, workspace: Workspace | None) -> BaseDataset:
    """Return the dataset. With a workspace it is one of that workspace's, and is stored there if need be."""
    if isinstance(data, str) and workspace:
        return workspace.dataset(data)
    if not isinstance(data, BaseDataset):
        raise wrong_type("data", data, "what dote.ingest returns, or with workspace= the name of a dataset")
    if not workspace or (isinstance(data, Dataset) and data.folder == workspace.dataset_folder(data.name)):
        return data
    trace = data.trace
    blocks = trace.blocks(np.arange(len(trace)))
    matrices = (Matrices(trace.times[block], trace.take(block), trace.interval_s or None) for block in blocks)
    with workspace.lock("dataset", data.name):
        create_dataset(workspace.dataset_folder(data.name), data.name, trace.topology, matrices, "data")
    return workspace.dataset(f"{data.name}@1")


def policy_of(name: str, given: object, config: CommonConfig) -> Policy | None:
    """Return the policy that the argument `name` is or names."""
    from dote.policy.policy import Policy
    from dote.workspace.policies import open_policy

    if given is None or isinstance(given, Policy):
        return given
    if not isinstance(given, str | os.PathLike):
        raise wrong_type(name, given, "a policy, or its directory or name")
    return open_policy(os.fsdecode(given), config)


def label(given: object, otherwise: str) -> str | None:
    """Return what the config and messages call an argument, which may be a path or an object."""
    return None if given is None else os.fsdecode(given) if isinstance(given, str | os.PathLike) else otherwise
