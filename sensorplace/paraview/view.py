"""Show the field and the numbered sensors in this folder:  paraview --script view.py"""

import ctypes
import itertools
import math
import os
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np
from paraview import servermanager, simple

RED = [0.91, 0.25, 0.16]


def show(folder: Path) -> None:
    view = simple.GetActiveViewOrCreate("RenderView")
    field = simple.XMLUnstructuredGridReader(registrationName="field", FileName=[str(folder / "field.vtu")])
    sensors = simple.XMLPolyDataReader(registrationName="sensors", FileName=[str(folder / "sensors.vtp")])
    field.UpdatePipeline()
    sensors.UpdatePipeline()
    found = servermanager.Fetch(sensors)
    points = [found.GetPoint(number) for number in range(found.GetNumberOfPoints())]
    bounds = field.GetDataInformation().GetBounds()
    sides = [high - low for low, high in zip(bounds[::2], bounds[1::2])]  # noqa: B905
    flat = min(sides) <= 1e-6 * max(sides)

    show_field(view, field, points, flat)
    size = aim(view, points, bounds, sides, flat)
    if points:
        show_sensors(view, sensors, size)
    simple.Render(view)


def show_field(view: Any, field: Any, points: list[Any], flat: bool) -> None:
    """A surface as it is. A volume as a faint shell, with a level slice through the lowest sensor, which hides none."""
    kind, arrays = ("CELLS", field.CellData) if "region" in field.CellData.keys() else ("POINTS", field.PointData)  # noqa: SIM118
    wanted = [array for start in ("mean", "deviation_after") for array in arrays if array.GetName().startswith(start)]
    array = next((array for array in wanted if array.GetRange()[0] < array.GetRange()[1]), wanted[0])
    shown = field
    if not flat and points and is_volume(field):
        shell = simple.Show(field, view)
        shell.SetPropertyWithName("ColorArrayName", [kind, ""])
        shell.Opacity = 0.15
        shown = simple.Slice(field, registrationName="slice")
        bottom, top = field.GetDataInformation().GetBounds()[4:]
        x, y, z = min(points, key=lambda point: point[2])
        # A plane that lies exactly in a wall would cut nothing.
        shown.SliceType.Origin = [x, y, z + 1e-4 * ((bottom + top) / 2 - z)]
        shown.SliceType.Normal = [0, 0, 1]
        shown.UpdatePipeline()
    display = simple.Show(shown, view)
    display.PointSize, display.LineWidth, display.RenderPointsAsSpheres = 9, 4, 1
    # Walls that face away from the light would be too dark to read.
    display.Ambient, display.Diffuse = 0.5, 0.5
    simple.ColorBy(display, (kind, array.GetName()))
    colours = display.LookupTable
    colours.ApplyPreset("Viridis (matplotlib)", True)
    colours.NanColor = [0.93, 0.94, 0.95]
    scale(colours, shown, kind, array.GetName())
    display.SetScalarBarVisibility(view, True)


def is_volume(field: Any) -> bool:
    size = simple.IntegrateVariables(field)
    solid = "Volume" in size.CellData.keys()  # noqa: SIM118
    simple.Delete(size)
    return solid


def scale(colours: Any, shown: Any, kind: str, name: str) -> None:
    """Logarithmic where a few values dwarf the rest, as a tracer's do."""
    data = servermanager.Fetch(shown)
    values = np.asarray((data.GetCellData() if kind == "CELLS" else data.GetPointData()).GetArray(name) or [])
    values = values[np.isfinite(values)]
    if len(values) and values.min() > -0.02 * values.max() and values.max() > 30 * np.median(values):
        colours.RescaleTransferFunction(max(values.min(), values.max() / 1e3), values.max())
        colours.MapControlPointsToLogSpace()
        colours.UseLogScale = 1
        colours.AutomaticRescaleRangeMode = "Never"


def aim(view: Any, points: list[Any], bounds: Any, sides: list[float], flat: bool) -> float:
    """Look at the sensors and what is around them, and give the size of that."""
    box = list(bounds)
    for axis in range(3 if len(points) > 1 else 0):
        along = [point[axis] for point in points]
        box[2 * axis] = max(min(along) - 0.1 * max(sides), box[2 * axis])
        box[2 * axis + 1] = min(max(along) + 0.1 * max(sides), box[2 * axis + 1])
    thinnest = min((2, 1, 0), key=lambda axis: sides[axis] > 1e-6 * max(sides))
    view.CameraFocalPoint = [0, 0, 0]
    view.CameraPosition = [[1, 0, 0], [0, -1, 0], [0, 0, 1]][thinnest] if flat else [-0.35, -0.8, 0.9]
    view.CameraViewUp = [0, 1, 0] if flat and thinnest == 2 else [0, 0, 1]
    view.InteractionMode = "2D" if flat else "3D"
    # Otherwise the first rendering aims the camera again, at everything.
    simple.Render(view)
    view.ResetCamera(*box)
    if flat:
        across, up = (box[2 * axis + 1] - box[2 * axis] for axis in range(3) if axis != thinnest)
        view.CameraParallelScale = 0.55 * max(up, across * view.ViewSize[1] / view.ViewSize[0]) or 1.0
    view.CenterOfRotation = view.CameraFocalPoint[:]
    return math.dist(box[::2], box[1::2]) or 1.0


def show_sensors(view: Any, sensors: Any, size: float) -> None:
    spheres = simple.Glyph(sensors, registrationName="spheres", GlyphType="Sphere", GlyphMode="All Points")
    spheres.ScaleArray, spheres.ScaleFactor = ["POINTS", "No scale array"], size / 70
    spheres.GlyphType.ThetaResolution = spheres.GlyphType.PhiResolution = 20
    display = simple.Show(spheres, view)
    display.SetPropertyWithName("ColorArrayName", ["POINTS", ""])
    display.AmbientColor = display.DiffuseColor = RED
    numbers = servermanager.rendering.DataLabelRepresentation(Input=sensors)
    numbers.PointLabelVisibility, numbers.PointFieldDataArrayName, numbers.Visibility = 1, "rank", 1
    numbers.PointLabelColor, numbers.PointLabelFontSize = [1, 1, 1], 16
    numbers.PointLabelBold = numbers.PointLabelShadow = 1
    view.Representations.append(numbers)
    simple.SetActiveSource(sensors)


def own_folder() -> Path:
    """ParaView runs a script's text without saying where it lies, so look for it on ParaView's command line."""
    named = [globals()["__file__"]] if "__file__" in globals() else []
    words = [word.removeprefix("--script=") for word in command_line()]
    for folder in *(Path(word).parent for word in named + words if word.endswith(".py")), Path():
        if (folder / "field.vtu").is_file() and (folder / "sensors.vtp").is_file():
            return folder.absolute()
    raise FileNotFoundError("Cannot find field.vtu and sensors.vtp. Start ParaView in the folder that holds them.")


def command_line() -> list[str]:
    system: Any = ctypes
    if sys.platform == "win32":
        read = system.windll.kernel32.GetCommandLineW
        read.restype = ctypes.c_wchar_p
        return [word.replace('"', "") for word in re.findall(r'(?:"[^"]*"|[^\s"])+', read())]
    if sys.platform == "darwin":
        read = system.CDLL(None)._NSGetArgv
        read.restype = ctypes.POINTER(ctypes.POINTER(ctypes.c_char_p))
        return [os.fsdecode(word) for word in itertools.takewhile(bool, read().contents)]
    line = Path("/proc/self/cmdline")
    return os.fsdecode(line.read_bytes()).split("\0") if line.exists() else []


show(own_folder())
