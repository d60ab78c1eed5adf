"""Sensors that are not mounted exactly: what a slip adds to a reading, and the readings of slipped sensors.

A slip ends anywhere in a ball about the site, in the dimensions that the sites span. The reading there is taken on the
line to the other site that is nearest its end, so a slip smaller than the mesh's cells counts too.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import add_up, as_amount, as_count, to_numpy
from sensorplace.core.support.memory import joined, spans
from sensorplace.errors import SensorPlaceError
from sensorplace.models.ensemble import Ensemble
from sensorplace.models.model import Model
from sensorplace.models.prior import Prior

# The mean square difference of two sites is taken over at most this many snapshots, which leaves an error of a tenth.
_MOST_STEPS = 200


@dataclass(frozen=True)
class Slips:
    """m slips of each of k sites. Each reads (1 − share) × its site + share × another.

    Attributes:
        sites: (k,).
        towards: (m, k) the other sites.
        shares: (m, k) from 0 to 1.
    """

    sites: Tensor
    towards: Tensor
    shares: Tensor

    def readings(self, snapshots: Snapshots) -> Tensor:
        """(m, t, k) what the slipped sensors read. Where the other site has a gap, they read their own."""
        own = snapshots.values_at(self.sites)
        others = snapshots.values_at(self.towards.flatten()).unflatten(1, self.towards.shape).transpose(0, 1)
        return own + self.shares[:, None] * (others - own).nan_to_num()


def slipped(sites: Sites, sensors: Tensor, tolerance: float, *, count: int = 16, seed: int = 0) -> Slips:
    """`count` mountings of the sensors, each moved at random by up to the tolerance, for a held-out test."""
    generator = np.random.default_rng(as_count(seed, "seed"))
    axes = _spanned_axes(sites)
    shape = as_count(count, "count", 1), len(sensors)
    directions = generator.standard_normal((*shape, len(axes)))
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    lengths = generator.random((*shape, 1)) ** (1 / len(axes))
    return _slips(sites, sensors, lengths * directions @ axes, tolerance)


def slip_noise(field: Snapshots | Prior, tolerance: float) -> Tensor:
    """(n,) the mean square change of each site's reading when its sensor slips by up to the tolerance.

    It is averaged over a slip each way along each axis, of the length that has the ball's mean square. A difference
    of the means counts too, since the model takes a reading to be from the site itself.

    Args:
        field: the snapshots that the model was fitted to, or failing those the model.
    """
    sites = field.sites
    if isinstance(field, Prior) and not field.has_places:
        raise SensorPlaceError("A tolerance needs the sites' coordinates. Pass them to the Model.")
    axes = _spanned_axes(sites)
    length = (len(axes) / (len(axes) + 2)) ** 0.5
    slips = _slips(sites, sites.numbers, length * np.concatenate([axes, -axes])[:, None], tolerance)
    if isinstance(field, Snapshots):
        squares = _observed_squares(field, slips.towards)
    else:
        squares = add_up(weight * _expected_squares(member, slips.towards) for weight, member in field.members)
    noise = (slips.shares**2 * squares).nanmean(0)
    # A site that never reported beside its neighbours is no safer than the others.
    return noise.nan_to_num(float(noise.nanmean().nan_to_num()))


def with_added_noise(model: Prior, noise: Tensor) -> Prior:
    """The same model or ensemble, with (n,) more variance in each reading."""
    if isinstance(model, Model):
        return model.altered(noise=model.noise + noise)
    assert isinstance(model, Ensemble)
    members = [member.altered(noise=member.noise + noise) for member in model.models]
    return Ensemble(members, model.weights, notes=model.notes, details=model.details).with_units(model.units)


def _spanned_axes(sites: Sites) -> np.ndarray:
    """(a, d) orthonormal directions in which the sites spread: the coordinates' own, unless they lie aslant."""
    sites.require_whole("A tolerance")
    points = to_numpy(sites.points)
    centred = points - points.mean(0)
    spreads, directions = np.linalg.eigh(centred.T @ centred)
    # Sites that passed through float32 leave their plane by about 1e-7 of its size.
    spanned = spreads > 1e-12 * spreads[-1]
    if not spanned.any():
        raise SensorPlaceError("A tolerance needs sites at several places, and these are all at one.")
    extents = np.ptp(points, axis=0)
    varying = extents > 1e-6 * extents.max()
    if varying.sum() == spanned.sum():
        return np.eye(len(varying))[varying]
    return directions[:, spanned].T


def _slips(sites: Sites, moved: Tensor, offsets: np.ndarray, tolerance: float) -> Slips:
    """For (m, k, d) or (m, 1, d) offsets, in units of the tolerance."""
    from scipy.spatial import KDTree

    if not as_amount(tolerance, "The tolerance"):
        raise SensorPlaceError("The tolerance must be a distance above 0.")
    points = to_numpy(sites.points)
    fields = to_numpy(sites.field_numbers)
    rows = to_numpy(moved)
    offsets = np.broadcast_to(tolerance * offsets, (len(offsets), len(rows), points.shape[1]))
    towards = np.broadcast_to(rows, offsets.shape[:2]).copy()
    for field in np.unique(fields[rows]):
        alike = np.flatnonzero(fields == field)
        if len(alike) < 2:
            continue
        theirs = fields[rows] == field
        ends = points[rows[theirs]] + offsets[:, theirs]
        _, found = KDTree(points[alike]).query(ends, 2, workers=torch.get_num_threads())
        nearest, next_nearest = np.moveaxis(alike[found], -1, 0)
        towards[:, theirs] = np.where(nearest == rows[theirs], next_nearest, nearest)
    apart = np.linalg.norm(points[towards] - points[rows], axis=2)
    shares = (np.linalg.norm(offsets, axis=2) / apart.clip(1e-300 + 1e-12 * tolerance)).clip(max=1)
    return Slips(moved, torch.as_tensor(towards, device=moved.device), torch.as_tensor(shares, device=moved.device))


def _observed_squares(snapshots: Snapshots, towards: Tensor) -> Tensor:
    """(m, n) the mean square difference of each site from each of its others; NaN if they never report together."""
    stride = -(-len(snapshots) // _MOST_STEPS)
    steps = torch.arange(len(snapshots), device=towards.device) % stride == 0
    # With a row for each site, its neighbours' values are quick to gather.
    values = snapshots.select_steps(steps).values.T.contiguous()
    squares = torch.empty_like(towards, dtype=torch.float64)
    for span in spans(len(values), len(towards) * values.shape[1], towards.device):
        squares[:, span] = (values[towards[:, span]] - values[span]).double().square_().nanmean(2)
    return squares


def _expected_squares(model: Model, towards: Tensor) -> Tensor:
    """(m, n) the same by the model: Kᵢᵢ + Kⱼⱼ − 2Kᵢⱼ + (μᵢ − μⱼ)²."""
    groups = torch.cat([model.sites.numbers[None], towards]).T
    blocks = spans(len(groups), groups.shape[1] * model.covariance.width, towards.device)
    shared = joined((model.covariance.among(groups[span])[:, 0, 1:] for span in blocks), len(groups)).T
    variance = model.prior_variance
    return (variance + variance[towards] - 2 * shared).clamp_min(0) + (model.mean - model.mean[towards]) ** 2
