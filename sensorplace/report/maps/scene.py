"""The field and its sensors in three dimensions, with PyVista."""

from typing import Any

import numpy as np
import pyvista as pv

from sensorplace.report.colours import BLANK, INK, SENSOR, SOLID, Scale
from sensorplace.report.maps.cameras import Atlas
from sensorplace.report.maps.draw import MOST_NUMBERED, Marks


def add_scene(plotter: Any, atlas: Atlas, values: np.ndarray, marks: Marks, label: str) -> pv.Plotter:
    """Add (n,) values and the sensors to a plotter. A volume is a faint shell around a level slice."""
    plotter, view = plotter or pv.Plotter(), atlas.views()[0]
    scale, marks = Scale.of(values[atlas.rows]), marks.among(atlas.rows)
    values, solid = scale.showable(values), atlas.mesh is not None and atlas.mesh.GetMaxSpatialDimension() == 3
    if atlas.mesh is None:
        shown = pv.PolyData(atlas.points[atlas.rows])
        shown[label] = values[atlas.rows]
    else:
        shown = atlas.mesh.copy(deep=False)
        arrays = shown.cell_data if atlas.sites.source.association == "cell" else shown.point_data
        arrays[label] = np.append(values, np.nan)[atlas.mesh_rows]
    if solid and view.title and view.level is not None:
        plotter.add_mesh(shown.extract_surface(algorithm="dataset_surface"), color=SOLID, opacity=0.2)
        # A plane that lies exactly in a wall would cut nothing.
        shown = shown.slice("z", origin=(0, 0, view.level + 1e-6 * (shown.center[2] - view.level)))
    colours = {"cmap": scale.colours, "clim": (scale.low, scale.high), "log_scale": scale.log, "nan_color": BLANK}
    plotter.add_mesh(shown, scalars=label, point_size=9, line_width=4, lighting=False, **colours)
    for rows, colour in (marks.new, SENSOR), (marks.existing, INK):
        if len(rows):
            plotter.add_points(atlas.points[rows], color=colour, point_size=14, render_points_as_spheres=True)
    if len(numbered := marks.new[:MOST_NUMBERED]):
        numbers, look = list(map(str, marks.ranks[:MOST_NUMBERED])), {"shape_color": "white", "text_color": INK}
        plotter.add_point_labels(
            atlas.points[numbered], numbers, show_points=False, always_visible=True, font_size=13, **look
        )
    if not np.ptp(atlas.points[:, 2]):
        plotter.view_xy(render=False)
    return plotter
