"""All that a resume needs, as one value. The schedule, the sampler and all randomness follow from the step."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, field
from typing import Any

import safetensors.torch
import torch
from torch import Tensor

from dote.core.arrays import fingerprint

Weights = dict[str, Tensor]
_GROUPS = "weights", "optimiser", "best_weights"


@dataclass(frozen=True)
class TrainingState:
    """The content of a checkpoint: weights, optimiser state, the best weights so far and the learning curve."""

    weights: Weights
    step: int = 0
    optimiser: Weights = field(default_factory=dict)  # "PARAMETER/MOMENT"
    best_weights: Weights = field(default_factory=dict)
    best_loss: float = math.inf
    curve: list[dict[str, float]] = field(default_factory=list)  # at each check: step, seconds, losses

    def to_bytes(self) -> bytes:
        tensors = {f"{group}:{name}": value for group in _GROUPS for name, value in getattr(self, group).items()}
        rest = json.dumps({"step": self.step, "best_loss": self.best_loss, "curve": self.curve}).encode()
        tensors["rest"] = torch.frombuffer(bytearray(rest), dtype=torch.uint8)
        # The best weights may be the current ones, and safetensors refuses to store one tensor twice.
        copies = {name: value.clone() for name, value in tensors.items()}
        return safetensors.torch.save(copies, {"sha256": _checksum(copies)})

    @classmethod
    def from_bytes(cls, data: bytes) -> TrainingState:
        tensors = safetensors.torch.load(data)
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__", {})
        if "sha256" in metadata and metadata["sha256"] != _checksum(tensors):  # version 0.1.0 wrote none
            raise ValueError("the checkpoint does not match its checksum")
        rest = json.loads(tensors.pop("rest").numpy().tobytes())
        groups: dict[str, Any] = {group: {} for group in _GROUPS}
        for name, value in tensors.items():
            group, _, inner = name.partition(":")
            groups[group][inner] = value
        return cls(**groups, **rest)


def snapshot(tensors: Weights) -> Weights:
    return {name: value.detach().to("cpu", copy=True).contiguous() for name, value in tensors.items()}


def _checksum(tensors: Weights) -> str:
    names = sorted(tensors)
    return fingerprint(*names, *(tensors[name].reshape(-1).view(torch.uint8).numpy() for name in names))
