"""Each goal over the held-out time, beside its truth."""

from dataclasses import dataclass

import numpy as np

from sensorplace.core.support.checks import to_numpy
from sensorplace.estimation import Score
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
