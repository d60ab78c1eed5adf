"""The solutions in a CGNS file that VTK's reader passes over without a word. Only the HDF5 form is looked into."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py

from sensorplace.io.meshes.hdf import open_hdf
from sensorplace.io.meshes.strangers import listed
from sensorplace.notes import Note


def undated_solutions(path: Path) -> list[Any]:
    """The solutions of each base's first zone; or none, if the file says which belongs to which time.

    A file's zones are written alike, and looking into thousands would take longer than the reading.
    """
    solutions: list[Any] = []
    for base in _children(open_hdf(path), "CGNSBase_t"):
        zone: Any = next(_children(base, "Zone_t"), {})
        if any(name.endswith("Pointers") for steps in _children(zone, "ZoneIterativeData_t") for name in steps):
            return []
        solutions += _children(zone, "FlowSolution_t")
    return solutions


def notes_on(solutions: Sequence[Any], path: Path) -> list[Note]:
    """A warning for each zone's solutions at one kind of place, such as the cells. VTK reads only the first."""
    alike: dict[tuple[str, bytes], list[str]] = {}
    for solution in solutions:
        zone, _, name = solution.name.rpartition("/")
        place = solution["GridLocation/ data"][()].tobytes() if "GridLocation" in solution else b"Vertex"
        alike.setdefault((zone, place), []).append(name)
    return [
        Note(
            f"{path} does not say when its solutions hold. {first} is read, and not {listed(others)}. "
            "Write each to a file of its own, or add FlowSolutionPointers.",
            "warning",
        )
        for first, *others in alike.values()
        if others
    ]


def _children(parent: Any, label: str) -> Iterator[Any]:
    for child in parent.values():
        if isinstance(child, h5py.Group) and child.attrs.get("label") in (label, label.encode()):
            yield child
