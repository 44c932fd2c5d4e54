"""Isolating an embedded Ray: loopback only, no usage reports, and nothing written in the user's home."""

from __future__ import annotations

import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

import psutil

from dote.core.machine import available_bytes, machine_bytes

# Ray's sockets lie about 70 bytes below its folder, and a socket's path may have 107.
_LONGEST_TEMP_DIR = 16
_OBJECT_STORE_SHARE = 0.3
_LEAST_OBJECT_STORE_BYTES = 80 * 2**20


@contextmanager
def embedded_options() -> Iterator[tuple[dict[str, Any], AbstractContextManager[None]]]:
    """Yield the arguments of `ray.init`, and a context to call it in. Stay inside until Ray has shut down.

    Ray's logs go with its temporary folder, unless the user has set RAY_TMPDIR.
    """
    from ray._private import ray_constants

    parent = tempfile.gettempdir() if len(tempfile.gettempdir()) <= _LONGEST_TEMP_DIR else "/tmp"
    folder = tempfile.TemporaryDirectory(prefix="dote-", dir=parent, ignore_cleanup_errors=True)
    variables = {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # despite its name, this binds to loopback on Linux too
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),  # or Ray would keep one in the home folder
    }
    options = {
        "address": "local",
        "include_dashboard": False,
        "_temp_dir": None if os.environ.get("RAY_TMPDIR") else folder.name,
        "object_store_memory": _object_store_bytes(),
        # Workers need the real home for Gurobi licences and cloud credentials.
        "runtime_env": {"env_vars": {"HOME": os.path.expanduser("~")}},
    }
    # Ray has read this one already, when it was imported.
    spans_machines, ray_constants.ENABLE_RAY_CLUSTER = ray_constants.ENABLE_RAY_CLUSTER, False
    try:
        with folder, environment(variables):
            # Without this file in its home, a head node asks the clouds' metadata addresses who hosts it, even with
            # usage statistics off.
            Path(folder.name, "ray_bootstrap_config.yaml").write_text("{}")
            reread_environment()
            yield options, environment({"HOME": folder.name, "PYTHONUSERBASE": site.getuserbase()})
    finally:
        ray_constants.ENABLE_RAY_CLUSTER = spans_machines


def _object_store_bytes() -> int | None:
    """Ray's usual share of the memory, where a cgroup limits that. Ray sees only the limit of the topmost cgroup."""
    if machine_bytes() == psutil.virtual_memory().total:
        return None
    shared_bytes = shutil.disk_usage("/dev/shm").free  # Ray refuses to start with much more
    return max(_LEAST_OBJECT_STORE_BYTES, int(min(_OBJECT_STORE_SHARE * available_bytes(), 0.95 * shared_bytes)))


def reread_environment() -> None:
    """Make Ray read its authentication mode and token again. It keeps the first ones that it saw."""
    import ray._raylet

    core: Any = ray._raylet
    core.Config.initialize("")
    core.AuthenticationTokenLoader.instance().reset_cache()


@contextmanager
def environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            os.environ.pop(name, None)
        os.environ.update(before)
