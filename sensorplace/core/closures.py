"""Which stations of a monitoring record have stopped reporting."""

import torch
from torch import Tensor

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import spans

# A shorter silence than this share of the record, or this many times, is an outage or a late delivery.
_OUTAGE_SHARE = 0.05
_OUTAGE_TIMES = 3
# A station that has come back from this many silences as long, such as winters, is expected back again.
_HABIT = 2
# A field's record ends when this share of its stations have fallen silent, so that a straggler closes no others.
_ENDED = 0.9


def closed_sites(snapshots: Snapshots) -> Tensor:
    """(n,) whether each site once had readings, and has had none for long before the record's end.

    A site with no readings at all has no gauge yet, and is not closed. Only the sites that lack the last
    snapshot are read, so a series with no gaps costs O(n).
    """
    sites = snapshots.sites
    times, ranks = snapshots.times.unique(return_inverse=True)
    final = int(ranks.argmax())
    silent = snapshots.table[final : final + 1, :][0].isnan().nonzero()[:, 0]

    last = torch.full_like(sites.ids, len(times) - 1)
    usual_gap = torch.zeros_like(last)
    for span in spans(len(silent), len(snapshots), silent.device):
        rows = silent[span]
        present = ~snapshots.table[:, rows].isnan()
        # Pooled runs share their times, and a reading in any of them counts.
        read = ranks.new_zeros(len(times), len(rows)).index_add_(0, ranks, present.long()) > 0
        last[rows], usual_gap[rows] = _last_reading_and_usual_gap(read)

    silence = _ends(sites.join(last), sites.join(sites.field_numbers))[sites.field_numbers] - last
    outage = max(_OUTAGE_SHARE * len(times), _OUTAGE_TIMES)
    return (last >= 0) & (silence > outage) & (silence > usual_gap)


def _last_reading_and_usual_gap(read: Tensor) -> tuple[Tensor, Tensor]:
    """From a (t, b) mask: the last time with a reading, or −1; and the longest silence that was a habit."""
    times = torch.arange(len(read), device=read.device)[:, None]
    latest = times.where(read, -1).cummax(0).values
    ended = read[1:] & (latest[:-1] >= 0)
    gaps = (times[:-1] - latest[:-1]).where(ended, 0)
    padded = torch.cat([gaps, gaps.new_zeros(_HABIT, gaps.shape[1])])
    return latest[-1], padded.topk(_HABIT, dim=0).values[-1]


def _ends(last: Tensor, fields: Tensor) -> Tensor:
    """(f,) the time at which each field's record ends, from every site's last reading."""
    ends = last.new_zeros(int(fields.max()) + 1)
    for field in range(len(ends)):
        ours = last[(fields == field) & (last >= 0)].sort().values
        if len(ours):
            ends[field] = ours[int(_ENDED * len(ours))]
    return ends
