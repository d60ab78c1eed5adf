"""The proof of a design for detection: how it does on other runs, beside detectors that were placed with no model."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.design import Design
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_count
from sensorplace.criteria.alarms import Alarms, runs_of
from sensorplace.criteria.detection import run_shares
from sensorplace.criteria.names import as_measure
from sensorplace.errors import NoRoomError
from sensorplace.io.tables.labels import sensor_names
from sensorplace.search.place import bare_model
from sensorplace.studies.baselines import at_random, evenly_spread

CHOSEN = "chosen"


@dataclass(frozen=True, eq=False)
class Detections:
    """How one layout of detectors does on r runs. For random layouts, each figure is their mean.

    Attributes:
        share: of the runs, by weight, in which it raises the alarm.
        mean_time: to an alarm, by weight, where a run with none counts its whole length.
        mean_delay: the same over the runs with an alarm only; NaN if there is none.
        delays: (layouts, r) each run's time to an alarm; infinite where there is none.
    """

    share: float
    mean_time: float
    mean_delay: float
    delays: Tensor

    @property
    def summary(self) -> dict[str, float | None]:
        """The figures, as JSON could hold them."""
        delay = None if math.isnan(self.mean_delay) else self.mean_delay
        return {"share_detected": self.share, "mean_time": self.mean_time, "mean_delay": delay}


@dataclass(frozen=True, eq=False)
class LostDetector:
    """The detector whose loss costs most, by its site and its name, and how the others do without it."""

    site: int
    name: str
    others: Detections


@dataclass(frozen=True, eq=False)
class DetectionProof:
    """A design's alarms on some runs.

    Attributes:
        layouts: "chosen", then "evenly spread" and "random" under the same rules, and "every site": the limit.
        runs: (r,) the runs' numbers.
        lengths: (r,) how long each lasts.
        origins: (r, d) where each leak is taken to be: the site of the highest reading when the level is first
            reached, or of the run's highest if it never is.
        notes: any layout that could not be compared.
        worst_loss: None if the design has no detector.
    """

    layouts: dict[str, Detections]
    runs: Tensor
    lengths: Tensor
    origins: Tensor
    notes: tuple[str, ...]
    worst_loss: LostDetector | None

    @property
    def missed(self) -> Tensor:
        """(r,) whether the design raises no alarm in each run."""
        return self.layouts[CHOSEN].delays[0].isinf()

    @property
    def summary(self) -> dict[str, object]:
        """The figures, as JSON could hold them."""
        lost = self.worst_loss
        return {
            "runs": len(self.runs),
            "missed_runs": self.runs[self.missed].tolist(),
            "layouts": {name: layout.summary for name, layout in self.layouts.items()},
            "worst_loss": lost and {"sensor": lost.site, "name": lost.name, **lost.others.summary},
        }


def prove_detection(
    design: Design,
    runs: Snapshots,
    alarm: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    repeats: int = 20,
    seed: int = 0,
) -> DetectionProof:
    """Try a design on runs, which to be a proof must be others than it was chosen by. One will do.

    Args:
        alarm: the level, as in `Detection`.
        weights: of these runs.
        repeats: how many random layouts.
    """
    design.sites.require_same(runs.sites, "The runs")
    runs.sites.require_whole("Detection")
    alarms = Alarms.of(runs, alarm)
    shares = run_shares(weights, alarms.lengths)
    model = bare_model(design.sites)
    count = len(design) if design.probes is None else len(design.probes.unique())
    # What a sensor is worth to the design is nothing to a layout that is given its count.
    rules = {name: rule for name, rule in design.rules.items() if name != "cost_weight"}
    layouts = {CHOSEN: [design.sensors]}
    notes = []
    baselines = [("evenly spread", evenly_spread, 1), ("random", at_random, as_count(repeats, "repeats", 1))]
    for name, layout, times in baselines if count else ():
        try:
            layouts[name] = [layout(model, count, seed + i, existing=design.existing, **rules) for i in range(times)]
        except NoRoomError as error:
            notes.append(f"The {name} detectors are left out of the comparison. {error}")
    layouts["every site"] = [design.sites.numbers]
    results = {name: _detections(alarms, shares, sensors) for name, sensors in layouts.items()}
    lost = _worst_loss(design, alarms, shares)
    return DetectionProof(results, alarms.labels, alarms.lengths, _origins(runs, alarms), tuple(notes), lost)


def _worst_loss(design: Design, alarms: Alarms, shares: Tensor) -> LostDetector | None:
    """By the design's own objective, and between equals by the other."""
    sensors = design.sensors
    others = [_detections(alarms, shares, [sensors[sensors != site]]) for site in sensors]
    if not others:
        return None
    if as_measure(design.measure or design.criterion).lower_is_better:
        costs = [(rest.mean_time, -rest.share) for rest in others]
    else:
        costs = [(-rest.share, rest.mean_time) for rest in others]
    position = costs.index(max(costs))
    names = sensor_names(design.sites, sensors.tolist())
    return LostDetector(int(sensors[position]), names[position], others[position])


def _detections(alarms: Alarms, shares: Tensor, layouts: list[Tensor]) -> Detections:
    delays = torch.stack([alarms.first(sensors) for sensors in layouts])
    heard = delays.isfinite()
    share = (heard.double() @ shares).mean()
    mean_time = (delays.minimum(alarms.lengths) @ shares).mean()
    mean_delay = (delays.masked_fill(~heard, 0) @ shares).mean() / share
    return Detections(float(share), float(mean_time), float(mean_delay), delays)


def _origins(snapshots: Snapshots, alarms: Alarms) -> Tensor:
    times = snapshots.times
    highest = torch.full_like(times, -math.inf)
    where = torch.zeros_like(times, dtype=torch.long)
    for span, values in snapshots.blocks():
        peaks, columns = values.nan_to_num(-math.inf).max(1)
        where = torch.where(peaks > highest, columns + span.start, where)
        highest = highest.maximum(peaks)
    runs = runs_of(snapshots)
    steps = []
    for label, delay in zip(alarms.labels.tolist(), alarms.first(snapshots.sites.numbers).tolist(), strict=True):
        own = (runs == label).nonzero()[:, 0]
        if math.isfinite(delay):
            steps.append(own[(times[own] - times[own].min() - delay).abs().argmin()])
        else:
            steps.append(own[highest[own].argmax()])
    return snapshots.sites.points[where[torch.stack(steps)]]
