"""Single quantities with their intervals: linear goals of the field, and what was only recorded beside it.

Each is the one unread site of a small field, whose other sites are the sensors. So it has an estimator of its own,
chosen and sized on the folds as any other is.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.added import own_count
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_finite, as_tensor
from sensorplace.criteria.variance import Variance
from sensorplace.errors import SensorPlaceError
from sensorplace.estimation.estimated import Estimated
from sensorplace.estimation.estimator import Estimator, Stream
from sensorplace.estimation.fit import fit_estimator, kriging_estimator
from sensorplace.estimation.scoring import Score, as_score, summed
from sensorplace.estimation.timeline import Readings
from sensorplace.estimation.training import FEWEST, Training
from sensorplace.estimation.units import as_seen_by
from sensorplace.models.model import Model
from sensorplace.models.reconstruction import Estimate, restored
from sensorplace.search.place import score

# With fewer snapshots than this for each sensor, the model's covariance of a goal is better than the sample's.
_EACH_SENSOR = 3
# The last site of a quantity's small field is the quantity.
_LAST = slice(-1, None)


@dataclass(frozen=True, eq=False, repr=False)
class Quantities:
    """Estimates of q quantities from an estimator's sensors, in the user's units. `fit_quantities` makes them.

    Attributes:
        field: the field's estimator, which screens the readings.
        estimators: each quantity's own, by name.
        goals: the (n,) weights of those that are linear in the field.
    """

    field: Estimator
    estimators: Mapping[str, Estimator]
    goals: Mapping[str, Tensor]

    @property
    def names(self) -> tuple[str, ...]:
        """In the order of the columns."""
        return tuple(self.estimators)

    def __repr__(self) -> str:
        return f"Quantities({', '.join(self.names)})"

    @torch.no_grad()
    def predict(
        self, readings: ArrayLike, *, times: ArrayLike | None = None, runs: ArrayLike | None = None
    ) -> Estimate:
        """The (t, q) quantities with their intervals. The arguments are those of `Estimator.predict`."""
        return self.given(self.field.condition(readings, times, runs))

    def given(self, estimated: Estimated, *, follows_training: bool = False) -> Estimate:
        """The same, for readings that the field's estimator has been conditioned on."""
        record = _as_read(estimated)
        found = []
        for estimator in self.estimators.values():
            past = estimator.learned.past if follows_training and estimator.learned else None
            answer = Stream(estimator, past).advance(record, torch.zeros_like(estimated.suspect))
            found.append(answer.estimate(_LAST))
        return Estimate(
            mean=torch.cat([each.mean for each in found], 1),
            deviation=torch.cat([each.deviation for each in found], 1),
            lower=torch.cat([each.lower for each in found], 1),
            upper=torch.cat([each.upper for each in found], 1),
            suspect=estimated.suspect,
            notes=estimated.notes,
        )

    @torch.no_grad()
    def held_out(self, test: Snapshots, *, recorded: Mapping[str, ArrayLike] | None = None) -> tuple[Estimate, Tensor]:
        """The (t, q) estimate in held-out snapshots, and the truth: NaN for a quantity that is not in `recorded`."""
        test = as_seen_by(self.field.model, test, "The test data")
        estimated = self.field.condition_on(test)
        truth = _goal_values(self.goals, test, estimated) | _checked_records(recorded, estimated.times)
        unknown = torch.full_like(estimated.times, torch.nan)
        columns = [truth.get(name, unknown) for name in self.names]
        return self.given(estimated, follows_training=True), torch.stack(columns, 1)

    def evaluate(self, test: Snapshots, *, recorded: Mapping[str, ArrayLike] | None = None) -> dict[str, Score]:
        """The held-out score of each goal, and of each quantity whose (t,) true values are in `recorded`."""
        found, truth = self.held_out(test, recorded=recorded)
        covered = (found.lower <= truth) & (truth <= found.upper)
        scores = {}
        for column, (name, estimator) in enumerate(self.estimators.items()):
            own = slice(column, column + 1)
            if not truth[:, own].isnan().all():
                usual = estimator.model.mean[_LAST]
                parts = truth[:, own], found.mean[:, own], found.deviation[:, own], usual, covered[:, own]
                scores[name] = as_score(summed(*parts, torch.ones_like(usual)), f"For {name}, the")
        return scores


@torch.no_grad()
def fit_quantities(
    estimator: Estimator,
    train: Snapshots | Training | None,
    *,
    goals: Mapping[str, ArrayLike] | None = None,
    recorded: Mapping[str, ArrayLike] | None = None,
    history: int | str = "auto",
) -> Estimator:
    """The same estimator, with `quantities`.

    Args:
        train: the training snapshots, if there are any.
        goals: for each name the (n,) weights g of a quantity g · field, in the user's units.
        recorded: for each name the (t,) values of a quantity in the training snapshots, NaN where missing.
        history: as for `fit_estimator`.
    """
    weights = {name: _checked_goal(name, goal, estimator.model.sites) for name, goal in (goals or {}).items()}
    if shared := [name for name in recorded or {} if name in weights]:
        raise SensorPlaceError(f"{shared[0]!r} names both a goal and a recorded quantity. Rename one.")
    if not weights and not recorded:
        return estimator

    values = dict.fromkeys([*weights, *(recorded or {})], estimator.model.mean.new_empty(0))
    record = None
    if train is not None:
        snapshots = train.snapshots if isinstance(train, Training) else train
        snapshots = as_seen_by(estimator.model, snapshots, "The training data")
        estimated = estimator.condition_on(snapshots)
        record = _as_read(estimated, filled=True)
        values = _goal_values(weights, snapshots, estimated) | _checked_records(recorded, record.times)

    estimators = {}
    for name, series in values.items():
        known = int((~series.isnan()).sum())
        is_linear = name in weights and estimator.transform is None
        if is_linear and known < max(FEWEST, _EACH_SENSOR * len(estimator.sensors)):
            estimators[name] = _kriged(estimator, name, weights[name])
        elif record is not None and known >= FEWEST:
            estimators[name] = _learned(estimator, name, record, series, history)
        else:
            raise SensorPlaceError(f"Estimating {name!r} takes {FEWEST} training values of it, and there are {known}.")
    return replace(estimator, quantities=Quantities(estimator, estimators, weights))


def small_model(name: str, covariance: Tensor, mean: Tensor, noise: Tensor, *, noise_is_learned: bool = True) -> Model:
    """The field of k sensors and one quantity, which alone is to be rebuilt."""
    rows = torch.arange(len(mean), device=mean.device)
    sites = Sites(rows, weights=rows == rows[-1], fields=[*[f"{name}'s sensors"] * (len(rows) - 1), name])
    details = {"noise_is_learned": noise_is_learned}
    return Model(covariance, sites, mean=mean, noise=noise, name=name, details=details)


def _learned(field: Estimator, name: str, record: Readings, series: Tensor, history: int | str) -> Estimator:
    known = ~series.isnan()
    table = torch.cat([record.values, series[:, None]], 1)[known]
    covariance = table.T.cov()
    if not covariance[-1, -1] > 0:
        raise SensorPlaceError(
            f"{name!r} never varies in the training snapshots, so a sensor would tell nothing of it."
        )
    k = len(field.sensors)
    noise = field.network.noise
    if field.transform is not None:
        noise = torch.where(field.transform.logged, noise * table[:, :k].square().mean(0), noise)
    if len(table) < _EACH_SENSOR * k:
        # A ridge, since so few snapshots could be fitted exactly.
        noise = noise + covariance.diagonal()[:k] * k / (_EACH_SENSOR * len(table))
    is_learned = bool(field.model.details.get("noise_is_learned"))
    noise = torch.cat([noise, noise.new_zeros(1)])
    model = small_model(name, covariance, table.mean(0), noise, noise_is_learned=is_learned)

    train = Snapshots(table, model.sites, times=record.times[known], runs=record.runs[known])
    estimator = fit_estimator(model, torch.arange(k, device=table.device), train, history=history, bounds=None)
    if estimator.learned is None:
        return estimator
    # The field's estimator has screened the readings already.
    return replace(estimator, learned=replace(estimator.learned, screen=estimator.learned.screen.opened()))


def _kriged(field: Estimator, name: str, goal: Tensor) -> Estimator:
    """By the model alone: the goal is a sum of the readings, plus an error of its kriging variance."""
    network = field.network
    sites = field.model.sites
    weights = sites.total(network.kriging[0] @ goal)
    left = score(field.model, field.sensors, criterion=Variance(goals=goal[None]))
    sums = torch.cat([torch.diag(torch.ones_like(weights)), weights[None]])
    covariance = sums @ network.covariance @ sums.T
    covariance[-1, -1] += left
    mean = torch.cat([network.mean, sites.total(goal @ field.model.mean)[None]])
    model = small_model(name, covariance, mean, torch.zeros_like(mean))
    return kriging_estimator(model, torch.arange(len(weights), device=goal.device))


def _as_read(estimated: Estimated, *, filled: bool = False) -> Readings:
    """The screened readings, in the user's units."""
    steps = estimated.steps
    network = estimated.estimator.network
    values = steps.readings
    if filled:
        values = network.mean + network.filled(values - network.mean)[0]
    return Readings(restored(estimated.estimator.transform, values, steps.times, slice(None)), steps.times, steps.runs)


def _goal_values(goals: Mapping[str, Tensor], snapshots: Snapshots, estimated: Estimated) -> dict[str, Tensor]:
    """(t,) for each goal, in one pass. A gap in the snapshots counts as its estimate."""
    if not goals:
        return {}
    model = estimated.estimator.model
    weights = torch.stack(list(goals.values()), 1)
    sums = weights.new_zeros(len(snapshots), len(goals))
    for span, block in snapshots.blocks():
        if not weights[span].any():
            continue
        values = restored(model.units.transform, block.to(weights), estimated.times, span)
        if values.isnan().any():
            values = torch.where(values.isnan(), estimated.estimate(span).mean, values)
        sums += values @ weights[span]
    return dict(zip(goals, model.sites.total(sums).T, strict=True))


def _checked_goal(name: str, goal: ArrayLike, sites: Sites) -> Tensor:
    weights = as_finite(goal, f"The goal {name!r}", sites.points.device)
    if not sites.is_whole and weights.shape == (sites.count,):
        weights = weights[sites.numbers]
    if weights.ndim != 1 or len(weights) not in (len(sites), own_count(sites)):
        raise SensorPlaceError(f"The goal {name!r} has the shape {tuple(weights.shape)}, but there are {sites}.")
    return torch.nn.functional.pad(weights, (0, len(sites) - len(weights)))


def _checked_records(recorded: Mapping[str, ArrayLike] | None, times: Tensor) -> dict[str, Tensor]:
    records = {name: as_tensor(values, name, times.device).double() for name, values in (recorded or {}).items()}
    for name, values in records.items():
        if values.shape != times.shape or values.isinf().any():
            raise SensorPlaceError(f"{name!r} must be {len(times)} numbers, one for each snapshot, with NaN for a gap.")
    return records
