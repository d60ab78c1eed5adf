"""The default for a series: the sample correlation, localised as far as held-out snapshots show that to help."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from sensorplace.core.fields import field_means, field_shares
from sensorplace.core.sampling import draw
from sensorplace.core.sites import Sites
from sensorplace.fitting.families.mix.calibration import Calibration, calibrate
from sensorplace.fitting.families.mix.fill import fill_gaps
from sensorplace.fitting.families.mix.folds import Folds, Panel
from sensorplace.fitting.history import History
from sensorplace.fitting.moments import Moments
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.kernels.mix import MixKernel
from sensorplace.models.covariance.base import Table
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.model import Model

# How many sites the numbers are learned at, and on how many blocks of time.
_PANEL, _FOLDS = 600, 4
# The logarithms of the five weights, and of the three lengths in radii of the region that varies.
_START = (-1.0, -0.7, -1.0, -0.7, -2.0, 0.0, -1.5, -1.5)
# Adam's steps and rate, and the pull towards the start.
_STEPS, _RATE, _PULL = 40, 0.25, 3e-4
# How much log error on the folds the starting numbers may give away, where the learned ones cannot be calibrated.
_CONCEDED = 0.1
# About how much of a site's variance, v, the other sensors leave for its own to read.
_LEFT = 0.1


@dataclass(frozen=True)
class Mix(Family):
    """sᵢ sⱼ `MixKernel`(i, j), whose eight numbers minimise the error of rebuilding held-out blocks of time.

    It takes two passes over the snapshots, and learns at 600 sites drawn by weight × variance.
    """

    distributes = True

    def fit(self, task: Task) -> Model:
        task.require_series("auto")
        task.require_own_method("auto")
        sites, shard, fields = task.sites, task.sites.shard, task.sites.field_numbers
        table, own, moments, lost = _histories(task)
        # From here on, each field is measured in its own typical deviation.
        typical = field_means(sites, moments.variance)
        unit = typical.where(typical > 0, 1)
        deviation = (moments.variance / unit).sqrt()
        own[:] = torch.stack([_shrunk(sites, deviation, len(task.snapshots)), (lost / unit).sqrt()], 1).div_(
            deviation.clamp_min(1e-8)[:, None]
        )
        panel, drawn, radius = _panel(task, table, deviation)
        given = None if task.noise is None else shard.take(task.noise / unit, drawn)
        trial = torch.full_like(panel.weights, NOISE_FLOOR) if given is None else given.clamp(1e-9, NOISE_FLOOR)

        several, start = len(sites.field_names) > 1, panel.weights.new_tensor(_START)
        modes, gaps = panel.leading_modes(panel.history), bool(shard.total(lost.sum()) > 0)
        kernel_of = partial(MixKernel, modes, tells_fields=several, has_nugget=gaps)
        first = kernel_of(*_numbers(start))
        folds = Folds(panel, first, panel.sensors(first, trial), task.snapshots.folds(_FOLDS))
        sized, lengths = _choose(folds, start, trial, given)
        if sized.at_limit:
            task.notes.append(
                "Some parts of the series are so unlike the others that the intervals may be wrong. "
                "If it begins with a start-up, leave those times out."
            )

        kernel = kernel_of(sized.weights, lengths * radius).eval()
        points = torch.cat([sites.points, fields[:, None]], 1) if several else sites.points
        covariance = KernelCovariance(kernel, points, (moments.variance * sized.factors[fields]).sqrt(), table, shard)
        details = {
            "mix_weights": sized.weights,
            "mix_lengths": lengths * radius,
            "leading_modes": modes.shape[1],
            "calibration": sized.factors,
        }
        noise = sized.noise[fields] * typical + _unreliability(task) * moments.variance
        return task.model(covariance, noise, mean=moments.mean, details=details)


def _unreliability(task: Task) -> Tensor:
    """(n,) extra noise at a gauge that often fails, relative to its variance, since it is likely to fail again.

    A gain v / (v + noise) falls by the share q of the readings that are missing if the noise is v q / (1 − q).
    A site with no readings has no gauge yet, so nothing speaks against it.
    """
    counts = task.moments.counts
    return (_LEFT * (len(task.snapshots) / counts - 1).clamp_max(19)).where(counts > 0, 0)


def _histories(task: Task) -> tuple[Table, Tensor, Moments, Tensor]:
    """The kernel's (n, 2 + t) table, its first two columns to write to, the moments, and the variance lost to gaps."""
    snapshots, moments, shard = task.snapshots, task.moments, task.sites.shard
    length = (moments.variance * (moments.counts - 1).clamp_min(1)).sqrt()
    own, lost = length.new_zeros(len(length), 2), moments.variance * (moments.counts < 2)
    table = History(snapshots, moments.mean, length.reciprocal().where(length > 0, 0), own).held()
    if gaps := int(shard.total((len(snapshots) - moments.counts).sum())):
        unread = len(snapshots) * int(shard.total((moments.counts == 0).sum()))
        missing = f"{gaps - unread:,} of the {len(snapshots) * shard.count - unread:,} training values are missing"
        if isinstance(table, Tensor) and shard.whole:
            moments, lost = fill_gaps(snapshots, moments, table[:, 2:])
            task.notes.extend([f"{missing}, and were filled in from neighbouring sites."] * (gaps > unread))
        else:
            task.notes.append(
                f"{missing}, and count as their site's mean. Filling them in from neighbouring sites is more "
                "accurate, but needs all the snapshots in the memory of one process."
            )
    return table, table[:, :2] if isinstance(table, Tensor) else own, moments, lost


def _panel(task: Task, table: Table, deviation: Tensor) -> tuple[Panel, Tensor, Tensor]:
    """Sites drawn by weight × variance, their numbers, and the radius in which their coordinates are measured."""
    sites, shard, shares = task.sites, task.sites.shard, field_shares(task.sites)
    drawn, chances = draw(sites, shares * deviation**2, _PANEL, task.seed)
    fields, weights = shard.take(sites.field_numbers, drawn), shard.take(shares, drawn) / chances
    deviation, count = shard.take(deviation, drawn), max(len(sites.field_names), 1)
    places, radius = _centred(shard.take(sites.points, drawn), weights * deviation**2)
    rows = shard.spread(table[shard.local(drawn)], drawn)
    inputs = torch.cat([places, fields[:, None], rows] if count > 1 else [places, rows], 1)
    seen = ~task.snapshots.values_at(drawn).isnan().T
    return Panel(inputs, deviation, weights, one_hot(fields, count).double(), seen), drawn, radius


def _shrunk(sites: Sites, deviation: Tensor, steps: int) -> Tensor:
    """Deviations whose logarithms are pulled together by the part of their spread that chance alone would give."""
    varying, logs = (deviation > 0).double(), deviation.clamp_min(1e-30).log()
    varying = varying / field_means(sites, varying).clamp_min(1e-300)
    spread = field_means(sites, varying * (logs - field_means(sites, varying * logs)) ** 2)
    chance = torch.polygamma(1, logs.new_tensor((steps - 1) / 2)) / 4
    pulled = deviation ** (1 - chance / spread).clamp_min(0.05)
    return pulled / field_means(sites, pulled**2).sqrt().clamp_min(1e-300)


def _centred(points: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The points about their weighted centre, in units of their weighted radius; and that radius."""
    shares, points = weights / weights.sum(), points - points[0]
    points = points - shares @ points
    radius = (shares @ points.square().sum(1)).sqrt().clamp_min(1e-6 * points.abs().max())
    radius = radius.where(radius > 0, 1)
    return points / radius, radius


def _numbers(logs: Tensor) -> tuple[Tensor, Tensor]:
    """The weights, scaled to give a variance near 1, and the lengths."""
    weights = logs[:5].exp()
    return weights / (weights[:4].sum() / 2 + weights[4]), logs[5:].exp()


def _choose(folds: Folds, start: Tensor, trial: Tensor, given: Tensor | None) -> tuple[Calibration, Tensor]:
    """The calibrated weights and the lengths: the learned ones, unless no factor makes their intervals hold.

    On a smooth, slow field, learning can drop all but the sample covariance, which then claims to know every
    new snapshot exactly. The starting numbers keep the local terms.
    """
    weights, lengths = _numbers(_learn(folds.rounded(), start, trial))
    learned = calibrate(folds, weights, lengths, given)
    if learned.at_limit:
        plain = calibrate(folds, *_numbers(start), given)
        if plain.error < learned.error + _CONCEDED:
            return plain, _numbers(start)[1]
    return learned, lengths


@torch.enable_grad()
def _learn(folds: Folds, start: Tensor, noise: Tensor) -> Tensor:
    """Minimise the mean log error, over folds, fields, and a quarter, half and all of the trial sensors."""
    counts = [max(len(folds.sensors) // part, 1) for part in (4, 2, 1)]
    by_field = (folds.panel.fields * folds.panel.weights[:, None]).to(folds.held)
    logs, first, second = start.clone().requires_grad_(), torch.zeros_like(start), torch.zeros_like(start)
    # Adam, written out: importing torch.optim takes longer than the whole fit.
    for step in range(1, _STEPS + 1):
        whitened = folds.whiten(*_numbers(logs), noise)
        errors = torch.stack([folds.misses(*whitened, count).sum(2) @ by_field for count in counts])
        loss = (errors + noise.mean()).log().mean() / 2 + _PULL * (logs - start).square().sum()
        (slope,) = torch.autograd.grad(loss, logs)
        first, second = first.lerp(slope, 0.2), second.lerp(slope**2, 0.05)
        move = first / (1 - 0.8**step) / ((second / (1 - 0.95**step)).sqrt() + 1e-8)
        logs.data -= _RATE * min(1, 2 * (1 - (step - 1) / _STEPS)) * move
    return logs.detach()
