"""What lies behind a set of sites, which `Sites.source` carries from the readers to the writers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

if TYPE_CHECKING:
    import pyvista as pv


@dataclass(frozen=True, eq=False, kw_only=True)
class Source:
    """Where sites came from.

    Attributes:
        files: the files that were read, which no writer may replace.
        mesh: the domain's geometry, in float64 and with no arrays. None for a table.
        association: whether the sites are the mesh's points or its cells.
        ids: for each point or cell of `mesh`, the `Sites.ids` of the site that stands for it, or −1 for none.
            Coincident points share one site, so an id may repeat.
        patches: the named boundary surfaces, where the format has them.
        crs: the PROJ definition of the metres in `Sites.points`, where the source gave longitudes and
            latitudes. Those are then in `Sites.data`, as "longitude" and "latitude".
    """

    files: tuple[Path, ...] = ()
    mesh: "pv.UnstructuredGrid | None" = None
    association: Literal["point", "cell"] = "point"
    ids: np.ndarray | None = None
    patches: "Mapping[str, pv.PolyData]" = field(default_factory=dict)
    crs: str | None = None

    def in_metres(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """(n, 2) places in degrees, on the map that `crs` defines."""
        from pyproj import Proj

        return np.stack(Proj(self.crs)(longitude.tolist(), latitude.tolist()), 1)


def files_behind(*holders: Any) -> list[Path]:
    """The files that were read for some `Sites`, or for the sites of anything that has them. None is skipped."""
    sources = (getattr(holder, "sites", holder).source for holder in holders if holder is not None)
    return [path for source in sources if source for path in source.files]
