"""Refusing a training that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

from pathlib import Path

import psutil

from dote.core.errors import InputError
from dote.models.kind import MODELS, Footprint, ModelSettings

_CONTAINER_LIMITS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def require_memory(cost: Footprint, options: ModelSettings, pairs: int, limit_bytes: int | None = None) -> None:
    needed_bytes, limit_bytes = cost.fixed_bytes + cost.window_bytes, limit_bytes or machine_bytes()
    if needed_bytes > limit_bytes:
        raise InputError(
            f"model={options.kind} on {pairs:,} pairs has {cost.parameters:,} parameters and needs at least "
            f"{needed_bytes / 2**30:,.1f} GiB to train, and this machine has {limit_bytes / 2**30:,.1f} GiB. "
            + MODELS[options.kind].memory_advice
        )


def machine_bytes() -> int:
    limits = [Path(path).read_text().strip() for path in _CONTAINER_LIMITS if Path(path).exists()]
    return min([int(psutil.virtual_memory().total), *(int(limit) for limit in limits if limit.isdigit())])
