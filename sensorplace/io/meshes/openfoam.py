"""Native OpenFOAM cases: which layout holds which time, and which regions hold which field."""

import re
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.openfoam_files import exponents_in, head_of, stored
from sensorplace.io.meshes.openfoam_reader import DEFAULT_REGION, Layout, Reader, lacks_patch
from sensorplace.io.meshes.openfoam_scratch import Collated, load_tidied, needs_scratch
from sensorplace.io.meshes.openfoam_units import unit_of
from sensorplace.io.meshes.step import Block, Request, Step, noted
from sensorplace.notes import Note

# An overset solver's `cellTypes` has this number in the cells that lie inside a body.
_HOLE = 2
_HIDDEN_CELL = 32
# A field that spans less than this share of its size keeps three digits or fewer of its variation in float32.
_BLURRED = 1e-4


def steps(path: Path) -> list[Step]:
    """Every time of a case, whether it is reconstructed, decomposed or partly both."""
    folder = path
    if not path.is_dir():
        folder = path.parent.parent if path.name == "controlDict" else path.parent
    case = _Case(folder)
    marker = (path,) if path.is_file() else ()
    times = sorted({time for layout in case.layouts for time in layout.times}) or [0.0]
    return [
        Step(
            f"{folder} at time {time:g}", partial(case.load, time), time, marker, hides_boundary=True, unit_of=case.unit
        )
        for time in times
    ]


class _Case:
    """A case in all the `layouts` that it is stored in, the one with the most times first."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        numbered = {int(p.name[9:]): p for p in folder.glob("processor*") if p.is_dir() and p.name[9:].isdigit()}
        collated = [p for p in folder.glob("processors*") if p.is_dir() and p.name[10:].isdigit()]
        forms = [[folder], [numbered[number] for number in sorted(numbered)], *([root] for root in collated)]
        meshed = [roots for roots in forms if roots and _has_mesh(roots[0])]
        if not meshed:
            raise ReadError(f"{folder} is not an OpenFOAM case with a mesh: it has no constant/polyMesh.")
        self.layouts = sorted((Layout(folder, roots) for roots in meshed), key=lambda layout: -len(layout.times))
        self._reader = cache(lambda layout: Collated(layout) if layout.roots[0] in collated else Reader(layout))
        self._solved_in = cache(self._last_files)
        self._reader(self.layouts[0])

    def load(self, time: float, request: Request) -> list[Block]:
        layout = self._layout_for(time, request)
        overset = time in layout.times and bool(layout.regions_with("cellTypes", time))
        asked = request
        if overset and request.names is not None:
            asked = replace(request, names=request.names | {"cellTypes"})
        blocks = self._read(layout, time, asked)
        if len(layout.regions) > 1:
            blocks = self._where_solved(blocks, layout, time, request)
        if overset:
            blocks = list(map(_with_holes_hidden, blocks))
        return noted(blocks, *self._notes(blocks, layout, time, request))

    def unit(self, name: str) -> str:
        """A field's unit as the solver last wrote it, if all the regions agree."""
        try:
            units = {unit_of(exponents_in(head_of(path))) for path in self._solved_in(name).values()}
        except ReadError:
            # The time that is being written may be cut short. If it is wanted, reading it says so.
            return ""
        return units.pop() if len(units) == 1 else ""

    def _read(self, layout: Layout, time: float, request: Request) -> list[Block]:
        reader = self._reader(layout)
        if isinstance(reader, Collated):
            return reader.load(time, request)
        if not needs_scratch(layout, time, request):
            try:
                return reader.load(time, request)
            except ReadError as error:
                if not lacks_patch(error):
                    raise
        return load_tidied(layout, time, request)

    def _layout_for(self, time: float, request: Request) -> Layout:
        """The first layout that has the fields at that time. Only some may have been reconstructed."""
        timely = [layout for layout in self.layouts if time in layout.times] or self.layouts
        if len(timely) > 1:
            for layout in timely:
                if time in layout.times and all(layout.regions_with(name, time) for name in request.names or ()):
                    return layout
        return timely[0]

    def _last_files(self, name: str) -> dict[str, Path]:
        """A field's file in each region, at the last time when any has it."""
        for time in sorted({time for layout in self.layouts for time in layout.times}, reverse=True):
            for layout in self.layouts:
                if time in layout.times:
                    folder = layout.roots[0] / layout.times[time]
                    found = {region: path for region in layout.regions if (path := stored(folder / region / name))}
                    if found:
                        return found
        return {}

    def _where_solved(self, blocks: list[Block], layout: Layout, time: float, request: Request) -> list[Block]:
        """Initial conditions are dealt out to every region, and so a solid may start with a fluid's fields."""
        if time != min(layout.times, default=None):
            return blocks
        for name in request.names or ():
            solving = set(self._solved_in(name))
            complete = solving <= layout.regions_with(name, time)
            blocks = [
                block
                if complete and block.region in {region or DEFAULT_REGION for region in solving}
                else replace(block, arrays={key: values for key, values in block.arrays.items() if key[1] != name})
                for block in blocks
            ]
        return blocks

    def _notes(self, blocks: list[Block], layout: Layout, time: float, request: Request) -> list[str]:
        notes: list[str] = []
        if re.fullmatch(r"processor\d+", self.folder.name):
            text = f"{self.folder} is one processor's part of the domain. For all of it, give {self.folder.parent}."
            notes.append(Note(text, "warning"))
        if layout is not self.layouts[0]:
            notes.append(f"Some steps of {self.folder} are only in its processors' folders, or only outside them.")
        if "" not in layout.regions and (layout.roots[0] / "constant/polyMesh").is_dir():
            notes.append(f"The regions of {self.folder} are read, and not the mesh that they were split from.")
        if time in layout.times and (layout.roots[0] / layout.times[time] / "lagrangian").is_dir():
            notes.append(f"The particles of {self.folder} are not read.")
        for name in sorted(request.names or ()):
            if _is_blurred(blocks, name):
                text = (
                    f"{name!r} in {self.folder} varies little beside its size, and is read as float32, which keeps "
                    "about three digits or fewer of that variation. Have the solver write it less a reference value."
                )
                notes.append(Note(text, "warning"))
        return notes


def _has_mesh(root: Path) -> bool:
    meshes = (*root.glob("*/polyMesh"), *root.glob("*/*/polyMesh"))
    return any(not mesh.relative_to(root).parts[0].startswith("processor") for mesh in meshes)


def _with_holes_hidden(block: Block) -> Block:
    if ("cell", "cellTypes") not in block.arrays:
        return block
    ghosts = (np.round(block.arrays["cell", "cellTypes"]()) == _HOLE) * np.uint8(_HIDDEN_CELL)
    return replace(block, arrays={**block.arrays, ("cell", "vtkGhostType"): lambda: ghosts})


def _is_blurred(blocks: list[Block], name: str) -> bool:
    """Whether a field spans very little of its size, as an absolute pressure may."""
    arrays = [block.arrays["cell", name]() for block in blocks if ("cell", name) in block.arrays]
    filled = [array for array in arrays if len(array)]
    if not filled:
        return False
    low = min(float(array.min()) for array in filled)
    high = max(float(array.max()) for array in filled)
    return 0 < high - low < _BLURRED * abs(high)
