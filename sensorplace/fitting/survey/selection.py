"""Choose the drift's covariates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.covariates import columns, first_dependent, standardised
from sensorplace.core.sampling import lottery
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.errors import SensorPlaceError
from sensorplace.fitting.survey.grid import FILE_PRECISION, as_grid, as_names, readings_of, within

_FOLDS, _PENALTIES, _MOST_STEPS = 10, 40, 2000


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
        kept, (plain, last) = ", ".join(self.names) or "no covariate", (float(self.errors[0]), float(self.errors[-1]))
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
    survey, grid = readings_of(survey), None if grid is None else as_grid(grid)
    names = list((grid or survey.sites).data) if covariates is None else list(dict.fromkeys(as_names(covariates)))
    if not names:
        raise SensorPlaceError("There is no covariate to choose among. Put them in Sites(data=...).")
    notes: list[str] = []
    survey = survey if grid is None else within(survey, grid, names, notes)[0]
    table, values = standardised(columns(survey.sites, names)), survey.values[0].double()
    folds = lottery(survey.sites, as_count(seed, "seed")).argsort().argsort() % min(_FOLDS, len(values))
    kept = _preselect(table, standardised(values[:, None])[:, 0], folds)
    preselected, (bic, error) = tuple(names[number] for number in kept), _regress(table[:, kept], values)
    steps = {"intercept alone": _regress(table[:, :0], values)[1], f"LASSO: {', '.join(preselected) or 'none'}": error}
    while kept:
        trials = {out: _regress(table[:, [number for number in kept if number != out]], values) for out in kept}
        out = min(trials, key=trials.__getitem__)
        if trials[out][0] >= bic:
            break
        kept.remove(out)
        bic, steps[f"without {names[out]}"] = trials[out]
    chosen = tuple(names[number] for number in kept)
    return Selection(chosen, preselected, tuple(steps), values.new_tensor(list(steps.values())), tuple(notes))


def lasso(gram: Tensor, moments: Tensor, penalties: Tensor) -> Tensor:
    """(f, p, l) the minimisers of ½ βᵀGβ − βᵀm + λ|β|₁, for f pairs of G (p, p) and m (p,), and l penalties λ.

    All go at once, by accelerated proximal gradients with restarts (Beck and Teboulle, 2009).
    """
    step = 1 / torch.linalg.eigvalsh(gram)[:, -1, None, None].clamp_min(1e-300)
    found = ahead = gram.new_zeros(*moments.shape, len(penalties))
    age = torch.zeros_like(found[:, :1])
    for number in range(_MOST_STEPS):
        moved = ahead - step * (gram @ ahead - moments[..., None])
        last, found = found, moved.sign() * (moved.abs() - step * penalties).clamp_min(0)
        if number % 25 == 0 and (found - ahead).abs().max() < 1e-9:
            break
        age = (age + 1) * (((ahead - found) * (found - last)).sum(1, keepdim=True) <= 0)
        ahead = found + age / (age + 3) * (found - last)
    return found


def _preselect(table: Tensor, values: Tensor, folds: Tensor) -> list[int]:
    """The independent columns that the LASSO keeps. Both the table and the values are standardised."""
    # Row 0 trains on every reading, and each other row leaves one fold out.
    train = (folds != torch.arange(-1, int(folds.max()) + 1, device=folds.device)[:, None]).double()
    shares, both = train / train.sum(1, keepdim=True), torch.cat([table, values[:, None]], 1)
    centred = both - (shares @ both)[:, None]
    products = centred.mT @ (shares[..., None] * centred)
    ladder = torch.logspace(0, -3, _PENALTIES, dtype=table.dtype, device=table.device)
    paths = lasso(products[:, :-1, :-1], products[:, :-1, -1], products[0, :-1, -1].abs().max() * ladder)
    missed = ((centred[..., :-1] @ paths - centred[..., -1:]).square() * (1 - train)[..., None]).sum((0, 1))
    sizes, order = paths[0, :, missed.argmin()].abs().sort(descending=True, stable=True)
    kept: list[int] = []
    # The LASSO shares a coefficient out among copies of one covariate. Least squares cannot, and needs spare readings.
    for number in order[sizes > 1e-8].tolist():
        if len(kept) < (len(values) - 1) // 2 and first_dependent(table[:, [*kept, number]], FILE_PRECISION) is None:
            kept.append(number)
    return sorted(kept)


def _regress(table: Tensor, values: Tensor) -> tuple[float, float]:
    """The BIC of least squares with an intercept, and its root mean square leave-one-out error rᵢ / (1 − Hᵢᵢ)."""
    basis, n = torch.linalg.qr(torch.cat([torch.ones_like(values)[:, None], table], 1)).Q, len(values)
    residuals, slack = values - basis @ (basis.T @ values), 1 - basis.square().sum(1)
    misfit = float(residuals.square().mean() + 1e-20 * values.square().mean()) + 1e-300
    errors = residuals / slack.where(slack > 1e-9, torch.nan)
    return n * math.log(misfit) + basis.shape[1] * math.log(n), float(errors.square().nanmean().sqrt())
