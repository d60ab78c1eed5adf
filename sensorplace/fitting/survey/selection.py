"""Choose the drift's covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from sensorplace.core.covariates import columns, first_dependent, standardised
from sensorplace.core.sampling import lottery
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.grid import FILE_PRECISION, as_grid, as_names, readings_of, within

# The customary number of folds, which leaves a small survey nine tenths of its readings.
_FOLDS = 10
# The LASSO's penalties fall in steps of about a sixth, from the one that keeps nothing to all but least squares.
_PENALTIES = 40
_DECADES = 3
# Nearly collinear covariates take many steps. Convergence is checked now and then, since that waits for the device.
_MOST_STEPS = 2000
_CHECK_EVERY = 25


@dataclass(frozen=True, eq=False, repr=False)
class Selection:
    """The covariates that a survey supports.

    Attributes:
        names: those kept.
        preselected: those that the LASSO passed on.
        steps: the regressions tried, in words: the intercept alone, the LASSO's choice, then each removal.
        errors: each one's root mean square leave-one-out error, in the field's units. The last is that of `names`.
        notes: which covariates were taken from the grid.
    """

    names: tuple[str, ...]
    preselected: tuple[str, ...]
    steps: tuple[str, ...]
    errors: Tensor
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        kept = ", ".join(self.names) or "no covariate"
        plain = float(self.errors[0])
        last = float(self.errors[-1])
        return f"Selection({kept}: leave-one-out error {last:.4g}, against {plain:.4g} for the intercept alone)"


@torch.no_grad()
def select_covariates(
    survey: Snapshots, covariates: Sequence[str] | None = None, *, grid: Sites | ArrayLike | None = None, seed: int = 0
) -> Selection:
    """Preselect by the LASSO, then remove covariates one at a time for as long as that lowers the BIC.

    The LASSO's penalty has the least error over ten folds. Both stages take the residuals as independent.
    Source: Romary, Malherbe and de Fouquet (2014), section 4.1.

    Args:
        survey: one snapshot.
        covariates: the names to choose among. By default every column of the grid, or with none, of the survey.
        grid: where to find the covariates that the survey's sites lack, at their nearest cells.
        seed: for the folds.
    """
    survey = readings_of(survey)
    if grid is not None:
        grid = as_grid(grid)
    names = list((grid or survey.sites).data) if covariates is None else list(dict.fromkeys(as_names(covariates)))
    if not names:
        raise SensorPlaceError("There is no covariate to choose among. Put them in Sites(data=...).")
    notes: list[str] = []
    if grid is not None:
        survey, _ = within(survey, grid, names, notes)
    table = standardised(columns(survey.sites, names))
    values = survey.values[0].double()

    ranks = lottery(survey.sites, as_count(seed, "seed")).argsort().argsort()
    kept = _preselect(table, standardised(values[:, None])[:, 0], folds=ranks % min(_FOLDS, len(values)))
    preselected = tuple(names[number] for number in kept)
    best = _regress(table[:, kept], values)
    errors = {
        "intercept alone": _regress(table[:, :0], values).error,
        f"LASSO: {', '.join(preselected) or 'none'}": best.error,
    }
    while kept:
        trials = {out: _regress(table[:, [number for number in kept if number != out]], values) for out in kept}
        out = min(trials, key=trials.__getitem__)
        if trials[out].bic >= best.bic:
            break
        kept.remove(out)
        best = trials[out]
        errors[f"without {names[out]}"] = best.error
    chosen = tuple(names[number] for number in kept)
    return Selection(chosen, preselected, tuple(errors), values.new_tensor(list(errors.values())), tuple(notes))


def lasso(gram: Tensor, moments: Tensor, penalties: Tensor) -> Tensor:
    """(f, p, l) the minimisers of ½ βᵀGβ − βᵀm + λ|β|₁, for f pairs of G (p, p) and m (p,), and l penalties λ.

    All go at once, by accelerated proximal gradients with restarts (Beck and Teboulle, 2009).
    """
    step = 1 / torch.linalg.eigvalsh(gram)[:, -1, None, None].clamp_min(1e-300)
    found = ahead = gram.new_zeros(*moments.shape, len(penalties))
    age = torch.zeros_like(found[:, :1])
    for number in range(_MOST_STEPS):
        moved = ahead - step * (gram @ ahead - moments[..., None])
        last = found
        found = moved.sign() * (moved.abs() - step * penalties).clamp_min(0)
        if number % _CHECK_EVERY == 0 and (found - ahead).abs().max() < 1e-9:
            break
        # The momentum starts afresh wherever it has come to point uphill.
        uphill = ((ahead - found) * (found - last)).sum(1, keepdim=True) > 0
        age = (age + 1).masked_fill_(uphill, 0)
        ahead = found + age / (age + 3) * (found - last)
    return found


def _preselect(table: Tensor, values: Tensor, folds: Tensor) -> list[int]:
    """The independent columns that the LASSO keeps. Both the table and the values are standardised."""
    sizes, order = _lasso_coefficients(table, values, folds).abs().sort(descending=True, stable=True)
    # The LASSO shares a coefficient out among copies of one covariate. Least squares cannot, and needs spare readings.
    most = (len(values) - 1) // 2
    kept: list[int] = []
    for number in order[sizes > 1e-8].tolist():
        if len(kept) < most and first_dependent(table[:, [*kept, number]], FILE_PRECISION) is None:
            kept.append(number)
    return sorted(kept)


def _lasso_coefficients(table: Tensor, values: Tensor, folds: Tensor) -> Tensor:
    """(p,) from all the readings, under the penalty that predicts the folds best."""
    # Row 0 trains on every reading, and each other row leaves one fold out.
    held_out = folds == torch.arange(-1, int(folds.max()) + 1, device=folds.device)[:, None]
    shares = (~held_out).double()
    shares /= shares.sum(1, keepdim=True)
    inputs = table - (shares @ table)[:, None]
    targets = (values - (shares @ values)[:, None])[..., None]
    weighted = (shares[..., None] * inputs).mT
    moments = (weighted @ targets)[..., 0]

    ladder = torch.logspace(0, -_DECADES, _PENALTIES, dtype=table.dtype, device=table.device)
    paths = lasso(weighted @ inputs, moments, moments[0].abs().max() * ladder)
    missed = ((inputs @ paths - targets).square() * held_out[..., None]).sum((0, 1))
    return paths[0, :, missed.argmin()]


class _Regression(NamedTuple):
    """The BIC of least squares with an intercept, and its root mean square leave-one-out error rᵢ / (1 − Hᵢᵢ)."""

    bic: float
    error: float


def _regress(table: Tensor, values: Tensor) -> _Regression:
    n = len(values)
    basis = torch.linalg.qr(torch.cat([torch.ones_like(values)[:, None], table], 1)).Q
    residuals = values - basis @ (basis.T @ values)
    # Among exact fits, round-off must not decide.
    misfit = float(residuals.square().mean() + 1e-20 * values.square().mean()) + 1e-300
    slack = 1 - basis.square().sum(1)
    errors = residuals / slack.where(slack > 1e-9, torch.nan)
    bic = n * math.log(misfit) + basis.shape[1] * math.log(n)
    return _Regression(bic, float(errors.square().nanmean().sqrt()))
