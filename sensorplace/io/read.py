"""Snapshots from whatever a solver or a logger left on disk."""

from collections.abc import Sequence
from typing import Any

import torch

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.memory import allocate
from sensorplace.io import tables
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, choose_blocks
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.series import Wanted
from sensorplace.io.meshes.sites import make_sites
from sensorplace.io.meshes.step import Step
from sensorplace.io.options import Options
from sensorplace.io.source import set_up
from sensorplace.io.tables.options import Columns, Marks, Period
from sensorplace.io.whole import is_converted, require_room, stored_sites

__all__ = ["Options", "read", "read_sites"]


def read(
    source: Any,
    *,
    field: str | Sequence[str] | None = None,
    association: str | None = None,
    component: int | str | None = None,
    patch: str | Sequence[str] | None = None,
    data: str | Sequence[str] = (),
    up: str | None = None,
    sites: Any = None,
    time_range: tuple[Any, Any] | None = None,
    stride: int = 1,
    pool: bool | None = None,
    last: bool = False,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    columns: Columns | None = None,
    missing: Marks | None = None,
    resample: Period | None = None,
    level: float | None = None,
) -> Snapshots:
    """Read a field's snapshots from meshes or tables. Meshes are read one step at a time.

    Args:
        source: a path, a pattern, a folder, a PyVista mesh, a DataFrame, a DataArray or Dataset, or a list of them.
        field: an array's name, which a file with only one does not need. A list gives a row for each site and field.
        association: "cell" or "point". By default cells, where a field has both.
        component: a vector's component, by number or as "x", "y" or "z"; or "all" for a row each, labelled "U.x" and
            so on. By default the magnitude.
        patch: boundary patches or regions to take as the sites, by name or by pattern, such as "wall*".
        data: other arrays to keep in `Sites.data`, from the first step.
        up: which way is up: "x", "y", "z", "-z" and so on. By default, against the case's gravity.
        sites: for tables of readings, the stations' places: a table's path, a DataFrame, `Sites` or points.
        time_range: the first and last time to keep. Either may be None, or for a table with dates an ISO date.
        stride: keep every so many steps of those.
        pool: whether each item of the list, or each file of the pattern or folder, is a run of its own. By default
            those are that hold a series: cases, index files and the like.
        last: keep only the last step of each run.
        encoding, separator, decimal, date_format: how a table was saved, where the file leaves it in doubt.
        columns: the heading for any role that was mistaken or missed, as in {"time": ["Day", "Hr"], "station": "Mast"}.
            None says that no column has the role. `describe` shows the roles that were chosen.
        missing: the marks for no data, in place of the usual ones such as −999; () for none. "HEADING=CELL" makes gaps
            of the rows that have that cell.
        resample: take means over this period, such as "15min", "1h", "1d" or "month", or in the times' own unit.
        level: of NetCDF or xarray with an axis of heights, read only the level nearest to this.

    Example:
        >>> np.savez("run.npz", points=np.eye(3), times=[0.5, 1.0], T=np.arange(6.0).reshape(2, 3))
        >>> sp.read("run.npz", field="T", time_range=(1, None)).values.tolist()
        [[3.0, 4.0, 5.0]]
    """
    options = Options(**{name: value for name, value in locals().items() if name != "source"})
    series = options.open(source)
    if isinstance(series, Snapshots):
        return series
    require_room(series.shape, series.dtype)
    values = allocate(series.shape, getattr(torch, series.dtype.name), torch.device("cpu")).numpy()
    times, runs = series.fill(values)
    return Snapshots(values[: len(times)], series.sites, times=times, runs=runs, name=series.name, notes=series.notes)


def read_sites(
    source: Any,
    *,
    association: str | None = None,
    patch: str | Sequence[str] | None = None,
    data: str | Sequence[str] = (),
    up: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
    missing: Marks | None = None,
) -> Sites:
    """The sites of a mesh's first step or of a table of places, with no field. The options are those of `read`.

    By default a mesh's sites are where `data` lies or, without it, where its fields do; or else its points.
    """
    options = Options(pool=False, **{name: value for name, value in locals().items() if name != "source"})
    found = options.find(source)
    if found.meshes:
        sites = _mesh_sites(found.meshes[0][0], options.wanted)
    elif is_converted(found.whole[0][0]):
        sites = stored_sites(found.whole[0][0])
    else:
        sites = tables.read_site_table(found.whole[0][0], options=options.table)
    set_up(sites, up)
    return sites


def _mesh_sites(step: Step, wanted: Wanted) -> Sites:
    loaded = load(step, wanted.request(wanted.data or None))
    with blaming(step.where):
        blocks = choose_blocks(loaded, wanted.patches, step.where)
        keys = fields.available(blocks)
        if wanted.data:
            kinds = [kind for kind, name in keys if name in wanted.data]
        else:
            kinds = [kind for kind, name in keys if not fields.is_incidental(name)]
        domain = Domain(blocks, wanted.association or ("cell" if "cell" in kinds else "point"), step.where)
        return make_sites(domain, step, loaded, blocks, wanted.data)
