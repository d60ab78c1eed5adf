<ServerManagerConfiguration>
  <!--
    A ParaView plugin: the Sensor Placement filter. Load it under Tools, Manage Plugins.

    ParaView has its own Python and VTK, and no torch. So the filter writes each time step of its input to a scratch
    folder, runs the sensorplace command on them, and reads the answer back. The code is at the end of this file.

    It is an XML plugin because ParaView 5.11.0 under Python 3.11, as in Debian 12, can load no Python plugin.
  -->
  <ProxyGroup name="filters">
    <CompoundSourceProxy name="SensorPlacement" label="Sensor Placement" id="1" servers="1">
      <Documentation short_help="Where to put sensors.">
        Where to put sensors, so that their readings best rebuild a field that varies in time.
      </Documentation>
      <Proxy group="internal_filters" type="SensorPlacementJob" id="2" servers="1" compound_name="Job"/>
      <Proxy group="internal_filters" type="SensorPlacementPort" id="3" servers="1" compound_name="Sensors">
        <Property name="Input" id="3.Input" number_of_elements="1"><Proxy value="2" output_port="0"/></Property>
        <Property name="Block" id="3.Block" number_of_elements="1"><Element index="0" value="0"/></Property>
        <Property name="OutputDataSetType" id="3.OutputDataSetType" number_of_elements="1">
          <Element index="0" value="0"/>
        </Property>
      </Proxy>
      <Proxy group="internal_filters" type="SensorPlacementPort" id="4" servers="1" compound_name="Uncertainty">
        <Property name="Input" id="4.Input" number_of_elements="1"><Proxy value="2" output_port="0"/></Property>
        <Property name="Block" id="4.Block" number_of_elements="1"><Element index="0" value="1"/></Property>
        <Property name="OutputDataSetType" id="4.OutputDataSetType" number_of_elements="1">
          <Element index="0" value="4"/>
        </Property>
      </Proxy>
      <Proxy group="internal_filters" type="SensorPlacementPort" id="5" servers="1" compound_name="Spheres">
        <Property name="Input" id="5.Input" number_of_elements="1"><Proxy value="2" output_port="0"/></Property>
        <Property name="Block" id="5.Block" number_of_elements="1"><Element index="0" value="2"/></Property>
        <Property name="OutputDataSetType" id="5.OutputDataSetType" number_of_elements="1">
          <Element index="0" value="0"/>
        </Property>
      </Proxy>
      <Proxy group="internal_filters" type="SensorPlacementSeries" id="6" servers="1" compound_name="Rebuilt">
        <Property name="Input" id="6.Input" number_of_elements="1"><Proxy value="2" output_port="0"/></Property>
      </Proxy>
      <ExposedProperties>
        <Property name="Input" proxy_name="Job" exposed_name="Input"/>
        <Property name="Field" proxy_name="Job" exposed_name="Field"/>
        <Property name="Count" proxy_name="Job" exposed_name="Count"/>
        <Property name="Criterion" proxy_name="Job" exposed_name="Criterion"/>
        <Property name="Covariance" proxy_name="Job" exposed_name="Covariance"/>
        <Property name="MinimumDistance" proxy_name="Job" exposed_name="MinimumDistance"/>
        <Property name="Precision" proxy_name="Job" exposed_name="Precision"/>
        <Property name="ExistingSensors" proxy_name="Job" exposed_name="ExistingSensors"/>
        <Property name="Goal" proxy_name="Job" exposed_name="Goal"/>
        <Property name="GoalPlace" proxy_name="Job" exposed_name="GoalPlace"/>
        <Property name="RebuildSeries" proxy_name="Job" exposed_name="RebuildSeries"/>
        <Property name="Holdout" proxy_name="Job" exposed_name="Holdout"/>
      </ExposedProperties>
      <OutputPort name="Sensors" proxy="Sensors" port_index="0"/>
      <OutputPort name="Uncertainty" proxy="Uncertainty" port_index="0"/>
      <OutputPort name="Spheres" proxy="Spheres" port_index="0"/>
      <OutputPort name="Rebuilt" proxy="Rebuilt" port_index="0"/>
      <Hints>
        <ShowInMenu/>
      </Hints>
    </CompoundSourceProxy>
  </ProxyGroup>

  <ProxyGroup name="internal_filters">
    <!-- A programmable filter has one output. So the job gives three blocks, and one of these hands on each. -->
    <SourceProxy name="SensorPlacementPort" class="vtkPythonProgrammableFilter">
      <InputProperty name="Input" command="SetInputConnection"/>
      <IntVectorProperty name="Block" command="SetParameter" initial_string="Block" number_of_elements="1"
                         default_values="0"/>
      <IntVectorProperty name="OutputDataSetType" command="SetOutputDataSetType" number_of_elements="1"
                         default_values="0"/>
      <StringVectorProperty name="Script" command="SetScript" number_of_elements="1" default_values="
&#10;blocks = self.GetInputDataObject(0, 0)
&#10;self.GetOutputDataObject(0).Initialize()
&#10;if blocks.GetNumberOfBlocks():
&#10;    self.GetOutputDataObject(0).ShallowCopy(blocks.GetBlock(Block))"/>
    </SourceProxy>

    <!-- The rebuilt series stays on disk, and this reads one step at a time, so that playing it runs no job.
         ParaView puts a filter of its own after each, so the job is two steps upstream. -->
    <SourceProxy name="SensorPlacementSeries" class="vtkPythonProgrammableFilter">
      <InputProperty name="Input" command="SetInputConnection"/>
      <IntVectorProperty name="OutputDataSetType" command="SetOutputDataSetType" number_of_elements="1"
                         default_values="4"/>
      <StringVectorProperty name="InformationScript" command="SetInformationScript" number_of_elements="1"
                            default_values="self.GetInputAlgorithm().GetInputAlgorithm().job.announce_times(self)"/>
      <StringVectorProperty name="Script" command="SetScript" number_of_elements="1"
                            default_values="self.GetInputAlgorithm().GetInputAlgorithm().job.play(self)"/>
    </SourceProxy>

    <SourceProxy name="SensorPlacementJob" class="vtkPythonProgrammableFilter">
      <InputProperty name="Input" command="SetInputConnection">
        <ProxyGroupDomain name="groups">
          <Group name="sources"/>
          <Group name="filters"/>
        </ProxyGroupDomain>
        <DataTypeDomain name="input_type">
          <DataType value="vtkDataSet"/>
        </DataTypeDomain>
        <InputArrayDomain name="input_array" attribute_type="any-except-field"/>
      </InputProperty>
      <!-- SetParameter pastes its value into the script, so a name must never pass through it. -->
      <StringVectorProperty name="Field" command="SetInputArrayToProcess" number_of_elements="5"
                            element_types="0 0 0 0 2">
        <ArrayListDomain name="array_list" attribute_type="Scalars" input_domain_name="input_array">
          <RequiredProperties>
            <Property name="Input" function="Input"/>
          </RequiredProperties>
        </ArrayListDomain>
        <Documentation>The field to rebuild. A vector gives its magnitude.</Documentation>
      </StringVectorProperty>
      <IntVectorProperty name="Count" command="SetParameter" initial_string="Count" number_of_elements="1"
                            default_values="10">
        <Documentation>How many sensors to place.</Documentation>
      </IntVectorProperty>
      <StringVectorProperty name="Criterion" command="SetParameter" initial_string="Criterion" number_of_elements="1"
                            default_values="variance">
        <StringListDomain name="list">
          <String value="variance"/>
          <String value="mi"/>
          <String value="entropy"/>
        </StringListDomain>
        <Documentation>What makes a set of sensors good.</Documentation>
      </StringVectorProperty>
      <StringVectorProperty name="Covariance" command="SetParameter" initial_string="Covariance" number_of_elements="1"
                            default_values="auto">
        <StringListDomain name="list">
          <String value="auto"/>
          <String value="sample"/>
          <String value="scaled"/>
          <String value="matern12"/>
          <String value="matern32"/>
          <String value="matern52"/>
          <String value="rbf"/>
        </StringListDomain>
        <Documentation>How the field at two places varies together.</Documentation>
      </StringVectorProperty>
      <DoubleVectorProperty name="MinimumDistance" command="SetParameter" initial_string="MinimumDistance"
                            label="Minimum Distance" number_of_elements="1" default_values="0">
        <Documentation>The least distance between two sensors.</Documentation>
      </DoubleVectorProperty>
      <DoubleVectorProperty name="Precision" command="SetParameter" initial_string="Precision" number_of_elements="1"
                            default_values="0">
        <Documentation>A sensor's standard error, in the field's units. With 0 it is learned.</Documentation>
      </DoubleVectorProperty>
      <!-- A programmable filter takes no list of numbers, and rounds a number to six digits. So places are text. -->
      <StringVectorProperty name="ExistingSensors" command="SetParameter" initial_string="ExistingSensors"
                            label="Existing Sensors" number_of_elements="1" default_values="">
        <Documentation>The x, y and z of each sensor that is there already, as in: 1 2 0.5; 4 2 0.5</Documentation>
      </StringVectorProperty>
      <StringVectorProperty name="Goal" command="SetParameter" initial_string="Goal" number_of_elements="1"
                            default_values="whole field">
        <StringListDomain name="list">
          <String value="whole field"/>
          <String value="value at a point"/>
          <String value="mean in a box"/>
        </StringListDomain>
        <Documentation>What the sensors are to tell best.</Documentation>
      </StringVectorProperty>
      <StringVectorProperty name="GoalPlace" command="SetParameter" initial_string="GoalPlace" label="Goal Place"
                            number_of_elements="1" default_values="">
        <Documentation>The goal's point, or two opposite corners of its box, as in: 0 0 0; 4 2 1</Documentation>
      </StringVectorProperty>
      <IntVectorProperty name="RebuildSeries" command="SetParameter" initial_string="RebuildSeries"
                         label="Rebuild Series" number_of_elements="1" default_values="0">
        <BooleanDomain name="bool"/>
        <Documentation>Whether to fill the output Rebuilt with each step, as the sensors would tell it.</Documentation>
      </IntVectorProperty>
      <DoubleVectorProperty name="Holdout" command="SetParameter" initial_string="Holdout" number_of_elements="1"
                            default_values="-1" panel_visibility="advanced">
        <Documentation>The last share of time to test on. A negative one leaves the default, 0.3.</Documentation>
      </DoubleVectorProperty>
      <IntVectorProperty name="OutputDataSetType" command="SetOutputDataSetType" number_of_elements="1"
                         default_values="13"/>
      <!-- The scripts only call the code below, which the first of them finds among the loaded plugins. -->
      <StringVectorProperty name="InformationScript" command="SetInformationScript" number_of_elements="1"
                            default_values="
&#10;from xml.etree import ElementTree
&#10;from paraview.modules.vtkRemotingCore import vtkPVPluginTracker
&#10;plugins = vtkPVPluginTracker.GetInstance()
&#10;for number in range(plugins.GetNumberOfPlugins()):
&#10;    path = plugins.GetPluginFileName(number) or ''
&#10;    if plugins.GetPluginLoaded(number) and path.endswith('.xml'):
&#10;        for code in ElementTree.parse(path).iter('SensorPlacementCode'):
&#10;            module = {'__name__': 'SensorPlacement'}
&#10;            exec(compile(code.text, path, 'exec'), module)
&#10;            self.job = module['Job'](self, path)"/>
      <StringVectorProperty name="UpdateExtentScript" command="SetUpdateExtentScript" number_of_elements="1"
                            default_values="self.job.ask(self)"/>
      <StringVectorProperty name="Script" command="SetScript" number_of_elements="1" default_values="
&#10;self.job.execute(
&#10;    self, request, count=Count, criterion=Criterion, kernel=Covariance, distance=MinimumDistance,
&#10;    holdout=Holdout, precision=Precision, existing=locals().get('ExistingSensors', ''), goal=Goal,
&#10;    place=locals().get('GoalPlace', ''), rebuild=RebuildSeries)"/>
      <Hints>
        <SensorPlacementCode><![CDATA[
import bisect
import math
import os
import queue
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from vtkmodules.vtkCommonCore import vtkOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData, vtkStaticPointLocator
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersCore import vtkCellCenters, vtkGlyph3D
from vtkmodules.vtkFiltersSources import vtkSphereSource
from vtkmodules.vtkIOXML import vtkXMLDataObjectWriter, vtkXMLGenericDataObjectReader

# `sensorplace paraview --install` writes its own command here.
INSTALLED: list[str] = []

# The share of the progress bar that gathering the steps takes.
GATHERING = 0.4
ASSOCIATIONS = {"point": vtkDataObject.POINT, "cell": vtkDataObject.CELL}


class Failure(Exception):
    """A message for ParaView's window."""


class Job:
    """One run of the filter, from its first time step to its answer."""

    def __init__(self, algorithm: Any, plugin: str) -> None:
        self.plugin = Path(plugin).absolute()
        self.times: tuple[float, ...] = algorithm.GetInputInformation(0, 0).Get(Pipeline.TIME_STEPS()) or ()
        # The files of each step that has been gathered so far, and their folder.
        self.steps: list[list[str]] = []
        self.scratch: Any = None
        # The file of each rebuilt step, and their folder, which lasts as long as this job.
        self.rebuilt: list[Path] = []
        self.series: Any = None
        # The answer is for all time, so playing an animation must not work it out again.
        algorithm.GetOutputInformation(0).Remove(Pipeline.TIME_STEPS())
        algorithm.GetOutputInformation(0).Remove(Pipeline.TIME_RANGE())

    def ask(self, algorithm: Any) -> None:
        """Ask the input for the next step."""
        if self.times:
            algorithm.GetInputInformation(0, 0).Set(Pipeline.UPDATE_TIME_STEP(), self.times[len(self.steps)])

    def execute(self, algorithm: Any, request: Any, **options: Any) -> None:
        """Take one step and ask to be called again, or after the last one place the sensors."""
        request.Remove(Pipeline.CONTINUE_EXECUTING())
        algorithm.GetOutputDataObject(0).Initialize()
        self.options = options
        self.algorithm = algorithm
        self.rebuilt = []
        self.series = None
        try:
            command = find_command(self.plugin)
            options["association"], options["field"] = chosen_field(algorithm)
            options["existing"] = points_in(options["existing"], "Existing Sensors")
            options["goal"] = goal_arguments(options["goal"], options["place"])
            self.gather(algorithm.GetInputDataObject(0, 0))
            if len(self.steps) < len(self.times):
                request.Set(Pipeline.CONTINUE_EXECUTING(), 1)
            else:
                results = self.place(command)
                if options["rebuild"]:
                    self.rebuild(command, results)
                deliver(results, algorithm.GetOutputDataObject(0))
        except (Failure, OSError) as error:
            vtkOutputWindow.GetInstance().DisplayErrorText(f"Sensor Placement: {error}\n")
        finally:
            # The algorithm holds this job, and could never be freed if the job held it too.
            del self.algorithm
            if self.scratch is not None and not request.Has(Pipeline.CONTINUE_EXECUTING()):
                self.scratch.cleanup()
                self.steps = []
                self.scratch = None

    def announce_times(self, algorithm: Any) -> None:
        """Give the output Rebuilt the input's times."""
        information = algorithm.GetOutputInformation(0)
        if self.times:
            information.Set(Pipeline.TIME_STEPS(), self.times, len(self.times))
            information.Set(Pipeline.TIME_RANGE(), (self.times[0], self.times[-1]), 2)

    def play(self, algorithm: Any) -> None:
        """Fill the output Rebuilt with the last step that is not after the time asked for."""
        output = algorithm.GetOutputDataObject(0)
        output.Initialize()
        if self.rebuilt:
            time = algorithm.GetOutputInformation(0).Get(Pipeline.UPDATE_TIME_STEP())
            step = max(bisect.bisect_right(self.times, time) - 1, 0)
            output.ShallowCopy(read(self.rebuilt[step]))
            colour_by(output, "estimate")

    def advance(self, text: str, share: float) -> None:
        self.algorithm.SetProgressText(text)
        self.algorithm.UpdateProgress(share)
        if self.algorithm.GetAbortExecute():
            raise Failure("Stopped.")

    @property
    def stored_name(self) -> str:
        # ParaView's writer does not escape an array's name.
        return re.sub(r"[<>&\"'\x00-\x1f]", "_", self.options["field"])

    def gather(self, data: Any) -> None:
        """Write this step's blocks, with only the chosen field on them."""
        field = self.options["field"]
        association = self.options["association"]
        self.advance("Gathering time steps", GATHERING * len(self.steps) / max(len(self.times), 1))
        self.scratch = self.scratch or tempfile.TemporaryDirectory(prefix="sensorplace-")
        files: list[str] = []
        for block in blocks(data):
            bare = block.NewInstance()
            bare.CopyStructure(block)
            for kind, number in ASSOCIATIONS.items():
                if (ghosts := block.GetAttributes(number).GetArray("vtkGhostType")) is not None:
                    bare.GetAttributes(number).AddArray(ghosts)
                if kind == association and (array := block.GetAttributes(number).GetArray(field)) is not None:
                    renamed = array.NewInstance()
                    renamed.DeepCopy(array)
                    renamed.SetName(self.stored_name)
                    bare.GetAttributes(number).AddArray(renamed)
            files.append(write(bare, Path(self.scratch.name), f"step_{len(self.steps)}_{len(files)}"))
        if not files:
            raise Failure(f"The input is empty at step {len(self.steps)}. Widen the clip or the threshold before it.")
        self.steps.append(files)

    def place(self, command: list[str]) -> Path:
        """Run the command on the gathered steps, and give the folder of its results."""
        folder = Path(self.scratch.name)
        options = self.options
        entries = "".join(
            f'<DataSet timestep="{time!r}" part="{part}" file="{name}"/>\n'
            for time, files in zip(self.times or (0.0,), self.steps)  # noqa: B905
            for part, name in enumerate(files)
        )
        (folder / "input.pvd").write_text(f'<VTKFile type="Collection"><Collection>\n{entries}</Collection></VTKFile>')
        arguments = ["place", "input.pvd", f"--field={self.stored_name}", f"-k={options['count']}", "-o", "out"]
        arguments += [f"--{name}={options[name]}" for name in ("association", "criterion", "kernel")]
        arguments += [f"--min-distance={options['distance']!r}", "--no-report"]
        if not options["rebuild"]:
            arguments.append("--no-model")
        if options["holdout"] >= 0:
            arguments.append(f"--holdout={options['holdout']!r}")
        if options["precision"]:
            arguments.append(f"--precision={options['precision']!r}")
        if options["existing"]:
            write_table(folder / "existing.csv", ["x", "y", "z"], options["existing"])
            arguments.append("--existing=existing.csv")
        self.run([*command, *arguments, *options["goal"]], folder)
        return folder / "out"

    def rebuild(self, command: list[str], results: Path) -> None:
        """Read each gathered step at the sensors, and have the command rebuild the series from that."""
        folder = Path(self.scratch.name)
        new = read(results / "sensors.vtp")
        points = self.options["existing"] + [new.GetPoint(number) for number in range(new.GetNumberOfPoints())]
        rows = []
        for time, files in zip(self.times or (0.0,), self.steps):  # noqa: B905
            self.advance("Reading the sensors", self.algorithm.GetProgress())
            parts = [read(folder / name) for name in files]
            rows.append([time, *nearest_values(parts, self.options["association"], self.stored_name, points)])
        # The command calls its sensors S1, S2 and so on, the existing ones first.
        write_table(folder / "readings.csv", ["time", *(f"S{number + 1}" for number in range(len(points)))], rows)
        self.series = tempfile.TemporaryDirectory(prefix="sensorplace-")
        series = Path(self.series.name) / "rebuilt"
        self.run([*command, "reconstruct", str(results), "readings.csv", "-o", str(series)], folder)
        steps = ElementTree.parse(series / "estimate.pvd").iter("DataSet")
        self.rebuilt = [series / step.attrib["file"] for step in steps]

    def run(self, command: list[str], folder: Path) -> None:
        """Pass on the command's progress, warnings and summary as they come."""
        # These would lead the command's Python to ParaView's libraries.
        env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}
        env.update(SENSORPLACE_PROGRESS="lines", PYTHONIOENCODING="utf-8")
        window = vtkOutputWindow.GetInstance()
        said = []
        stage = "Starting"
        start = share = max(GATHERING, self.algorithm.GetProgress())
        with subprocess.Popen(
            command,
            cwd=folder,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        ) as process:
            try:
                for line in lines_of(process.stdout):
                    if step := re.fullmatch(r"progress: (.*) (\d+)/(\d+)\n", line):
                        # How many stages are to come is not known, so each takes a third of what is left.
                        if step[1] != stage:
                            stage = step[1]
                            start = share
                        share = max(share, start + (1 - start) * int(step[2]) / max(int(step[3]), 1) / 3)
                    elif line.startswith("sensorplace: warning: "):
                        window.DisplayWarningText(line.replace("sensorplace: warning:", "Sensor Placement:", 1))
                    else:
                        said.append(line)
                    # ParaView ignores progress that has not moved.
                    share += (1 - share) / 1000
                    self.advance(stage, share)
            except BaseException:
                process.terminate()
                raise
        text = "".join(said).strip()
        if process.returncode:
            reason = text.partition("sensorplace: error: ")[2]
            raise Failure(reason or f"{command[0]} ended with status {process.returncode}.\n{text}")
        # The summary ends by naming files, which are about to be removed.
        window.DisplayText(text.rpartition("\nWrote ")[0] or text)


def lines_of(stream: Any) -> Iterator[str]:
    """The stream's lines, and an empty one in each pause, so that ParaView's window stays alive."""
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()
    reader = threading.Thread(target=lambda: [lines.put(line) for line in stream], daemon=True)
    reader.start()
    while reader.is_alive() or not lines.empty():
        try:
            yield lines.get(timeout=0.2)
        except queue.Empty:
            yield ""


def chosen_field(algorithm: Any) -> tuple[str, str]:
    """The association and the name of the panel's field. An input with only one array needs no choice."""
    chosen = algorithm.GetInputArrayInformation(0)
    if name := chosen.Get(vtkDataObject.FIELD_NAME()):
        return "cell" if chosen.Get(vtkDataObject.FIELD_ASSOCIATION()) == vtkDataObject.CELL else "point", name
    found = {}
    for kind, number in ASSOCIATIONS.items():
        for block in blocks(algorithm.GetInputDataObject(0, 0)):
            arrays = block.GetAttributes(number)
            names = (arrays.GetArrayName(index) or "vtk" for index in range(arrays.GetNumberOfArrays()))
            found.update({name: kind for name in names if not name.startswith("vtk")})
    if len(found) != 1:
        raise Failure(f"Choose a field in the panel. The input has: {', '.join(found) or 'no arrays'}.")
    return next((kind, name) for name, kind in found.items())


def points_in(text: Any, label: str) -> list[list[float]]:
    """The points in one of the panel's lines of text."""
    points = []
    for entry in filter(str.strip, str(text).split(";")):
        try:
            x, y, z = map(float, entry.replace(",", " ").split())
        except ValueError:
            form = "Give each point's x, y and z, as in: 1 2 0.5; 4 2 0.5"
            raise Failure(f"{label} has {entry.strip()!r}. {form}") from None
        points.append([x, y, z])
    return points


def goal_arguments(goal: str, place: Any) -> list[str]:
    """The panel's goal, as the command takes it."""
    if goal == "whole field":
        return []
    points = points_in(place, "Goal Place")
    if goal == "value at a point":
        if len(points) != 1:
            raise Failure("For the value at a point, give that one point as Goal Place, as in: 1 2 0.5")
        return ["--goal", "point", *map(plain, points[0])]
    if len(points) != 2:
        raise Failure("For the mean in a box, give two opposite corners as Goal Place, as in: 0 0 0; 4 2 1")
    ends = [plain(end) for axis in zip(*points) for end in sorted(axis)]  # noqa: B905
    return ["--goal", "box", *ends]


def plain(number: float) -> str:
    """In full and without an exponent, since the command would take -1e-05 for a flag."""
    return format(Decimal(repr(number)), "f")


def deliver(folder: Path, output: Any) -> None:
    """The command's results, as the blocks that the filter's ports hand on."""
    output.SetBlock(0, read(folder / "sensors.vtp"))
    output.SetBlock(1, read(folder / "field.vtu"))
    colour_by(output.GetBlock(1), "deviation_after")
    # ParaView draws a point as two pixels, which nobody would find.
    centres = vtkPolyData()
    centres.SetPoints(output.GetBlock(0).GetPoints())
    ball = vtkSphereSource()
    ball.SetRadius(sphere_radius(output.GetBlock(1)))
    spheres = vtkGlyph3D()
    spheres.SetInputData(centres)
    spheres.SetSourceConnection(ball.GetOutputPort())
    spheres.SetOutputPointsPrecision(spheres.DOUBLE_PRECISION)
    spheres.Update()
    output.SetBlock(2, spheres.GetOutput())


def sphere_radius(mesh: Any) -> float:
    """A small share of the mesh's diagonal; or, in a slab such as a 2-D case, enough to stand out of both faces."""
    bounds = mesh.GetBounds()
    thickness = min(bounds[2 * axis + 1] - bounds[2 * axis] for axis in range(3))
    radius = mesh.GetLength() / 150
    # Spheres that stood out of anything thicker would hide the field.
    if thickness > mesh.GetLength() / 20:
        return radius
    return math.hypot(radius, thickness / 2)


def colour_by(data: Any, name: str) -> None:
    for arrays in data.GetPointData(), data.GetCellData():
        arrays.SetActiveScalars(name)


def nearest_values(parts: list[Any], association: str, name: str, points: list[Any]) -> list[float]:
    """An array's value, or a vector's magnitude, at the point or the cell's centre that is nearest to each point."""
    found = [(math.inf, math.nan)] * len(points)
    for part in parts:
        array = part.GetAttributes(ASSOCIATIONS[association]).GetArray(name)
        if array is None:
            continue
        if association == "cell":
            centres = vtkCellCenters()
            centres.SetInputData(part)
            centres.Update()
            part = centres.GetOutput()
        locator = vtkStaticPointLocator()
        locator.SetDataSet(part)
        locator.BuildLocator()
        for number, point in enumerate(points):
            nearest = locator.FindClosestPoint(point)
            value = array.GetTuple(nearest)
            reading = value[0] if len(value) == 1 else math.hypot(*value)
            found[number] = min(found[number], (math.dist(point, part.GetPoint(nearest)), reading))
    return [reading for _, reading in found]


def blocks(data: Any) -> Iterator[Any]:
    """The data set itself, or each part of a composite one, unless it is empty."""
    if data.IsA("vtkCompositeDataSet"):
        walk = data.NewIterator()
        walk.InitTraversal()
        while not walk.IsDoneWithTraversal():
            yield from blocks(walk.GetCurrentDataObject())
            walk.GoToNextItem()
    elif data.IsA("vtkDataSet") and data.GetNumberOfPoints():
        yield data


def read(path: Path) -> Any:
    reader = vtkXMLGenericDataObjectReader()
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def write_table(path: Path, headings: list[str], rows: list[list[float]]) -> None:
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [headings, *rows]))


def write(block: Any, folder: Path, stem: str) -> str:
    """Write a data set in the XML format that suits it, and give the file's name."""
    writer = vtkXMLDataObjectWriter.NewWriter(block.GetDataObjectType())
    if writer is None:
        raise Failure(f"Cannot take a {block.GetClassName()}. Apply Merge Blocks first.")
    name = f"{stem}.{writer.GetDefaultFileExtension()}"
    writer.SetFileName(str(folder / name))
    writer.SetInputData(block)
    writer.SetCompressorTypeToLZ4()
    writer.EncodeAppendedDataOff()
    if not writer.Write() or writer.GetErrorCode():
        raise Failure(f"Cannot write a time step into {folder}. Free some space, or set TMPDIR to a larger disk.")
    return name


def find_command(plugin: Path) -> list[str]:
    """From SENSORPLACE_COMMAND, the installation that this file came from, or PATH, in that order."""
    if named := os.environ.get("SENSORPLACE_COMMAND"):
        if found := shutil.which(str(Path(named).expanduser())):
            return [str(Path(found).absolute())]
        raise Failure(
            f"SENSORPLACE_COMMAND is {named}, which is not a program. Give the full path of the sensorplace command."
        )
    if INSTALLED and Path(INSTALLED[0]).exists():
        return INSTALLED
    homes = []
    if plugin.parent.parts[-2:] == ("sensorplace", "paraview"):
        # In PREFIX/lib/python3.x/site-packages, or PREFIX/Lib/site-packages, or a checkout with its .venv.
        root = plugin.parents[2]
        homes = [root.parent.parent.parent, root.parent.parent] if root.name.endswith("-packages") else [root / ".venv"]
    for folder in [*(str(home / scripts) for home in homes for scripts in ("bin", "Scripts")), None]:
        if found := shutil.which("sensorplace", path=folder):
            return [str(Path(found).absolute())]
    raise Failure(
        "The sensorplace command was not found. Run `sensorplace paraview --install` and load the file that it "
        "names, or set SENSORPLACE_COMMAND to the command's path before starting ParaView."
    )
]]></SensorPlacementCode>
      </Hints>
    </SourceProxy>
  </ProxyGroup>
</ServerManagerConfiguration>
