"""Catch device mistakes without a GPU."""

from contextlib import contextmanager

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves


class Watch(TorchDispatchMode):
    """Fails any operation that sees two devices, and counts those that would make the host wait for a GPU."""

    def __init__(self):
        super().__init__()
        self.host_reads = 0

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        devices = {leaf.device for leaf in tree_leaves((args, kwargs)) if isinstance(leaf, torch.Tensor)}
        assert len(devices) <= 1, f"{operation} sees {devices}"
        self.host_reads += operation is torch.ops.aten._local_scalar_dense.default
        return operation(*args, **(kwargs or {}))


@contextmanager
def two_devices():
    """Tensors made without a device land on "meta", as they would land on the CPU beside a model on a GPU."""
    with torch.device("meta"), Watch() as watch:
        yield watch
