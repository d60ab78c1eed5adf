"""The protocol between the formats and the rest: a file is a list of steps, and a step loads as a list of blocks."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCompositeDataSet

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
    """

    mesh: Any
    arrays: Arrays
    name: str = ""
    time: float | None = None
    files: tuple[Path, ...] = ()


@dataclass(frozen=True, eq=False)
class Step:
    """One snapshot, not yet read.

    Attributes:
        where: how a message names it.
        load: reads it.
        time: its time, where an index states one.
        files: the files known to lie behind it.
        hides_boundary: whether it may have patches that only `Request.boundary` loads.
    """

    where: str
    load: Callable[[Request], list[Block]]
    time: float | None = None
    files: tuple[Path, ...] = ()
    hides_boundary: bool = False


def step_at(path: Path, time: float | None, load: Callable[[Request], list[Block]], boundary: bool = False) -> Step:
    """A step of a file, which messages name by its time if it has one."""
    return Step(str(path) if time is None else f"{path} at time {time:g}", load, time, (path,), boundary)


def latest(steps: Iterable[Step]) -> list[Step]:
    """Timed steps in order of time. Where a restart repeats a time, the later step wins."""
    return sorted({step.time: step for step in steps}.values(), key=lambda step: step.time or 0.0)


def blocks_of(data: Any, name: str = "", files: tuple[Path, ...] = ()) -> list[Block]:
    """The leaves of any VTK data object, each named after the nearest node above it that has a name."""
    if data is None:
        return []
    if data.IsA("vtkMultiBlockDataSet") or data.IsA("vtkPartitionedDataSetCollection"):
        nested = data.IsA("vtkMultiBlockDataSet")
        count = data.GetNumberOfBlocks() if nested else data.GetNumberOfPartitionedDataSets()
        blocks = []
        for i in range(count):
            label = data.GetMetaData(i).Get(vtkCompositeDataSet.NAME()) if data.HasMetaData(i) else None
            blocks += blocks_of(data.GetBlock(i) if nested else data.GetPartitionedDataSet(i), label or name, files)
        return blocks
    if data.IsA("vtkCompositeDataSet"):
        blocks, leaves = [], data.NewIterator()
        leaves.InitTraversal()
        while not leaves.IsDoneWithTraversal():
            blocks += blocks_of(leaves.GetCurrentDataObject(), name, files)
            leaves.GoToNextItem()
        return blocks
    if data.IsA("vtkHyperTreeGrid"):
        from vtkmodules.vtkFiltersHyperTree import vtkHyperTreeGridToUnstructuredGrid

        flatten = vtkHyperTreeGridToUnstructuredGrid()
        flatten.SetInputData(data)
        flatten.Update()
        data = flatten.GetOutput()
    if not data.IsA("vtkDataSet"):
        return []
    stated = data.GetFieldData().GetArray("TimeValue") or data.GetFieldData().GetArray("TIME")
    time = as_time(vtk_to_numpy(stated).flat[0]) if stated is not None and stated.GetNumberOfTuples() else None
    return [Block(data, _arrays_of(data), name, time, files)]


def as_time(number: Any) -> float:
    """A stored time as it was meant: the float32 nearest to 0.1 becomes 0.1."""
    return float(str(number))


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
