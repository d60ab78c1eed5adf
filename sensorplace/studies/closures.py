"""What an analyst must be ready to defend when stations close."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.text import figure
from sensorplace.estimation.units import error_weights
from sensorplace.models.reconstruction import restored
from sensorplace.notes import Note
from sensorplace.studies.setup.data import Data
from sensorplace.studies.shrinking import Shrinkage, gauge_name
from sensorplace.studies.trial import Trial

# A note names this many stations, and counts the rest.
_NAMED = 5
# The stations with this many of a field's highest maxima hold its peaks.
_PEAKS = 3
# A station is compared with this many neighbours, which a median keeps safe from one or two bad ones.
_NEIGHBOURS = 5
# With fewer neighbours than this, a median cannot tell which station is the odd one.
_LEAST_NEIGHBOURS = 3
# A difference from the neighbours this many robust deviations beyond the network's usual one is no chance.
# At 5, wind speeds that were multiplied by four passed unnamed in a network of twelve.
_FAR_OUT = 3.5
# Where the stations' means span this factor, a tenth at each end apart, they differ by decades, as streams do.
_DECADES = 10
# Most neighbours on one river are alike, so there the usual difference is that which this share of them is within.
_USUAL_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class Errors:
    """The estimator's held-out errors at some gauges. The rmse is in the user's units, so NaN for several fields."""

    rmse: float
    relative_error: float


@dataclass(frozen=True, eq=False)
class ClosureErrors:
    """The errors at the closed gauges and at the kept ones, and (n,) each gauge's own rmse in the user's units."""

    closed: Errors
    kept: Errors
    rmse: Tensor


def closure_errors(trial: Trial, shrinkage: Shrinkage) -> ClosureErrors:
    """The kept stations read their own values, so the whole network's error flatters a closure. This parts the two."""
    model = trial.model
    estimated = trial.estimator.condition_on(trial.test)
    missed, spread, own_missed, counts = model.mean.new_zeros(4, len(model.sites))
    for span in estimated.spans():
        truth = trial.test.table[:, span].to(model.mean)[estimated.determined]
        own_truth = restored(model.units.transform, truth, estimated.times[estimated.determined], span)
        own_estimate = estimated.estimate(span).mean[estimated.determined]
        estimate = own_estimate if model.units.transform is None else estimated.mean(span)[estimated.determined]
        missed[span] = (estimate - truth).square_().nansum(0)
        spread[span] = (truth - model.mean[span]).square_().nansum(0)
        own_missed[span] = (own_estimate - own_truth).square_().nansum(0)
        counts[span] = (~truth.isnan()).sum(0)

    def errors(rows: Tensor) -> Errors:
        weights = error_weights(model)[rows]
        rmse = (weights @ own_missed[rows] / (weights @ counts[rows])).sqrt()
        relative = (weights @ missed[rows] / (weights @ spread[rows])).sqrt()
        return Errors(torch.nan if len(model.sites.field_names) > 1 else float(rmse), float(relative))

    return ClosureErrors(errors(shrinkage.closed), errors(shrinkage.kept), (own_missed / counts).sqrt())


def closure_notes(data: Data, shrinkage: Shrinkage) -> list[Note]:
    """Name the stations that a critic would ask about. The data is in the user's units."""
    sites = data.train.sites
    parts = [data.train] if data.test is None else [data.train, data.test]
    values = torch.cat([part.values for part in parts]).to(shrinkage.kept.device)
    silent = parts[-1].values.isnan().all(0)
    if data.closed is not None:
        silent |= data.closed
    kept = shrinkage.kept
    notes = []
    if rows := kept[silent.to(kept.device)[kept]].tolist():
        names = _listed([gauge_name(sites, row) for row in rows])
        notes.append(Note(f"Kept, but with no readings late in the record: {names}. Check that they work.", "warning"))
    if peaks := _closed_peaks(sites, values, shrinkage.closed):
        text = f"Closed, but with some of the highest peaks: {_listed(peaks)}. An estimate smooths peaks away."
        notes.append(Note(text, "warning"))
    if odd := _out_of_line(sites, values):
        text = f"Far out of line with their neighbours: {_listed(odd)}. That is a fault, or a place like no other."
        notes.append(Note(text, "warning"))
    return notes


def _closed_peaks(sites: Sites, values: Tensor, closed: Tensor) -> list[str]:
    maxima = values.nan_to_num(-torch.inf).amax(0)
    numbers = sites.field_numbers.to(maxima.device)
    found = []
    for field in numbers.unique():
        own = maxima.where(numbers == field, -torch.inf)
        highest = own.topk(min(_PEAKS, int(own.isfinite().sum()))).indices
        rows = highest[torch.isin(highest, closed)].tolist()
        found += [f"{gauge_name(sites, row)} ({figure(float(maxima[row]))})" for row in rows]
    return found


def _out_of_line(sites: Sites, values: Tensor) -> list[str]:
    """The gauges whose level, variation or course in time is unlike their neighbours', each with the reason."""
    from scipy.spatial import KDTree

    means = values.nanmean(0)
    deviations = (values - means).square().nanmean(0).sqrt()
    courses = to_numpy(((values - means) / deviations).T)
    points, numbers = to_numpy(sites.points), to_numpy(sites.field_numbers)
    level, variation = to_numpy(means), to_numpy(deviations)
    varies = to_numpy(values.nan_to_num(-torch.inf).amax(0) > values.nan_to_num(torch.inf).amin(0))
    is_stuck = ~varies & to_numpy((~values.isnan()).sum(0) > 1)
    found = []
    for field in np.unique(numbers):
        rows = np.flatnonzero((numbers == field) & varies)
        if len(rows) <= _LEAST_NEIGHBOURS:
            continue
        stuck = np.flatnonzero((numbers == field) & is_stuck)
        if len(stuck) == 1:
            found.append(f"{gauge_name(sites, int(stuck[0]))} (its readings never change)")
        elif len(stuck):
            # As one entry, dry streams do not crowd the other reasons out of the note.
            found.append(f"{_listed([gauge_name(sites, row) for row in stuck.tolist()])} (their readings never change)")
        near = rows[KDTree(points[rows]).query(points[rows], min(_NEIGHBOURS + 1, len(rows)))[1][:, 1:]]
        offsets = (level[rows] - np.median(level[near], 1)) / np.median(variation[near], 1)
        share = 0.5
        towers = np.zeros(len(rows), bool)
        if _span_decades(level[rows]):
            offsets = np.log2(level[rows] / np.median(level[near], 1))
            share = _USUAL_SHARE
            # However wide the spread, a station that is a decade above all the others is out of line.
            towers = level[rows] > _DECADES * np.sort(level[rows])[-2]
        ratios = np.log2(variation[rows] / np.median(variation[near], 1))
        likeness = np.max([_correlations(courses[rows], courses[column]) for column in near.T], 0)
        # Each must also be large in itself: by a whole deviation, by a factor of two, or by half of a full correlation.
        reasons = {
            "level": (_far_out(offsets, share) & (np.abs(offsets) > 1)) | towers,
            "variation": _far_out(ratios, share) & (np.abs(ratios) > 1),
            "ups and downs": _far_out(likeness) & (likeness < np.median(likeness) - 0.5),
        }
        for position in np.flatnonzero(np.any(list(reasons.values()), 0)):
            why = " and ".join(name for name, flagged in reasons.items() if flagged[position])
            found.append(f"{gauge_name(sites, rows[position])} (its {why})")
    return found


def _correlations(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Of each pair of standardised rows, over the steps that both have; 1 where they have none."""
    products = left * right
    shared = np.isfinite(products).sum(1)
    return np.where(shared > 0, np.nansum(products, 1) / np.maximum(shared, 1), 1)


def _span_decades(levels: np.ndarray) -> bool:
    """Whether the levels are positive, and so far apart that only their ratios can be compared."""
    # Rounding inwards keeps one odd station in a small network from deciding this.
    low = np.quantile(levels, 0.1, method="higher")
    high = np.quantile(levels, 0.9, method="lower")
    return bool(levels.min() > 0 and high > _DECADES * low)


def _far_out(figures: np.ndarray, share: float = 0.5) -> np.ndarray:
    """Which are far from the median, by a deviation that is estimated from the nearest `share` of them."""
    distances = np.abs(figures - np.median(figures))
    deviation = np.quantile(distances, share) / NormalDist().inv_cdf((1 + share) / 2)
    return distances > _FAR_OUT * deviation


def _listed(names: list[str]) -> str:
    rest = f", and {len(names) - _NAMED:,} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + rest
