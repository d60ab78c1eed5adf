"""How soon, or how often, a leak is detected."""

from typing import Any, Literal

import torch
from torch import Tensor

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_finite
from sensorplace.core.support.text import counted
from sensorplace.criteria.alarms import Alarms, runs_of
from sensorplace.criteria.base import Scope, Tracker, signed
from sensorplace.criteria.bounds.ceilings import Ceiling, Relaxation
from sensorplace.criteria.coverage import Coverage, Savings
from sensorplace.criteria.measure import Measure
from sensorplace.criteria.programme import Programme
from sensorplace.errors import SensorPlaceError


class Detection(Measure):
    """The mean time to an alarm, or the share of the runs that raise one. Each run is a scenario, such as a leak.

    The time is from a run's first snapshot to the first at which a sensor reads `alarm` or more. A run with no alarm
    counts its whole length. No covariance is used, so give `place` the snapshots in place of a model. A gain costs
    as much as the site has alarms, and `search="exact"` solves an integer programme.

    Args:
        snapshots: two or more pooled runs.
        alarm: the level, in the field's units: a number or (n,).
        objective: "time", where lower is better, or "share", where higher is. By default the time, unless every run
            is a single snapshot.
        weights: how likely or how grave each run is, in the order of the runs' numbers. Equal by default.

    Attributes:
        alarm, objective: as given or settled.
        weights: (r,) with a sum of 1.
    """

    name = "detection"
    submodular = True
    takes_ensembles = True
    needs_covariance = False
    is_rugged = True

    def __init__(
        self,
        snapshots: Snapshots,
        alarm: ArrayLike,
        *,
        objective: Literal["time", "share"] | None = None,
        weights: ArrayLike | None = None,
    ) -> None:
        _require_runs(snapshots)
        snapshots.sites.require_whole("Detection")
        if alarm is None:
            raise SensorPlaceError("Detection needs an alarm level: the reading at which a sensor raises the alarm.")
        alarms = Alarms.of(snapshots, alarm)
        self.alarm = alarm
        self.sites = snapshots.sites
        self.objective = _settled(objective, alarms)
        self.weights = run_shares(weights, alarms.lengths)
        self.lower_is_better = self.objective == "time"
        if not len(alarms.runs):
            raise SensorPlaceError(
                f"No run reaches the alarm level at any site: the highest {snapshots.name} is {alarms.peak:g}. "
                "Lower the level, or check its units."
            )
        if self.objective == "time":
            saved = alarms.lengths[alarms.runs] - alarms.delays
            self._constant = -float(self.weights @ alarms.lengths)
        else:
            saved = torch.ones_like(alarms.delays)
            self._constant = 0.0
        shape = len(alarms.lengths), len(self.sites)
        self._savings = Savings(alarms.runs, alarms.sites, self.weights[alarms.runs] * saved, shape)
        if not len(self._savings.values):
            raise SensorPlaceError(
                "The alarm level is reached only in runs' last snapshots, or in runs of no weight, so all designs tie. "
                "Lower the level, or ask for the share detected."
            )
        self._unheard = len(alarms.lengths) - len(alarms.runs.unique())

    def __repr__(self) -> str:
        return f"Detection({self.label}, over {len(self.weights):,} runs)"

    @property
    def label(self) -> str:
        return "mean time to an alarm" if self.objective == "time" else "share of runs detected"

    def score(self, model: Any, sensors: Tensor) -> float:
        self._require_own_sites(model)
        merit = self._constant + float(self._savings.best(sensors).sum())
        # Round-off must not make a time negative.
        return max(0.0, signed(self, merit))

    def track(self, model: Any, scope: Scope) -> Tracker:
        self._require_own_sites(model)
        if len(scope.pool) > scope.count and not len(self._savings.at(scope.pool)[0]):
            raise SensorPlaceError("No run reaches the alarm level in time at any candidate. Lower it, or widen them.")
        return Coverage(self._savings)

    def relaxation(self, model: Any, pool: Tensor, good: Tensor) -> Relaxation:
        reached = float(self._savings.best(good).sum())

        def ceilings(fixed: Tensor, free: Tensor, most: int) -> list[Ceiling]:
            return self._savings.ceilings(self._constant, fixed, free, most, reached)

        return ceilings

    def programme(self, model: Any, pool: Tensor, existing: Tensor) -> Programme:
        return self._savings.programme(self._constant, pool, existing)

    def design_notes(self, gains: Tensor, priced: bool) -> list[str]:
        notes = []
        if self._unheard:
            notes.append(f"No site reaches the alarm level in {self._unheard:,} of the {len(self.weights):,} runs.")
        if idle := int((gains <= 0).sum()):
            notes.append(f"On these runs nothing is gained by {counted(idle, 'sensor')}: the others do as well.")
        return notes

    def _require_own_sites(self, model: Any) -> None:
        model.sites.require_same(self.sites, "Detection")
        if model.device != self.sites.points.device:
            raise SensorPlaceError(f"Detection's runs are on {self.sites.points.device}, not on {model.device}.")


def run_shares(weights: ArrayLike | None, like: Tensor) -> Tensor:
    """(r,) checked weights of the runs, with a sum of 1."""
    shares = torch.ones_like(like) if weights is None else as_finite(weights, "The runs' weights", like.device)
    if shares.shape != like.shape:
        raise SensorPlaceError(f"There are {len(like):,} runs, but their weights have the shape {tuple(shares.shape)}.")
    if (shares < 0).any() or not shares.any():
        raise SensorPlaceError("The runs' weights must not be negative, nor all 0.")
    return shares / shares.sum()


def _require_runs(snapshots: Any) -> None:
    if not isinstance(snapshots, Snapshots):
        raise SensorPlaceError(f"Detection needs the runs themselves, as Snapshots, not a {type(snapshots).__name__}.")
    if len(runs_of(snapshots).unique()) < 2:
        raise SensorPlaceError(
            "Detection needs several runs, one for each leak, and there is only one run to choose by. Pool more, or "
            "hold fewer out. In Python, give Snapshots runs=range(len(values)) if each is a steady leak of its own."
        )


def _settled(objective: str | None, alarms: Alarms) -> str:
    is_steady = not alarms.lengths.any()
    if objective is None:
        return "share" if is_steady else "time"
    if objective not in ("time", "share"):
        raise SensorPlaceError(f"Detection's objective must be 'time' or 'share', not {objective!r}.")
    if objective == "time" and is_steady:
        raise SensorPlaceError("Each run is at one time only, so there is no time to an alarm. Ask for the share.")
    return objective
