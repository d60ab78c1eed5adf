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
      <ExposedProperties>
        <Property name="Input" proxy_name="Job" exposed_name="Input"/>
        <Property name="Field" proxy_name="Job" exposed_name="Field"/>
        <Property name="Count" proxy_name="Job" exposed_name="Count"/>
        <Property name="Criterion" proxy_name="Job" exposed_name="Criterion"/>
        <Property name="Covariance" proxy_name="Job" exposed_name="Covariance"/>
        <Property name="MinimumDistance" proxy_name="Job" exposed_name="MinimumDistance"/>
        <Property name="Holdout" proxy_name="Job" exposed_name="Holdout"/>
      </ExposedProperties>
      <OutputPort name="Sensors" proxy="Sensors" port_index="0"/>
      <OutputPort name="Uncertainty" proxy="Uncertainty" port_index="0"/>
      <OutputPort name="Spheres" proxy="Spheres" port_index="0"/>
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
&#10;options = {'count': Count, 'criterion': Criterion, 'kernel': Covariance}
&#10;self.job.execute(self, request, distance=MinimumDistance, holdout=Holdout, **options)"/>
      <Hints>
        <SensorPlacementCode><![CDATA[
import os
import queue
import re
import shutil
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vtkmodules.vtkCommonCore import vtkOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject, vtkPolyData
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersCore import vtkGlyph3D
from vtkmodules.vtkFiltersSources import vtkSphereSource
from vtkmodules.vtkIOXML import vtkXMLDataObjectWriter, vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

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
        self.options, self.algorithm = options, algorithm
        try:
            command = find_command(self.plugin)
            options["association"], options["field"] = chosen_field(algorithm)
            self.gather(algorithm.GetInputDataObject(0, 0))
            if len(self.steps) < len(self.times):
                request.Set(Pipeline.CONTINUE_EXECUTING(), 1)
            else:
                deliver(self.place(command), algorithm.GetOutputDataObject(0))
        except (Failure, OSError) as error:
            vtkOutputWindow.GetInstance().DisplayErrorText(f"Sensor Placement: {error}\n")
        finally:
            # The algorithm holds this job, and could never be freed if the job held it too.
            del self.algorithm
            if self.scratch is not None and not request.Has(Pipeline.CONTINUE_EXECUTING()):
                self.scratch.cleanup()
                self.steps, self.scratch = [], None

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
        field, association = self.options["field"], self.options["association"]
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
        folder, options = Path(self.scratch.name), self.options
        entries = "".join(
            f'<DataSet timestep="{time!r}" part="{part}" file="{name}"/>\n'
            for time, files in zip(self.times or (0.0,), self.steps)  # noqa: B905
            for part, name in enumerate(files)
        )
        (folder / "input.pvd").write_text(f'<VTKFile type="Collection"><Collection>\n{entries}</Collection></VTKFile>')
        arguments = ["place", "input.pvd", f"--field={self.stored_name}", f"-k={options['count']}", "-o", "out"]
        arguments += [f"--{name}={options[name]}" for name in ("association", "criterion", "kernel")]
        arguments += [f"--min-distance={options['distance']!r}", "--no-report", "--no-model"]
        arguments += [f"--holdout={options['holdout']!r}"] if options["holdout"] >= 0 else []
        self.run([*command, *arguments], folder)
        return folder / "out"

    def run(self, command: list[str], folder: Path) -> None:
        """Pass on the command's progress, warnings and summary as they come."""
        # These would lead the command's Python to ParaView's libraries.
        env = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "PYTHONHOME")}
        env.update(SENSORPLACE_PROGRESS="lines", PYTHONIOENCODING="utf-8")
        window, said, stage, start, share = vtkOutputWindow.GetInstance(), [], "Starting", GATHERING, GATHERING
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
                        stage, start = step[1], start if step[1] == stage else share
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


def deliver(folder: Path, output: Any) -> None:
    """The command's results, as the blocks that the filter's ports hand on."""
    readers = {"sensors.vtp": vtkXMLPolyDataReader(), "field.vtu": vtkXMLUnstructuredGridReader()}
    for block, (name, reader) in enumerate(readers.items()):
        reader.SetFileName(str(folder / name))
        reader.Update()
        output.SetBlock(block, reader.GetOutput())
    for arrays in output.GetBlock(1).GetPointData(), output.GetBlock(1).GetCellData():
        arrays.SetActiveScalars("deviation_after")
    # ParaView draws a point as two pixels, which nobody would find.
    centres, ball, spheres = vtkPolyData(), vtkSphereSource(), vtkGlyph3D()
    centres.SetPoints(output.GetBlock(0).GetPoints())
    ball.SetRadius(output.GetBlock(1).GetLength() / 150)
    spheres.SetInputData(centres)
    spheres.SetSourceConnection(ball.GetOutputPort())
    spheres.SetOutputPointsPrecision(spheres.DOUBLE_PRECISION)
    spheres.Update()
    output.SetBlock(2, spheres.GetOutput())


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
