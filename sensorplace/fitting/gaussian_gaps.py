"""What a Gaussian says of the gaps in a series, given the readings beside them."""

from collections.abc import Iterator

import torch
from torch import Tensor

from sensorplace.fitting.methods.base import thinned
from sensorplace.models.covariance.base import cholesky
from sensorplace.models.gappy import distinct_rows

# Each pattern of gaps is solved on its own, hundreds of times in a fit. So many take a tenth of a second each time.
_MOST_PATTERNS = 1000


def affordable_draws(values: Tensor, notes: list[str]) -> Tensor:
    """Those of the (t, p) draws that hold a reading; or evenly spaced ones, if they have too many patterns of gaps."""
    values = values[~values.isnan().all(1)]
    if len(distinct_rows(~values.isnan())[0]) <= _MOST_PATTERNS:
        return values
    return thinned(values, _MOST_PATTERNS, notes)


class Gaps:
    """(t, p) independent zero-mean draws, NaN where missing.

    Under the precision P, a draw's gaps M are Gaussian with the precision P_MM and the mean −P_MM⁻¹ P_MO y_O.
    So each pattern of gaps costs O(|M|³), and not the O(p³) of a factorisation of its own.
    """

    def __init__(self, values: Tensor) -> None:
        self.known = values.nan_to_num()
        masks, pattern = distinct_rows(~values.isnan())
        # For each pattern, its (s, 1) steps and its gaps.
        self.patterns = [
            ((pattern == number).nonzero(), (~present).nonzero()[:, 0])
            for number, present in enumerate(masks)
            if not present.all()
        ]

    def expected_scatter(self, precision: Tensor) -> tuple[Tensor, Tensor]:
        """The (p, p) expectation of Σₜ yₜ yₜᵀ, and the gaps' entropy but for its constant."""
        filled = self.known.clone()
        spread = torch.zeros_like(precision)
        entropy = precision.new_zeros(())
        for steps, missing, mean, factor in self._conditionals(precision):
            filled[steps, missing] = mean
            spread[missing[:, None], missing] += len(steps) * torch.cholesky_inverse(factor)
            entropy -= len(steps) * factor.diagonal().log().sum()
        return filled.T @ filled + spread, entropy

    def drawn(self, precision: Tensor, normals: Tensor) -> Tensor:
        """(t, p) the series with its gaps drawn, from as many standard normal numbers."""
        filled = self.known.clone()
        for steps, missing, mean, factor in self._conditionals(precision):
            spread = torch.linalg.solve_triangular(factor, normals[steps, missing], upper=False, left=False)
            filled[steps, missing] = mean + spread
        return filled

    def _conditionals(self, precision: Tensor) -> Iterator[tuple[Tensor, Tensor, Tensor, Tensor]]:
        """For each pattern: its steps, its gaps, their mean, and the Cholesky factor of their precision."""
        pulls = self.known @ precision
        for steps, missing in self.patterns:
            factor = cholesky(precision[missing[:, None], missing])
            mean = -torch.cholesky_solve(pulls[steps, missing].T, factor).T
            yield steps, missing, mean, factor
