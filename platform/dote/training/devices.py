"""Checking that a GPU works, and has room for a training, before the training starts."""

from __future__ import annotations

from dataclasses import replace

import torch

from dote.core.errors import DoteError
from dote.models.kind import Footprint, ModelSettings
from dote.training.memory import require_memory
from dote.training.plan import Plan

CPU_ADVICE = "Set cluster.gpus_per_worker=0 to train on the CPU"
_USABLE_SHARE = 0.6  # of the free memory; an estimate may be 1.5 times too low, and the allocator holds some


def free_bytes(device: str) -> int:
    """Run a small product on the GPU, and return the memory that this process can take there."""
    try:
        ones = torch.ones(8, 8, device=device)
        (ones @ ones).sum().item()
        return torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
    except (RuntimeError, AssertionError) as error:  # a build without CUDA raises the latter
        cause = str(error).strip().partition("\n")[0]
        raise DoteError(f"the device {device} cannot be used ({cause})") from None


def fitted_to_device(plan: Plan, device: str, cost: Footprint, options: ModelSettings, pairs: int) -> Plan:
    """Return the plan with no more windows at once than the device holds, which changes no result but by rounding."""
    if device == "cpu":
        return plan
    cost = replace(cost, window_bytes=cost.device_window_bytes or cost.window_bytes)
    try:
        limit_bytes = free_bytes(device)
    except DoteError as error:
        advice = "Install a driver and a build of PyTorch that match it, and check them with `dote doctor`"
        raise DoteError(f"{error}. {advice}. {CPU_ADVICE}") from None
    require_memory(cost, options, pairs, limit_bytes, f"the free memory of {device}")
    fit = int((_USABLE_SHARE * limit_bytes - cost.fixed_bytes) // cost.window_bytes)
    return replace(plan, at_once=max(1, min(plan.at_once, fit)))
