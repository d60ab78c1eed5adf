"""Steps that VTK's reader would misread or refuse where they lie, laid out for it in a scratch case."""

import re
import shutil
import tempfile
import weakref
from dataclasses import replace
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes import openfoam_files as files
from sensorplace.io.meshes.guards import damaged
from sensorplace.io.meshes.links import link
from sensorplace.io.meshes.openfoam_reader import Layout, Reader
from sensorplace.io.meshes.step import Block, Request
from sensorplace.notes import Note, as_note

_SET_ASIDE = re.compile(r"(?i)(\.(orig|org|bak|old|save|template|tmp)|~)$")


def needs_scratch(layout: Layout, time: float, request: Request) -> bool:
    """Whether a wanted field has named dimensions, or is what another file, such as T.orig or T.gz, holds too."""
    if request.names == frozenset():
        return False
    # People copy files to any name among the initial conditions. Later, a copy's name begins as the field's does.
    anywhere = request.names is None or time == min(layout.times, default=time)
    for path in layout.fields_at(time, ("",) if anywhere else tuple(request.names or ())):
        head = files.head_of(path)
        name = files.field_name(path)
        declared = files.declared_name(head) or name
        if declared != name and (request.wants(declared) or request.wants(name)):
            return True
        if request.wants(name) and (files.has_named_dimensions(head) or _is_shadowed(path)):
            return True
    return False


def load_tidied(layout: Layout, time: float, request: Request) -> list[Block]:
    """One step with only its wanted fields, each as `plainly` gives it. The rest is linked to."""
    with tempfile.TemporaryDirectory(prefix="sensorplace-") as name:
        scratch = Path(name)
        roots = [scratch / root.relative_to(layout.folder) for root in layout.roots]
        so_far = {"constant", *(folder for at, folder in layout.times.items() if at <= time)}
        for root, copy in zip(layout.roots, roots, strict=True):
            for mesh in (*root.glob("*/polyMesh"), *root.glob("*/*/polyMesh")):
                if mesh.relative_to(root).parts[0] in so_far:
                    link(mesh, copy / mesh.relative_to(root))
            for region in layout.regions:
                _tidy(root / layout.times[time] / region, copy / layout.times[time] / region, request)
        link(layout.folder / "system", scratch / "system")
        return _load_as(Layout(scratch, roots, layout.regions), time, request, str(scratch), layout.folder)


class Collated:
    """A case with one file for all processors, which VTK cannot read. Each step is dealt out into a scratch case."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.root = layout.roots[0]
        self.scratch = Path(tempfile.mkdtemp(prefix="sensorplace-"))
        weakref.finalize(self, shutil.rmtree, self.scratch, ignore_errors=True)
        count = int(self.root.name.removeprefix("processors"))
        self.parts = [self.scratch / f"processor{number}" for number in range(count)]
        for mesh in self.root.glob("**/polyMesh/*"):
            if mesh.name in files.MESH_FILES:
                self._deal(mesh)

    def load(self, time: float, request: Request) -> list[Block]:
        wanted = [path for path in self.layout.fields_at(time) if request.wants(path.name)]
        dealt = [copy for path in wanted if not _SET_ASIDE.search(path.name) for copy in self._deal(path)]
        for part in self.parts:
            (part / self.layout.times.get(time, "0")).mkdir(exist_ok=True)
        try:
            layout = Layout(self.scratch, self.parts, self.layout.regions)
            return _load_as(layout, time, request, str(self.scratch), self.root, r"(.processor\d+)?")
        finally:
            for copy in dealt:
                copy.unlink()

    def _deal(self, path: Path) -> list[Path]:
        blocks = files.uncollate(path)
        if len(blocks) != len(self.parts):
            raise damaged(path, f"it holds {len(blocks)} of {len(self.parts)} processors")
        copies = [part / path.relative_to(self.root) for part in self.parts]
        for copy, block in zip(copies, blocks, strict=True):
            copy.parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(block)
        return copies


def _is_shadowed(path: Path) -> bool:
    """The solver reads T where there is also a T.gz, and VTK either."""
    return path.suffix == ".gz" and path.with_suffix("").is_file()


def _tidy(folder: Path, copy: Path, request: Request) -> None:
    copy.mkdir(parents=True, exist_ok=True)
    link(folder / "include", copy / "include")
    for path in filter(Path.is_file, folder.glob("*")):
        name = files.field_name(path)
        if _is_shadowed(path):
            continue
        if not re.search(rb"class\s+\w+Field", files.head_of(path)):
            # Fields may include this.
            link(path, copy / path.name)
        elif request.wants(name) and (request.names or not _SET_ASIDE.search(name)):
            (copy / name).write_bytes(files.plainly(path))


def _load_as(layout: Layout, time: float, request: Request, scratch: str, true: Path, tail: str = "") -> list[Block]:
    """A step of a scratch case, with the true case's paths in its files, its notes and its errors."""

    def restored(text: object) -> str:
        return re.sub(re.escape(scratch) + tail, lambda _: str(true), str(text))

    try:
        blocks = Reader(layout).load(time, request)
    except ReadError as error:
        raise ReadError(restored(error)) from error
    return [
        replace(
            block,
            files=tuple(dict.fromkeys(Path(restored(path)) for path in block.files)),
            notes=tuple(Note(restored(note), as_note(note).kind) for note in block.notes),
        )
        for block in blocks
    ]
