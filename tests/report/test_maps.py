"""What a map shows is checked against fields whose value is known everywhere."""

import itertools

import numpy as np
import pytest
import pyvista as pv
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text

import sensorplace as sp
from sensorplace import plot
from sensorplace.io.source import set_up
from sensorplace.report.maps.cameras import Camera
from sensorplace.report.maps.dots import Dots, Profile
from sensorplace.report.maps.sheets import Sheet, Tiles
from sensorplace.report.scales import Scale

SLOPE = np.array([1.0, 2.0, 3.0])


def camera(sites, sensors=(), field=None, activity=None):
    return Camera(sites, field, np.array(sensors, int), activity)


def block(*dimensions):
    return pv.ImageData(dimensions=dimensions).cast_to_unstructured_grid()


def pixel_places(view, shape):
    """(h, w, 3) where each pixel's centre is in space."""
    (left, bottom), (right, top), (height, width) = *view.window, shape
    across = left + (np.arange(width) + 0.5) / width * (right - left)
    up = bottom + (np.arange(height) + 0.5) / height * (top - bottom)
    return np.stack(np.broadcast_arrays(across, up[:, None], view.level), -1) @ view.basis


@pytest.mark.parametrize(
    ("mesh", "count"),
    [
        (block(7, 5, 1), 1),
        (block(7, 1, 5), 1),
        (block(7, 5, 1).rotate_x(35).rotate_z(20), 1),
        (block(7, 5, 4), 3),
        (block(7, 5, 4).triangulate(), 3),
    ],
    ids=["plane", "wall", "tilted", "hexahedra", "tetrahedra"],
)
def test_a_linear_field_is_drawn_exactly(mesh, count):
    sites = sp.read_sites(mesh, association="point")
    # The first site is a corner, so that each section lies in a wall.
    for sensor in 0, len(sites) // 2, len(sites) - 1:
        views = camera(sites, [sensor]).views()
        assert len(views) == count
        for view in views[:: 2 if sensor else 1]:
            pixels = view.pixels(sites.points.numpy() @ SLOPE)
            drawn = np.isfinite(pixels)
            assert drawn.mean() > 0.99 and view.in_sight(np.array([sensor])).all()
            assert np.abs(pixels - pixel_places(view, pixels.shape) @ SLOPE)[drawn].max() < 1e-4


def test_map_coordinates_keep_their_digits():
    mesh = block(7, 5, 4)
    mesh.points = mesh.points.astype(float) + np.array([5e5, 5e6, 0])
    sites = sp.read_sites(mesh, association="point")
    view = camera(sites, [40]).views()[0]
    pixels = view.pixels(sites.points.numpy() @ SLOPE)
    assert np.abs(pixels - pixel_places(view, pixels.shape) @ SLOPE).max() < 1e-4


def test_a_building_is_a_hole_and_cells_are_flat(yard):
    sites = sp.read_sites(yard, association="cell")
    (view,) = camera(sites).views()
    pixels = view.pixels(sites.points.numpy() @ SLOPE)
    places = pixel_places(view, pixels.shape)
    clear = (np.abs(places[..., :2] - places[..., :2].round()) > 1e-3).all(2)
    building = (np.abs(places[..., 0] - 10) < 2) & (np.abs(places[..., 1] - 6) < 2)
    assert view.has_holes and (np.isnan(pixels) == building)[clear].all()
    assert np.abs(pixels - (np.floor(places) + np.array([0.5, 0.5, 0])) @ SLOPE)[clear & ~building].max() < 1e-9


@pytest.mark.parametrize("association", ["cell", "point"])
def test_a_mesh_one_cell_thick_is_a_plane(association):
    (view,) = camera(sp.read_sites(block(9, 2, 5), association=association)).views()
    assert isinstance(view, Sheet) and view.labels == ("x", "z") and view.window.tolist() == [[0, 0], [8, 4]]


def test_a_selection_and_a_field_show_only_their_own_sites(yard):
    yard = yard.copy()
    yard.cell_data.update({"a": np.full(yard.n_cells, 1.0), "b": np.full(yard.n_cells, 2.0)})
    both = sp.read(yard, field=["a", "b"])
    part = both.select(both.sites.points[:, 0] < 5)
    (view,) = camera(part.sites, field="b").views()
    pixels = view.pixels(part.values[0].numpy())
    x = pixel_places(view, pixels.shape)[..., 0]
    assert (pixels[x < 4.99] == 2).all() and np.isnan(pixels[x > 5.01]).all() and view.window[1, 0] < 6


def test_walls_in_space_are_seen_from_two_sides():
    sites = sp.read_sites(pv.Box(level=2), association="cell")
    west, east = (int((sites.points - sites.points.new_tensor([x, 0, 0])).norm(dim=1).argmin()) for x in (-1, 1))
    views = camera(sites, [west, east]).views()
    assert [view.in_sight(np.array([west, east])).tolist() for view in views] == [[True, False], [False, True]]


@pytest.mark.parametrize("association", ["cell", "point"])
def test_a_wall_of_a_2d_case_is_dots_along_its_outline(association):
    wall = pv.Cylinder(direction=(0, 0, 1), height=0.01, resolution=30, capping=False)
    (view,) = camera(sp.read_sites(wall, association=association)).views()
    assert isinstance(view, Dots) and view.labels == ("x", "y")


def test_a_low_town_is_seen_from_two_sides_and_terrain_from_above():
    town, hills = pv.Box((0, 30, 0, 30, 0, 1), level=2), pv.Plane().rotate_x(1)
    assert [len(camera(sp.read_sites(mesh, association="cell")).views()) for mesh in (town, hills)] == [2, 1]


def test_coarse_walls_keep_their_corners():
    box = pv.Box(level=1)
    for view in camera(sp.read_sites(box, association="cell")).views():
        corners = (box.points @ view.basis.T)[:, :2]
        assert (view.window[0] < corners).all() and (corners < view.window[1]).all()


def test_a_plan_through_sensors_on_a_no_slip_floor_moves_into_the_flow():
    sites = sp.read_sites(block(5, 5, 4), association="point")
    x, _, z = sites.points.numpy().T
    assert [camera(sites, [12], activity=z + (x == 0) + slip).views()[0].level for slip in (0, 1)] == [1, 0]


def test_sites_with_no_cells():
    rng = np.random.default_rng(0)
    assert isinstance(camera(sp.Sites(np.outer(rng.random(30), SLOPE))).views()[0], Profile)
    assert isinstance(camera(sp.Sites(rng.random((30, 2)))).views()[0], Dots)
    grid = np.array([(x, y) for x in range(40) for y in range(30) if x < 20 or y < 15], float)
    (view,) = camera(sp.Sites(grid)).views()
    pixels = view.pixels(grid[:, 0])
    assert isinstance(view, Tiles) and np.isnan(pixels[-1, -1]) and pixels[0, -1] == 39 and pixels[-1, 0] == 0


def test_a_map_crosses_the_date_line():
    degrees = {"longitude": [178.0, -179.0, 179.5], "latitude": [-17.0, -16.0, -19.0]}
    (view,) = camera(sp.Sites([[0, 2], [3, 3], [1.5, 0]], data=degrees)).views()
    assert view.latitude == pytest.approx(-17.5) and np.ptp(view.window[:, 0]) < 4


def test_the_crop_holds_the_plume_and_every_sensor():
    sites = sp.read_sites(block(101, 101, 1), association="point")
    plume = np.exp(-((sites.points.numpy()[:, :2] - 30) ** 2).sum(1) / 50)
    (view,) = camera(sites, [30 * 101 + 60], activity=plume).views()
    assert view.is_cropped and view.holds(np.flatnonzero(plume > 0.1)).all() and 60 < view.window[1, 0] < 75


def test_only_a_tracer_gets_a_log_scale():
    rng = np.random.default_rng(0)
    assert Scale.of(1e-6 * np.exp(2 * rng.normal(size=3000))).log
    for values in (
        rng.normal(size=3000),
        300 + rng.random(3000),
        rng.random(3000) > 0.9,
        np.zeros(9),
        np.full(9, np.nan),
    ):
        scale = Scale.of(values * 1.0)
        assert not scale.log and scale.low < scale.high


@pytest.mark.parametrize("size", [(8, 6), (5, 4)])
def test_numbers_do_not_collide(size):
    rng = np.random.default_rng(0)
    points = np.r_[rng.random((30, 2)), 0.5 + 0.03 * rng.normal(size=(12, 2))]
    model = sp.Model(np.eye(42), points, mean=points[:, 0])
    canvas = FigureCanvasAgg(Figure(size))
    ax = plot.sensors(model, sp.place(model, 42), ax=canvas.figure.add_subplot())
    canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts if text.get_visible()]
    numbers = [int(number) for text in ax.texts if text.get_visible() for number in text.get_text().split(",")]
    assert sorted(numbers) == list(range(1, 43))
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert not any(box.contains(*spot) for box in boxes for spot in ax.transData.transform(points))


def test_a_crop_must_be_worth_it_and_owns_up():
    sites = sp.read_sites(block(61, 61, 1), association="point")
    x, y, _ = sites.points.numpy().T
    assert not camera(sites, activity=1.0 * (y < 30)).views()[0].is_cropped
    ax = plot.values(sites, (x < 12) & (y < 12), crop=True, ax=Figure().add_subplot())
    share = np.ptp(ax.get_xlim()) * np.ptp(ax.get_ylim()) / 60**2
    assert share < 0.1 and ax.get_xlabel() == f"x (showing {100 * share:.2g}% of the plane)"


@pytest.mark.parametrize("association", ["cell", "point"])
def test_a_wedge_is_seen_face_on(association):
    wedge = block(9, 6, 2)
    x, radius, side = (wedge.points + np.array([0, 1, -0.5])).T
    wedge.points = np.c_[x, radius, side * radius * np.tan(np.radians(5))]
    (view,) = camera(sp.read_sites(wedge, association=association)).views()
    assert view.labels == ("x", "y") and view.window.tolist() == [[0, 1], [8, 6]]


@pytest.mark.parametrize(("up", "falls"), [("y", False), ("-y", True)])
def test_the_plan_is_across_the_vertical_and_sections_stand_upright(up, falls):
    sites = sp.read_sites(block(5, 4, 6), association="cell")
    set_up(sites, up)
    views = camera(sites, [0]).views()
    assert [view.title for view in views] == ["Plan at y = 0.5", "Section at z = 0.5", "Section at x = 0.5"]
    assert [view.labels for view in views] == [("x", "z"), ("x", "y"), ("z", "y")]
    # Seen from above, and not mirrored.
    assert views[0].upside_down != falls
    assert plot.values(sites, sites.points[:, 1], normal="x", ax=Figure().add_subplot()).yaxis_inverted() == falls


def test_a_mast_has_one_label_and_a_section_numbers_only_its_own():
    sites = sp.read_sites(block(6, 6, 6), association="point")
    model = sp.Model(np.diag(np.linspace(2, 1, 216)), sites, mean=sites.points[:, 0])
    design = sp.place(model, 3, candidates=[7, 43, 100], existing=[200], criterion="entropy")
    plan = plot.sensors(model, design, ax=Figure().add_subplot())
    assert [text.get_text() for text in plan.texts] == ["1, 2", "3"]

    canvas = FigureCanvasAgg(Figure((3, 4)))
    side = plot.sensors(model, design, normal="y", at=1, ax=canvas.figure.add_subplot())
    assert [text.get_text() for text in side.texts] == ["1", "2"]
    canvas.draw()
    (title,) = (text for text in side.findobj(Text) if text.get_text().startswith("Section"))
    assert not title.get_window_extent().overlaps(side.get_legend().get_window_extent())


def test_candidates_have_a_mark_of_their_own(placed):
    model, _, _ = placed

    def key_and_marks(candidates):
        design = sp.place(model, 1, candidates=candidates, search="greedy")
        ax = plot.sensors(model, design, ax=Figure().add_subplot())
        return [text.get_text().strip() for text in ax.get_legend().texts], ax.lines[-1].get_xydata()

    key, marks = key_and_marks([5, 50, 150])
    assert key == ["sensor", "candidate"] and len(marks) == 2
    assert key_and_marks(model.sites.points[:, 0] < 10)[0] == ["sensor", "hatched: no sensor may go"]


def test_a_fraction_keeps_a_linear_scale():
    # Mostly empty, with a smeared front.
    fraction = np.r_[np.zeros(2000), np.geomspace(1e-4, 1, 400), np.ones(30)]
    assert Scale.of(fraction) == Scale(0, 1, "viridis")
    assert Scale.of(1e-3 * fraction).log


@pytest.mark.parametrize(
    ("scale", "labels"),
    [
        (Scale(300.41, 300.62, ""), ["300.45", "300.5", "300.55", "300.6"]),
        (Scale(-1.2e-5, 1.2e-5, ""), ["−1×10⁻⁵", "−5×10⁻⁶", "0", "5×10⁻⁶", "1×10⁻⁵"]),
        (Scale(0.02, 20, "", log=True), ["0.1", "1", "10"]),
        (Scale(101_325, 101_328, ""), ["101325", "101326", "101327", "101328"]),
    ],
)
def test_ticks_tell_values_apart(scale, labels):
    assert list(scale.ticks().values()) == labels
