import itertools

import numpy as np
import pytest
import pyvista as pv
import torch
from scipy.spatial.distance import cdist

import sensorplace as sp
from sensorplace import regions
from sensorplace.io.source import Source

POINTS = np.vstack([[0, 0, 0], [1, 1, 1], np.random.default_rng(0).random((600, 3))])
CUBE = (0.2, 0.7, 0.1, 0.6, 0.3, 0.9)


def grid(*axes):
    return np.array(list(itertools.product(*axes)), float)


def distance_to_cube(points):
    """Signed, from the formula for a box."""
    low, high = np.reshape(CUBE, (3, 2)).T
    beyond = np.maximum(low - points, points - high)
    return np.linalg.norm(beyond.clip(0), axis=1) + beyond.max(1).clip(None, 0)


def test_a_box_takes_every_form_of_bounds():
    x, y, _ = POINTS.T
    assert regions.box(POINTS, CUBE).tolist() == (distance_to_cube(POINTS) <= 0).tolist()
    assert regions.box(POINTS, [[0.5, np.inf], [-np.inf, 0.3]]).tolist() == ((x >= 0.5) & (y <= 0.3)).tolist()
    assert regions.box(POINTS[:, :2], [0, 1, 0, 1, -1, 1]).all()


def test_heights_follow_the_last_axis_that_varies():
    flat = grid(range(3), range(4), [0.5])
    assert regions.heights(flat, 1, 2).tolist() == np.isin(flat[:, 1], [1, 2]).tolist()
    assert regions.heights(flat, high=0, axis="x").tolist() == (flat[:, 0] == 0).tolist()
    assert regions.heights(POINTS, 0.5).tolist() == (POINTS[:, 2] >= 0.5).tolist()


@pytest.mark.parametrize(
    ("layers", "levels", "vertical"),
    [(3, [0], 2), (3, [0.5, 1.5], 2), (2, [0.5], 1), (2, [0, 1], 1)],
    ids=["a volume's floor", "its cells", "a 2-D case's cells", "its points"],
)
def test_heights_follow_the_domain_and_not_the_sites(layers, levels, vertical):
    sites = sp.Sites(grid(range(3), range(4), levels))
    walls = pv.ImageData(dimensions=(3, 4, layers)).extract_surface(algorithm="geometry")
    sites.source = Source(patches={"walls": walls})
    assert regions.heights(sites, 1, 2).tolist() == regions.heights(sites, 1, 2, axis=vertical).tolist()


def test_where_leaves_out_gaps():
    sites = sp.Sites(range(4), data={"depth": [1, np.nan, 3, 5]})
    assert regions.where(sites, "depth", 1, 3).tolist() == [True, False, True, False]


def test_thresholds_match_a_histogram():
    values = np.exp(-20 * ((POINTS - 0.4) ** 2).sum(1)) * np.arange(1, 4)[:, None]
    values[1, ::7] = np.nan
    snapshots, sums = sp.Snapshots(values, POINTS), np.nansum(values, 0)
    totals = np.histogramdd(POINTS, bins=4, weights=sums)[0]
    own = totals[tuple(np.minimum(POINTS * 4, 3).astype(int).T)]
    assert regions.above_threshold(snapshots, 1.0, bins=4).tolist() == (own > 1).tolist()
    kept = regions.holding_share(snapshots, 0.9, bins=4).numpy()
    assert own[kept].min() > own[~kept].max()
    assert sums[kept].sum() >= 0.9 * sums.sum() > sums[kept].sum() - own[kept].min()
    assert regions.holding_share(snapshots, 1, bins=10**6).all()
    assert regions.holding_share(sp.Snapshots(-values, POINTS), 0.9, bins=4).tolist() == kept.tolist()
    with pytest.warns(sp.SensorPlaceWarning, match="greatest"):
        assert not regions.above_threshold(snapshots, 1e9).any()


def test_round_off_does_not_cut_a_flat_mesh_into_layers():
    points = np.c_[POINTS[:, :2], 0.5 + 1e-15 * POINTS[:, 2]]
    masks = [regions.above_threshold(sp.Snapshots(POINTS[:, 0], p), 10, bins=5) for p in (points, points[:, :2])]
    assert masks[0].tolist() == masks[1].tolist()


def test_nearest_matches_brute_force():
    asked = np.random.default_rng(1).random((200, 3))
    assert regions.nearest(POINTS, asked).tolist() == cdist(asked, POINTS).argmin(1).tolist()
    assert regions.nearest(sp.Sites(POINTS.repeat(2, 0), fields=["a", "b"] * 602), POINTS[5]).tolist() == [10]
    assert regions.nearest(grid(range(3), [7], range(3)), [[2.1, 0.9]]).tolist() == [7]
    assert regions.nearest(POINTS, []).tolist() == []


def test_the_tolerance_follows_the_spacing():
    stretched = grid(range(5), np.arange(50) * 1e-3)
    assert regions.nearest(stretched, [[1.4, 0.01]]).tolist() == [60]
    with pytest.raises(sp.SensorPlaceError, match=r"Point 1, at \(1, 0.5\)"):
        regions.nearest(stretched, [[0, 0], [1, 0.5]])
    assert regions.nearest(stretched, [[1, 0.5]], tolerance=0.5).tolist() == [99]
    town = grid(range(30), range(30))
    with pytest.raises(sp.SensorPlaceError, match="nearest site"):
        regions.nearest(town[np.abs(town - 15).max(1) > 5], [[15, 15]])


@pytest.mark.parametrize("origin", [0, 5e6])
def test_distance_is_to_the_faces_not_their_corners(origin):
    cube = pv.Box(CUBE).points_to_double()
    cube.points += origin
    signed = distance_to_cube(POINTS)
    assert regions.near(POINTS + origin, cube, 0.1).tolist() == (np.abs(signed) <= 0.1).tolist()
    assert regions.inside(POINTS + origin, cube.flip_faces()).tolist() == (signed <= 0).tolist()


def test_sites_on_a_surface_are_inside_it():
    points = grid(*[range(5)] * 3)
    assert regions.inside(points, pv.Box((1, 3) * 3)).tolist() == regions.box(points, (1, 3) * 3).tolist()


def test_a_surface_is_a_file_a_patch_or_a_line(tmp_path):
    pv.Box(CUBE).triangulate().save(tmp_path / "cube.stl")
    assert regions.inside(POINTS, tmp_path / "cube.stl").tolist() == (distance_to_cube(POINTS) <= 0).tolist()
    sites = sp.Sites(POINTS)
    sites.source = Source(patches={f"wall{z}": pv.Plane(center=(0.5, 0.5, z)) for z in (0, 1)})
    assert regions.near(sites, "wall0", 0.2).tolist() == (POINTS[:, 2] <= 0.2).tolist()
    assert regions.near(sites, "wall*", 0.2).tolist() == (np.abs(POINTS[:, 2] - 0.5) >= 0.3).tolist()
    assert regions.near(POINTS[:, :2], pv.Line((0, 0, 0), (1, 0, 0)), 0.2).tolist() == (POINTS[:, 1] <= 0.2).tolist()
    with pytest.raises(sp.SensorPlaceError, match="wall0, wall1"):
        regions.near(sites, "roof", 1)


def test_masks_stay_on_the_device_of_the_sites():
    snapshots = sp.Snapshots(POINTS[:, 0], POINTS)
    with torch.device("meta"):
        masks = [
            regions.box(POINTS, CUBE),
            regions.heights(POINTS, 0, 1),
            regions.holding_share(snapshots, 0.5),
            regions.nearest(POINTS, POINTS),
            regions.inside(POINTS, pv.Box(CUBE)),
        ]
    assert {mask.device.type for mask in masks} == {"cpu"}


def test_with_no_site_near_a_surface_a_warning_gives_the_nearest():
    with pytest.warns(sp.SensorPlaceWarning, match="The nearest is 2.5 away"):
        assert not regions.near([[0, 0, 2.5], [0, 0, 4]], pv.Plane(), 1).any()


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: regions.box(POINTS, [0, 1, 0]), "xmin, xmax"),
        (lambda: regions.box(POINTS, [[0, 0, 0], [1, 1, 1]]), "xmin, xmax"),
        (lambda: regions.box(POINTS, [1, 0, 0, 1]), "above its upper"),
        (lambda: regions.heights(POINTS, np.nan, 1), "must be a number"),
        (lambda: regions.heights(POINTS, 0, 1, axis=3), "no axis"),
        (lambda: regions.where(sp.Sites(POINTS), "depth", 0, 1), "no array"),
        (lambda: regions.holding_share(sp.Snapshots(POINTS[:, 0], POINTS), 99), "at most 1"),
        (lambda: regions.holding_share(sp.Snapshots(0 * POINTS[:, 0], POINTS), 0.9), "zero or missing"),
        (lambda: regions.nearest(POINTS, [[0, 0]]), "3 coordinates"),
        (lambda: regions.near(POINTS, pv.Plane(), -1), "not negative"),
        (lambda: regions.near(POINTS, pv.PolyData(POINTS), 1), "no faces"),
        (lambda: regions.inside(POINTS, pv.Plane()), "not closed"),
    ],
)
def test_mistakes_name_their_cause(mistake, cause):
    with pytest.raises(sp.SensorPlaceError, match=cause):
        mistake()
