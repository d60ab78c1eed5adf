"""An OpenFOAM function object that samples the fields at a design's sensors."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sensorplace.core.design import Design
from sensorplace.core.support.checks import to_numpy
from sensorplace.errors import SensorPlaceError
from sensorplace.io.source import Source
from sensorplace.io.tables.labels import sensor_names
from sensorplace.io.writers.vtk_xml import in_space

# The share of the way from a corner to its cell's centre: well above float32's round-off, and far below a cell.
_NUDGE = 0.01

_TEMPLATE = """\
// Sensors chosen by sensorplace. Copy this file to system/, and add the line
//     #includeFunc probes
// at the end of `functions` in system/controlDict, after any function that creates a sampled field.
probes
{{
    type                {kind};
    libs                ("libsampling.so");
    writeControl        timeStep;
    writeInterval       1;
    {sampling}
    fields              ({fields});
    probeLocations
    (
{locations}    );
}}
"""


def write_probes(design: Design, path: Path, fields: str | Sequence[str] | None = None) -> None:
    """Probes at `design.sensors`: the existing sensors, then the new. They sample `fields`, or every field."""
    sites, sensors, source = design.sites, design.sensors, design.sites.source
    points = in_space(to_numpy(sites.take(sites.points, sensors)))
    at_corners = source is not None and source.mesh is not None and source.association == "point"
    if at_corners:
        # The solver looks for the cell around each probe, and may find none for a point on the boundary.
        for point, site in zip(points, sites.take(sites.ids, sensors).tolist(), strict=True):
            for cell in source.mesh.point_cell_ids(int(np.argmax(source.ids == site)))[:1]:
                point += _NUDGE * (source.mesh.get_cell(cell).points.mean(0) - point)
    names = (re.sub(r"[^\w .-]", "_", name, flags=re.ASCII) for name in sensor_names(sites, sensors.tolist()))
    lines = (f"        ({x!r} {y!r} {z!r}) // {name}\n" for (x, y, z), name in zip(points.tolist(), names, strict=True))
    words = map(_word, dict.fromkeys([fields] if isinstance(fields, str) else fields)) if fields else ['".*"']
    kind, sampling = "probes", f"interpolationScheme {'cellPoint' if at_corners else 'cell'};"
    if not at_corners and _on_patches(source):
        # A plain probe would read the cell beside the wall, where a shear stress or a heat flux is zero.
        kind, sampling = "patchProbes", 'patches             (".*");'
    text = _TEMPLATE.format(kind=kind, sampling=sampling, fields=" ".join(words), locations="".join(lines))
    path.write_text(text, "ascii")


def _on_patches(source: Source | None) -> bool:
    """Whether the sites are on the boundary of a volume: their mesh is a surface, and so are the source's patches."""
    if source is None or source.mesh is None or source.mesh.GetMaxSpatialDimension() != 2:
        return False
    return any(patch.n_faces for patch in source.patches.values())


def _word(field: str) -> str:
    """The field's name as a word, or as a pattern that matches it alone."""
    if re.fullmatch(r"[A-Za-z_][\w.]*", field, re.ASCII):
        return field
    if re.fullmatch(r"[\w.:,()+*|-]+", field, re.ASCII):
        return '"{}"'.format(re.sub(r"[.()+*|]", r"[\g<0>]", field))
    raise SensorPlaceError(f"{field!r} cannot be the name of an OpenFOAM field. Give the solver's name for it.")
