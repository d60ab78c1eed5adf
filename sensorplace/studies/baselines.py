"""The layouts that people use without a model. Each goes through `place`, so that it obeys the same constraints."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.sampling import draw, lottery, only_at, spread_out
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import add_up
from sensorplace.core.support.memory import joined
from sensorplace.criteria.base import Criterion, Scope, Tracker
from sensorplace.models.covariance.low_rank import LowRank
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior
from sensorplace.search.place import place

# The most snapshots that POD modes are taken from, since their Gram matrix grows with the square of that.
QR_SNAPSHOTS = 1024


def at_random(model: Prior, k: int, seed: int, **constraints: Any) -> Tensor:
    """The existing sensors, then k candidates drawn with equal chances."""
    tickets = lottery(model.sites, seed)
    return _in_turn(model, k, lambda turn, rows: tickets[rows], constraints)


def evenly_spread(model: Prior, k: int, seed: int, **constraints: Any) -> Tensor:
    """The existing sensors, then the candidates nearest the centres of k equal parts of the candidates' volume."""
    return _spread(model, model.sites.weights, k, seed, constraints)


def spread_where_it_varies(model: Prior, k: int, seed: int, **constraints: Any) -> Tensor:
    """The same, with volume weighted by the field's variance: what an engineer might do from a picture of that."""
    return _spread(model, model.sites.weights * model.prior_variance.clamp_min(0), k, seed, constraints)


def _spread(model: Prior, importance: Tensor, k: int, seed: int, constraints: dict[str, Any]) -> Tensor:
    sites = model.sites
    # Candidates of no importance at all are still spread over.
    importance = importance + 1e-9 * sites.total(importance.sum()) / sites.count
    importance = only_at(sites, importance, constraints.get("candidates"))
    drawn, chances = draw(sites, importance, max(4096, 8 * k), seed)
    points = sites.take(sites.points, drawn)
    weights = sites.take(importance, drawn) / chances
    centres = _k_means(points, weights, k)

    def nearness(turn: int, rows: Tensor) -> Tensor:
        return -torch.linalg.vector_norm(sites.points[rows] - centres[turn % len(centres)], dim=1)

    return _in_turn(model, k, nearness, constraints)


def qr_pivots(train: Snapshots, k: int, **constraints: Any) -> Tensor:
    """The existing sensors, then the QR pivots of the first k POD modes (Manohar, Brunton, Kutz and Brunton, 2018).

    Pivoting the modes' transpose is greedy entropy on the projector onto them. Past the snapshots' rank
    there are no more modes, and the picks follow the sites' leverage. A long record is thinned evenly.
    """
    stride = math.ceil(len(train) / QR_SNAPSHOTS)
    train = train.select_steps(torch.arange(len(train), device=train.times.device) % stride == 0)
    sites = train.sites
    ones = torch.ones_like(train.sites.weights)
    gram = sites.total(add_up(_gram(_anomalies(block)) for _, block in train.blocks()))
    power, courses = torch.linalg.eigh(gram)
    # The products are in the snapshots' own precision, which hides the modes that are weaker than this.
    faintest = max(1e-12, torch.finfo(train.table.dtype).eps) * power[-1]
    count = min(k + len(constraints["existing"]), int((power > faintest).sum()))
    courses = (courses[:, -count:] / power[-count:].sqrt()).to(train.table.dtype)
    modes = joined((courses.T @ _anomalies(block) for _, block in train.blocks()), len(sites), dim=1).T.double()
    projector = Model(LowRank(modes, 0 * ones, shard=sites.shard), sites)
    return place(projector, k, criterion="entropy", search="greedy", **constraints).sensors


def _anomalies(block: Tensor) -> Tensor:
    """(t, b) values less each site's mean, with 0 for a gap."""
    mean = block.mean(0)
    if not mean.isnan().any():
        return block - mean
    return (block - block.nanmean(0)).nan_to_num_()


def _gram(block: Tensor) -> Tensor:
    return (block @ block.T).double()


def _k_means(points: Tensor, weights: Tensor, k: int) -> Tensor:
    origin = points.mean(0)
    points = points - origin
    centres = points[spread_out(points, k)]
    # Lloyd's steps: from a farthest-point start, the centres have all but stopped moving by then.
    for _ in range(25):
        nearest = torch.cdist(points, centres).argmin(1)
        mass = weights.new_zeros(len(centres)).index_add_(0, nearest, weights)[:, None]
        moment = torch.zeros_like(centres).index_add_(0, nearest, weights[:, None] * points)
        centres = torch.where(mass > 0, moment / mass, centres)
    return centres + origin


# Given how many sensors have been placed, how much each of some rows is wanted next.
Preference = Callable[[int, Tensor], Tensor]


def _in_turn(model: Prior, k: int, preference: Preference, constraints: dict[str, Any]) -> Tensor:
    return place(model, k, criterion=_Preferring(preference), search="greedy", **constraints).sensors


@dataclass(frozen=True)
class _Preferring(Criterion):
    preference: Preference

    takes_ensembles = True

    def score(self, model: Prior, sensors: Tensor) -> float:
        return 0.0

    def track(self, model: Prior, scope: Scope) -> Tracker:
        return _Turns(self.preference, model)


class _Turns(Tracker):
    def __init__(self, preference: Preference, model: Prior) -> None:
        self.preference = preference
        self.sites = model.sites
        self.turn = 0

    def gains(self, candidates: Tensor) -> Tensor:
        return self.preference(self.turn, self.sites.local_rows(candidates))

    def add(self, site: int) -> None:
        self.turn += 1

    def remove(self, site: int) -> None:
        self.turn -= 1
