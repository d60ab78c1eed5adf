"""Whatever is written is read back, digit for digit."""

import tempfile
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import sensorplace as sp
from sensorplace.io.tables import read_site_table
from sensorplace.io.tables.labels import protect, unprotect

quick = settings(max_examples=15, derandomize=True, deadline=None, database=None)
numbers = st.floats(-900, 1e15, allow_subnormal=False)
awkward = st.sampled_from(["007", "7", "NA", "=1+1", "'=x", "'t Zandt", "a,b;c", 'say "x"', "# 1", "1.5", "Total", "x"])
words = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=5)
labels = awkward | words.map(lambda text: unicodedata.normalize("NFC", text))


@st.composite
def records(draw):
    n, t, d = draw(st.integers(2, 4)), draw(st.integers(1, 3)), draw(st.integers(2, 3))
    fields = draw(st.sampled_from([None, ["no2", "PM2.5"]]))
    rows = np.arange(n).repeat(len(fields or [0]))
    names = draw(st.none() | st.lists(labels, min_size=n, max_size=n, unique=True))
    sites = sp.Sites(
        draw(arrays(float, (n, d), elements=st.floats(-900, 1e7, allow_subnormal=False), unique=True))[rows],
        weights=draw(arrays(float, n, elements=st.floats(1e-9, 1e9)))[rows],
        names=names and [names[row] for row in rows],
        fields=fields and fields * n,
    )
    values = draw(arrays(float, (t, len(rows)), elements=numbers | st.just(np.nan)))
    values[:, :2] = np.nan_to_num(values[:, :2])
    times = sorted(draw(st.lists(st.floats(0, 2e9, allow_subnormal=False), min_size=t, max_size=t, unique=True)))
    return sp.Snapshots(values, sites, times=times, name="T")


def through(thing, name, read):
    with tempfile.TemporaryDirectory() as folder:
        sp.write(thing, Path(folder) / name)
        return read(Path(folder) / name)


def described(sites):
    return sites.points.tolist(), sites.weights.tolist(), sites.names, sites.fields


@quick
@given(st.text() | awkward)
def test_protection_is_undone(text):
    assert unprotect(protect(text)) == text
    assert not protect(text).startswith(("=", "+", "-", "@", "\t", "\r"))


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".vtkhdf"])
@quick
@given(records())
def test_snapshots(suffix, snapshots):
    field = list(snapshots.sites.field_names) if snapshots.sites.fields and suffix == ".csv" else None
    marks = None if suffix == ".vtkhdf" else ()
    back = through(snapshots, f"out{suffix}", lambda path: sp.read(path, field=field, missing=marks))
    np.testing.assert_array_equal(back.values, snapshots.values)
    assert back.times.tolist() == snapshots.times.tolist()
    assert described(back.sites) == described(snapshots.sites)


@pytest.mark.filterwarnings("ignore:.*counts as missing")
@quick
@given(records())
def test_a_series_for_paraview(snapshots):
    field = (snapshots.sites.fields or ["T"])[-1]
    back = through(snapshots, "out.pvd", lambda path: sp.read(path, field=field))
    own = snapshots.select([name == field for name in snapshots.sites.fields]) if snapshots.sites.fields else snapshots
    np.testing.assert_array_equal(back.values, own.values)
    assert back.times.tolist() == own.times.tolist()
    assert back.sites.points[:, :2].tolist() == own.sites.points[:, :2].tolist()


@quick
@given(records())
def test_sites(snapshots):
    assert described(through(snapshots.sites, "sites.csv", read_site_table)) == described(snapshots.sites)
