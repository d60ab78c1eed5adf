"""How much memory there is, and how to cut work into blocks that suit it.

Describing a mesh needs this module and not torch, so torch is imported late. A device of None is the host.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import psutil

from sensorplace.errors import SensorPlaceError

if TYPE_CHECKING:
    import torch

# Entries in one block of work. On a CPU a block should stay in the cache; a GPU wants few, large launches.
_BLOCK = {"cpu": 2**19, "cuda": 2**25}
# Fewer bytes than this are not worth asking the system about.
_SMALL = 2**26
# NumPy asks for huge pages from this many bytes on.
_HUGE = 2**22
# A byte in so many touches every page, and gives torch enough entries to share among its threads.
_SMALL_STRIDE = 1024
# Just under the largest block by which glibc's allocator adjusts itself.
_NEARLY_32_MB = 2**25 - 2**16
_cap: ContextVar[int | None] = ContextVar("cap", default=None)


def spans(n: int, width: int, device: torch.device) -> Iterator[slice]:
    """Cut n items, each of `width` entries, into blocks of work."""
    _let_blocks_be_reused()
    step = max(_BLOCK[device.type] // max(width, 1), 16)
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def joined(blocks: Iterable[torch.Tensor], n: int, dim: int = 0) -> torch.Tensor:
    """`torch.cat` of one or more blocks that are n long in all, which keeps none of them meanwhile.

    Small results that stay between each block's freed temporaries can stop the allocator from using those again. A pass
    over a million sites then grows by a gigabyte.
    """
    whole = None
    start = 0
    for block in blocks:
        if whole is None:
            shape = list(block.shape)
            shape[dim] = n
            whole = block.new_empty(shape)
        whole.narrow(dim, start, block.shape[dim]).copy_(block)
        start += block.shape[dim]
    if whole is None or start != n:
        raise ValueError(f"The blocks are {start} long in all, and not {n}.")
    return whole


@cache
def _let_blocks_be_reused() -> None:
    """Allocate and free one large array, without touching it.

    glibc keeps freed memory up to twice the largest block that it has seen freed. Without this it hands each block's
    temporaries back to the system, and faulting them in again takes a tenth of a command's time.
    """
    np.empty(_NEARLY_32_MB, np.uint8)


def allocate(shape: tuple[int, int], dtype: torch.dtype, device: torch.device) -> torch.Tensor:
    """An unfilled matrix. NumPy asks Linux for huge pages and torch does not, which makes the first write slower."""
    import torch

    size = shape[0] * shape[1] * dtype.itemsize
    if device.type != "cpu" or size < _HUGE:
        return torch.empty(shape, dtype=dtype, device=device)
    memory = torch.from_numpy(np.empty(size, np.uint8))
    # All of torch's threads share the page faults this way. Whoever fills it may have only one.
    memory[::_SMALL_STRIDE] = 0
    return memory.view(dtype).view(shape)


def available(device: torch.device | None) -> int:
    """The bytes that are still free on the device, within any container's limit."""
    if device is not None and device.type == "cuda":
        return _available_on_gpu(device)
    free = psutil.virtual_memory().available
    for limit in _container_limit(), _cap.get():
        if limit is not None:
            free = min(free, limit - in_use())
    return free


def _available_on_gpu(device: torch.device) -> int:
    """The driver counts as used what torch has cached, though torch would hand that out again."""
    from torch import cuda

    free, _ = cuda.mem_get_info(device)
    return free + cuda.memory_reserved(device) - cuda.memory_allocated(device)


def _container_limit() -> int | None:
    path = Path("/sys/fs/cgroup/memory.max")
    if not path.is_file():
        return None
    text = path.read_text().strip()
    return int(text) if text.isdigit() else None


def in_use() -> int:
    """The bytes that this process holds now."""
    return psutil.Process().memory_info().rss


def peak() -> int:
    """The most bytes that this process has held."""
    if sys.platform == "win32":
        return psutil.Process().memory_info().peak_wset
    status = Path("/proc/self/status")
    # Linux's own figure starts afresh with each program, where getrusage's is inherited from the parent.
    if sys.platform == "linux" and status.is_file():
        found = re.search(r"VmHWM:\s*(\d+) kB", status.read_text())
        if found:
            return 1024 * int(found[1])
    import resource

    # macOS counts this in bytes, and the other systems in kilobytes.
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@contextmanager
def capped(size: int | None) -> Iterator[None]:
    """Within this block, refuse any step that would take the process past that many bytes."""
    token = _cap.set(size)
    try:
        yield
    finally:
        _cap.reset(token)


def require(size: float, device: torch.device | None, what: str, instead: str) -> None:
    """Refuse work that needs `size` more bytes than are free, before it starts, and say what would fit."""
    if size <= _SMALL:
        return
    free = available(device)
    if size > free:
        raise SensorPlaceError(f"{what} needs {in_words(size)} of memory, and {in_words(free)} is free. {instead}")


def require_dense(n: int, copies: float, device: torch.device, what: str, instead: str) -> None:
    """Refuse work on that many dense (n, n) float64 matrices if they would not fit, and say how many sites would."""
    size = 8 * copies * n**2
    if size > _SMALL:
        most = int((max(available(device), 0) / (8 * copies)) ** 0.5)
        require(size, device, f"{what} for {n:,} sites", f"About {most:,} sites would fit. {instead}")


def in_words(size: float) -> str:
    """A number of bytes as people write it."""
    for unit, scale in ("TB", 1e12), ("GB", 1e9), ("MB", 1e6):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{max(size, 0) / 1e3:.1f} kB"
