"""Turn a prior on a covariance's parameters into an `Ensemble`."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sensorplace.core.support.checks import as_count, as_finite, to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model

# Each node is a model that every step of a search must score. Three for each of six parameters still fit.
_MOST_NODES = 1000


def ensemble(
    make: Callable[..., Model], *priors: Any, nodes: int | None = None, draws: int | None = None, seed: int = 0
) -> Ensemble:
    """The models `make(θ₁, θ₂, ...)`, weighted so that their mean score is the integral over independent priors.

    Quadrature is Gauss and Legendre's, on each prior's quantiles: for a uniform prior it is exact up to the
    degree 2 × nodes − 1. Draws are a Latin hypercube. `.details["parameters"]` has a row for each model.
    Source: Romary, Malherbe and de Fouquet (2014), equations 10 and 11.

    Args:
        make: gives the `Model` for one value of each parameter.
        priors: for each parameter, (low, high) for a uniform prior, or a frozen distribution from `scipy.stats`.
        nodes: the number of nodes for each parameter. By default 3.
        draws: draw this many models instead, which suits several parameters or long tails.
        seed: for the draws.
    """
    if not callable(make) or not priors:
        raise SensorPlaceError("Give a function that makes a Model, then a prior such as (0.2, 0.8) for each argument.")
    if nodes is not None and draws is not None:
        raise SensorPlaceError("Give nodes, for quadrature, or draws, but not both.")
    if draws is None:
        levels, weights = _quadrature(as_count(3 if nodes is None else nodes, "nodes", 1), len(priors))
        note = f"The prior on the parameters is integrated by quadrature, at {len(weights)} nodes."
    else:
        weights = np.ones(as_count(draws, "draws", 1))
        rng = np.random.default_rng(as_count(seed, "seed"))
        levels = np.stack([(rng.permutation(draws) + rng.random(draws)) / draws for _ in priors], 1)
        note = f"The prior on the parameters is represented by {draws} draws."
    values = np.stack([_quantiles(prior, level) for prior, level in zip(priors, levels.T, strict=True)], 1)
    found = Ensemble([make(*row) for row in values.tolist()], weights, notes=[note])
    found.details["parameters"] = as_finite(values, "The parameters", found.device)
    return found


def _quadrature(nodes: int, parameters: int) -> tuple[np.ndarray, np.ndarray]:
    """(m, parameters) points in the unit cube, and their (m,) weights."""
    if nodes**parameters > _MOST_NODES:
        raise SensorPlaceError(f"Quadrature would need {nodes**parameters:,} models. Use fewer nodes, or draws.")
    points, weights = np.polynomial.legendre.leggauss(nodes)
    levels = np.array(list(itertools.product((points + 1) / 2, repeat=parameters)))
    return levels, np.array([math.prod(row) for row in itertools.product(weights, repeat=parameters)])


def _quantiles(prior: Any, levels: np.ndarray) -> np.ndarray:
    if hasattr(prior, "ppf"):
        return to_numpy(as_finite(prior.ppf(levels), "The prior's quantiles"))
    ends = np.empty(0)
    if isinstance(prior, tuple | list | np.ndarray):
        ends = to_numpy(as_finite(prior, "A prior"))
    if ends.shape != (2,) or ends[0] > ends[1]:
        raise SensorPlaceError(f"A prior is (low, high), or a frozen distribution from scipy.stats, not {prior!r}.")
    return ends[0] + levels * (ends[1] - ends[0])
