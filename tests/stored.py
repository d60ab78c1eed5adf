"""Files as users stored them, and the numbers that each must give for ever.

`python tests/stored.py FOLDER [KIND ...]` writes all of `WRITERS`, or some, with the sensorplace that is installed.
Add a folder under tests/data/stored for each release and each new format, and never write an old one again.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import specimens
import torch

import sensorplace as sp

SENSORS = [0, 3, 7]
# Between them, these models' kernels hold one of each of our classes.
PICKLED_KERNELS = ("auto", "auto-fields-transformed", "scaled", "linear-variogram", "separable-fields", "mixture")
# Where a model's matrix is too large to store, `save` advises `torch.save`.
PICKLED_MODELS = ("own-kernel", "own-gp", "survey-ensemble", "sparse", "matrix")
# What a source holds beside its meshes.
SOURCE = {
    "crs": "+proj=aeqd +lat_0=46",
    "up": "-y",
    "swept": np.array([3, 5]),
    "regions": {"solid": 0, "air": 7},
    "probes_name": "probes1",
    "units": {"A": "µg/m³"},
    "grid": {"axes": ["y", "x"]},
}


def plain(value):
    """The same, as JSON would give it back."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist()))


def members_of(model):
    return getattr(model, "models", [model])


def contents_of_sites(sites):
    found = {name: getattr(sites, name) for name in ("points", "weights", "fields", "names", "data", "ids")}
    source = specimens.source_of(sites)
    found["source"] = {name: getattr(source, name) for name in SOURCE if getattr(source, name, None) is not None}
    if source is not None and source.mesh is not None:
        found["cells"] = source.mesh.n_cells
        found["patches"] = {name: patch.n_cells for name, patch in source.patches.items()}
    return found


def contents_of_kernel(kernel, points=specimens.POINTS):
    """Its classes, how much of it is trainable, and its values near some of the points."""
    classes = [type(part).__name__ for part in kernel.modules() if type(part).__name__.endswith("Kernel")]
    inputs = torch.as_tensor(points)[[0, 2, 5, 11]] + 0.01
    if "SeparableKernel" in classes or any(getattr(part, "tells_fields", False) for part in kernel.modules()):
        inputs = torch.column_stack([inputs, inputs.new_tensor([0, 1, 1, 0])])
    return {
        "classes": classes,
        "matrix": kernel(inputs).to_dense(),
        "diagonal": kernel(inputs, diag=True),
        "trainable": sum(parameter.numel() for parameter in kernel.parameters() if parameter.requires_grad),
    }


def contents_of_model(model, transform=None):
    readings = model.mean[SENSORS] + 0.1
    ((estimate, deviation),) = sp.reconstruct(model, SENSORS, readings, times=[2.0], transform=transform)
    with warnings.catch_warnings():
        # The model's own numbers are wanted, with each field in its own units.
        warnings.filterwarnings("ignore", ".*standardised", sp.SensorPlaceWarning)
        entropy = sp.score(model, SENSORS, criterion="entropy")
    found = {
        "estimate": estimate,
        "deviation": deviation,
        "entropy": entropy,
        "sites": contents_of_sites(model.sites),
        **{name: getattr(model, name) for name in ("name", "mean", "noise", "notes", "details")},
        "kinds of notes": kinds_of(model.notes),
    }
    standardisation = getattr(getattr(model, "units", None), "standardisation", None)
    if standardisation is not None:
        found["standardisation"] = [standardisation.deviations, standardisation.weights]
    kernel = members_of(model)[-1].kernel
    if kernel is not None and type(kernel).__name__ != "PosteriorKernel":
        found["kernel"] = contents_of_kernel(kernel, model.sites.points)
    return found


def contents_of_series(snapshots):
    found = {name: getattr(snapshots, name) for name in ("values", "times", "runs", "name", "notes")}
    return found | {"sites": contents_of_sites(snapshots.sites), "kinds of notes": kinds_of(snapshots.notes)}


def kinds_of(notes):
    return [getattr(note, "kind", "remark") for note in notes]


def contents_of_estimator(path):
    from sensorplace.io.store.estimator_file import load_estimator

    estimator = load_estimator(path, sp.load(path.with_name(path.name.replace(".estimator", ""))))
    readings = specimens.wave().values[-12:, estimator.sensors].clone()
    readings[5, 0] = torch.nan
    estimate = estimator.predict(readings)
    return {name: getattr(estimate, name) for name in ("mean", "deviation", "lower", "upper", "suspect")}


def contents(path):
    """All that a user would look for in a stored file."""
    if path.name.endswith(".estimator.h5"):
        return plain(contents_of_estimator(path))
    if path.suffix == ".h5":
        return plain(contents_of_model(sp.load(path), sp.load_transform(path)))
    if path.suffix == ".vtkhdf":
        return plain(contents_of_series(sp.read(path)))
    if path.suffix == ".pt":
        return plain(contents_of_model(torch.load(path, weights_only=False)))
    return plain(contents_of_kernel(pickle.loads(path.read_bytes())))


def write_models(folder):
    for name in specimens.MODELS:
        transform = specimens.transform() if name.endswith("transformed") else None
        sp.save(specimens.model(name), folder / f"{name}.h5", transform=transform)


def write_series(folder):
    fields = specimens.two_fields()
    runs = np.arange(4) // 2
    pooled = sp.Snapshots(fields.values[:4].float(), fields.sites, times=[0, 1, 0, 1], runs=runs, notes=["Pooled."])
    sp.write(pooled, folder / "pooled.vtkhdf")
    sp.convert(specimens.DATA / "case", folder / "walls.vtkhdf", field="p", patch="*", last=True)


def write_annotated(folder):
    """A series and a model with notes of several kinds, a source that knows much, and standardised fields."""
    from sensorplace.io.source import Source
    from sensorplace.notes import Note

    fields = specimens.two_fields()
    fields.sites.source = Source(**SOURCE)
    notes = [Note("A short cut.", "approximation"), Note("A doubt.", "warning")]
    snapshots = sp.Snapshots(fields.values, fields.sites, notes=notes)
    sp.write(snapshots, folder / "annotated.vtkhdf")
    result = sp.study(snapshots, 2, kernel="sample", log=True, field_weight={"B": 2})
    sp.save(result.model, folder / "standardised.h5")


def write_estimators(folder):
    from sensorplace.estimation.fit import fit_estimator
    from sensorplace.io.store.estimator_file import save_estimator

    train, _ = specimens.wave().split(0.1)
    model = sp.fit(train)
    sp.save(model, folder / "wave.h5")
    save_estimator(fit_estimator(model, SENSORS[:2], train), folder / "wave.estimator.h5")


def write_pickles(folder):
    for name in PICKLED_KERNELS:
        kernel = members_of(specimens.model(name))[-1].kernel
        # A kernel that has been used holds caches, which are pickled with it.
        contents_of_kernel(kernel)
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(kernel))
    for name in PICKLED_MODELS:
        model = specimens.model(name)
        for criterion in "variance", "mi":
            assert sp.place(model, 3, criterion=criterion).bound
        torch.save(model, folder / f"{name}.pt")


WRITERS = {
    "models": write_models,
    "series": write_series,
    "pickles": write_pickles,
    # Release 0.1.0 had none of these.
    "annotated": write_annotated,
    "estimators": write_estimators,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", sp.SensorPlaceWarning)
    target = Path(sys.argv[1])
    target.mkdir()
    for kind in sys.argv[2:] or WRITERS:
        WRITERS[kind](target)
    lines = [f"{json.dumps(path.name)}: {json.dumps(contents(path))}" for path in sorted(target.iterdir())]
    (target / "expected.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
