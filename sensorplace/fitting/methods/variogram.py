"""Learn a kernel from the empirical variogram."""

import math
import numbers
from dataclasses import dataclass

import torch
from gpytorch.kernels import Kernel
from torch import Tensor

from sensorplace.core.support.checks import ArrayLike, as_amount, as_count, as_finite
from sensorplace.core.support.memory import require_dense
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.fitting.methods.base import Learned, Method, Observations
from sensorplace.fitting.methods.optimiser import minimise
from sensorplace.fitting.methods.regression import Regression
from sensorplace.kernels.modules import takes_batches, trial_batch
from sensorplace.notes import Note

# The model's value in a bin is its mean over at most this many of the bin's pairs, evenly spaced in distance.
_PAIRS = 1000
# The steps of L-BFGS. Each is cheap, since it sees only those pairs.
_STEPS = 200
# A sill, a range and a nugget take three bins to fix.
_FEWEST_BINS = 3
# With fewer pairs than this to a bin, the empirical variogram is mostly chance.
_FEWEST_PAIRS = 10
# Readings at one place have the lag 0, which must not take all the weight. It counts as this share of the longest.
_SHORTEST_LAG = 1e-2
# The dense matrices that binning holds.
_COPIES = 8


@dataclass(frozen=True, kw_only=True, eq=False)
class Variogram(Method):
    """Fit the kernel and the nugget to the variogram of the drift's least-squares residuals.

    It minimises Σ N (γ̂ − γ)² / h² over the bins, for N pairs at the mean distance h. γ is the model's
    mean over a bin's own pairs, so any stationary kernel will do. Binning costs O(tn²), once.
    `Model.details` gets variogram_lags, variogram_values, variogram_pairs and variogram_fitted, with one
    value for each bin that holds a pair. Source: Romary, Malherbe and de Fouquet (2014), equation 4.

    Args:
        bins: how many equal bins; or their edges, in increasing order. A bin includes its upper edge.
        cutoff: where equal bins end. By default, at a third of the diagonal of the sites' bounding box.
        max_sites: use this many sites only, drawn at random. None takes all.
    """

    bins: int | ArrayLike = 15
    cutoff: float | None = None
    max_sites: int | None = 3000

    def __post_init__(self) -> None:
        if isinstance(self.bins, numbers.Number):
            as_count(self.bins, "bins", 1)
        else:
            edges = as_finite(self.bins, "bins")
            if edges.ndim != 1 or len(edges) < 2 or edges[0] < 0 or (edges.diff() <= 0).any():
                raise SensorPlaceError("bins must be a count, or two or more distances in increasing order.")
            if self.cutoff is not None:
                raise SensorPlaceError(
                    "The last of the bins' edges is the cutoff. Give the edges or a cutoff, not both."
                )
        if self.cutoff is not None and not as_amount(self.cutoff, "cutoff"):
            raise SensorPlaceError("cutoff must be a distance above 0.")
        super().__post_init__()

    def check_size(self, sites: int, device: torch.device) -> None:
        require_dense(sites, _COPIES, device, "A variogram", "Set max_sites.")

    def learn(self, kernel: Kernel, data: Observations, seed: int, notes: list[str]) -> Learned:
        if not takes_batches(kernel, data.points[trial_batch(len(data), data.points.device)]):
            raise SensorPlaceError(
                "A variogram needs a kernel whose forward takes batches of points, (..., n, d). "
                "Write it so, or use the method 'exact'."
            )
        gp = Regression(kernel, data)
        binned = Binned(data, self)
        unknowns = sum(parameter.numel() for parameter in gp.parameters() if parameter.requires_grad)
        if len(binned.lags) < max(min(unknowns, _FEWEST_BINS), 1):
            raise SensorPlaceError(
                f"Only {len(binned.lags)} of the variogram's bins hold a pair of sites: too few to fit. "
                "Give Variogram a longer cutoff, or use the method 'exact'."
            )
        lags = binned.lags.clamp_min(_SHORTEST_LAG * binned.lags.max()).clamp_min(1e-150)
        weights = binned.pairs / lags**2

        def loss() -> Tensor:
            misfit = (binned.expected(kernel, gp.noise(gp.data) * gp.variance) - binned.values) / gp.variance
            # The logarithm makes the optimiser's tolerances relative.
            return (weights @ misfit.square() / weights.sum() + 1e-12).log()

        gp.start_well(loss)
        if not minimise(loss, gp.parameters(), _STEPS):
            text = f"The variogram's fit was still improving when it stopped, after {_STEPS} steps."
            notes.append(Note(text, "approximation"))
        variances = kernel(data.points, diag=True)
        if not variances.allclose(variances[0], rtol=1e-6, atol=0):
            notes.append(
                warn("A variogram cannot show how a variance changes in space, as this kernel's does. Use 'exact'.")
            )
        if binned.pairs.sum() < _FEWEST_PAIRS * len(binned.pairs):
            text = f"The variogram has under {_FEWEST_PAIRS} pairs of sites to a bin."
            notes.append(warn(f"{text} The method 'exact' suits few sites."))
        return Learned(gp.learned().noise_level, details=binned.details(kernel, gp.noise(gp.data) * gp.variance))


class Binned:
    """The empirical variogram of the drift's residuals: γ̂ = Σ (rᵢ − rⱼ)² / 2N over each bin's N pairs, in all draws.

    Attributes:
        lags: (b,) the mean distance in each bin that holds a pair.
        values: (b,) γ̂.
        pairs: (b,) N.
    """

    def __init__(self, data: Observations, options: Variogram) -> None:
        self.points = data.points
        residuals = data.detrended().values
        present = (~residuals.isnan()).double()
        residuals = residuals.nan_to_num()

        # The pairs of sites (i, j) that fall in a bin, and how many draws have both.
        apart = torch.cdist(data.points, data.points, compute_mode="donot_use_mm_for_euclid_dist")
        edges = _edges(data.points, options)
        counts = present.T @ present
        within = (apart <= edges[-1]) & ((apart > edges[0]) | (edges[0] == 0))
        i, j = (within & (counts > 0)).triu_(1).nonzero().T
        apart = apart[i, j]
        counts = counts[i, j]

        squares = residuals.square().T @ present
        halves = 0.5 * (squares[i, j] + squares[j, i]) - (residuals.T @ residuals)[i, j]
        _, bins, sizes = torch.bucketize(apart, edges[1:]).unique(return_inverse=True, return_counts=True)
        self.pairs = _by_bin(counts, bins, len(sizes))
        self.lags = _by_bin(counts * apart, bins, len(sizes)) / self.pairs
        self.values = (_by_bin(halves, bins, len(sizes)) / self.pairs).clamp_min(0)

        kept = _representatives(apart, sizes)
        self._ends = torch.stack([i[kept], j[kept]], 1)
        self._bins = bins[kept]
        self._shares = counts[kept] / _by_bin(counts[kept], self._bins, len(sizes))[self._bins]

    def expected(self, kernel: Kernel, noise: Tensor) -> Tensor:
        """(b,) the variogram of a kernel and an (m,) noise."""
        ends = self.points[self._ends]
        own = (kernel(self.points, diag=True) + noise)[self._ends].mean(1)
        halves = own - kernel(ends[:, :1], ends[:, 1:]).to_dense()[:, 0, 0]
        return _by_bin(halves * self._shares, self._bins, len(self.lags))

    @torch.no_grad()
    def details(self, kernel: Kernel, noise: Tensor) -> dict[str, Tensor]:
        found = {"lags": self.lags, "values": self.values, "pairs": self.pairs, "fitted": self.expected(kernel, noise)}
        return {f"variogram_{name}": curve for name, curve in found.items()}


def _by_bin(values: Tensor, bins: Tensor, count: int) -> Tensor:
    """(count,) the sum of the values in each bin."""
    return values.new_zeros(count).index_add(0, bins, values)


def _representatives(apart: Tensor, sizes: Tensor) -> Tensor:
    """Up to `_PAIRS` of the pairs in each bin, evenly spaced in distance. `sizes` are the bins' numbers of pairs."""
    kept = [sizes.new_empty(0)]
    for pairs in apart.argsort().split(sizes.tolist()):
        first = len(pairs) // (2 * _PAIRS)
        kept.append(pairs[first :: math.ceil(len(pairs) / _PAIRS)])
    return torch.cat(kept)


def _edges(points: Tensor, options: Variogram) -> Tensor:
    if not isinstance(options.bins, numbers.Integral):
        return as_finite(options.bins, "bins", points.device)
    # A third of the diagonal is gstat's default.
    cutoff = options.cutoff or (points.amax(0) - points.amin(0)).norm() / 3
    return cutoff * torch.arange(int(options.bins) + 1, dtype=points.dtype, device=points.device) / int(options.bins)
