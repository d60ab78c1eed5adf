"""The places that a body passes between two steps, on meshes whose motion is known."""

import numpy as np
import pytest
import pyvista as pv
from mesh_samples import filled

import sensorplace as sp

pytestmark = pytest.mark.filterwarnings("ignore::sensorplace.SensorPlaceWarning")


def channel(layers):
    """Unit cells, 14 long and 5 high, less a body that fills x from 2 to 3 and y from 1 to 3."""
    mesh = pv.ImageData(dimensions=(15, 6, layers + 1)).cast_to_unstructured_grid()
    x, y, _ = mesh.cell_centers().points.T
    return mesh.extract_cells((np.abs(x - 2.5) > 0.5) | (np.abs(y - 2) > 1))


def pushed(mesh, travel):
    """The same cells, with the body further along. The channel's ends stay where they are."""
    moved = mesh.copy()
    moved.points[:, 0] = np.interp(mesh.points[:, 0], [0, 2, 3, 14], [0, 2 + travel, 3 + travel, 14])
    return moved


def swept(steps, association="cell", **options):
    sites = sp.read([filled(step, 0, association) for step in steps], field="T", **options).sites
    return sp.regions.swept(sites).numpy(), sites.points.numpy()


@pytest.mark.parametrize("layers", [0, 1, 3])
def test_a_body_sweeps_its_whole_way_between_two_steps(layers):
    mesh = channel(layers)
    found, points = swept([mesh, pushed(mesh, 6)])
    x, y, _ = points.T
    assert np.array_equal(found, (x > 3) & (x < 9) & (y > 1) & (y < 3))


@pytest.mark.parametrize("layers", [0, 2])
def test_the_points_of_a_wall_that_slides_or_draws_back_are_not_swept(layers):
    mesh = channel(layers)
    found, points = swept([mesh, pushed(mesh, 6)], "point")
    x, y, _ = points.T
    assert found[(x > 3) & (x < 9) & (y == 2)].all()
    assert not found[(x <= 2) | (x > 9) | (y < 1) | (y > 3)].any()


def test_a_body_does_not_travel_from_one_run_to_the_next():
    mesh = channel(1)
    found, points = swept([mesh, pushed(mesh, 6)], pool=True)
    x, y, _ = points.T
    assert np.array_equal(found, (x == 8.5) & (y > 1) & (y < 3))


@pytest.mark.parametrize("layers", [0, 1])
def test_a_seam_between_two_pieces_is_no_wall(layers):
    mesh = pv.ImageData(dimensions=(15, 6, layers + 1)).cast_to_unstructured_grid()
    left = mesh.cell_centers().points[:, 0] < 3
    pieces = mesh.extract_cells(left).merge(mesh.extract_cells(~left), merge_points=False)
    assert not swept([pieces, pushed(pieces, 6)])[0].any()


def test_a_drum_that_turns_far_between_steps_sweeps_nothing():
    ring = pv.CylinderStructured(radius=[1, 2, 3, 4], direction=(0, 0, 1), theta_resolution=37, z_resolution=2)
    assert not swept([ring, ring.rotate_z(125)])[0].any()
