"""A device that computes real values on the CPU, and refuses what CUDA would: mixing its tensors with the CPU's.

Its tensors say that they are on `meta`, the one other device that every build of PyTorch knows. Real `meta` tensors
hold no values, and let CPU operands into `matmul`, `gather` and `index_select`.
"""

import warnings
import weakref
from contextlib import contextmanager

import torch
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map_only

DEVICE = "meta"
_aten = torch.ops.aten
_COPIES = _aten.copy_, _aten._to_copy
_TAKE_CPU_INDICES = _aten.index, _aten.index_put, _aten.index_put_, _aten._index_put_impl_


class DeviceTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, values):
        layout = {"strides": values.stride(), "storage_offset": values.storage_offset()}
        tensor = torch.Tensor._make_wrapper_subclass(cls, values.shape, dtype=values.dtype, device=DEVICE, **layout)
        tensor.held = values
        return tensor

    def __repr__(self):
        return f"DeviceTensor({self.held})"

    @classmethod
    def __torch_dispatch__(cls, operation, types, args=(), kwargs=None):
        raise AssertionError(f"{operation} ran outside `simulated_gpu`")


class SimulatedGpu(TorchDispatchMode):
    """Counts the operations on the device, and the most bytes that its tensors have held."""

    def __init__(self):
        super().__init__()
        self.operations = self.held_bytes = self.peak_bytes = 0
        self._storages = set()

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        tensors = [leaf for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)]
        is_here = any(isinstance(tensor, DeviceTensor) for tensor in tensors)
        if is_here:
            self._refuse_strays(operation, args, tensors)
        if operation.overloadpacket is _aten.copy_:
            is_here = isinstance(args[0], DeviceTensor)
        if kwargs.get("device") is not None:
            is_here, kwargs["device"] = torch.device(kwargs["device"]).type == DEVICE, torch.device("cpu")
        plain_args, plain_kwargs = tree_map_only(DeviceTensor, lambda tensor: tensor.held, (args, kwargs))
        result = operation(*plain_args, **plain_kwargs)
        if not is_here:
            return result
        self.operations += 1
        return return_and_correct_aliasing(operation, args, kwargs, tree_map_only(torch.Tensor, self._own, result))

    def _refuse_strays(self, operation, args, tensors):
        if operation.overloadpacket in _COPIES:
            return
        if operation.overloadpacket in _TAKE_CPU_INDICES and isinstance(args[0], DeviceTensor):
            tensors = tree_leaves(args[2:3])
        written = operation._schema.is_mutable and isinstance(args[0], torch.Tensor) and args[0]
        for tensor in tensors:
            if not isinstance(tensor, DeviceTensor) and (tensor.ndim or tensor is written):
                raise RuntimeError(f"{operation} got a tensor of shape {tuple(tensor.shape)} that is not on the device")

    def _own(self, values):
        storage = values.untyped_storage()
        if (address := storage.data_ptr()) not in self._storages:
            self._storages.add(address)
            self.held_bytes += storage.nbytes()
            self.peak_bytes = max(self.peak_bytes, self.held_bytes)
            weakref.finalize(storage, self._release, address, storage.nbytes())
        return DeviceTensor(values)

    def _release(self, address, size):
        self._storages.discard(address)
        self.held_bytes -= size


@contextmanager
def simulated_gpu(monkeypatch, free_bytes=2**34):
    with monkeypatch.context() as patch, SimulatedGpu() as gpu, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*to a meta parameter")  # these ones do hold values
        patch.setattr(torch.cuda, "mem_get_info", lambda device: (free_bytes, free_bytes))
        patch.setattr(torch.cuda, "memory_reserved", lambda device: 0)
        patch.setattr(torch, "inference_mode", torch.no_grad)  # under which tensors of a subclass have no views
        yield gpu
