"""Sites and snapshots, and drawing from them."""

import numpy as np
import pytest
import torch

import sensorplace as sp
from sensorplace.core.sampling import draw, lottery

POINTS = np.random.default_rng(0).random((400, 2))


def test_split_holds_out_the_latest_times_even_when_unsorted():
    train, test = sp.Snapshots(np.arange(5.0)[:, None], [[0.0]], times=[4, 0, 3, 1, 2]).split(0.4)
    assert (train.values[:, 0].tolist(), test.values[:, 0].tolist()) == ([1, 3, 4], [0, 2])


def test_split_holds_out_whole_runs():
    train, test = sp.Snapshots(np.zeros((7, 1)), [[0.0]], runs=[0, 0, 0, 1, 1, 2, 2]).split(0.3)
    assert (train.runs.tolist(), test.runs.tolist()) == ([0, 0, 0, 1, 1], [2, 2])


def test_a_selection_of_a_selection_remembers_its_source():
    sites = sp.Sites(POINTS[:5], names=list("abcde"), data={"height": np.arange(5)})
    kept = sites.select([4, 1, 3]).select(np.array([True, False, True]))
    assert (kept.ids.tolist(), kept.names, kept.data["height"].tolist()) == ([4, 3], ("e", "d"), [4, 3])


@pytest.mark.parametrize(
    "values", [np.ma.masked_equal([[1, -9]], -9), np.array([[np.nan, 1]], ">f4")[:, ::-1], [[1, None]]]
)
def test_arrays_come_in_however_numpy_holds_them(values):
    assert np.array_equal(sp.Snapshots(values, POINTS[:2]).values, [[1, np.nan]], equal_nan=True)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: sp.Snapshots(np.ones((3, 5)), POINTS[:4]), "4 sites"),
        (lambda: sp.Snapshots([[1, np.inf]], POINTS[:2]), "at site 1"),
        (lambda: sp.Snapshots([[1, 2]], POINTS[:2]).split(0.3), "only one"),
        (lambda: sp.Snapshots(np.ones((4, 2)), POINTS[:2]).split(30), "between 0 and 1"),
        (lambda: sp.Sites([[0, np.nan]]), "finite"),
        (lambda: sp.Sites(POINTS[:2], weights=[1, -1]), "negative.*site 1"),
        (lambda: sp.Sites(POINTS[:2], names=["a"]), "one label for each"),
        (lambda: sp.Sites(POINTS).to("cuda:99"), "no device cuda:99"),
    ],
)
def test_a_mistake_is_named(mistake, words):
    with pytest.raises(sp.SensorPlaceError, match=words):
        mistake()


def test_a_sites_ticket_follows_it_through_reordering_and_a_change_of_map():
    order = np.random.default_rng(1).permutation(400)
    assert torch.equal(lottery(sp.Sites(POINTS), 3)[order], lottery(sp.Sites(250 * POINTS[order] + 4e4), 3))


def test_a_drawn_sum_is_unbiased():
    sites, terms = sp.Sites(POINTS), torch.tensor(POINTS[:, 1])
    draws = (draw(sites, torch.tensor(POINTS[:, 0] + 0.2), 50, seed) for seed in range(300))
    assert np.mean([(terms[rows] / chances).sum() for rows, chances in draws]) == pytest.approx(
        POINTS[:, 1].sum(), rel=0.02
    )
