"""When each site would raise the alarm in each run."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, per_site
from sensorplace.core.support.memory import spans


@dataclass(frozen=True, eq=False)
class Alarms:
    """The m pairs of a run and a site at which the level is ever reached. Most pairs are not among them.

    Attributes:
        labels: (r,) the runs' own numbers, in increasing order.
        lengths: (r,) the time from each run's first snapshot to its last.
        runs: (m,) each pair's run, from 0 to r − 1.
        sites: (m,) its site.
        delays: (m,) the time from the run's first snapshot to the first at which the site reads the level or more.
        peak: the highest reading of all.
    """

    labels: Tensor
    lengths: Tensor
    runs: Tensor
    sites: Tensor
    delays: Tensor
    peak: float

    @classmethod
    def of(cls, snapshots: Snapshots, level: ArrayLike) -> "Alarms":
        """From one pass over the snapshots, in any order. A missing value raises no alarm."""
        times = snapshots.times
        levels = per_site(level, len(snapshots.sites), "The alarm level", times.device, signed=True)
        labels, run = runs_of(snapshots).unique(return_inverse=True)
        starts = times.new_zeros(len(labels)).scatter_reduce_(0, run, times, "amin", include_self=False)
        elapsed = times - starts[run]
        lengths = torch.zeros_like(starts).scatter_reduce_(0, run, elapsed, "amax")
        pairs = []
        peak = -math.inf
        for span in spans(len(snapshots.sites), len(snapshots), times.device):
            values = snapshots.table[:, span]
            peak = max(peak, float(values.nan_to_num(-math.inf).max()))
            # In the values' own precision, so that a reading of exactly the level reaches it.
            steps, columns = (values >= levels[span].to(values.dtype)).nonzero().T
            first = times.new_full((len(labels) * values.shape[1],), math.inf)
            first.scatter_reduce_(0, run[steps] * values.shape[1] + columns, elapsed[steps], "amin")
            first = first.view(len(labels), -1)
            runs, columns = first.isfinite().nonzero().T
            pairs.append((runs, columns + span.start, first[runs, columns]))
        runs, sites, delays = map(torch.cat, zip(*pairs, strict=True))
        return cls(labels, lengths, runs, sites, delays, peak)

    def first(self, sensors: Tensor) -> Tensor:
        """(r,) the time to each run's first alarm at any of the sensors; infinite if there is none."""
        heard = torch.isin(self.sites, sensors)
        never = torch.full_like(self.lengths, math.inf)
        return never.scatter_reduce_(0, self.runs[heard], self.delays[heard], "amin")


def runs_of(snapshots: Snapshots) -> Tensor:
    """(t,) each snapshot's run. Those that were not pooled are all of one."""
    if snapshots.runs is None:
        return torch.zeros_like(snapshots.times, dtype=torch.long)
    return snapshots.runs
