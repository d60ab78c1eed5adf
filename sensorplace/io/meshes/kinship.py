"""What two files are to each other, by their meshes: the same place, pieces of a domain, or fields on one mesh."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import interior_and_patches, stacked
from sensorplace.io.meshes.grids import appended, cell_lists, dimension_of, geometry_of
from sensorplace.io.meshes.locating import covered
from sensorplace.io.meshes.step import Association, Block

_SAMPLES = 64
# Pieces share at most a halo, and a mesh that moves or adapts keeps most of its place from one step to the next.
_MOST_SHARED = 0.5
# A surface may bend by this share of a cell's diagonal and be in the same place. The next square's centre is at 0.35.
_BENDING = 0.3
# Two meshes may be in one place if their boxes agree within this share of their size.
_SAME_BOX = 0.05


def are_apart(one: Sequence[Block], other: Sequence[Block]) -> bool:
    """Whether two sets of blocks cover different places, or have different dimensions. Costs O(cells)."""
    interiors = [interior_and_patches(blocks)[0] for blocks in (one, other)]
    if not all(interiors):
        # A process may have no share of a sampled surface.
        return True
    first, second = (appended([block.mesh for block in interior]) for interior in interiors)
    dimension = dimension_of(first)
    if dimension != dimension_of(second):
        return True
    if not dimension:
        return _boxes_part(first, second)
    slack = None if dimension == 3 else _BENDING
    shares = (covered(mesh, _some_centres(guest), slack).mean() for mesh, guest in ((first, second), (second, first)))
    return all(share <= _MOST_SHARED for share in shares)


def replaces(later: Sequence[Block], earlier: Sequence[Block]) -> bool:
    """Whether blocks of one time hold the same field in the same place, as a restart's do."""
    names = field_names(later), field_names(earlier)
    if not later or not earlier or (all(names) and not names[0] & names[1]):
        return False
    boxes = np.array([_box(later), _box(earlier)])
    if np.ptp(boxes, axis=0).max() > _SAME_BOX * np.ptp(boxes, axis=1).max():
        return False
    return not are_apart(later, earlier)


def _box(blocks: Sequence[Block]) -> np.ndarray:
    bounds = np.array([block.mesh.GetBounds() for block in blocks])
    return np.array([bounds[:, ::2].min(0), bounds[:, 1::2].max(0)])


def refuse_rivals(blocks: Sequence[Block], association: Association, names: Sequence[str], where: str) -> None:
    """Refuse blocks of one step that give different values on the very same mesh."""
    # The two sides of a thin wall are patches in one place, and both are real.
    if len(blocks) < 2 or blocks[0].role == "patch":
        return
    alike: dict[tuple[object, ...], list[Block]] = {}
    for block in blocks:
        others = alike.setdefault(_outline(block.mesh), [])
        twin = next((other for other in others if is_same_mesh(other.mesh, block.mesh)), None)
        if twin is None:
            others.append(block)
            continue
        for name in names:
            first = stacked([twin], association, name)
            if not np.array_equal(first, stacked([block], association, name), equal_nan=True):
                raise ReadError(
                    f"Two blocks of {where} give {name!r} different values on the same mesh. They may be steps, or "
                    "different things, such as two phases. Give each its time, or choose one with patch= or --patch."
                )


def field_names(blocks: Sequence[Block]) -> set[str]:
    """The fields that a solver wrote on any of the blocks."""
    return {name for _, name in fields.available(blocks) if not fields.is_incidental(name)}


def with_twins_merged(blocks: Sequence[Block]) -> list[Block]:
    """The blocks, with those that hold different fields on the very same mesh made one."""
    merged: list[Block] = []
    alike: dict[tuple[object, ...], list[int]] = {}
    for block in blocks:
        others = alike.setdefault(_outline(block.mesh), [])
        twin = next((number for number in others if _can_merge(merged[number], block)), None)
        if twin is None:
            others.append(len(merged))
            merged.append(block)
        else:
            first = merged[twin]
            merged[twin] = replace(
                first,
                arrays={**block.arrays, **first.arrays},
                files=(*first.files, *block.files),
                notes=(*first.notes, *block.notes),
            )
    return merged


def is_same_mesh(one: Any, other: Any) -> bool:
    """Whether two VTK datasets have the same points and cells, in the same order."""
    if one is other:
        return True
    if not one.GetNumberOfPoints() or not other.GetNumberOfPoints():
        return False
    marks = geometry_of(one, cells=True)
    others = geometry_of(other, cells=True)
    return len(marks) == len(others) and all(map(np.array_equal, marks, others))


def _outline(mesh: Any) -> tuple[object, ...]:
    return mesh.GetNumberOfPoints(), mesh.GetNumberOfCells(), mesh.GetBounds()


def _can_merge(one: Block, other: Block) -> bool:
    return not field_names([one]) & field_names([other]) and is_same_mesh(one.mesh, other.mesh)


def _some_centres(grid: Any) -> np.ndarray:
    offsets, corners = cell_lists(grid.GetCells())
    filled = np.flatnonzero(np.diff(offsets))
    cells = np.random.default_rng(0).choice(filled, min(len(filled), _SAMPLES), replace=False)
    points = np.asarray(grid.points)
    return np.array([points[corners[offsets[cell] : offsets[cell + 1]]].mean(0) for cell in cells])


def _boxes_part(one: Any, other: Any) -> bool:
    """Whether two clouds of several points lie on either side of a plane across some axis."""
    if min(one.n_points, other.n_points) < 2:
        return False
    boxes = np.reshape([one.bounds, other.bounds], (2, 3, 2))
    spread = np.ptp(boxes, axis=(0, 2)) > 0
    return bool((boxes[..., 0].max(0) >= boxes[..., 1].min(0))[spread].any())
