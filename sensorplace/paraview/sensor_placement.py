"""A ParaView plugin: the Sensor Placement filter. Load it under Tools > Manage Plugins.

ParaView has its own Python and VTK, and no torch. So the filter writes each time step of its input to a scratch
folder, runs the `sensorplace` command on them, and reads the answer back.
"""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from paraview.util.vtkAlgorithm import VTKPythonAlgorithmBase, smdomain, smhint, smproperty, smproxy
from vtkmodules.vtkCommonCore import vtkOutputWindow
from vtkmodules.vtkCommonDataModel import vtkDataObject
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkIOXML import vtkXMLDataObjectWriter, vtkXMLPolyDataReader, vtkXMLUnstructuredGridReader

# `sensorplace paraview --install` writes its own command here.
INSTALLED: list[str] = []

CRITERIA = ("variance", "mi", "entropy")
COVARIANCES = ("auto", "sample", "scaled", "matern12", "matern32", "matern52", "rbf")
# The share of the progress bar that gathering the steps takes.
GATHERING = 0.4


def setting(kind: str, name: str, default: object, meaning: str, domain: str = "", advanced: bool = False) -> str:
    """One entry of the panel, in ParaView's XML."""
    return f"""<{kind}VectorProperty name="{name}" command="Set{name}" number_of_elements="1"
        default_values="{default}" panel_visibility="{"advanced" if advanced else "default"}">
        {domain}<Documentation>{meaning}</Documentation></{kind}VectorProperty>"""


def choice(names: tuple[str, ...]) -> str:
    return "<StringListDomain name='list'>{}</StringListDomain>".format(
        "".join(f"<String value='{n}'/>" for n in names)
    )


PANEL = [
    """<StringVectorProperty name="Field" command="SetField" number_of_elements="5" element_types="0 0 0 0 2">
        <ArrayListDomain name="array_list" attribute_type="Scalars">
        <RequiredProperties><Property name="Input" function="Input"/></RequiredProperties></ArrayListDomain>
        <Documentation>The field to rebuild. A vector gives its magnitude.</Documentation></StringVectorProperty>""",
    setting("Int", "Count", 10, "How many sensors to place."),
    setting("String", "Criterion", "variance", "What makes a set of sensors good.", choice(CRITERIA)),
    setting("String", "Covariance", "auto", "How the field at two places varies together.", choice(COVARIANCES)),
    setting("Double", "MinimumDistance", 0, "The least distance between two sensors."),
    setting("Double", "Holdout", -1, "The last share of time to test on. Negative: the default, 0.3.", advanced=True),
    setting("String", "Command", "", "The path of the sensorplace command, if it is not found.", advanced=True),
]


class Failure(Exception):
    """A message for ParaView's window."""


@smproxy.filter(name="SensorPlacement", label="Sensor Placement")
@smhint.xml('<ShowInMenu/><Visibility replace_input="1"/>')
@smproperty.xml('<OutputPort index="0" name="Sensors"/><OutputPort index="1" name="Uncertainty"/>' + "".join(PANEL))
@smproperty.input(name="Input")
@smdomain.datatype(dataTypes=["vtkDataSet"], composite_data_supported=True)
class SensorPlacement(VTKPythonAlgorithmBase):
    """Where to put sensors, so that their readings best rebuild a field that varies in time."""

    def __init__(self) -> None:
        super().__init__(nInputPorts=1, nOutputPorts=2, inputType="vtkDataObject")
        self.options: dict[str, Any] = {}
        self.times: tuple[float, ...] = ()
        # The files of each step that has been gathered so far, and their folder.
        self.steps: list[list[str]] = []
        self.scratch: Any = None

    def SetField(self, _index: int, _port: int, _connection: int, association: int, name: str) -> None:
        self.choose(field=name, association="cell" if association == vtkDataObject.CELL else "point")

    def SetCount(self, count: int) -> None:
        self.choose(count=count)

    def SetCriterion(self, name: str) -> None:
        self.choose(criterion=name)

    def SetCovariance(self, name: str) -> None:
        self.choose(kernel=name)

    def SetMinimumDistance(self, distance: float) -> None:
        self.choose(distance=distance)

    def SetHoldout(self, share: float) -> None:
        self.choose(holdout=share)

    def SetCommand(self, path: str | None) -> None:
        self.choose(command=path)

    def choose(self, **options: Any) -> None:
        self.options.update(options)
        self.Modified()

    def FillOutputPortInformation(self, port: int, info: Any) -> int:
        info.Set(vtkDataObject.DATA_TYPE_NAME(), ("vtkPolyData", "vtkUnstructuredGrid")[port])
        return 1

    def RequestInformation(self, request: Any, inputs: Any, outputs: Any) -> int:
        self.times = inputs[0].GetInformationObject(0).Get(Pipeline.TIME_STEPS()) or ()
        self.forget()
        # The answer is for all time, so playing an animation must not work it out again.
        for port in range(2):
            outputs.GetInformationObject(port).Remove(Pipeline.TIME_STEPS())
            outputs.GetInformationObject(port).Remove(Pipeline.TIME_RANGE())
        return 1

    def RequestUpdateExtent(self, request: Any, inputs: Any, outputs: Any) -> int:
        if self.times:
            inputs[0].GetInformationObject(0).Set(Pipeline.UPDATE_TIME_STEP(), self.times[len(self.steps)])
        return 1

    def RequestData(self, request: Any, inputs: Any, outputs: Any) -> int:
        request.Remove(Pipeline.CONTINUE_EXECUTING())
        try:
            command = find_command(self.options.get("command"))
            self.gather(vtkDataObject.GetData(inputs[0], 0))
            if len(self.steps) < len(self.times):
                request.Set(Pipeline.CONTINUE_EXECUTING(), 1)
                return 1
            folder = self.place(command)
            readers = {"sensors.vtp": vtkXMLPolyDataReader(), "field.vtu": vtkXMLUnstructuredGridReader()}
            for port, (name, reader) in enumerate(readers.items()):
                reader.SetFileName(str(folder / name))
                reader.Update()
                vtkDataObject.GetData(outputs, port).ShallowCopy(reader.GetOutput())
            uncertainty = vtkDataObject.GetData(outputs, 1)
            for arrays in uncertainty.GetPointData(), uncertainty.GetCellData():
                arrays.SetActiveScalars("deviation_after")
        except (Failure, OSError) as error:
            vtkOutputWindow.GetInstance().DisplayErrorText(f"Sensor Placement: {error}\n")
        self.forget()
        return 1

    def forget(self) -> None:
        if self.scratch is not None:
            self.scratch.cleanup()
        self.steps, self.scratch = [], None

    def advance(self, text: str, share: float) -> None:
        self.SetProgressText(text)
        self.UpdateProgress(share)
        if self.GetAbortExecute():
            raise Failure("Stopped.")

    @property
    def stored_name(self) -> str:
        # ParaView's writer does not escape an array's name.
        return re.sub(r"[<>&\"'\x00-\x1f]", "_", self.options["field"])

    def gather(self, data: Any) -> None:
        """Write this step's blocks, with only the chosen field on them."""
        field, association = self.options.get("field"), self.options.get("association")
        if not field:
            raise Failure("Choose a field. The input needs an array on its points or its cells.")
        self.advance("Gathering time steps", GATHERING * len(self.steps) / max(len(self.times), 1))
        self.scratch, files = self.scratch or tempfile.TemporaryDirectory(prefix="sensorplace-"), []
        for block in blocks(data):
            bare = block.NewInstance()
            bare.CopyStructure(block)
            for kind, number in ("point", vtkDataObject.POINT), ("cell", vtkDataObject.CELL):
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
        window, said, stage, start, share = vtkOutputWindow.GetInstance(), [], "", GATHERING, GATHERING
        self.advance("Starting sensorplace", share)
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
                for line in process.stdout or ():
                    if step := re.fullmatch(r"progress: (.*) (\d+)/(\d+)\n", line):
                        # How many stages are to come is not known, so each takes a third of what is left.
                        stage, start = step[1], start if step[1] == stage else share
                        share = max(share, start + (1 - start) * int(step[2]) / max(int(step[3]), 1) / 3)
                        self.advance(stage, share)
                    elif line.startswith("sensorplace: warning: "):
                        window.DisplayWarningText(line.replace("sensorplace: warning:", "Sensor Placement:", 1))
                    else:
                        said.append(line)
            except BaseException:
                process.terminate()
                raise
        text = "".join(said).strip()
        if process.returncode:
            reason = text.partition("sensorplace: error: ")[2]
            raise Failure(reason or f"{command[0]} ended with status {process.returncode}.\n{text}")
        # The summary ends by naming files, which are about to be removed.
        window.DisplayText(text.rpartition("\nWrote ")[0] or text)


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


def find_command(chosen: str | None) -> list[str]:
    """From the panel, SENSORPLACE_COMMAND, the installation that this file came from, or PATH, in that order."""
    if named := chosen or os.environ.get("SENSORPLACE_COMMAND"):
        if found := shutil.which(str(Path(named).expanduser())):
            return [str(Path(found).absolute())]
        raise Failure(f"{named} is not a program. Give the full path of the sensorplace command.")
    if INSTALLED and Path(INSTALLED[0]).exists():
        return INSTALLED
    here, homes = Path(__file__).absolute(), []
    if here.parent.parts[-2:] == ("sensorplace", "paraview"):
        # In PREFIX/lib/python3.x/site-packages, or PREFIX/Lib/site-packages, or a checkout with its .venv.
        root = here.parents[2]
        homes = [root.parent.parent.parent, root.parent.parent] if root.name.endswith("-packages") else [root / ".venv"]
    for folder in [*(str(home / scripts) for home in homes for scripts in ("bin", "Scripts")), None]:
        if found := shutil.which("sensorplace", path=folder):
            return [str(Path(found).absolute())]
    raise Failure(
        "The sensorplace command was not found. Run `sensorplace paraview --install` and load the file that it "
        "names, or give the command's path under Command, among the panel's advanced properties."
    )
