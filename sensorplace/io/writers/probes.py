"""OpenFOAM function objects that sample the fields at a design's sensors."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.io.source import OUR_PROBES, Source
from sensorplace.io.tables.labels import sensor_names
from sensorplace.io.writers.vtk_xml import in_space

# The share of the way from a corner to its cell's centre: well above float32's round-off, and far below a cell.
_NUDGE = 0.01

_HEAD = """\
{mark} Copy this file to system/{name}, and add the line
//     {directive}
// at the end of `functions` in system/controlDict, after any function that creates a sampled field.
"""
_FUNCTION = """\
{name}
{{
{settings}    probeLocations
    (
{locations}    );
}}
"""


def write_probes(design: Design, path: Path, fields: str | Sequence[str] | None = None) -> None:
    """A probe at each place of `design.sensors`: the existing, then the new. They sample `fields`, or every field.

    A case of several regions gets a function for each region that has sensors.
    """
    sites = design.sites
    source = sites.source or Source()
    points = in_space(to_numpy(sites.take(sites.points, design.sensors))).tolist()
    ids = sites.take(sites.ids, design.sensors).tolist()
    names = sensor_names(sites, design.sensors.tolist())
    lines: dict[str, dict[tuple[float, ...], str]] = {} if points else {"": {}}
    for point, site, name in zip(points, ids, names, strict=True):
        x, y, z = _inside(source, np.array(point), site).tolist()
        plain = re.sub(r"[^\w .-]", "_", name, flags=re.ASCII)
        region = lines.setdefault(_region(source, point, site), {})
        region.setdefault(tuple(point), f"        ({x!r} {y!r} {z!r}) // {plain}\n")
    name = source.probes_name
    directive = f'#include "{name}"' if source.regions else f"#includeFunc {name}"
    text = _HEAD.format(mark=OUR_PROBES, name=name, directive=directive)
    for region_name, locations in lines.items():
        settings = _settings(source, fields, region_name)
        text += _FUNCTION.format(
            name=f"{name}_{region_name}" if region_name else name,
            settings="".join(f"    {key:19} {value};\n" for key, value in settings.items()),
            locations="".join(locations.values()),
        )
    path.write_text(text, "utf-8")
    if name != "probes":
        warn(
            f"The case already has a function or a file called probes, so the sensors' is called {name}. "
            f"Copy the file probes to system/{name}, and add the line {directive}."
        )


def _settings(source: Source, fields: str | Sequence[str] | None, region: str) -> dict[str, str]:
    settings = {"type": "probes", "libs": '("libsampling.so")', "writeControl": "timeStep", "writeInterval": "1"}
    if region:
        settings["region"] = region
    if _at_corners(source):
        settings["interpolationScheme"] = "cellPoint"
    elif _on_patches(source):
        # A plain probe would read the cell beside the wall, where a shear stress or a heat flux is zero.
        settings |= {"type": "patchProbes", "patches": '(".*")'}
    else:
        settings["interpolationScheme"] = "cell"
    listed = [fields] if isinstance(fields, str) else fields or []
    words = " ".join(map(_word, dict.fromkeys(listed))) or '".*"'
    return settings | {"fields": f"({words})"}


def _inside(source: Source, point: np.ndarray, site: int) -> np.ndarray:
    """The solver looks for the cell around each probe, and may find none for a corner on the boundary."""
    if source.mesh is None or not _at_corners(source) or site < 0:
        return point
    for cell in source.mesh.point_cell_ids(int(np.argmax(source.ids == site)))[:1]:
        return point + _NUDGE * (source.mesh.get_cell(cell).points.mean(0) - point)
    return point


def _region(source: Source, point: list[float], site: int) -> str:
    if not source.regions:
        return ""
    if site < 0 and source.mesh is not None and source.ids is not None:
        # A sensor between the sites.
        closest: Any = source.mesh.find_closest_point if _at_corners(source) else source.mesh.find_closest_cell
        site = int(source.ids[closest(point)])
    number = np.searchsorted(list(source.regions.values()), max(site, 0), "right") - 1
    return list(source.regions)[number]


def _at_corners(source: Source) -> bool:
    return source.mesh is not None and source.association == "point"


def _on_patches(source: Source) -> bool:
    """Whether the sites are on the boundary of a volume: their mesh is a surface, and so are the source's patches."""
    if source.mesh is None or source.mesh.GetMaxSpatialDimension() != 2:
        return False
    return any(patch.n_faces for patch in source.patches.values())


def _word(field: str) -> str:
    """The field's name as a word, or as a pattern that matches it alone."""
    if re.fullmatch(r"[A-Za-z_][\w.]*", field, re.ASCII):
        return field
    if re.fullmatch(r"[\w.:,()+*|-]+", field, re.ASCII):
        return '"{}"'.format(re.sub(r"[.()+*|]", r"[\g<0>]", field))
    raise SensorPlaceError(f"{field!r} cannot be the name of an OpenFOAM field. Give the solver's name for it.")
