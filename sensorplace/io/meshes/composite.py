"""One step in many files: .vtm and its kin, and the .pvtu family.

The members are read one by one, since VTK's readers repeat a block for a missing one and garble old ghost arrays.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree.ElementTree import Element

from sensorplace.io.meshes.formats import load, open_steps, suffix
from sensorplace.io.meshes.guards import beside, parse_xml, vtk_errors
from sensorplace.io.meshes.kinship import with_twins_merged
from sensorplace.io.meshes.step import Block, Request, Step, blocks_of, step_at, with_notes
from sensorplace.notes import Note


def steps(path: Path) -> list[Step]:
    root = parse_xml(path)
    members = [(label, member(path, name)) for label, name in _members(root, "")]
    step = joined(path, members)
    if suffix(path) == ".vthb":
        step = replace(step, load=partial(_load_levels, step, path))
    stated = root.find(".//FieldData/*[@Name='TimeValue'][@format='ascii']")
    if stated is not None and stated.text:
        step = replace(step, load=partial(_load_dated, step, float(stated.text)))
    return [replace(step, where=str(path))]


def member(index: Path, name: str, time: float | None = None) -> Step:
    """The step that an index means by a file's name. Of a file with several, that at the index's time, or the first."""
    path = beside(index, name)
    held = open_steps(path)
    timely = [step for step in held if time is not None and step.time == time]
    if timely or len(held) == 1:
        return (timely or held)[0]
    note = Note(f"{path} holds {len(held):,} steps, and {index.name} names it as one: the first is read.", "warning")
    return with_notes(held[0], note)


def joined(index: Path, members: Sequence[tuple[str, Step]], *, fields: bool = False) -> Step:
    """One step made of several, each with a name for its blocks. With `fields`, some may be on the same mesh."""
    hides_boundary = any(step.hides_boundary for _, step in members)
    whole = step_at(index, None, partial(_load_members, members, fields), hides_boundary)
    files = (index, *(path for _, step in members for path in step.files))
    return replace(whole, files=files, where=members[0][1].where if members else whole.where)


def _members(element: Element, label: str) -> Iterator[tuple[str, str]]:
    for child in element:
        name = child.get("file") or child.get("Source") or child.get("fileName")
        # A "Piece" or "Partitions" is one block, however its parts are called.
        inner = label if element.tag in ("Piece", "Partitions") else child.get("name", label)
        if label and inner in ("internal", "internalMesh"):
            # OpenFOAM's exports call the interior of every region so.
            inner = label
        if name:
            yield inner, name
        yield from _members(child, inner)


def _load_members(members: Sequence[tuple[str, Step]], fields: bool, request: Request) -> list[Block]:
    blocks = [replace(block, name=block.name or label) for label, step in members for block in load(step, request)]
    return with_twins_merged(blocks) if fields and len(members) > 1 else blocks


def _load_dated(step: Step, time: float, request: Request) -> list[Block]:
    return [replace(block, time=time) for block in step.load(request)]


def _load_levels(step: Step, path: Path, request: Request) -> list[Block]:
    """Overlapping levels of refinement. Only VTK's reader marks the cells that finer ones cover."""
    from vtkmodules.vtkIOXML import vtkXMLUniformGridAMRReader

    step.load(Request(frozenset()))
    reader = vtkXMLUniformGridAMRReader()
    reader.SetFileName(str(path))
    reader.SetMaximumLevelsToReadByDefault(0)
    with vtk_errors(path):
        reader.Update()
    return blocks_of(reader.GetOutputDataObject(0))
