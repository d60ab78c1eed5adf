"""What kriging gives back."""

from dataclasses import dataclass

from torch import Tensor

# A normal variable lies within this many deviations of its mean 95% of the time.
Z95 = 1.959963984540054


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """The noise-free field given the readings.

    Attributes:
        mean: (t, n).
        variance: (n,), with every sensor working.
    """

    mean: Tensor
    variance: Tensor

    def __repr__(self) -> str:
        return f"Prediction({len(self.mean):,} snapshots at {len(self.variance):,} sites)"
