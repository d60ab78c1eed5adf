"""A saved model is the same model."""

import copy
from dataclasses import fields, replace

import gpytorch.kernels as kernels
import h5py
import numpy as np
import pytest
import specimens
import torch
from textbook import Gaussian, draws

import sensorplace as sp
from sensorplace.io.source import Source
from sensorplace.io.store.units import describe_units
from sensorplace.models.units import Units
from sensorplace.notes import Note

TRUTH = Gaussian.random(40, terms=2)
SITES = sp.Sites(TRUTH.points, weights=TRUTH.weights, names=[f"{i:03}" for i in range(40)])
SNAPSHOTS = sp.Snapshots(draws(TRUTH.noisy, 30), SITES, name="NO₂")


def composite():
    first = kernels.ScaleKernel(kernels.RQKernel(ard_num_dims=2)) * kernels.PeriodicKernel(active_dims=[1])
    return first + kernels.ScaleKernel(kernels.MaternKernel(0.5, active_dims=[0])) + kernels.LinearKernel()


MODELS = {
    "matrix with drift": TRUTH.model,
    "composite kernel": lambda: sp.Model(composite(), SITES, noise=0.1),
    "ensemble": lambda: sp.Ensemble([TRUTH.model(), TRUTH.model(noise=3.0)], [1, 2]),
    "sparse": lambda: sp.fit(SNAPSHOTS, kernel="scaled", method=sp.fitting.Sparse(inducing=9, steps=2)),
    **{name: lambda name=name: sp.fit(SNAPSHOTS, kernel=name) for name in ("auto", "sample", "scaled", "rbf")},
}


@pytest.mark.parametrize("name", MODELS)
def test_a_round_trip_changes_nothing(name, tmp_path):
    model, state = MODELS[name](), torch.get_rng_state()
    sp.save(model, tmp_path / "model.h5")
    loaded, readings = sp.load(tmp_path / "model.h5"), np.arange(4.0)
    before, after = (each.predict([1, 5, 9, 30], readings) for each in (model, loaded))
    assert torch.allclose(before.mean, after.mean, rtol=1e-10)
    assert torch.allclose(before.variance, after.variance, rtol=1e-10)
    assert (loaded.name, loaded.notes, loaded.sites.names) == (model.name, model.notes, model.sites.names)
    assert type(getattr(loaded, "kernel", None)) is type(getattr(model, "kernel", None))
    assert torch.equal(state, torch.get_rng_state())


def test_a_kernel_of_your_own_is_saved_as_its_matrix(tmp_path):
    class Own(kernels.RBFKernel):
        def forward(self, x1, x2, **options):
            return 3 * super().forward(x1, x2, **options)

    model = sp.Model(Own(), SITES)
    with pytest.warns(sp.SensorPlaceWarning, match="code of a Own"):
        sp.save(model, tmp_path / "model.h5")
    assert torch.equal(sp.load(tmp_path / "model.h5").covariance.to_dense(), model.covariance.to_dense())


def test_a_newer_cut_damaged_or_foreign_file_is_refused_by_name(tmp_path):
    sp.save(TRUTH.model(), path := tmp_path / "model.h5")
    whole, entry = path.read_bytes(), TRUTH.covariance[7, 9].tobytes()
    for content in b"", whole[: len(whole) // 2], whole.replace(entry, bytes(8)), whole.replace(b"1e-10", b"1e-01"):
        path.write_bytes(content)
        with pytest.raises(sp.SensorPlaceError, match=r"model\.h5 is cut short, damaged"):
            sp.load(path)
    path.write_bytes(whole)
    for attribute, value, words in ("version", 99, "format 99.*upgrade"), ("format", "other", "not a sensorplace"):
        with h5py.File(path, "r+") as file:
            file.attrs[attribute] = value
        with pytest.raises(sp.SensorPlaceError, match=words):
            sp.load(path)


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: sp.Ensemble([model]).with_units(model.units)])
def test_a_loaded_model_owns_its_units(wrap, tmp_path):
    sites = sp.Sites(TRUTH.points, fields=["a", "b/c"] * 20)
    snapshots = sp.Snapshots((SNAPSHOTS.values / 9).exp(), sites)
    transform = sp.Transform.learn(snapshots, log="a", trend=1, period=7)
    model = sp.fit(transform.apply(snapshots), kernel="sample")
    standardisation = sp.network.standardise(model, weights={"a": 3})
    model = wrap(model.with_units(replace(model.units, standardisation=standardisation)))
    sp.save(model, tmp_path / "model.h5")
    units = sp.load(tmp_path / "model.h5").units
    assert units.standardisation == standardisation
    for loaded in units.transform, sp.load_transform(tmp_path / "model.h5"):
        assert torch.equal(loaded.apply(snapshots).values, transform.apply(snapshots).values)

    sp.save(model, tmp_path / "model.h5", transform=sp.Transform.learn(snapshots, trend=2))
    units = sp.load(tmp_path / "model.h5").units
    assert (units.transform.description, units.standardisation) == ("trend of degree 2", standardisation)


def test_notes_keep_their_kinds(tmp_path):
    notes = [Note("Short cut.", "approximation"), Note("Doubt.", "warning"), "Plain."]
    sp.save(sp.Ensemble([TRUTH.model().altered(notes=notes[1:])], notes=notes[:1]), tmp_path / "model.h5")
    sp.write(sp.Snapshots(SNAPSHOTS.values, SITES, notes=notes), tmp_path / "series.vtkhdf")
    for loaded in sp.load(tmp_path / "model.h5"), sp.read(tmp_path / "series.vtkhdf"):
        assert list(loaded.notes) == notes
        assert [note.kind for note in loaded.notes] == ["approximation", "warning", "remark"]


def test_all_that_a_source_knows_is_stored(tmp_path):
    known = {
        "association": "cell",
        "crs": "+proj=aeqd +lat_0=46",
        "up": "-y",
        "regions": {"solid": 0, "air": 7},
        "probes_name": "probes1",
        "units": {"NO₂": "µg/m³"},
        "grid": {"axes": [{"name": "lat", "values": [1.5, 2.5]}]},
    }
    arrays = {"ids": np.arange(40), "swept": np.array([3, 5])}
    elsewhere = {"files", "mesh", "patches"}
    assert {field.name for field in fields(Source)} == {*known, *arrays, *elsewhere}, "Store it in io/store/sites.py."
    sites = sp.Sites(TRUTH.points)
    sites.source = Source(**known, **arrays)
    sp.save(sp.Model(TRUTH.covariance, sites), tmp_path / "model.h5")
    sp.write(sp.Snapshots(SNAPSHOTS.values, sites), tmp_path / "series.vtkhdf")
    for loaded in sp.load(tmp_path / "model.h5"), sp.read(tmp_path / "series.vtkhdf"):
        assert {name: getattr(loaded.sites.source, name) for name in known} == known
        assert all(np.array_equal(getattr(loaded.sites.source, name), array) for name, array in arrays.items())


def test_all_that_the_units_hold_is_stored():
    units = Units(transform=sp.Transform.learn(SNAPSHOTS), standardisation=sp.network.Standardisation({}, {}))
    parts = describe_units(units)
    assert len(parts) == len(fields(units)), "Store it in io/store/units.py."
    assert len(parts["transform"]) == len(fields(units.transform)), "Store it in io/store/units.py."


def test_a_trained_kernel_of_ours_is_stored_as_it_is_now(tmp_path):
    kernels = [specimens.model(name).kernel for name in ("auto", "separable", "separable-fields", "linear-variogram")]
    kernels.append(specimens.model("mixture").models[0].kernel)
    classes = {type(part).__name__ for kernel in kernels for part in kernel.modules()}
    assert classes >= set(sp.kernels.__all__), "Give it a kind in io/store/kernels.py, and a specimen."
    points = np.column_stack([specimens.POINTS, np.arange(12) % 2])
    for kernel in map(copy.deepcopy, kernels):
        for number, parameter in enumerate(kernel.parameters()):
            parameter.data += 0.1
            parameter.requires_grad_(number % 2 == 1)
        model = sp.Model(kernel, points if isinstance(kernel, sp.kernels.SeparableKernel) else specimens.POINTS)
        sp.save(model, tmp_path / "model.h5")
        loaded = sp.load(tmp_path / "model.h5")
        assert torch.allclose(loaded.covariance.to_dense(), model.covariance.to_dense(), rtol=1e-10)
        for before, after in zip(kernel.parameters(), loaded.kernel.parameters(), strict=True):
            assert before.requires_grad == after.requires_grad


def test_details_keep_arrays_of_every_shape_and_refuse_objects(tmp_path):
    arrays = [torch.tensor(2.5), torch.zeros(0, 3), torch.zeros(3, 0), torch.eye(3).bool(), np.arange(6)[::-2]]
    sp.save(TRUTH.model().altered(details={"arrays": arrays, "far": np.inf}), tmp_path / "model.h5")
    loaded = sp.load(tmp_path / "model.h5").details
    assert loaded["far"] == np.inf
    for before, after in zip(arrays, loaded["arrays"], strict=True):
        assert (after.shape, after.tolist()) == (before.shape, before.tolist())
    with pytest.raises(sp.SensorPlaceError, match="A set cannot be saved"):
        sp.save(TRUTH.model().altered(details={"odd": {1}}), tmp_path / "model.h5")


def test_a_trained_gp_is_saved_as_its_matrix(tmp_path):
    model = specimens.model("own-gp")
    with pytest.warns(sp.SensorPlaceWarning, match="code of a trained GP"):
        sp.save(model, tmp_path / "model.h5")
    assert torch.equal(sp.load(tmp_path / "model.h5").covariance.to_dense(), model.covariance.to_dense())


@pytest.mark.parametrize("name", ["auto", "sample", "sparse"])
def test_a_model_at_other_points_is_saved_whole(name, tmp_path):
    model = specimens.model(name).at(specimens.POINTS[:5] * 0.9 + 0.05)
    sp.save(model, tmp_path / "model.h5")
    assert torch.allclose(sp.load(tmp_path / "model.h5").covariance.to_dense(), model.covariance.to_dense())
