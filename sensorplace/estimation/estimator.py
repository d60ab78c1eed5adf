"""Rebuild the field from what a design's sensors read, all at once or as it comes."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from sensorplace.core.added import own_count
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.core.support.memory import require
from sensorplace.core.support.text import counted
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.estimation.bounds import Bounds
from sensorplace.estimation.corrected import Inferred
from sensorplace.estimation.estimated import Estimated, Steps
from sensorplace.estimation.kriging import Network
from sensorplace.estimation.learned import Learned
from sensorplace.estimation.scoring import Score, score
from sensorplace.estimation.timeline import WIDEST, Readings
from sensorplace.estimation.units import as_seen_by, transform_at
from sensorplace.models.prior import Prior
from sensorplace.models.reconstruction import Estimate, restored
from sensorplace.models.transforms import Transform
from sensorplace.notes import Note

if TYPE_CHECKING:
    from sensorplace.estimation.quantities import Quantities


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimator:
    """Kriging, and whatever the training snapshots show to improve on it. `fit_estimator` makes one.

    Attributes:
        notes: what it chose, and every approximation that it made.
        pace: the time from one training snapshot to the next.
        quantities: what estimates the goals, if its study had any.
    """

    network: Network
    bounds: Bounds
    learned: Learned | None = None
    pace: float = 1.0
    notes: tuple[Note, ...] = ()
    quantities: "Quantities | None" = None

    @property
    def model(self) -> Prior:
        """The model that it was fitted for."""
        return self.network.model

    @property
    def sensors(self) -> Tensor:
        """(k,) the sites whose readings it takes, in that order."""
        return self.network.sensors

    @property
    def history(self) -> int:
        """How many steps it looks back."""
        return 0 if self.learned is None else self.learned.correction.reach

    @property
    def fold_error(self) -> float | None:
        """The relative error on folds of the training snapshots; None if there were too few to hold any out."""
        return None if self.learned is None else self.learned.errors[-1][1]

    @property
    def summary(self) -> dict[str, Any]:
        """What it is made of, in plain numbers and text."""
        experts = [] if self.learned is None else self.learned.correction.experts
        windows = [] if self.learned is None else self.learned.correction.windows
        processes = [
            {"lags": windows[expert.window].lags.long().tolist(), "length": expert.length, "share": share}
            for expert in experts
            if (share := float(expert.shares[-1]))
        ]
        return {
            "method": "kriging and GPs over the readings" if processes else "kriging",
            "history": self.history,
            "pace": self.pace,
            "gps": processes,
            "bounds": self.bounds.listed(self.model),
            "fold_error": self.fold_error,
            "kriging_fold_error": None if self.learned is None else self.learned.errors[0][1],
        }

    def __repr__(self) -> str:
        past = f" and {counted(self.history, 'step')} of their past" if self.history else ""
        sensors = counted(len(self.sensors), "sensor")
        return f"Estimator({self.model.name!r} from {sensors}{past}, by {self.summary['method']})"

    @torch.no_grad()
    def predict(
        self, readings: ArrayLike, *, times: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Estimate:
        """The (t, n) field and its interval, in the user's units. No row uses a later reading.

        Args:
            readings: (t, k) in the user's units and in order of time. A NaN is left out of its step.
            times: (t,) in the units of the training times. By default the readings come at the training's pace.
            runs: (t,) each reading's run, where several are given end to end.
        """
        estimated = self.condition(readings, times, runs)
        size = 32 * len(estimated.times) * len(self.model.sites)
        require(size, self.model.device, "The estimate", "Use reconstruct, which works a few steps at a time.")
        return estimated.whole()

    def stream(self) -> "Stream":
        """A way to give readings as they come, with the same answer as all at once."""
        return Stream(self)

    def condition(
        self, readings: ArrayLike, times: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Estimated:
        """What `predict` gives, to be worked out for one span of sites at a time."""
        return self.stream().condition(readings, times, runs)

    @torch.no_grad()
    def evaluate(self, test: Snapshots) -> Score:
        """Rebuild held-out snapshots from their values at the sensors, and compare them with the truth.

        Where they follow on from the training snapshots, the last of those serve as their past.
        """
        test = as_seen_by(self.model, test, "The test data")
        return score(self.model, self.condition_on(test), test)

    def condition_on(self, test: Snapshots) -> Estimated:
        """The estimate of snapshots that have been through the transform, from their values at the sensors."""
        device = self.model.device
        times = test.times.to(device)
        values = test.values_at(self.sensors.to(test.times.device)).to(device)
        runs = torch.zeros_like(times).long() if test.runs is None else test.runs.to(device)
        stream = Stream(self, None if self.learned is None else self.learned.past)
        return stream.advance(Readings(values, times, runs), torch.zeros_like(values, dtype=torch.bool))

    @cached_property
    def own_sites(self) -> int:
        """How many of the model's rows here come before those of any sensors that were moved off the sites."""
        return own_count(self.model.sites)

    @cached_property
    def transform(self) -> Transform | None:
        """The model's transform, at the sensors."""
        return transform_at(self.model, self.sensors)

    @cached_property
    def labels(self) -> list[str]:
        """What each sensor is called in a note."""
        sites = self.model.sites
        listed = self.sensors.tolist()
        if sites.names is None or not sites.is_whole:
            return [f"sensor {number} (site {site})" for number, site in enumerate(listed, 1)]
        if sites.fields is None:
            return [sites.names[site] for site in listed]
        return [f"{sites.names[site]} ({sites.fields[site]})" for site in listed]


class Stream:
    """An estimator in service. It keeps as many past readings as it looks back on."""

    def __init__(self, estimator: Estimator, past: Readings | None = None) -> None:
        self.estimator = estimator
        self._past = past

    def __repr__(self) -> str:
        return f"Stream({self.estimator})"

    @torch.no_grad()
    def update(self, readings: ArrayLike, *, time: ArrayLike | None = None) -> Estimate:
        """The (1, n) estimate from the next (k,) readings; or (t, n) from the next (t, k), at (t,) times."""
        return self.condition(readings, time).whole()

    @torch.no_grad()
    def condition(
        self, readings: ArrayLike, times: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Estimated:
        """What `update` gives, to be worked out for one span of sites at a time."""
        estimator = self.estimator
        values = estimator.model.as_readings(readings, estimator.sensors)
        impossible = torch.zeros_like(values, dtype=torch.bool)
        if estimator.transform is not None:
            # No logarithm can be taken of what a dead sensor reads.
            impossible = (values <= 0) & estimator.transform.logged
            rows = range(len(estimator.sensors))
            values = estimator.transform.apply_to_readings(rows, values.masked_fill(impossible, torch.nan), times)

        if times is None:
            start = 0.0 if self._past is None else self._past.times[-1] + estimator.pace
            times = start + estimator.pace * torch.arange(len(values), dtype=torch.float64, device=values.device)
        if runs is None:
            runs = values.new_zeros(len(values))
        record = Readings(values, _each(times, "times", values), _each(runs, "runs", values).long())
        return self.advance(record, impossible)

    def advance(self, record: Readings, suspect: Tensor) -> Estimated:
        """The estimate from the next readings, in the model's space, of which some are already suspect."""
        estimator = self.estimator
        network = estimator.network
        learned = estimator.learned
        notes = []
        if learned is not None:
            anomalies = record.values - network.mean
            suspect = suspect | learned.screen.suspects(network, anomalies)
            record = replace(record, values=record.values.masked_fill(suspect, torch.nan))
            if learned.screen.foreign(anomalies):
                notes.append(warn(_FOREIGN))
        if suspect.any():
            notes.append(warn(_suspects_in_words(estimator.labels, suspect)))

        as_read = restored(estimator.transform, record.values, record.times, slice(None))
        broken = estimator.bounds.broken(as_read, network.fields, network.noise.sqrt())
        if count := int(broken.any(1).sum()):
            text = f"In {counted(count, 'step')} a reading is beyond the bounds of the training data"
            notes.append(Note(f"{text}, so the estimate is not held to them."))
        notes.extend(_on_the_pace(estimator, record))

        known = record.after(self._past)
        self._past = known.last(estimator.history, estimator.pace)
        steps = Steps(
            times=record.times,
            runs=record.runs,
            readings=record.values,
            suspect=suspect,
            broken=broken,
            inferred=None if learned is None else Inferred.of(network, learned, known, estimator.pace, len(record)),
        )
        estimated = Estimated(estimator, steps, tuple(notes))
        if lost := int((~estimated.determined).sum()):
            text = f"In {counted(lost, 'step')} too few sensors work to determine the drift, so the estimate is NaN."
            estimated.notes += (warn(text),)
        return estimated


_FOREIGN = (
    "Most readings are far outside the range of the training data, so the estimate is a guess. "
    "Check that they are in the same units, and in the sensors' order."
)


def _each(array: ArrayLike, name: str, values: Tensor) -> Tensor:
    given = torch.atleast_1d(as_finite(array, name, values.device))
    if given.shape != (len(values),):
        raise SensorPlaceError(
            f"{name} has the shape {tuple(given.shape)}, but there are {len(values)} rows of readings."
        )
    return given


def _suspects_in_words(labels: list[str], suspect: Tensor) -> str:
    counts = suspect.sum(0).tolist()
    named = [f"{count:,} of {label}" for label, count in zip(labels, counts, strict=True) if count]
    return f"Readings that the other sensors and the training data make absurd were left out: {', '.join(named)}."


def _on_the_pace(estimator: Estimator, record: Readings) -> list[Note]:
    steps = record.clock(estimator.pace).diff()
    if not estimator.history or not len(steps) or steps.median() <= WIDEST:
        return []
    return [
        Note(
            f"The readings do not follow one another at the training's pace, one every {estimator.pace:g}, "
            "so little of their past could be used."
        )
    ]
