"""Boolean masks over the sites, to combine with &, | and ~.

Give one to `Snapshots.select` to narrow the domain, or to `place(candidates=...)` to narrow only where sensors may go.
"""

from sensorplace.core.masks import above_threshold, box, heights, holding_share, swept, where
from sensorplace.core.nearest import nearest
from sensorplace.io.surfaces import inside, near

__all__ = ["above_threshold", "box", "heights", "holding_share", "inside", "near", "nearest", "swept", "where"]
