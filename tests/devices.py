"""Catch device mistakes without a GPU."""

from contextlib import contextmanager

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class Watch(TorchDispatchMode):
    """Fails any operation that sees two devices, and counts the values that the host asks for."""

    def __init__(self):
        super().__init__()
        self.host_reads = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        devices = {leaf.device for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)}
        assert len(devices) <= 1, f"{operation} sees {devices}"
        self.host_reads += operation is torch.ops.aten._local_scalar_dense.default
        return operation(*args, **(kwargs or {}))


class Lists(TorchFunctionMode):
    """Counts the reads that bypass the dispatcher."""

    def __init__(self, watch):
        super().__init__()
        self.watch = watch

    def __torch_function__(self, function, types, args=(), kwargs=None):
        self.watch.host_reads += function in (torch.Tensor.tolist, torch.Tensor.numpy)
        return function(*args, **(kwargs or {}))


@contextmanager
def two_devices():
    """Tensors made without a device land on "meta", as they would land on the CPU beside a model on a GPU."""
    with torch.device("meta"), Watch() as watch, Lists(watch):
        yield watch
