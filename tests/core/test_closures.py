"""Stations that have stopped reporting."""

import numpy as np

import sensorplace as sp
from sensorplace.core.closures import closed_sites

POINTS = np.arange(20.0)


def closed(values, sites=POINTS, **options):
    return closed_sites(sp.Snapshots(values, sites, **options)).nonzero()[:, 0].tolist()


def test_a_long_last_silence_is_a_closure_and_no_other_gap_is():
    values = np.ones((120, 20))
    values[90:, 0] = np.nan  # closed
    values[20:70, 1] = values[100:, 1] = np.nan  # reopened once, then closed
    values[116:, 2] = np.nan  # late
    values[:, 3] = np.nan  # never gauged
    values[:110, 4] = np.nan  # new
    values[np.arange(120) % 30 >= 15, 5] = np.nan  # seasonal
    assert closed(values) == [0, 1]
    order = np.random.default_rng(0).permutation(120)
    assert closed(values[order], times=order) == [0, 1]


def test_scattered_gaps_close_nothing():
    values = np.where(np.random.default_rng(0).random((300, 20)) < 0.5, np.nan, 1.0)
    assert closed(values) == []
    assert closed(values[:1]) == []


def test_a_straggler_or_a_longer_field_closes_no_others():
    values = np.ones((100, 20))
    values[60:, 1:] = np.nan
    assert closed(values) == []
    values[60:, :10] = 1
    assert closed(values) == list(range(10, 20))
    assert closed(values, sp.Sites(POINTS, fields=["a"] * 10 + ["b"] * 10)) == []


def test_a_site_that_one_pooled_run_lacks_is_not_closed():
    values = np.ones((100, 20))
    values[50:, 0] = np.nan
    assert closed(values, times=np.arange(100) % 50, runs=np.arange(100) // 50) == []
