"""What training and policies ask of a model."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
import torch
from torch import Tensor, nn

from dote.core.arrays import Floats, Ints
from dote.models.wiring import Wiring
from dote.objectives.settings import ObjectiveName
from dote.traffic.trace import Trace

# A demand beyond this many typical links changes no decision, and its square would overflow float32.
_LARGEST_DEMAND = 1e12


class Model(nn.Module, ABC):
    # Whether `forward` takes the state of the links into account. If not, the policy rescales around failures.
    reads_capacity = False

    def __init__(self, wiring: Wiring, objective: ObjectiveName, history: int) -> None:
        super().__init__()
        self.wiring, self.objective, self.history = wiring, objective, history

    @abstractmethod
    def forward(self, windows: Tensor, capacity: Tensor | None = None) -> Tensor:
        """batch × history × pairs to tunnels × batch: weights to split by or, for the flow objectives, caps.

        `capacity` is links × batch or links × 1. All are in the wiring's unit.
        """

    def observe(self, trace: Trace, targets: Ints) -> None:
        """Take whatever long-run statistics the model keeps from these training times."""

    def tensor(self, values_bps: Floats) -> Tensor:
        """Demands or capacities in the model's unit, float type and device."""
        like = self.wiring.capacity
        scaled = np.minimum(values_bps * (1 / self.wiring.unit_bps), _LARGEST_DEMAND)
        return torch.from_numpy(scaled).to(like.device, like.dtype)
