"""The workers that share one training. One worker alone needs no process group."""

from __future__ import annotations

import os
import socket
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import torch
import torch.distributed
from torch import Tensor, nn
from torch.nn.parallel import DistributedDataParallel


@dataclass(frozen=True)
class ProcessGroup:
    """One worker's rank and device among those that share a training. The default is a single worker."""

    rank: int = 0
    size: int = 1
    device: str = "cpu"

    def wrap(self, model: nn.Module) -> nn.Module:
        """Wrap the model so that its gradients are averaged over the workers."""
        if self.size == 1:
            return model
        return DistributedDataParallel(model, broadcast_buffers=False, gradient_as_bucket_view=True)

    def accumulating(self, wrapped: nn.Module, more_to_come: bool) -> AbstractContextManager[None]:
        """Return a context for one part of a batch. Gradients are exchanged only after the last part."""
        return wrapped.no_sync() if more_to_come and isinstance(wrapped, DistributedDataParallel) else nullcontext()

    def total(self, value: Tensor) -> float:
        """Sum a scalar over all the workers."""
        if self.size > 1:
            torch.distributed.all_reduce(value)
        return value.item()


def join_on_loopback(backend: str, meeting_file: str, rank: int, size: int) -> None:
    """Join a process group on one machine, through a file. PyTorch's TCP store would listen on every address."""
    loopback = next(name for _, name in socket.if_nameindex() if name in ("lo", "lo0"))
    os.environ.update(GLOO_SOCKET_IFNAME=loopback, NCCL_SOCKET_IFNAME=loopback)
    store = torch.distributed.FileStore(meeting_file, size)  # type: ignore[attr-defined]
    torch.distributed.init_process_group(backend, store=store, rank=rank, world_size=size)
