"""The slice of the sites that one process holds. Every sum, maximum and look-up over sites passes through here."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.errors import SensorPlaceError


@dataclass(frozen=True)
class Shard:
    """Sites `start` to `stop` of `count`. This plain one is the only process, and holds them all.

    A site's number counts over all processes. A tensor with a value for each site holds this
    process's only. Every process must make the same calls in the same order.
    """

    start: int
    stop: int
    count: int

    def total(self, partial: Tensor) -> Tensor:
        """The sum of each process's partial sum."""
        return partial

    def join(self, part: Tensor) -> Tensor:
        """Each process's part, end to end along the first axis."""
        return part

    def stack(self, part: Tensor) -> Tensor:
        """Each process's part, all of one shape, along a new first axis."""
        return part[None]

    def join_text(self, part: Sequence[str], device: torch.device) -> list[str]:
        """Each process's labels, end to end."""
        if self.whole:
            return list(part)
        lines = "".join(f"{json.dumps(label)}\n" for label in part).encode()
        joined = self.join(torch.tensor(list(lines), dtype=torch.uint8, device=device))
        return [json.loads(line) for line in bytes(joined.tolist()).splitlines()]

    def resized(self, size: int, device: torch.device) -> "Shard":
        """The shard once each process has kept only some of its sites, and this one `size`."""
        return Shard(0, size, size)

    def local(self, sites: Tensor) -> Tensor:
        """The places in this process's tensors of those of the sites that it holds."""
        return sites

    def spread(self, part: Tensor, sites: Tensor) -> Tensor:
        """One row for each of the sites, from each process's rows for `local(sites)`."""
        return part

    def take(self, values: Tensor, sites: Tensor) -> Tensor:
        """`values[sites]`, wherever those sites are held."""
        return self.spread(values[self.local(sites)], sites)

    @property
    def whole(self) -> bool:
        """Whether this process holds every site."""
        return self.stop - self.start == self.count

    def require_whole(self, what: str) -> None:
        """Refuse work that needs every site in one process."""
        if not self.whole:
            raise SensorPlaceError(f"{what} needs every site in one process. Run it without torchrun.")

    def numbers(self, device: torch.device) -> Tensor:
        """The numbers of the sites held here."""
        return torch.arange(self.start, self.stop, device=device)

    def own(self, sites: Tensor) -> Tensor:
        """Those of the sites that are held here."""
        return self.local(sites) + self.start

    def size(self, sites: Tensor) -> int:
        """How many sites there are in all, when each process passes its own."""
        return len(sites) if self.whole else int(self.total(sites.new_tensor(len(sites))))

    def best(self, values: Tensor, sites: Tensor) -> tuple[float, int]:
        """The greatest value and its site, the first among equals; −∞ if no process offers a site."""
        if len(sites):
            value, position = values.max(0, keepdim=True)
            offer = torch.cat([value, sites[position].to(value)])
        else:
            offer = values.new_full((2,), -torch.inf)
        value, site = max(self.stack(offer).tolist(), key=lambda pair: (pair[0], pair[1] >= 0))
        return value, int(max(site, -1))
