"""The held-out steps that the page plays: only so many, and only at the sites that its pictures show."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import to_numpy
from sensorplace.models.extension import extended
from sensorplace.report.maps.sampling import Sampling
from sensorplace.report.maps.views import View
from sensorplace.studies.result import Result

# A quarter of a minute's play.
_MOST_STEPS = 150
# A byte for each node and step in three panels is then 2.1 MB, which keeps the page under 5 MB even for white noise.
_MOST_VALUES = 700_000
# A panel is half as wide as the page.
_PIXELS = 110_000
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
        times, errors: (s,) the time of each, and its root mean square error over all the sites.
        runs: (s,) the run of each, where several are held out.
        typical: which of them has the median error of all the held-out steps.
        readings: (s, k) those of the existing sensors, and then of the new.
        films: one for each view.
    """

    times: np.ndarray
    runs: np.ndarray | None
    errors: np.ndarray
    typical: int
    readings: np.ndarray
    films: list[Film]


def gather_playback(result: Result, views: list[View]) -> Playback:
    """Every process calls this, and only the first has views. Costs O(steps played × sites in view)."""
    assert result.test is not None and result.evaluation is not None
    sites = result.model.sites
    views_and_samplings = [_for_playing(view, _MOST_NODES // min(len(views), 2)) for view in views]
    nodes = sum(sampling.to_nodes.shape[0] for _, sampling in views_and_samplings)
    shown = np.unique(np.concatenate([[], *(sampling.rows for _, sampling in views_and_samplings)]))
    # The other processes add nothing, and so learn what the first has chosen.
    rows = sites.join(sites.ids.new_tensor(shown))
    nodes = int(sites.total(sites.ids.new_tensor(nodes)))

    errors = to_numpy(result.evaluation.snapshot_rmse)
    steps, typical = _chosen_steps(errors, min(_MOST_STEPS, _MOST_VALUES // max(nodes, 1)))
    truth, rebuilt, readings = _held_out(result, sites.ids.new_tensor(steps), rows)
    films = []
    for view, sampling in views_and_samplings:
        columns = np.searchsorted(shown, sampling.rows)
        films.append(Film(view, sampling, sampling.nodes(truth[columns]).T, sampling.nodes(rebuilt[columns]).T))
    runs = result.test.runs
    return Playback(
        times=to_numpy(result.test.times)[steps],
        runs=None if runs is None or len(runs.unique()) < 2 else to_numpy(runs)[steps],
        errors=errors[steps],
        typical=typical,
        readings=readings,
        films=films,
    )


def _for_playing(view: View, most_nodes: int) -> tuple[View, Sampling]:
    view = replace(view, pixel_count=_PIXELS)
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


def _held_out(result: Result, steps: Tensor, rows: Tensor) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The (r, s) true and rebuilt values at some rising sites of any process, and the (s, k) readings."""
    assert result.test is not None
    design = result.design
    model = extended(result.model, design)
    sites = model.sites
    device = result.test.times.device
    chosen = torch.zeros(len(result.test), dtype=torch.bool, device=device).index_fill_(0, steps.to(device), True)
    played = result.test.select_steps(chosen)
    readings = design.readings(played).to(model.device)
    # A process may hold none of the rows. One more, which is dropped again, spares the model an empty question.
    own = torch.cat([rows.new_zeros(1), sites.local_rows(rows)])
    truth = played.table[:, own.to(device)].to(model.mean)
    rebuilt = model.condition(design.sensors, readings).mean(own)  # type: ignore[arg-type]
    both = to_numpy(sites.join(torch.stack([truth.T, rebuilt.T], 1)[1:]))
    return both[:, 0], both[:, 1], to_numpy(readings)
