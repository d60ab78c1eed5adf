"""Several processes, each with a slice of the sites, on `torch.distributed`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

import torch
import torch.distributed as distributed
from torch import Tensor

from sensorplace.core.support.shard import Shard
from sensorplace.errors import SensorPlaceError

# A process that dies closes its connections, which the others see at once. This is for one that hangs.
_PATIENCE = timedelta(minutes=30)


@dataclass(frozen=True)
class ProcessShard(Shard):
    """One process's slice. Sums and look-ups are all-reduces, so they work alike on Gloo and NCCL."""

    def total(self, partial: Tensor) -> Tensor:
        return _all_reduce(partial.clone(memory_format=torch.contiguous_format))

    def join(self, part: Tensor) -> Tensor:
        sizes = _all_reduce(_in_own_place(torch.tensor(len(part), device=part.device))).tolist()
        start = sum(sizes[: distributed.get_rank()])
        whole = part.new_zeros(sum(sizes), *part.shape[1:])
        whole[start : start + len(part)] = part
        return _all_reduce(whole)

    def stack(self, part: Tensor) -> Tensor:
        return _all_reduce(_in_own_place(part))

    def local(self, sites: Tensor) -> Tensor:
        return sites[self._holds(sites)] - self.start

    def spread(self, part: Tensor, sites: Tensor) -> Tensor:
        whole = part.new_zeros(len(sites), *part.shape[1:])
        whole[self._holds(sites)] = part
        return _all_reduce(whole)

    def resized(self, size: int, device: torch.device) -> "ProcessShard":
        sizes = self.stack(torch.tensor(size, device=device)).tolist()
        if not all(sizes):
            raise SensorPlaceError(
                f"The region leaves process {sizes.index(0)} with no site. Convert the series with that region "
                "first, so that the sites which are kept can be shared out."
            )
        start = sum(sizes[: distributed.get_rank()])
        return ProcessShard(start, start + size, sum(sizes))

    def _holds(self, sites: Tensor) -> Tensor:
        return (sites >= self.start) & (sites < self.stop)


def own_shard(count: int) -> Shard:
    """This process's equal share of `count` sites. Joins torchrun's group if the program has not yet done so."""
    if not distributed.is_initialized():
        if int(os.environ.get("WORLD_SIZE", "1")) == 1:
            return Shard(0, count, count)
        with _watching():
            distributed.init_process_group(_backends(), timeout=_PATIENCE)
    rank = distributed.get_rank()
    size = distributed.get_world_size()
    if count < size:
        raise SensorPlaceError(f"There are only {count} sites, for {size} processes.")
    return ProcessShard(rank * count // size, (rank + 1) * count // size, count)


def leave() -> None:
    """Close this process's connections, if it has any."""
    if distributed.is_initialized():
        distributed.destroy_process_group()


def _backends() -> str:
    """With none named, torch would register only an accelerator's, and fail on any tensor on the CPU."""
    if torch.cuda.is_available() and distributed.is_nccl_available():
        return "cpu:gloo,cuda:nccl"
    return "gloo"


def _in_own_place(part: Tensor) -> Tensor:
    places = part.new_zeros(distributed.get_world_size(), *part.shape)
    places[distributed.get_rank()] = part
    return places


def _all_reduce(tensor: Tensor) -> Tensor:
    if tensor.dtype == torch.bool:
        return _all_reduce(tensor.to(torch.uint8)).bool()
    if tensor.numel():
        with _watching():
            distributed.all_reduce(tensor)
    return tensor


@contextmanager
def _watching() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:
        cause = str(error).splitlines()[0].rpartition("] ")[2]
        raise SensorPlaceError(f"Another process has stopped or cannot be reached: {cause}") from error
