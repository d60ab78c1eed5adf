"""The held-out steps that the page plays: only so many, and only at the sites that its pictures show."""

from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.models.extension import extended
from sensorplace.models.reconstruction import restored
from sensorplace.report.maps.sampling import Sampling
from sensorplace.report.maps.views import View
from sensorplace.studies.trial import Trial

# A quarter of a minute's play.
_MOST_STEPS = 150
# A byte for each node and step in three panels is then 2.1 MB, which keeps the page under 5 MB even for white noise.
_MOST_VALUES = 700_000
# A mesh that has more nodes than this in view is played at so many pixels instead, to leave enough steps.
_MOST_NODES = 24_000


class Film(NamedTuple):
    """One field's view, and the (s, m) true and rebuilt values at its sampling's nodes."""

    view: View
    sampling: Sampling
    truth: np.ndarray
    rebuilt: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Playback:
    """s of the held-out steps.

    Attributes:
        steps, times, errors: (s,) the number of each, its time, and its root mean square error over all the sites.
        typical: which of them has the median error of all the held-out steps.
        readings: (s, k) those of the existing sensors, and then of the new.
        films: one for each view.
    """

    steps: np.ndarray
    times: np.ndarray
    errors: np.ndarray
    typical: int
    readings: np.ndarray
    films: list[Film]


def gather_playback(trial: Trial, errors: np.ndarray, views: list[View]) -> Playback:
    """Every process calls this, and only the first has views. Costs O(steps played × sites in view).

    Args:
        errors: (t,) each held-out snapshot's root mean square error.
    """
    sites = trial.model.sites
    views_and_samplings = [_for_playing(view, _MOST_NODES // min(len(views), 2)) for view in views]
    nodes = sum(sampling.to_nodes.shape[0] for _, sampling in views_and_samplings)
    shown = np.unique(np.concatenate([[], *(sampling.rows for _, sampling in views_and_samplings)]))
    # The other processes add nothing, and so learn what the first has chosen.
    rows = sites.join(sites.ids.new_tensor(shown))
    nodes = int(sites.total(sites.ids.new_tensor(nodes)))

    steps, typical = _chosen_steps(errors, min(_MOST_STEPS, _MOST_VALUES // max(nodes, 1)))
    truth, rebuilt, readings = _held_out(trial, sites.ids.new_tensor(steps), rows)
    films = []
    for view, sampling in views_and_samplings:
        columns = np.searchsorted(shown, sampling.rows)
        films.append(Film(view, sampling, sampling.nodes(truth[columns]).T, sampling.nodes(rebuilt[columns]).T))
    return Playback(
        steps=steps,
        times=to_numpy(trial.test.times)[steps],
        errors=errors[steps],
        typical=typical,
        readings=readings,
        films=films,
    )


def _for_playing(view: View, most_nodes: int) -> tuple[View, Sampling]:
    if view.sampling.to_nodes.shape[0] <= most_nodes:
        return view, view.sampling
    view = replace(view, pixel_count=most_nodes)
    return view, view.sampling.with_pixels_as_nodes()


def _chosen_steps(errors: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Evenly spaced steps, with those of the median and the greatest error; and the median's place among them."""
    tested = np.flatnonzero(np.isfinite(errors))
    by_error = tested[np.argsort(errors[tested], kind="stable")]
    median = by_error[(len(by_error) - 1) // 2]
    if len(errors) <= most:
        return np.arange(len(errors)), int(median)
    spaced = tested[np.linspace(0, len(tested) - 1, max(most - 2, 0)).round().astype(int)]
    steps = np.union1d(spaced, [median, by_error[-1]])
    return steps, int(np.searchsorted(steps, median))


def _held_out(trial: Trial, steps: Tensor, rows: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """In the user's units: the (r, s) true and rebuilt values at some rising sites, and the (s, k) readings."""
    estimator = trial.estimator
    model = estimator.model
    test = extended(trial.test, trial.design)
    device = test.times.device
    times = test.times.to(model.device)[steps]
    played = test.select_steps(torch.isin(torch.arange(len(test), device=device), steps.to(device)))
    readings = played.values_at(estimator.sensors.to(device)).to(model.device)
    readings = restored(estimator.transform, readings, times, slice(None))

    # A process may hold none of the rows. One more, which is dropped again, spares the model an empty question.
    own = torch.cat([rows.new_zeros(1), model.sites.local_rows(rows)])
    truth = played.table[:, own.to(device)].to(model.mean)
    truth = restored(model.units.transform, truth, times, cast(slice, own))
    rebuilt = estimator.condition_on(test).values_at(steps, own)
    both = to_numpy(model.sites.join(torch.stack([truth.T, rebuilt.T], 1)[1:]))
    return both[:, 0], both[:, 1], to_numpy(readings)
