"""One real training step on a node's CPU or GPU, against the result of plain PyTorch on the CPU."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from dote.doctor.check import Check
from dote.models.factory import build_model
from dote.models.price.settings import PriceSettings
from dote.models.price.split_model import PriceSplits
from dote.network.search import find_tunnels
from dote.network.settings import TunnelSettings
from dote.network.topology import Topology
from dote.network.tunnels import Tunnels
from dote.routing.objective import Objective
from dote.traffic.trace import Matrices, Trace
from dote.traffic.windows import TimeSplit
from dote.training.devices import free_bytes
from dote.training.loop import Trainer, TrainingInputs
from dote.training.plan import Plan
from dote.training.process_group import ProcessGroup
from dote.training.settings import TrainingSettings
from dote.training.state import TrainingState, snapshot

_NODES, _MATRICES, _HISTORY = 6, 32, 4
_LARGEST_ERROR = 0.01  # of the gradient's length; float32 in another order gives about a thousandth of this
_PLAN = Plan(steps=1, batch_size=4, at_once=4, validation_windows=1, steps_between_checks=1)
_RECIPE = TrainingSettings(
    epochs=1,
    min_steps=1,
    budget_s=None,
    batch_size=4,
    lr=0.01,
    weight_decay=0,
    clip=1,
    smoothing=0.05,
    augmentation=0.1,
)


def training_check(place: str, device: str) -> Check:
    """On a CPU, the step runs on the compiled kernels. Raise DoteError if the device cannot be used at all."""
    name = "the compiled kernels" if device == "cpu" else f"a GPU with {free_bytes(device) / 2**30:.1f} GiB free"
    tunnels, trace = _small_problem()
    wanted, found = _step(tunnels, trace, "cpu", compiled=False), _step(tunnels, trace, device, compiled=True)
    error = float((found - wanted).norm() / wanted.norm())
    detail = f"a step on {name} is within {error:.0e} of PyTorch's on the CPU"
    if error < _LARGEST_ERROR:
        return Check("training", place, "ok", detail)
    remedy = "Install Numba again" if device == "cpu" else "Check the GPU and its driver, or take it out of the cluster"
    return Check("training", place, "failed", f"a step on {name} is off by {error:.2g} of its gradient", remedy)


def _small_problem() -> tuple[Tunnels, Trace]:
    ends = [(str(node), str((node + hop) % _NODES)) for node in range(_NODES) for hop in (1, -1, 3)]
    topology = Topology.from_links(dict.fromkeys(ends, 1e9))
    times = (np.arange(_MATRICES) * 300).astype("datetime64[s]")
    demand_bps = np.random.default_rng(0).uniform(1e7, 1e8, (_MATRICES, len(topology.pairs)))
    return find_tunnels(topology, TunnelSettings(k=3)), Trace.in_memory(topology, Matrices(times, demand_bps))


def _step(tunnels: Tunnels, trace: Trace, device: str, compiled: bool) -> Tensor:
    """Take one step, and return its gradient. Raise DoteError if that, or the loss after it, is not finite."""
    model = build_model(tunnels, Objective.MLU, _HISTORY, PriceSettings(rounds=8), seed=0)
    assert isinstance(model, PriceSplits)
    model.compiled = compiled
    inputs = TrainingInputs(trace, TimeSplit.of(trace, _HISTORY, 0.1), _RECIPE, _PLAN, seed=0)
    model.observe(trace, inputs.split.training)
    list(Trainer(model, inputs, ProcessGroup(device=device)).run(TrainingState(snapshot(model.state_dict()))))
    return torch.cat([p.grad.flatten().cpu() for p in model.parameters() if p.grad is not None])
