"""Sites, and the mesh behind them, in an HDF5 group. Converted series and model files both keep them this way.

Users' names may hold anything, slashes included, so they go in JSON and the datasets are numbered. Torch is imported
only for sites, and VTK only for a mesh.
"""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.hdf import written
from sensorplace.io.source import Source

if TYPE_CHECKING:
    import pyvista as pv

    from sensorplace.core.sites import Sites

EVERY_SITE = slice(None)


def store_sites(group: h5py.Group, sites: "Sites") -> None:
    """Fill an empty group. The names of the files that were read are not kept."""
    from sensorplace.core.support.checks import to_numpy

    group["points"] = to_numpy(sites.points)
    group["weights"] = to_numpy(sites.weights)
    group["ids"] = to_numpy(sites.ids)
    group["labels"] = json.dumps({"data": list(sites.data), "fields": sites.field_names})
    for number, column in enumerate(sites.data.values()):
        group[f"data/{number}"] = to_numpy(column)
    if sites.fields:
        group["fields"] = to_numpy(sites.field_numbers).astype(np.int32)
    if sites.names:
        group.create_dataset("names", data=[json.dumps(name) for name in sites.names], dtype=h5py.string_dtype())
    if sites.source is not None:
        _store_source(group.create_group("source"), sites.source)


def load_sites(group: h5py.Group, span: slice = EVERY_SITE, *, source: bool = True) -> "Sites":
    """The sites that `store_sites` kept, or a span of them. Without `source`, no mesh is read."""
    from sensorplace.core.sites import Sites

    def column(name: str) -> np.ndarray:
        return written(group[name])[span]

    with blaming(group.file.filename):
        labels = json.loads(group["labels"][()])
        fields = names = None
        if labels["fields"]:
            fields = [labels["fields"][number] for number in column("fields").tolist()]
        if "names" in group:
            names = [json.loads(name) for name in column("names")]
        data = {name: column(f"data/{number}") for number, name in enumerate(labels["data"])}
        points = column("points")
        sites = Sites(points, weights=column("weights"), ids=column("ids"), fields=fields, names=names, data=data)
    if source:
        sites.source = load_source(group)
    return sites


def _store_source(group: h5py.Group, source: Source) -> None:
    labels = {
        "association": source.association,
        "crs": source.crs,
        "patches": list(source.patches),
        "up": source.up,
        "regions": dict(source.regions),
        "probes_name": source.probes_name,
        "units": dict(source.units),
        "grid": source.grid,
    }
    group["labels"] = json.dumps(labels, default=_plain)
    if source.ids is not None:
        group["ids"] = source.ids
    if source.swept is not None:
        group["swept"] = source.swept
    if source.mesh is not None or source.patches:
        _store_meshes(group, source)


def load_source(group: h5py.Group, *, mesh: bool = True) -> Source:
    """What lay behind the sites in a group. Its only file is the group's own."""
    path = Path(group.file.filename).absolute()
    if "source" not in group:
        return Source(files=(path,))
    with blaming(path):
        held = group["source"]
        labels = json.loads(held["labels"][()])
        return Source(
            files=(path,),
            mesh=_load_grid(held["mesh"]) if mesh and "mesh" in held else None,
            association=labels["association"],
            ids=_optional(held, "ids") if mesh else None,
            patches={name: _load_patch(held[f"patches/{number}"]) for number, name in enumerate(labels["patches"])},
            crs=labels["crs"],
            # The first version of each format lacks the rest.
            up=labels.get("up"),
            swept=_optional(held, "swept"),
            regions=labels.get("regions", {}),
            probes_name=labels.get("probes_name", "probes"),
            units=labels.get("units", {}),
            grid=labels.get("grid"),
        )


def _plain(value: Any) -> Any:
    """A mapping, or one of NumPy's numbers or arrays, as JSON can hold it."""
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else dict(value)


def _optional(group: h5py.Group, name: str) -> np.ndarray | None:
    return written(group[name])[...] if name in group else None


def _store_meshes(group: h5py.Group, source: Source) -> None:
    from sensorplace.io.meshes.grids import appended, to_arrays

    grids = {f"patches/{number}": appended([patch]) for number, patch in enumerate(source.patches.values())}
    if source.mesh is not None:
        grids["mesh"] = source.mesh
    for place, grid in grids.items():
        for name, array in to_arrays(grid).items():
            group[f"{place}/{name}"] = array


def _load_grid(group: h5py.Group) -> "pv.UnstructuredGrid":
    from sensorplace.io.meshes.grids import from_arrays

    return from_arrays({name: written(dataset)[...] for name, dataset in group.items()})


def _load_patch(group: h5py.Group) -> "pv.PolyData":
    from sensorplace.io.meshes.patches import as_surface

    return as_surface(_load_grid(group))
