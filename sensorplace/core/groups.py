"""Items sorted into numbered groups, so that those of any groups can be found without a pass over all."""

import torch
from torch import Tensor


class Groups:
    """The items of each of `count` groups, given (m,) each item's group.

    Attributes:
        sizes: (count,) how many items each has.
    """

    def __init__(self, groups: Tensor, count: int) -> None:
        self.sizes = torch.bincount(groups, minlength=count)
        self._starts = self.sizes.cumsum(0) - self.sizes
        self._items = groups.argsort(stable=True)

    def members(self, groups: Tensor) -> tuple[Tensor, Tensor]:
        """For each item of those groups, group by group: the position of its group among them, and the item."""
        sizes = self.sizes[groups]
        owners = torch.repeat_interleave(sizes)
        shifts = self._starts[groups] - (sizes.cumsum(0) - sizes)
        return owners, self._items[shifts[owners] + torch.arange(len(owners), device=groups.device)]
