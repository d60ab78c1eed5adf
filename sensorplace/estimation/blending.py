"""Weigh several corrections of kriging by how they do on the folds."""

import torch
from torch import Tensor

# Rounds of weighing each fold by its own error.
_ROUNDS = 3


def blend(corrections: Tensor, missed: Tensor, weights: Tensor, folds: list[Tensor]) -> Tensor:
    """(e,) shares that are not negative and sum to at most 1. What is left is the share of plain kriging.

    They minimise the mean logarithm of the folds' errors, so that one wild fold, such as a start-up, does not decide.

    Args:
        corrections: (e, T, m).
        missed: (T, m) what they should be.
        weights: (m,).
        folds: (T,) masks.
    """
    root = weights.sqrt()
    root = root / (missed * root).norm().clamp_min(1e-300)
    errors = torch.cat([torch.zeros_like(corrections[:1]), corrections]).sub_(missed.float()).mul_(root.float())
    products = torch.stack([_gram(errors[:, fold].flatten(1)) for fold in folds]).cpu()
    shares = products.new_zeros(len(errors))
    shares[0] = 1
    for _ in range(_ROUNDS):
        sizes = (shares @ products @ shares).clamp_min(1e-12)
        shares = _least_on_simplex((products / sizes[:, None, None]).mean(0))
    return shares[1:].to(weights.device)


def _gram(rows: Tensor) -> Tensor:
    return (rows @ rows.T).double()


def _least_on_simplex(products: Tensor) -> Tensor:
    """The shares s, summing to 1, that minimise sᵀ P s, by Lawson and Hanson's active sets.

    SciPy has this too, but takes longer to import than the whole rehearsal takes to run.
    """
    # A small ridge shares the weight among corrections that are alike.
    products = products + torch.diag(1e-4 * products.diagonal() + 1e-12)
    size = len(products)
    shares = products.new_zeros(size)
    shares[products.diagonal().argmin()] = 1
    active = shares > 0
    for _ in range(4 * size):
        wanted = torch.zeros_like(shares)
        wanted[active] = torch.linalg.solve(products[active][:, active], torch.ones_like(shares[active]))
        wanted /= wanted.sum()
        if (wanted < 0).any():
            # Go as far towards them as keeps every share at 0 or more.
            room, blocking = (shares / (shares - wanted)).masked_fill(wanted >= 0, torch.inf).min(0)
            shares = shares.lerp(wanted, room).clamp_min(0)
            shares[blocking] = 0
            active[blocking] = False
            continue
        shares = wanted
        slopes = (products @ shares).masked_fill(active, torch.inf)
        if slopes.min() >= shares @ products @ shares:
            break
        active[slopes.argmin()] = True
    return shares
