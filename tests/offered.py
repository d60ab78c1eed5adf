"""What the manual offers beyond names and signatures, found by running the product: one line for each fact.

`python tests/offered.py` adds what the installed sensorplace offers to the record. Run it for each release.
"""

import contextlib
import importlib
import inspect
import io
import json
import numbers
import shutil
import tempfile
import warnings
from importlib.resources import files
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyvista as pv
import specimens

import sensorplace as sp
from sensorplace.cli import main

RECORD = specimens.DATA / "offered.json"

# The attributes that objects get as they are made. Methods, properties and the fields of results are in surface.py.
ATTRIBUTES = {
    "Sites": "points weights fields names data ids",
    "Snapshots": "values sites times runs name notes",
    "Model": "covariance sites noise mean drift name notes details",
    "Model.covariance": "shape diagonal to_dense",
    "Ensemble": "models weights sites mean noise name notes details",
    "Comparison.entries": "layout kernel sensors relative_error coverage information seconds",
    "Description.fields": "name association components sites memory",
    "Criterion": "lower_is_better submodular takes_ensembles",
    "Tracker": "submodular effort",
    "Scope": "pool count seed notes",
    "Problem": "model k candidates existing chosen generator notes details inclusion",
    "NoRoomError": "fitted",
    "SiteKernel": "base_kernel points scale features",
    "MixKernel": "modes weights lengths tells_fields has_nugget",
    "SeparableKernel": "base_kernel field_covariance",
    "DeformationKernel": "base_kernel origin axes knots coefficients limits",
    "MixtureKernel": "centres bandwidths nus",
    "LinearVariogramKernel": "extent spanning",
}

IMPORTS = {
    "sensorplace.transforms": "Transform",
    "sensorplace.errors": "SensorPlaceError ReadError NoRoomError SensorPlaceWarning",
    "sensorplace.cli": "main",
}

RECORDS = "readings.csv --sites stations.csv --kernel sample"
COMMANDS = {
    "mesh": "place mesh.vtkhdf -k 2 --kernel sample",
    "cells": "place case --field T -k 2 --kernel sample --holdout 0 --search greedy --no-report",
    "fields": f"place {RECORDS} --field A --field B -k 3 --cost 2 --cost-weight 0.001 0.01 --no-report",
    "shrink": f"shrink {RECORDS} --field B -k 4 --no-report",
    "survey": "survey grid.csv -k 4 --covariates height --survey earlier.csv --search anneal --steps 50 --no-report",
    "compare": f"compare {RECORDS} --field B -k 2 --criterion entropy --no-report",
    "estimate": "reconstruct shrink readings.csv",
    "estimates": "reconstruct fields readings.csv",
}


def attributes():
    """The attributes of what users make or receive, and of what their own criteria and searches are handed."""
    things = _things_handed_to_hooks() | _kernels()
    model = specimens.model("sample")
    snapshots = specimens.one_field()
    things |= {
        "Sites": model.sites,
        "Snapshots": snapshots,
        "Model": model,
        "Model.covariance": model.covariance,
        "Ensemble": sp.Ensemble([model]),
        "Comparison.entries": sp.compare(snapshots, snapshots, 1, kernels="sample", criteria="variance").entries[0],
        "Description.fields": sp.describe(specimens.DATA / "stored/series-1.vtkhdf").fields[0],
        "NoRoomError": importlib.import_module("sensorplace.errors").NoRoomError("No room."),
    }
    for owner, names in ATTRIBUTES.items():
        yield from (f"{owner}.{name}" for name in names.split() if hasattr(things[owner], name))
    # The reference describes the arguments even of the kernels that only `fit` makes.
    for name in sp.kernels.__all__:
        yield from (f"{name}({argument})" for argument in inspect.signature(getattr(sp.kernels, name)).parameters)


def _things_handed_to_hooks():
    things = {}

    class Own(sp.criteria.Criterion):
        def score(self, model, sensors):
            return float(len(sensors))

        def track(self, model, scope):
            tracker = super().track(model, scope)
            things.update(Criterion=self, Scope=scope, Tracker=tracker)
            return tracker

    class First(sp.search.Search):
        def run(self, problem):
            things.update(Problem=problem)
            problem.add(0)

    sp.place(specimens.model("sample"), 1, criterion=Own(), search=First())
    return things


def _kernels():
    models = [specimens.model(name) for name in ("auto", "separable-fields", "linear-variogram")]
    models.append(specimens.model("mixture").models[0])
    return {type(part).__name__: part for model in models for part in model.kernel.modules()}


def details():
    """The keys of `details`, for every family, method and search, with the kind of value that each holds."""
    found = {f"model {name}": specimens.model(name) for name in specimens.MODELS}
    searches = {
        **{name: name for name in ("auto", "greedy", "lazy", "exchange", "exact")},
        "anneal": sp.search.Anneal(steps=50),
        "particles": sp.search.Particles(steps=60, particles=3, generations=2, reweight="fisher"),
    }
    for name, search in searches.items():
        found[f"search {name}"] = sp.place(specimens.model("survey-given"), 4, criterion="entropy", search=search)
    predictive = sp.criteria.PredictiveEntropy(draws=32)
    found["predictive entropy"] = sp.place(specimens.model("mixture"), 2, criterion=predictive, search="greedy")
    for name, thing in found.items():
        yield from (f"{name}: {key} is {_kind(value)}" for key, value in thing.details.items())


def _kind(value):
    if isinstance(value, numbers.Number):
        return "a number"
    if hasattr(value, "ndim"):
        return f"a {value.ndim}-D array"
    return "a sequence"


def outputs():
    """The files that the commands and `write` leave, with their arrays, columns and keys."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for name, words in COMMANDS.items():
            _run(*words.split(), "-o", name)
        _write_from_python(Path("write"))
        found = []
        for name in (*COMMANDS, "write"):
            for path in Path(name).iterdir():
                found.append(path.as_posix())
                found += [f"{path.as_posix()}: {part}" for part in _parts(path)]
    return found


def _run(*words):
    with contextlib.redirect_stdout(io.StringIO()) as said, contextlib.redirect_stderr(said):
        assert main(words) == 0, said.getvalue()
    return said.getvalue()


def _write_inputs():
    x, y = specimens.POINTS.T
    values = specimens.readings().reshape(-1, 2)
    times = np.arange(specimens.STEPS).repeat(specimens.STATIONS)
    tables = {
        "stations": {"name": specimens.NAMES, "longitude": x, "latitude": 50 + y},
        "readings": {"time": times, "name": specimens.NAMES * specimens.STEPS, "A": values[:, 0], "B": values[:, 1]},
        "grid": {"x": x, "y": y, "height": specimens.HEIGHTS},
        "earlier": {"x": x, "y": y, "B": specimens.readings()[1, :, 1]},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_csv(f"{name}.csv", index=False)
    shutil.copy(specimens.DATA / "stored/series-1.vtkhdf", "mesh.vtkhdf")
    shutil.copytree(specimens.DATA / "case", "case")


def _write_from_python(folder):
    model = specimens.model("sample")
    things = {
        "design": (sp.place(model, 2), ".vtp .vtu .csv"),
        "snapshots": (specimens.one_field(), ".pvd .csv .npz"),
        "fields": (specimens.two_fields(), ".pvd .csv .npz"),
        "survey": (specimens.one_survey(), ".vtu"),
        "sites": (specimens.stations(), ".vtu .csv"),
        "reconstruction": (sp.reconstruct(model, [0], [[1.0]]), ".pvd"),
    }
    for name, (thing, suffixes) in things.items():
        for suffix in suffixes.split():
            sp.write(thing, folder / f"{name}{suffix}")


def _parts(path):
    match path.suffix:
        case ".csv":
            return [f"column {number} is {name}" for number, name in enumerate(pd.read_csv(path).columns)]
        case ".json":
            return _keys(json.loads(path.read_text("utf-8")))
        case ".geojson":
            return _keys(json.loads(path.read_text("utf-8"))["features"][0])
        case ".npz":
            with np.load(path) as arrays:
                return list(arrays)
        case ".pvd":
            return _parts(path.parent / ElementTree.parse(path).find(".//DataSet").get("file"))
        case ".vtu" | ".vtp":
            mesh = pv.read(path)
            return [f"point array {name}" for name in mesh.point_data] + [f"cell array {n}" for n in mesh.cell_data]
    return []


def _keys(entries):
    for key, value in entries.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in value)


def plugin():
    """Where ParaView's plugin is, and what a saved state or a pvpython script names in it."""
    path = Path(_run("paraview").strip())
    yield f"path {path.relative_to(Path(sp.__file__).parent).as_posix()}"
    root = ElementTree.parse(path)
    placement = root.find("ProxyGroup[@name='filters']/*")
    yield f"filter {placement.get('name')}"
    for number, port in enumerate(placement.iter("OutputPort")):
        yield f"output {number} is {port.get('name')}"
    for exposed in placement.iterfind(".//Property[@exposed_name]"):
        name = exposed.get("exposed_name")
        declared = root.find(f".//SourceProxy[@name='SensorPlacementJob']/*[@name='{exposed.get('name')}']")
        yield f"property {name}: {declared.tag}, default {declared.get('default_values')}"
        yield from (f"property {name} takes {choice.get('value')}" for choice in declared.iter("String"))
    if "SENSORPLACE_COMMAND" in path.read_text("utf-8"):
        yield "variable SENSORPLACE_COMMAND"


def imports():
    """What is reached by another road than `sp.name`."""
    for module, names in IMPORTS.items():
        found = importlib.import_module(module)
        for name in names.split():
            if hasattr(found, name):
                yield f"from {module} import {name}"
            for base in Exception, UserWarning, sp.SensorPlaceError:
                if base in getattr(getattr(found, name, None), "__mro__", ())[1:]:
                    yield f"{name} is caught as {base.__name__}"
    for name in "data/street.vtkhdf", "__main__.py", "py.typed":
        if (files("sensorplace") / name).is_file():
            yield f"file {name}"


KINDS = {find.__name__: find for find in (attributes, details, outputs, plugin, imports)}


def facts(kind):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.SensorPlaceWarning)
        return set(KINDS[kind]())


if __name__ == "__main__":
    record = json.loads(RECORD.read_text("utf-8"))
    record = {kind: sorted(facts(kind).union(record.get(kind, ()))) for kind in KINDS}
    RECORD.write_text(json.dumps(record, indent=1, ensure_ascii=False) + "\n", "utf-8")
