"""The named boundary surfaces of a step."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import pyvista as pv

from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes.domain import interior_and_patches
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.grids import appended
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.step import Block, Request, Step


def patches_of(step: Step, blocks: Sequence[Block]) -> Mapping[str, pv.PolyData]:
    """The patches among a step's blocks; or, where that takes another read, a mapping that reads on first use."""
    return _Deferred(step) if step.hides_boundary else _surfaces(blocks)


class _Deferred(Mapping[str, pv.PolyData]):
    def __init__(self, step: Step) -> None:
        self._step = step

    @cached_property
    def _patches(self) -> dict[str, pv.PolyData]:
        try:
            with blaming(self._step.where):
                return _surfaces(load(self._step, Request(frozenset(), boundary=True)))
        except ReadError as error:
            # The files may have gone since, and a model that took long to fit must still be saved.
            warn(f"The boundary patches cannot be read, and are left out. {error}")
            return {}

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return dict, (self._patches,)

    def __getitem__(self, name: str) -> pv.PolyData:
        return self._patches[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._patches)

    def __len__(self) -> int:
        return len(self._patches)


def _surfaces(blocks: Sequence[Block]) -> dict[str, pv.PolyData]:
    pieces: dict[str, list[object]] = {}
    for block in interior_and_patches(blocks)[1]:
        pieces.setdefault(block.name, []).append(block.mesh)
    return {name: as_surface(appended(meshes)) for name, meshes in pieces.items()}


def as_surface(grid: pv.UnstructuredGrid) -> pv.PolyData:
    """A grid of faces or edges as polygons and lines."""
    return grid.extract_surface(algorithm="geometry", pass_pointid=False, pass_cellid=False)
