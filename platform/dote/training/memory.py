"""Refusing a training that cannot fit in memory, before any of it is allocated."""

from __future__ import annotations

from dote.core.errors import InputError
from dote.core.machine import machine_bytes
from dote.models.kind import MODELS, Footprint, ModelSettings


def require_memory(
    cost: Footprint, options: ModelSettings, pairs: int, limit_bytes: int | None = None, holder: str = "this machine"
) -> None:
    needed_bytes = cost.fixed_bytes + cost.window_bytes
    limit_bytes = machine_bytes() if limit_bytes is None else limit_bytes
    if needed_bytes > limit_bytes:
        raise InputError(
            f"model={options.kind} on {pairs:,} pairs has {cost.parameters:,} parameters and needs at least "
            f"{needed_bytes / 2**30:,.1f} GiB to train, and {holder} has {limit_bytes / 2**30:,.1f} GiB. "
            + MODELS[options.kind].memory_advice
        )
