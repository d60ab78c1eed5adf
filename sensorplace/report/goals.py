"""Each goal's place, and its course over the held-out time beside its truth."""

from dataclasses import dataclass

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.estimation import Score
from sensorplace.studies.result import Result
from sensorplace.studies.trial import Trial

# A chart has about a pixel for each of this many steps. Of a longer record it shows the first stretch.
_MOST_STEPS = 600


@dataclass(frozen=True, eq=False, kw_only=True)
class GoalSeries:
    """One goal's score over all the held-out steps, and its (s,) values in the first of them."""

    name: str
    score: Score
    times: np.ndarray
    truth: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def goal_places(result: Result) -> tuple[np.ndarray, ...]:
    """The rows that each goal is a sum over. One that is only recorded has none. Every process calls this."""
    if result.estimator is None or result.estimator.quantities is None:
        return ()
    sites = result.model.sites
    goals = result.estimator.quantities.goals.values()
    return tuple(np.flatnonzero(to_numpy(sites.join(weights[: len(sites)]))) for weights in goals)


def gather_goals(trial: Trial) -> list[GoalSeries]:
    """Those whose truth is known. Every process calls this."""
    quantities = trial.estimator.quantities
    if quantities is None or trial.goal_series is None:
        return []
    found, truth = trial.goal_series
    goals = []
    for name, score in trial.goal_scores.items():
        part = slice(_MOST_STEPS), quantities.names.index(name)
        series = GoalSeries(
            name=name,
            score=score,
            times=to_numpy(trial.test.times[:_MOST_STEPS]),
            truth=to_numpy(truth[part]),
            estimate=to_numpy(found.mean[part]),
            lower=to_numpy(found.lower[part]),
            upper=to_numpy(found.upper[part]),
        )
        goals.append(series)
    return goals
