"""The field and its sensors in three dimensions, with PyVista."""

from typing import Any

import numpy as np
import pyvista as pv

from sensorplace.report.colours import BLANK, INK, SENSOR, SOLID
from sensorplace.report.maps.cameras import AXES, Camera
from sensorplace.report.maps.draw import MOST_NUMBERED
from sensorplace.report.marks import Marks
from sensorplace.report.scales import Scale


def add_scene(plotter: Any, camera: Camera, values: np.ndarray, scale: Scale, marks: Marks, label: str) -> pv.Plotter:
    """Add (n,) values and the sensors to a plotter. A volume is a faint shell around a level slice."""
    plotter = plotter or pv.Plotter()
    shown = _with_values(camera, scale.showable(values), label)
    view = camera.views()[0]
    is_volume = camera.mesh is not None and camera.mesh.GetMaxSpatialDimension() == 3
    if is_volume and view.title and view.level is not None:
        plotter.add_mesh(shown.extract_surface(algorithm="dataset_surface"), color=SOLID, opacity=0.2)
        origin = list(shown.center)
        # A plane that lies exactly in a wall would cut nothing.
        origin[camera.up_axis] = view.level + 1e-6 * (origin[camera.up_axis] - view.level)
        shown = shown.slice(AXES[camera.up_axis], origin=origin)
    plotter.add_mesh(
        shown,
        scalars=label,
        cmap=scale.colours,
        clim=(scale.low, scale.high),
        log_scale=scale.log,
        nan_color=BLANK,
        point_size=9,
        line_width=4,
        lighting=False,
    )
    _add_sensors(plotter, camera.points, marks.among(camera.field_rows))
    if np.ptp(camera.points[:, 2]):
        plotter.set_viewup(camera.up, render=False)
    else:
        plotter.view_xy(render=False)
    return plotter


def _with_values(camera: Camera, values: np.ndarray, label: str) -> Any:
    """The mesh, or the sites as points, with the values as its array `label`."""
    if camera.mesh is None:
        points = pv.PolyData(camera.points[camera.rows])
        points[label] = values[camera.rows]
        return points
    mesh = camera.mesh.copy(deep=False)
    arrays = mesh.cell_data if camera.sites.source.association == "cell" else mesh.point_data
    arrays[label] = np.append(values, np.nan)[camera.mesh_rows]
    return mesh


def _add_sensors(plotter: Any, points: np.ndarray, marks: Marks) -> None:
    for rows, colour in (marks.new, SENSOR), (marks.existing, INK):
        if len(rows):
            plotter.add_points(points[rows], color=colour, point_size=14, render_points_as_spheres=True)
    if len(marks.new):
        plotter.add_point_labels(
            points[marks.new[:MOST_NUMBERED]],
            [str(rank) for rank in marks.ranks[:MOST_NUMBERED]],
            show_points=False,
            always_visible=True,
            font_size=13,
            shape_color="white",
            text_color=INK,
        )
