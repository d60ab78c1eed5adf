"""The default for a series: the sample correlation, localised as far as held-out snapshots show that to help."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from sensorplace.core.fields import field_means
from sensorplace.core.sites import Sites
from sensorplace.fitting.families.mix.calibration import Calibration, calibrate
from sensorplace.fitting.families.mix.fill import fill_gaps
from sensorplace.fitting.families.mix.folds import Folds
from sensorplace.fitting.families.mix.learning import Numbers, learn, starting_logs
from sensorplace.fitting.families.mix.panel import Panel
from sensorplace.fitting.history import History
from sensorplace.fitting.moments import Moments
from sensorplace.fitting.task import NOISE_FLOOR, Family, Task
from sensorplace.kernels.mix import MixKernel
from sensorplace.models.covariance.base import Table
from sensorplace.models.covariance.kernel import KernelCovariance
from sensorplace.models.model import Model
from sensorplace.notes import Note

# Blocks of time. Each is long beside a flow's memory, and leaves three quarters of the record to learn from.
_FOLDS = 4
# How much log error on the folds the starting numbers may give away, where the learned ones cannot be calibrated.
_CONCEDED = 0.1
# About how much of a site's variance, v, the other sensors leave for its own to read.
_LEFT = 0.1
# A gauge that lacks 95% of its readings is as bad as any.
_WORST_ODDS = 19
# However short the record, a site keeps this power of its own deviation, so that a quiet one stays quiet.
_LEAST_POWER = 0.05


@dataclass(frozen=True)
class Mix(Family):
    """sᵢ sⱼ `MixKernel`(i, j), whose eight numbers minimise the error of rebuilding held-out blocks of time.

    It takes two passes over the snapshots, and learns at 600 sites drawn by weight × variance.
    """

    distributes = True

    def fit(self, task: Task) -> Model:
        task.require_series("auto")
        task.require_own_method("auto")
        sites = task.sites
        table, own, moments, lost = _histories(task)

        # From here on, each field is measured in its own typical deviation.
        typical = field_means(sites, moments.variance)
        unit = typical.where(typical > 0, 1)
        deviation = (moments.variance / unit).sqrt()
        own[:, 0] = _shrunk(sites, deviation, len(task.snapshots)) / deviation.clamp_min(1e-8)
        own[:, 1] = (lost / unit).sqrt() / deviation.clamp_min(1e-8)

        panel = Panel.drawn(task.snapshots, table, deviation, task.seed)
        modes = panel.leading_modes(panel.history)
        has_fields = len(sites.field_names) > 1
        kernel_of = partial(MixKernel, modes, tells_fields=has_fields, has_nugget=bool(sites.total(lost.sum()) > 0))
        given = None if task.noise is None else sites.take(task.noise / unit, panel.numbers)
        sized = _learned(task, panel, kernel_of, given)

        weights = sized.numbers.weights
        lengths = sized.numbers.lengths * panel.radius
        fields = sites.field_numbers
        points = torch.cat([sites.points, fields[:, None]], 1) if has_fields else sites.points
        scale = (moments.variance * sized.factors[fields]).sqrt()
        covariance = KernelCovariance(kernel_of(weights, lengths).eval(), points, scale, table, sites.shard)
        noise = sized.noise[fields] * typical + _unreliability(task) * moments.variance
        details = {
            "mix_weights": weights,
            "mix_lengths": lengths,
            "leading_modes": modes.shape[1],
            "calibration": sized.factors,
        }
        return task.model(covariance, noise, mean=moments.mean, details=details)


def _learned(task: Task, panel: Panel, kernel_of: partial[MixKernel], given: Tensor | None) -> Calibration:
    """The calibrated numbers: the learned ones, unless no factor makes their intervals hold.

    On a smooth, slow field, learning can drop all but the sample covariance, which then claims to know every
    new snapshot exactly. The starting numbers keep the local terms.
    """
    trial_noise = torch.full_like(panel.weights, NOISE_FLOOR)
    if given is not None:
        trial_noise = given.clamp(1e-9, NOISE_FLOOR)
    start = Numbers.from_logs(starting_logs(trial_noise))
    kernel = kernel_of(*start)
    folds = Folds(panel, kernel, panel.sensors(kernel, trial_noise), task.snapshots.folds(_FOLDS))

    sized = calibrate(folds, learn(folds, trial_noise), given)
    if sized.at_limit:
        plain = calibrate(folds, start, given)
        if plain.error < sized.error + _CONCEDED:
            sized = plain
    if sized.at_limit:
        doubt = (
            "Some parts of the series are so unlike the others that the intervals may be wrong. "
            "If it begins with a start-up, leave those times out."
        )
        task.notes.append(Note(doubt, "warning"))
    return sized


def _histories(task: Task) -> tuple[Table, Tensor, Moments, Tensor]:
    """The kernel's (n, 2 + t) table, its first two columns to write to, the moments, and the variance lost to gaps."""
    snapshots = task.snapshots
    moments = task.moments
    length = moments.length
    own = length.new_zeros(len(length), 2)
    table = History(snapshots, moments.mean, length.reciprocal().where(length > 0, 0), own).held()
    if isinstance(table, Tensor):
        own = table[:, :2]
    lost = moments.variance * (moments.counts < 2)

    sites = task.sites
    gaps = int(sites.total((len(snapshots) - moments.counts).sum()))
    if not gaps:
        return table, own, moments, lost
    # A site with no readings at all has a note of its own.
    unread = len(snapshots) * int(sites.total((moments.counts == 0).sum()))
    missing = f"{gaps - unread:,} of the {len(snapshots) * sites.count - unread:,} training values are missing"
    if isinstance(table, Tensor):
        moments, lost = fill_gaps(snapshots, moments, table[:, 2:])
        if gaps > unread:
            task.approximates(f"{missing}, and were filled in from neighbouring sites.")
    else:
        task.approximates(
            f"{missing}, and count as their site's mean. Filling them in from neighbouring sites is more "
            "accurate, but needs the snapshots in memory."
        )
    return table, own, moments, lost


def _shrunk(sites: Sites, deviation: Tensor, steps: int) -> Tensor:
    """Deviations whose logarithms are pulled together by the part of their spread that chance alone would give."""
    logs = deviation.clamp_min(1e-30).log()
    varying = (deviation > 0).double()
    varying = varying / field_means(sites, varying).clamp_min(1e-300)
    centre = field_means(sites, varying * logs)
    spread = field_means(sites, varying * (logs - centre) ** 2)
    # The variance of the log deviation of so many Gaussian draws.
    chance = torch.polygamma(1, logs.new_tensor((steps - 1) / 2)) / 4
    pulled = deviation ** (1 - chance / spread).clamp_min(_LEAST_POWER)
    return pulled / field_means(sites, pulled**2).sqrt().clamp_min(1e-300)


def _unreliability(task: Task) -> Tensor:
    """(n,) extra noise at a gauge that often fails, relative to its variance, since it is likely to fail again.

    A gain v / (v + noise) falls by the share q of the readings that are missing if the noise is v q / (1 − q).
    A site with no readings has no gauge yet, so nothing speaks against it.
    """
    counts = task.moments.counts
    odds = (len(task.snapshots) / counts - 1).clamp_max(_WORST_ODDS)
    return (_LEFT * odds).where(counts > 0, 0)
