"""The protocol between the formats and the rest: a file is a list of steps, and a step loads as a list of blocks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet

from sensorplace.notes import Note

Association: TypeAlias = Literal["point", "cell"]
Arrays: TypeAlias = Mapping[tuple[Association, str], Callable[[], np.ndarray]]

GHOSTS = ("vtkGhostType", "vtkGhostLevels")
# The arrays that say what a step is, which are loaded whatever the field.
BOOKKEEPING = frozenset({*GHOSTS, "Time", "TimeValue"})


@dataclass(frozen=True)
class Request:
    """What a step must load. It may load more.

    Attributes:
        names: the arrays, or None for all.
        boundary: whether boundary patches are wanted too.
        at_points: whether a format that stores cell values should interpolate them to the points, if it can.
    """

    names: frozenset[str] | None = None
    boundary: bool = False
    at_points: bool = False

    def wants(self, name: str) -> bool:
        return self.names is None or name in self.names or name in BOOKKEEPING


@dataclass(frozen=True, eq=False)
class Block:
    """One piece, region or patch of one step.

    Attributes:
        mesh: a `vtkDataSet`, of which only the geometry counts. Steps on a static mesh may share one.
        arrays: for each association and name, a function that gives the (n,) or (n, components) values.
        name: the region's or patch's name. The pieces of a partition have none.
        time: the time that the block itself states.
        files: the files that it came from.
        role: "part" for a part of the domain, unless its cells have fewer dimensions than the rest; "patch" for a
            boundary that was chosen as the sites; "subset" for some of another block, which counts only if named.
        region: the OpenFOAM region that it belongs to, where the case has several.
        up: which way is up, where the file says.
        may_repeat: whether it may list a cell twice, as pieces that were read as one may.
        notes: what of the file was not read. Every part of a file is in a block or in a note.
    """

    mesh: Any
    arrays: Arrays
    name: str = ""
    time: float | None = None
    files: tuple[Path, ...] = ()
    role: Literal["part", "patch", "subset"] = "part"
    region: str = ""
    up: str | None = None
    may_repeat: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One snapshot, not yet read.

    Attributes:
        where: how a message names it.
        load: reads it.
        time: its time, where an index states one.
        files: the files known to lie behind it.
        hides_boundary: whether it may have patches that only `Request.boundary` loads.
        folder_time: the time that its folder is named after, which counts only if the file states none.
        list_arrays: gives its arrays' names without reading them, in a format that may hold an array for each time.
        unit_of: gives a field's unit, or "", in a format that states units.
    """

    where: str
    load: Callable[[Request], list[Block]]
    time: float | None = None
    files: tuple[Path, ...] = ()
    hides_boundary: bool = False
    folder_time: float | None = None
    list_arrays: Callable[[], Iterable[str]] | None = None
    unit_of: Callable[[str], str] | None = None


def step_at(path: Path, time: float | None, load: Callable[[Request], list[Block]], boundary: bool = False) -> Step:
    """A step of a file, which messages name by its time if it has one."""
    return Step(str(path) if time is None else f"{path} at time {time:g}", load, time, (path,), boundary)


def latest(steps: Iterable[Step]) -> list[Step]:
    """Timed steps in order of time. Where a restart repeats a time, the later step wins, and a note says so."""
    steps = list(steps)
    kept = sorted({step.time: step for step in steps}.values(), key=lambda step: step.time or 0.0)
    if len(kept) == len(steps):
        return kept
    note = repeated_times(steps[0].files[0] if steps[0].files else steps[0].where, is_every_time=len(kept) == 1)
    return [with_notes(step, note) for step in kept]


def repeated_times(where: object, *, is_every_time: bool) -> Note:
    """The note for steps that give way to later ones. A restart repeats only some times."""
    text = f"{where} lists some times again, as a restart does. The later entries are read."
    return Note(text, "warning" if is_every_time else "remark")


def with_notes(step: Step, *notes: str) -> Step:
    """The step, with these notes on whatever it loads."""
    return replace(step, load=lambda request: noted(step.load(request), *notes))


def noted(blocks: Sequence[Block], *notes: str) -> list[Block]:
    """The blocks, each with these notes too, so that none is lost with a block that is not chosen."""
    return [replace(block, notes=(*block.notes, *notes)) if notes else block for block in blocks]


def blocks_of(data: Any, name: str = "", files: tuple[Path, ...] = ()) -> list[Block]:
    """The leaves of any VTK data object, each named after the nearest node above it that has a name."""
    if data is None:
        return []
    if data.IsA("vtkCompositeDataSet"):
        return [block for label, child in _children(data) for block in blocks_of(child, label or name, files)]
    if data.IsA("vtkHyperTreeGrid"):
        from vtkmodules.vtkFiltersHyperTree import vtkHyperTreeGridToUnstructuredGrid

        flatten = vtkHyperTreeGridToUnstructuredGrid()
        flatten.SetInputData(data)
        flatten.Update()
        data = flatten.GetOutput()
    if not data.IsA("vtkDataSet"):
        return []
    return [Block(data, _arrays_of(data), name, _time_of(data), files)]


def stated_time(blocks: Sequence[Block]) -> float | None:
    """The time that a step's own blocks give: `TimeValue`, or else a constant array `Time`."""
    for block in blocks:
        if block.time is not None:
            return block.time
    for key in ("point", "Time"), ("cell", "Time"):
        if blocks and key in blocks[0].arrays:
            held = blocks[0].arrays[key]()
            if held.size and held.min() == held.max():
                return as_time(held.flat[0])
    return None


def as_time(number: Any) -> float:
    """A stored time as it was meant: the float32 nearest to 0.1 becomes 0.1."""
    return float(str(number))


def _children(tree: Any) -> list[tuple[str | None, Any]]:
    """Each child of a composite dataset, with its name if it has one."""
    if tree.IsA("vtkMultiBlockDataSet"):
        children = list(map(tree.GetBlock, range(tree.GetNumberOfBlocks())))
    elif tree.IsA("vtkPartitionedDataSetCollection"):
        children = list(map(tree.GetPartitionedDataSet, range(tree.GetNumberOfPartitionedDataSets())))
    else:
        unnamed: list[tuple[str | None, Any]] = []
        leaves = tree.NewIterator()
        leaves.InitTraversal()
        while not leaves.IsDoneWithTraversal():
            unnamed.append((None, leaves.GetCurrentDataObject()))
            leaves.GoToNextItem()
        return unnamed
    return [
        (tree.GetMetaData(number).Get(vtkCompositeDataSet.NAME()) if tree.HasMetaData(number) else None, child)
        for number, child in enumerate(children)
    ]


def _time_of(data: Any) -> float | None:
    stated = data.GetFieldData().GetArray("TimeValue") or data.GetFieldData().GetArray("TIME")
    if stated is None or not stated.GetNumberOfTuples():
        return None
    return as_time(vtk_to_numpy(stated).flat[0])


def _arrays_of(data: Any) -> Arrays:
    held: dict[Association, Any] = {"cell": data.GetCellData(), "point": data.GetPointData()}
    return {
        (association, array.GetName()): partial(_to_numpy, array)
        for association, arrays in held.items()
        for array in map(arrays.GetArray, range(arrays.GetNumberOfArrays()))
        if array is not None and isinstance(array.GetName(), str)
    }


def _to_numpy(array: Any) -> np.ndarray:
    if array.IsA("vtkBitArray"):
        bits = np.unpackbits(np.frombuffer(array, np.uint8), count=array.GetNumberOfValues())
        return bits.reshape(array.GetNumberOfTuples(), -1)
    return vtk_to_numpy(array)
