"""Which arrays to read, and how their components become rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.step import BOOKKEEPING, Association, Block

COMPONENTS = {
    2: ("x", "y"),
    3: ("x", "y", "z"),
    # VTK's order for a symmetric tensor.
    6: ("xx", "yy", "zz", "xy", "yz", "xz"),
    9: ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}
_INCIDENTAL = (
    "vtk",
    "gmsh:",
    "medit:",
    "avsucd:",
    "netgen:",
    "su2:",
    "cell_ids",
    "cell_tags",
    "point_tags",
    "cellID",
    "patchID",
    "procID",
)


def available(blocks: Iterable[Block]) -> list[tuple[Association, str]]:
    """The association and name of every field that any of the blocks has."""
    return list(dict.fromkeys(key for block in blocks for key in block.arrays if key[1] not in BOOKKEEPING))


def is_incidental(name: str) -> bool:
    """Whether a writer adds this array of its own accord."""
    return name.startswith(_INCIDENTAL)


def only_field(blocks: Sequence[Block], where: str) -> str | None:
    """The name of the one field that there is, or None if there is none."""
    names = list(dict.fromkeys(name for _, name in available(blocks)))
    names = [name for name in names if not is_incidental(name)] or names
    if len(names) > 1:
        raise ReadError(f"{where} has several fields: {', '.join(names)}. Choose one with field= or --field.")
    return names[0] if names else None


def find_association(blocks: Sequence[Block], names: Sequence[str], asked: Association | None) -> Association | None:
    """Where some block has all of the fields: as asked, or else on the cells before the points."""
    kinds: tuple[Association, ...] = (asked,) if asked else ("cell", "point")
    return next((kind for kind in kinds if any(holds(block, kind, names) for block in blocks)), None)


def holds(block: Block, association: Association, names: Sequence[str]) -> bool:
    return all((association, name) in block.arrays for name in names)


def missing(blocks: Sequence[Block], names: Sequence[str], asked: Association | None, where: str) -> ReadError:
    """Why the fields cannot be read from these blocks."""
    keys = available(blocks)
    known = list(dict.fromkeys(name for _, name in keys))
    for name in names:
        if name not in known:
            close = get_close_matches(name.lower(), [other.lower() for other in known], 1)
            hint = "".join(f" Did you mean {other!r}?" for other in known if [other.lower()] == close)
            vector = name[:-1].rstrip("._:")
            if vector in known and name[-1] in "xyzXYZ012":
                hint = f" For one component, ask for the field {vector!r} and the component {name[-1].lower()}."
            return ReadError(f"{where} has no field {name!r}. It has: {', '.join(known) or 'none'}.{hint}")
    places = ", ".join(f"{name!r} on the {kind}s" for kind, name in keys if name in names)
    if asked:
        return ReadError(f"{where} has {places}, but the {asked}s were asked for. Leave the association out.")
    return ReadError(f"{where} has {places}. Fields that are read together must lie on the same sites.")


def precision(arrays: Iterable[np.ndarray]) -> np.dtype:
    """float32 if that is what the file has, or else float64."""
    return np.dtype(np.float32 if all(a.dtype.kind == "f" and a.dtype.itemsize <= 4 for a in arrays) else np.float64)


def moved(block: Block, association: Association, name: str) -> np.ndarray:
    """Point data averaged over each cell, or cell data averaged at each point, as (rows, components)."""
    from sensorplace.io.meshes.grids import appended

    grid = appended([block.mesh])
    getattr(grid, f"{association}_data")["moved"] = block.arrays[association, name]().astype(np.float64)
    averaged = grid.point_data_to_cell_data() if association == "point" else grid.cell_data_to_point_data()
    values = np.asarray(averaged["moved"])
    return values.reshape(len(values), -1)


@dataclass(frozen=True)
class Column:
    """One value for each site: a scalar, one component of an array, or (with `component` None) its magnitude."""

    label: str
    name: str
    width: int
    component: int | None

    def of(self, values: np.ndarray) -> np.ndarray:
        """From (n, width) to (n,)."""
        if self.component is not None:
            return values[:, self.component]
        return np.sqrt(np.einsum("ij,ij->i", values, values, dtype=np.float64))


def columns(widths: dict[str, int], component: int | str | None, where: str) -> list[Column]:
    """The columns of arrays with these numbers of components. `component` applies to those that have several."""
    if component not in (None, "all", "magnitude", 0) and max(widths.values()) == 1:
        raise ReadError(f"{', '.join(map(repr, widths))} in {where} has no components, so leave {component!r} out.")
    found = []
    for name, width in widths.items():
        labels = COMPONENTS.get(width) or tuple(map(str, range(width)))
        if width == 1 or component in (None, "magnitude"):
            found.append(Column(name, name, width, 0 if width == 1 else None))
            continue
        word = str(component).lower()
        chosen = [i for i, label in enumerate(labels) if word in ("all", label, str(i))]
        if not chosen:
            choices = f"{', '.join(labels)}, a number from 0 to {width - 1}, or 'all'"
            raise ReadError(f"{name!r} in {where} has no component {component!r}. Use {choices}.")
        found += [Column(f"{name}.{labels[i]}", name, width, i) for i in chosen]
    return found


def choose_labels(labels: Sequence[str], names: Sequence[str], component: int | str | None, where: str) -> list[str]:
    """Of columns that were read before, such as "U.x" and "T", those that these names and this component ask for."""
    word = None if component in (None, "magnitude") else str(component).lower()
    if word is None and not names:
        return list(labels)
    chosen = []
    for name in names or dict.fromkeys(label.rpartition(".")[0] or label for label in labels):
        axis = dict(zip("012", "xyz", strict=True)).get(word or "")
        parts = [label for label in labels if label.rpartition(".")[0] == name and word]
        found = [part for part in parts if word == "all" or part.rpartition(".")[2] in (word, axis)]
        if not found and name not in labels:
            raise ReadError(f"{where} has no field {name!r} as it was asked for. It has: {', '.join(labels)}.")
        chosen += found or [name]
    if word not in (None, "all") and not any("." in label for label in chosen):
        raise ReadError(f"{', '.join(chosen)} in {where} has no components, so leave {component!r} out.")
    return chosen
