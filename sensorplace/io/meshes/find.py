"""From what the user named (paths, patterns, folders, meshes in memory) to runs of steps."""

import glob
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.meshes.formats import EXODUS_TAIL, KINDS, is_case, open_steps, rank, refuse_part_of_case, suffix
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.step import Step, blocks_of, latest
from sensorplace.io.store.series import is_stored
from sensorplace.io.tables import is_table

# The ranks of the files that list steps, and of those that hold only a surface or stand for a case.
_INDEXES = {number for number, (module, _) in enumerate(KINDS) if module == "indexes"}
_LAST_RESORT = len(KINDS) - 2


@dataclass
class Found:
    """A source as runs: of meshes' steps, or of tables and converted files, which are read whole."""

    meshes: list[list[Step]] = field(default_factory=list)
    whole: list[list[Path]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def find(source: Any, pool: bool | None, ignored: Any = None) -> Found:
    """The runs of a source. `ignored` is a path that a folder or pattern may hold but does not mean."""
    found = Found()
    items = [source] if _is_single(source) else list(source)
    if not items:
        raise SensorPlaceError("There is nothing to read: the list is empty.")
    skip = Path(ignored).expanduser().resolve() if isinstance(ignored, str | os.PathLike) else None
    groups = [_members(item, skip, found.notes, number) for number, item in enumerate(items)]
    members = [member for group in groups for member in group]
    tables = [member for member in members if isinstance(member, Path)]
    if tables and len(tables) < len(members):
        raise ReadError(f"{tables[0]} is a table or a converted file, and cannot be read together with meshes.")
    runs = groups if len(groups) > 1 else [[member] for member in members]
    if tables:
        found.whole = [[path] for path in tables] if any(map(is_stored, tables)) else runs if pool else [tables]
        return found
    # What holds a whole series of its own is a run, even where one pattern matched several.
    runs = [part for run in runs for part in ([[m] for m in run] if any(map(_is_run, run)) else [run])]
    if pool is None:
        pool = any(len(run) > 1 or _is_run(run[0]) for run in runs)
    found.meshes = [_chained(run) for run in runs] if pool else [_chained(members)]
    return found


def natural_order(paths: Iterable[Path]) -> list[Path]:
    """Sorted with numbers by value: 2 before 10, and 0.25 before 0.5."""
    paths = list(paths)
    # Nobody writes the time 1.10, so such a name shows that the digits after the dot are a counter of their own.
    counters = any(re.search(r"\d\.\d+0(?!\d)", str(path)) for path in paths)
    number = re.compile(r"(\d+(?:\.\d+)?e[-+]\d+|\d+)" if counters else r"(\d+(?:\.\d+)?(?:e[-+]\d+)?)")

    def key(path: Path) -> tuple[list[Any], str]:
        parts = number.split(str(path).casefold())
        return [(int(p) if p.isdigit() else float(p)) if i % 2 else p for i, p in enumerate(parts)], str(path)

    return sorted(paths, key=key)


class _Run(list[Step]):
    """Steps that came as a case, an index or a folder, and so are a run even if there is only one."""


def _is_run(steps: list[Step]) -> bool:
    return len(steps) > 1 or isinstance(steps, _Run)


def _is_single(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "IsA") or not isinstance(source, Iterable)


def _chained(members: Sequence[list[Step]]) -> list[Step]:
    """One run. Series that state their times continue each other, as restarts do."""
    steps = [step for member in members for step in member]
    return latest(steps) if any(map(_is_run, members)) and all(step.time is not None for step in steps) else steps


def _members(item: Any, skip: Path | None, notes: list[str], number: int) -> list[Any]:
    """What one item stands for: the path of each table, or the steps of each mesh file."""
    if not _is_single(item):
        return [member for i, part in enumerate(item) for member in _members(part, skip, notes, i)]
    if not isinstance(item, str | os.PathLike):
        return [[_in_memory(item, number)]]
    path = Path(item).expanduser().absolute()
    with blaming(path):
        if path.exists():
            return _folder(path, skip, notes) if path.is_dir() and not is_case(path) else _opened([path])
        matches = [match for match in _matches(path) if match.resolve() != skip]
        cases = [match for match in matches if is_case(match)]
        files = [match for match in matches if match.is_file()]
        if cases or files:
            return _opened(cases) if cases else _best(path, files, notes, named=True)
        if matches:
            return [_merged(_folder(folder, skip, notes)) for folder in matches]
        if any(mark in str(item) for mark in "*?"):
            raise ReadError(f"No file matches {item}.")
        if is_case(path) and is_case(path.parent):
            return _opened([path.parent])
        close = get_close_matches(path.name, os.listdir(path.parent), 1, 0.8) if path.parent.is_dir() else []  # noqa: PTH208
    raise ReadError(f"{item} does not exist." + "".join(f" Did you mean {name}?" for name in close))


def _merged(members: list[Any]) -> Any:
    """A matched folder as one member: a step if it holds one file, as with a folder for each time, or else a run."""
    if len(members) > 1 and isinstance(members[0], Path):
        raise ReadError(f"{members[0].parent} holds several tables. Give the folders as a list, or match the files.")
    return members[0] if len(members) == 1 else _Run(_chained(members))


def _matches(pattern: Path) -> list[Path]:
    """A pattern's matches. Brackets are first taken as they stand, as in a folder called "run [2]"."""
    home = next(folder for folder in pattern.parents if folder.is_dir())
    rest = str(pattern.relative_to(home))
    for text in rest.replace("[", "[[]"), rest:
        if matches := glob.glob(text, root_dir=home, recursive=True):  # noqa: PTH207
            return natural_order(home / match for match in matches)
    return []


def _folder(folder: Path, skip: Path | None, notes: list[str]) -> list[Any]:
    listed = natural_order(path for path in folder.iterdir() if not path.name.startswith("."))
    files = [path for path in listed if not path.is_dir() and (rank(path) is not None or is_table(path))]
    if not (files := [path for path in files if skip is None or path.resolve() != skip]):
        refuse_part_of_case(folder)
        inner = f" To read the folders in it, give the pattern {folder / '*'}." if any(map(Path.is_dir, listed)) else ""
        raise ReadError(f"{folder} holds no mesh or table that can be read.{inner}")
    return _best(folder, files, notes, named=False)


def _best(where: Path, files: list[Path], notes: list[str], *, named: bool) -> list[Any]:
    """Open the files of the foremost kind. A broken index gives way to the next kind, if there is one."""
    ranks = {path: _priority(path) for path in files}
    first = min(ranks.values())
    chosen, rest = [path for path in files if ranks[path] == first], [path for path in files if ranks[path] > first]
    if first in _INDEXES:
        try:
            return _opened(chosen)
        except ReadError as error:
            if not any(ranks[path] < _LAST_RESORT - 1 for path in rest):
                raise
            notes.append(warn(f"The index is broken, so the files in {where} are read instead. {error}"))
            return _best(where, rest, notes, named=named)
    if not named:
        _check_one_series(where, chosen)
    if rest and len(chosen) == 1 < len(rest) and KINDS[int(first)][0] in ("vtk_xml", "vtk_legacy", "vtkhdf", "others"):
        notes.append(warn(f"Only {chosen[0].name} is read from {where}, and not {rest[0].name} or the other files."))
    return _opened(chosen)


def _priority(path: Path) -> float:
    found = rank(path)
    if found is not None:
        return found
    return _LAST_RESORT - 0.5 if is_table(path) else len(KINDS) - 1


def _check_one_series(folder: Path, files: Sequence[Path]) -> None:
    """Refuse a folder of several numbered series, whose steps would otherwise pass for one."""
    counts: dict[str, int] = {}
    for path in files:
        name = EXODUS_TAIL.sub("", path.name).removesuffix(path.suffix)
        pattern = re.sub(r"\d+(\.\d+)*(e[-+]\d+)?(?=\D*$)", "*", name) + suffix(path)
        counts[pattern] = counts.get(pattern, 0) + ("*" in pattern)
    several = [pattern for pattern, count in counts.items() if count > 1]
    if len(several) > 1 and rank(files[0]) is not None and KINDS[rank(files[0]) or 0][0] != "exodus":
        listed = ", ".join(several[:5]) + (" and more" if len(several) > 5 else "")
        raise ReadError(f"{folder} holds several series: {listed}. Name one, as in {folder / several[0]}.")


def _opened(paths: Sequence[Path]) -> list[Any]:
    members: list[Any] = []
    covered: set[Path] = set()
    for path in paths:
        if path.is_file() and (is_table(path) or (suffix(path) in (".vtkhdf", ".hdf") and is_stored(path))):
            members.append(path)
        elif path not in covered:
            steps = open_steps(path)
            members.append(_Run(steps) if is_case(path) or rank(path) in _INDEXES else steps)
            # One file may have brought in its siblings, as the partitions of an Exodus database do.
            covered.update(file for step in steps for file in step.files)
    return members


def _in_memory(mesh: Any, number: int) -> Step:
    where = f"mesh {number} in memory"
    if type(mesh).__module__.startswith("meshio"):
        from sensorplace.io.meshes.others import from_meshio

        return Step(where, lambda request: [from_meshio(mesh)])
    if hasattr(mesh, "IsA"):
        return Step(where, lambda request: blocks_of(mesh))
    raise SensorPlaceError(
        f"Cannot read an object of the type {type(mesh).__name__}. Give a path, a pattern, a PyVista mesh or a "
        "list of them. For arrays in memory, use Snapshots(values, points)."
    )
