"""The default for a series: the sample correlation, localised as far as held-out snapshots show that to help."""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from sensorplace.covariance.base import Table
from sensorplace.covariance.kernel import KernelCovariance
from sensorplace.fitting.calibration import calibrate
from sensorplace.fitting.folds import Folds, Panel
from sensorplace.fitting.gaps import fill_gaps
from sensorplace.fitting.moments import History, Moments, field_shares, field_totals
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.kernels.mix import MixKernel
from sensorplace.model import Model
from sensorplace.sampling import draw
from sensorplace.sites import Sites

_PANEL, _FOLDS = 600, 4
# The logarithms of the five weights, and of the three lengths in radii of the region that varies.
_START = (-1.0, -0.7, -1.0, -0.7, -2.0, 0.0, -1.5, -1.5)
# Adam's steps and rate, and the pull towards the start.
_STEPS, _RATE, _PULL = 40, 0.25, 3e-4
_DOUBT = 2.0


@dataclass(frozen=True)
class Mix(Family):
    """sᵢ sⱼ `MixKernel`(i, j), whose eight numbers minimise the error of rebuilding held-out blocks of time.

    It takes two passes over the snapshots, and learns at 600 sites drawn by weight × variance.
    """

    distributes = True

    def fit(self, task: Task) -> Model:
        task.require_series("auto")
        task.require_own_method("auto")
        sites, shard, steps = task.sites, task.sites._shard, len(task.snapshots)
        table, own, moments, lost = _histories(task)
        shares = field_shares(sites)
        typical = field_totals(sites, shares * moments.variance)
        unit = typical.where(typical > 0, 1)
        deviation = (moments.variance / unit).sqrt()
        own[:, 0] = _shrunk(sites, shares, deviation, steps) / deviation.clamp_min(1e-8)
        own[:, 1] = (_DOUBT * lost / unit).sqrt() / deviation.clamp_min(1e-8)

        energy = shares * deviation**2
        drawn, chances = draw(sites, energy, _PANEL, task.seed)
        several, fields = len(sites._field_names) > 1, shard.take(sites._field_numbers, drawn)
        places, radius = _centred(shard.take(sites.points, drawn), shard.take(energy, drawn) / chances)
        rows = shard.spread(table[shard.local(drawn)], drawn)
        panel = Panel(
            inputs=torch.cat([part.float() for part in (places, fields[:, None][:, :several], rows)], 1),
            deviation=shard.take(deviation, drawn).float(),
            weights=(shard.take(shares, drawn) / chances).float(),
            fields=one_hot(fields, len(sites._field_names) or 1).float(),
            seen=~task.snapshots._at(drawn).isnan().T,
        )
        given = None if task.noise is None else shard.take(task.noise / unit, drawn).float()
        trial = torch.full_like(panel.weights, NOISE_FLOOR) if given is None else given.clamp(1e-9, NOISE_FLOOR)

        modes, start = panel.leading_modes(panel.history), panel.weights.new_tensor(_START)
        options = {"tells_fields": several, "has_nugget": bool(shard.total(lost.sum()) > 0)}
        first = MixKernel(modes, *_numbers(start), **options)
        folds = Folds(panel, first, panel.sensors(first, trial), task.snapshots._folds(_FOLDS))
        weights, lengths = _numbers(_learn(folds, start, trial))
        factors, noise = (part.double() for part in calibrate(folds, weights, lengths, trial, given))

        kernel = MixKernel(modes, weights.double(), lengths.double() * radius, **options).double().eval()
        points = torch.cat([sites.points, sites._field_numbers[:, None]], 1) if several else sites.points
        scale = (moments.variance * factors[sites._field_numbers]).sqrt()
        details = {
            "weights": kernel.weights.detach(),
            "lengths": kernel.lengths.detach(),
            "leading_modes": modes.shape[1],
            "calibration": factors,
        }
        covariance = KernelCovariance(kernel, points, scale, table, shard)
        return task.model(covariance, noise[sites._field_numbers] * typical, mean=moments.mean, details=details)


def _histories(task: Task) -> tuple[Table, Tensor, Moments, Tensor]:
    """The kernel's (n, 2 + t) table, its first two columns to write to, the moments, and the variance lost to gaps."""
    snapshots, moments, shard = task.snapshots, task.moments, task.sites._shard
    length = (moments.variance * (moments.counts - 1).clamp_min(1)).sqrt()
    own, lost = length.new_zeros(len(length), 2), moments.variance * (moments.counts < 2)
    table = History(snapshots, moments.mean, length.reciprocal().where(length > 0, 0), own).held()
    if gaps := int(shard.total((len(snapshots) - moments.counts).sum())):
        missing = f"{gaps:,} of the {len(snapshots) * shard.count:,} training values are missing"
        if isinstance(table, Tensor) and shard.whole:
            moments, lost = fill_gaps(snapshots, moments, table[:, 2:])
            task.notes.append(f"{missing}, and were filled in from neighbouring sites.")
        else:
            task.notes.append(
                f"{missing}, and count as their site's mean. Filling them in from neighbouring sites is more "
                "accurate, but needs all the snapshots in the memory of one process."
            )
    return table, table[:, :2] if isinstance(table, Tensor) else own, moments, lost


def _shrunk(sites: Sites, shares: Tensor, deviation: Tensor, steps: int) -> Tensor:
    """Deviations whose logarithms are pulled together by the part of their spread that chance alone would give."""
    varying, logs = shares * (deviation > 0), deviation.clamp_min(1e-30).log()
    varying = varying / field_totals(sites, varying).clamp_min(1e-300)
    spread = field_totals(sites, varying * (logs - field_totals(sites, varying * logs)) ** 2)
    chance = torch.polygamma(1, logs.new_tensor((steps - 1) / 2)) / 4
    pulled = deviation ** (1 - chance / spread).clamp_min(0.05)
    return pulled / field_totals(sites, shares * pulled**2).sqrt().clamp_min(1e-300)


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


@torch.enable_grad()
def _learn(folds: Folds, start: Tensor, noise: Tensor) -> Tensor:
    """Minimise the mean log error, over folds, fields, and a quarter, half and all of the trial sensors."""
    counts = [max(len(folds.sensors) // part, 1) for part in (4, 2, 1)]
    by_field = folds.panel.fields * folds.panel.weights[:, None]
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
