"""What every estimator of one field learns from, whatever its sensors."""

from functools import cached_property

import torch
from torch import Tensor

from sensorplace.core.fields import field_means, field_shares
from sensorplace.core.sampling import draw
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import as_count
from sensorplace.estimation.bounds import Bounds, natural_bounds
from sensorplace.estimation.refitting import Refitting
from sensorplace.estimation.timeline import Readings, usual_pace
from sensorplace.estimation.units import as_seen_by, error_weights
from sensorplace.models.prior import Prior, as_prior

# The sites at which choices are made. The error that is summed over so many is good to about a per cent.
_PANEL = 500
# The most snapshots that a GP over the readings holds, since its cost is their cube.
_LIBRARY = 768
_FOLDS = 4
# With fewer snapshots than this, a fold would hold only one.
FEWEST = 8


class Training:
    """A model's training snapshots, ready for any design. Give it to several fits, and they share this work.

    All choices are made on a library of T snapshots at a panel of m sites, the same in every process, so
    their cost grows with neither the steps nor the sites.

    Args:
        model: a `Model` or an `Ensemble`.
        train: the snapshots that it was fitted to, before or after its transform.
        seed: for the draw of the panel, and for the sensors' noise on the folds.

    Attributes:
        snapshots: as the model sees them.
        steps: (T,) the library's steps: all, or evenly spread ones.
        folds: (T,) masks of the library, each a block of time or of whole runs.
        pace: the time from one snapshot to the next.
    """

    def __init__(self, model: Prior, train: Snapshots, *, seed: int = 0) -> None:
        self.model = as_prior(model)
        self.sites = self.model.sites
        self.snapshots = as_seen_by(self.model, train, "The training data")
        self.seed = as_count(seed, "seed")

        device = self.model.device
        self.times = train.times.to(device)
        self.runs = torch.zeros_like(self.times).long() if train.runs is None else train.runs.to(device)
        self.pace = usual_pace(self.times, self.runs)
        spread = torch.linspace(0, len(train) - 1, min(len(train), _LIBRARY), dtype=torch.float64, device=device)
        self.steps = spread.round().long()
        folds = [fold.to(device)[self.steps] for fold in train.folds(_FOLDS)]
        self.folds = [fold for fold in folds if fold.any()]

    def __repr__(self) -> str:
        return f"Training({self.snapshots})"

    @property
    def can_teach(self) -> bool:
        """Whether there is enough here to hold some out."""
        return len(self.steps) >= FEWEST and len(self.folds) > 1 and len(self.panel) > 0

    def readings(self, sites: Tensor) -> Readings:
        """The values at some sites, at every step."""
        values = self.snapshots.values_at(sites.to(self.snapshots.times.device))
        return Readings(values.to(self.model.device), self.times, self.runs)

    def anomalies(self, span: slice) -> Tensor:
        """(T, b) the library less the model's mean, in the snapshots' own precision."""
        block = self.snapshots.table[:, span].to(self.model.device)
        if len(self.steps) < len(block):
            block = block[self.steps]
        return block - self.model.mean[span].to(block)

    @property
    def panel(self) -> Tensor:
        """(m,) sites of every field, drawn by weight × variance."""
        return self._drawn[0]

    @cached_property
    def panel_values(self) -> Tensor:
        """(T, m) the library at the panel, less the model's mean."""
        values = self.readings(self.panel).values[self.steps]
        return values - self.sites.take(self.model.mean, self.panel)

    @cached_property
    def panel_weights(self) -> Tensor:
        """(m,) what each site's squared error counts for in the mean over all the sites."""
        weights = error_weights(self.model)
        return self.sites.take(weights, self.panel) / self._drawn[1] / self.sites.total(weights.sum())

    @cached_property
    def panel_shares(self) -> Tensor:
        """(m,) the share of its own field that each site stands for, over that field's typical variance."""
        return self.sites.take(self._shares, self.panel) / self._drawn[1]

    @cached_property
    def bounds(self) -> Bounds:
        """The bounds that the snapshots keep to."""
        return natural_bounds(self.model, self.snapshots)

    @cached_property
    def refitting(self) -> Refitting:
        """The model as it would be without each fold."""
        return Refitting(self.model, self.panel, self.panel_values, self.panel_shares, self.folds, self.steps)

    @cached_property
    def _shares(self) -> Tensor:
        typical = field_means(self.sites, self.model.prior_variance)
        return field_shares(self.sites) / typical.where(typical > 0, 1)

    @cached_property
    def _drawn(self) -> tuple[Tensor, Tensor]:
        return draw(self.sites, self._shares * self.model.prior_variance, _PANEL, self.seed)
