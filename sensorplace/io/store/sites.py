"""Sites, and the mesh behind them, in an HDF5 group. Converted series and model files both keep them this way."""

import json
from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
import pyvista as pv

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.io.meshes.grids import appended, from_arrays, to_arrays
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.hdf import written
from sensorplace.io.meshes.patches import as_surface
from sensorplace.io.source import Source

EVERY_SITE = slice(None)


def store_sites(group: h5py.Group, sites: Sites) -> None:
    """Fill an empty group. The names of the files that were read are not kept."""
    group["points"], group["weights"], group["ids"] = map(to_numpy, (sites.points, sites.weights, sites.ids))
    # Users' names may hold anything, slashes included, so they go in JSON and the datasets are numbered.
    group["labels"] = json.dumps({"data": list(sites.data), "fields": sites.field_names})
    for number, column in enumerate(sites.data.values()):
        group[f"data/{number}"] = to_numpy(column)
    if sites.fields:
        group["fields"] = to_numpy(sites.field_numbers).astype(np.int32)
    if sites.names:
        group.create_dataset("names", data=[json.dumps(name) for name in sites.names], dtype=h5py.string_dtype())
    if sites.source is not None:
        _store_source(group.create_group("source"), sites.source)


def load_sites(group: h5py.Group, span: slice = EVERY_SITE, *, source: bool = True) -> Sites:
    """The sites that `store_sites` kept, or a span of them. Without `source`, no mesh is read."""
    with blaming(group.file.filename):
        labels = json.loads(group["labels"][()])
        sites = Sites(
            written(group["points"])[span],
            weights=written(group["weights"])[span],
            ids=written(group["ids"])[span],
            fields=[labels["fields"][i] for i in written(group["fields"])[span].tolist()] if labels["fields"] else None,
            names=list(map(json.loads, written(group["names"])[span])) if "names" in group else None,
            data={name: written(group[f"data/{number}"])[span] for number, name in enumerate(labels["data"])},
        )
    sites.source = load_source(group) if source else None
    return sites


def load_source(group: h5py.Group, *, mesh: bool = True) -> Source:
    """What lay behind the sites in a group. Its only file is the group's own."""
    files = (Path(group.file.filename).absolute(),)
    if "source" not in group:
        return Source(files=files)
    with blaming(files[0]):
        held = group["source"]
        labels = json.loads(held["labels"][()])
        return Source(
            files=files,
            mesh=_load_grid(held["mesh"]) if mesh and "mesh" in held else None,
            association=labels["association"],
            ids=written(held["ids"])[...] if mesh and "ids" in held else None,
            patches={name: as_surface(_load_grid(held[f"patches/{i}"])) for i, name in enumerate(labels["patches"])},
            crs=labels["crs"],
        )


def _store_source(group: h5py.Group, source: Source) -> None:
    group["labels"] = json.dumps({"association": source.association, "crs": source.crs, "patches": [*source.patches]})
    if source.mesh is not None:
        _store_arrays(group.create_group("mesh"), to_arrays(source.mesh))
    if source.ids is not None:
        group["ids"] = source.ids
    for number, patch in enumerate(source.patches.values()):
        _store_arrays(group.create_group(f"patches/{number}"), to_arrays(appended([patch])))


def _store_arrays(group: h5py.Group, arrays: Mapping[str, np.ndarray]) -> None:
    for name, array in arrays.items():
        group[name] = array


def _load_grid(group: h5py.Group) -> pv.UnstructuredGrid:
    return from_arrays({name: written(dataset)[...] for name, dataset in group.items()})
