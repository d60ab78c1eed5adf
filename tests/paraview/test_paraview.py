"""The plugin and view.py, in ParaView's own Python."""

import ast
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista as pv
from PIL import Image

import sensorplace as sp
from sensorplace import paraview
from sensorplace.cli import main
from sensorplace.report.contents import gather

NAME = "-T <b> & 'é\""
needs_paraview = pytest.mark.skipif(
    not (shutil.which("pvpython") and shutil.which("xvfb-run")), reason="needs ParaView's pvpython and xvfb-run on PATH"
)

FILTER = """
import json, os, sys
from paraview import servermanager, simple
simple.LoadPlugin(sys.argv[1], ns=globals())
reader = simple.PVDReader(FileName="yard.pvd")
kept = simple.Threshold(reader, Scalars=["POINTS", "x"], LowerThreshold=0, UpperThreshold=15)
placing = SensorPlacement(Input=simple.GroupDatasets(Input=[kept]), Count=4, Criterion="entropy", Covariance="sample")
placing.Field, placing.MinimumDistance = ["POINTS", NAME], 4
stages = []
job = placing.SMProxy.GetProxy("Job").GetClientSideObject()
job.AddObserver("ProgressEvent", lambda *_: stages.append((job.GetProgressText(), job.GetProgress())))
placing.UpdatePipeline()
sensors, field = (servermanager.Fetch(placing, idx=port) for port in (0, 1))
deviation = field.GetPointData().GetScalars()
found = {
    "points": [sensors.GetPoint(number) for number in range(sensors.GetNumberOfPoints())],
    "deviation": [deviation.GetValue(number) for number in range(field.GetNumberOfPoints())],
    "spheres": placing.SMProxy.GetDataInformation(2).GetBounds(),
    "stages": stages[:],
}
placing.UpdatePipeline(reader.TimestepValues[3])
found["ran again"] = len(stages) > len(found["stages"])
found["rebuilt unasked"] = placing.SMProxy.GetDataInformation(3).GetNumberOfPoints()
placing.ExistingSensors = "1 2"
placing.UpdatePipeline()
placing.ExistingSensors = ""
placing.Count = 5000
placing.UpdatePipeline()
found["after an error"] = [placing.SMProxy.GetDataInformation(port).GetNumberOfPoints() for port in (0, 1)]
os.environ["SENSORPLACE_COMMAND"], placing.Count = "nowhere", 3
placing.UpdatePipeline()
json.dump(found, open("found.json", "w"))
"""
OFFERS = """
import json, sys
from paraview import servermanager, simple
simple.LoadPlugin(sys.argv[1], ns=globals())
reader = simple.PVDReader(FileName="yard.pvd")
placing = SensorPlacement(Input=reader, Count=2, Covariance="sample", Precision=0.05, RebuildSeries=1)
placing.ExistingSensors = "500001 2 0; 500018.0, 11, 0"
placing.Goal, placing.GoalPlace = "mean in a box", "500019.5 5.5 1; 500013.5 0.5 -1"
placing.UpdatePipeline()
sensors = servermanager.Fetch(placing, idx=0)
found = {"points": [sensors.GetPoint(number) for number in range(2)], "rebuilt": []}
runs = []
placing.SMProxy.GetProxy("Job").GetClientSideObject().AddObserver("StartEvent", lambda *_: runs.append(1))
for step in 7, 2:
    simple.OutputPort(placing, 3).UpdatePipeline(reader.TimestepValues[step])
    data = placing.SMProxy.GetProxy("Rebuilt").GetClientSideObject().GetOutputDataObject(0)
    found["rebuilt"].append([data.GetPointData().GetScalars().GetValue(at) for at in range(data.GetNumberOfPoints())])
found["ran again"] = bool(runs)
json.dump(found, open("found.json", "w"))
"""
# As ParaView runs a script: its text alone, with the path nowhere but on the command line.
VIEW = """
import json, sys
exec(open(sys.argv[1]).read(), {})
from paraview import servermanager, simple
simple.SaveScreenshot("view.png", ImageResolution=[400, 400])
spheres = servermanager.Fetch(simple.FindSource("spheres"))
labels = [part for part in simple.GetActiveView().Representations if part.GetXMLName() == "DataLabelRepresentation"]
found = {"bounds": spheres.GetBounds(), "labels": [part.PointFieldDataArrayName[0] for part in labels]}
colours = simple.GetColorTransferFunction("mean")
found["scale"] = [colours.RGBPoints[0], colours.RGBPoints[-4], bool(colours.UseLogScale)]
found["title"] = simple.GetScalarBar(colours, simple.GetActiveView()).Title
found["existing"] = servermanager.Fetch(simple.FindSource("existing")).GetPoint(0)
json.dump(found, open("found.json", "w"))
"""


def pvpython(folder, script, *arguments):
    """What the script found, and all that ParaView said."""
    (folder / "script.py").write_text(script)
    (folder / "scratch").mkdir()
    env = os.environ | {"TMPDIR": str(folder / "scratch"), "XDG_CONFIG_HOME": str(folder / "settings")}
    # Xvfb restarts whenever its last client leaves, and would refuse ParaView's next connection meanwhile.
    command = ["xvfb-run", "-a", "-s", "-screen 0 640x640x24 -noreset", "pvpython", "script.py", *arguments]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "found.json").read_text()), done.stdout + done.stderr


@pytest.fixture(scope="module")
def result(yard, waves, tmp_path_factory):
    """The command line's answer for the part of the yard up to x = 15."""
    folder, steps = tmp_path_factory.mktemp("paraview"), waves(yard, NAME, 10)
    part = [step.extract_cells(step.cell_centers().points[:, 0] < 15) for step in steps]
    sp.write(sp.read(part, field=NAME), folder / "part.pvd")
    options = "-k 4 --criterion entropy --kernel sample --min-distance 4 --no-report"
    main(["place", str(folder / "part.pvd"), *options.split(), "-o", str(folder / "out")])
    return folder / "out", steps


@needs_paraview
def test_the_filter_gives_the_command_lines_sensors(result, tmp_path):
    out, steps = result
    for step in steps:
        step.point_data["x"] = step.points[:, 0]
    sp.write(sp.read(steps, field=[NAME, "x"]), tmp_path / "yard.pvd")
    script = f"NAME = {NAME!a}{FILTER}"
    found, said = pvpython(tmp_path, script, str(paraview.install(tmp_path / "plug ins")))
    assert found["points"] == json.loads((out / "summary.json").read_text("utf-8"))["points"]
    assert sorted(found["deviation"]) == pytest.approx(sorted(pv.read(out / "field.vtu")["deviation_after"]))
    assert found["spheres"][:2] == pytest.approx(np.sort(np.array(found["points"])[:, 0])[[0, -1]], abs=0.2)
    assert {"Gathering time steps", "Reading"} <= {stage for stage, _ in found["stages"]}
    assert not found["ran again"] and found["after an error"] == [0, 0]
    assert "Sensor Placement: Cannot place 5,000 sensors" in said and "nowhere, which is not a program" in said
    assert found["rebuilt unasked"] == 0 and "Existing Sensors has '1 2'" in said
    assert "Traceback" not in said and not list((tmp_path / "scratch").glob("sensorplace*"))


@needs_paraview
def test_the_filter_takes_existing_sensors_a_precision_and_a_goal_and_rebuilds(yard, waves, tmp_path):
    steps = waves(yard, "T", 10)
    for step in steps:
        # Map coordinates need more digits than ParaView passes to a script.
        step.points = step.points.astype(float) + np.array([5e5, 0, 0])
    sp.write(sp.read(steps, field="T"), tmp_path / "yard.pvd")
    found, said = pvpython(tmp_path, OFFERS, str(paraview.install(tmp_path / "plugins")))

    series = sp.read(tmp_path / "yard.pvd")
    points = series.sites.points.numpy()
    existing = [int(np.abs(points - place).sum(1).argmin()) for place in ([500001, 2, 0], [500018, 11, 0])]
    weights = series.sites.weights * sp.regions.box(series.sites, [500013.5, 500019.5, 0.5, 5.5])
    options = {"kernel": "sample", "precision": 0.05, "existing": existing, "no_report": True}
    result = sp.study(series, 2, goals={"mean": weights / weights.sum()}, **options)
    assert found["points"] == result.design.points.tolist() != sp.study(series, 2, **options).design.points.tolist()
    expected = result.estimator.predict(result.design.readings(series), times=series.times).mean[[7, 2]]
    np.testing.assert_allclose(found["rebuilt"], expected, atol=1e-4)
    assert not found["ran again"] and "Traceback" not in said and "ERR" not in said


@needs_paraview
def test_view_shows_every_sensor_on_the_pages_scale_wherever_it_is_moved(result, tmp_path):
    series = sp.read(result[1], field=NAME)
    study = sp.study(series, 4, kernel="sample", existing=[30], min_distance=4, no_report=True, output=tmp_path / "out")
    moved = (tmp_path / "out").rename(tmp_path / "it's moved")
    found, said = pvpython(tmp_path, VIEW, str(moved / "view.py"))
    points = pv.read(moved / "sensors.vtp").points
    assert found["bounds"] == pytest.approx(np.c_[points.min(0), points.max(0)].ravel(), abs=0.3)
    scale = gather(study).fields[0].backdrop.scale
    assert found["scale"] == [pytest.approx(scale.low), pytest.approx(scale.high), scale.log]
    assert found["title"] == f"mean of {NAME}" and found["existing"] == series.sites.points[30].tolist()
    assert found["labels"] == ["rank"] and "ERR" not in said and "Traceback" not in said
    with Image.open(tmp_path / "view.png") as image:
        red, green, blue = np.asarray(image.convert("RGB"), float).T
    assert ((red > 2 * green) & (red > 2 * blue)).sum() > 20 and (green > 1.5 * red).mean() > 0.05


def test_view_is_told_the_vertical_and_the_degrees_of_stations(tmp_path):
    def scene(series):
        folder = tmp_path / str(len(series.sites))
        sp.study(series, 1, kernel="sample", no_report=True, output=folder)
        nodes = ast.parse((folder / "view.py").read_text("utf-8"), feature_version=(3, 9)).body
        return ast.literal_eval(next(node.value for node in nodes if isinstance(node, ast.AnnAssign)))

    rng = np.random.default_rng(0)
    slab = sp.read_sites(pv.ImageData(dimensions=(5, 4, 2)), association="cell")
    chosen = scene(sp.Snapshots(rng.normal(size=(8, 12)), slab))
    assert (chosen["up"], chosen["flat"], chosen["graticule"]) == ([0, 1, 0], 2, {})

    (tmp_path / "sites.csv").write_text("site,lon,lat\na,-3,50\nb,1,51\nc,-1,54\n")
    stations = sp.read_sites(tmp_path / "sites.csv")
    meridian = np.array(scene(sp.Snapshots(rng.normal(size=(8, 3)), stations))["graticule"]["1°W"])
    assert np.interp(stations.points[2, 1], meridian[:, 1], meridian[:, 0]) == pytest.approx(
        float(stations.points[2, 0]), abs=100
    )


def plugin_text(path):
    return next(ElementTree.parse(path).iter("SensorPlacementCode")).text.lstrip()


def plugin_code(path):
    return ast.parse(plugin_text(path), feature_version=(3, 9))


@pytest.mark.parametrize(("thickness", "stands_out"), [(0.02, True), (1, False)])
def test_the_filters_spheres_stand_out_of_a_slab(thickness, stands_out):
    code = {}
    exec(plugin_text(paraview.plugin_path()), code)
    mesh = pv.ImageData(dimensions=(2, 2, 2), spacing=(1, 1, thickness))
    assert (code["sphere_radius"](mesh) > thickness / 2) == stands_out


def test_the_plugin_imports_only_what_paraview_has():
    nodes = list(ast.walk(plugin_code(paraview.plugin_path())))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names == {"vtkmodules"}


@pytest.mark.parametrize("check", [["check"], ["format", "--diff"]])
def test_the_plugins_code_is_linted_like_the_rest(check):
    pytest.importorskip("ruff")
    name, root = paraview.plugin_path().with_suffix(".py"), Path(__file__).parents[2]
    command = [sys.executable, "-m", "ruff", *check, "--config", root / "pyproject.toml", "--stdin-filename", name]
    done = subprocess.run(command, input=plugin_text(paraview.plugin_path()), capture_output=True, text=True, cwd=root)
    assert done.returncode == 0, done.stdout + done.stderr


def test_an_installed_plugin_names_its_command_whatever_the_path_holds(tmp_path, monkeypatch):
    python = 'C:\\it\'s ]]> & "é"\\python'
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    monkeypatch.setenv("PV_PLUGIN_PATH", str(tmp_path / "plugins"))
    path = paraview.install()
    command = next(node.value for node in plugin_code(path).body if isinstance(node, ast.AnnAssign))
    assert path.parent == tmp_path / "plugins" and ast.literal_eval(command) == [python, "-m", "sensorplace"]


def test_finding_the_plugin_loads_nothing_heavy():
    script = "import sys, sensorplace.paraview; assert not {'torch', 'vtkmodules', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
