"""From what the user named (paths, patterns, folders, meshes in memory) to runs of steps."""

import glob
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from sensorplace.errors import ReadError, SensorPlaceError, warn
from sensorplace.io.meshes import formats, names
from sensorplace.io.meshes.grouping import Member, arrange, chained, in_listed_order
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.hdf import is_converted
from sensorplace.io.meshes.step import Step, blocks_of
from sensorplace.io.meshes.strangers import Ledger, arrange_tables, tables_in_listed_order
from sensorplace.io.meshes.timed_arrays import unfolded
from sensorplace.io.tables.options import is_table


@dataclass
class Found(Ledger):
    """A source as runs: of meshes' steps, or of tables and converted files, which are read whole."""

    meshes: list[list[Step]] = field(default_factory=list)
    whole: list[list[Path]] = field(default_factory=list)


def find(source: Any, pool: bool | None, ignored: Any = None, fields: Sequence[str] = ()) -> Found:
    """The runs of a source.

    Args:
        ignored: a path that a folder or pattern may hold but does not mean.
        fields: those that are wanted. Exported tables that hold only others are left.
    """
    items = [source] if _is_single(source) else list(source)
    if not items:
        raise SensorPlaceError("There is nothing to read: the list is empty.")
    found = Found()
    skip = Path(ignored).expanduser().resolve() if isinstance(ignored, str | os.PathLike) else None
    groups = _Search(found, pool, skip, fields).groups(items)
    members = [member for group in groups for member in group]
    tables = [member for member in members if isinstance(member, Path)]
    runs = groups if len(groups) > 1 else [[member] for member in members]
    if not tables:
        found.meshes = _runs_of_steps(runs, pool)
    elif len(tables) < len(members):
        raise ReadError(f"{tables[0]} is a table or a converted file, and cannot be read together with meshes.")
    elif any(map(_is_converted, tables)):
        found.whole = [[path] for path in tables]
    else:
        found.whole = runs if pool else [tables]
    return found


def _runs_of_steps(groups: list[list[Member]], pool: bool | None) -> list[list[Step]]:
    runs = []
    for group in groups:
        # What holds a whole series of its own is a run, even where one pattern matched several.
        runs += [[member] for member in group] if any(member.is_run for member in group) else [group]
    if pool is None:
        pool = any(len(run) > 1 or run[0].is_run for run in runs)
    if pool:
        return [chained(run) for run in runs]
    return [chained([member for run in runs for member in run])]


@dataclass
class _Search:
    """Turns items into members: the path of each table, or a `Member` for each mesh file or group of them."""

    ledger: Ledger
    pool: bool | None
    skip: Path | None
    fields: Sequence[str]

    def groups(self, items: Sequence[Any]) -> list[list[Any]]:
        """The members of each item. A list of files is one item, since a shell may have made it from a pattern."""
        paths = [_path(item) for item in items if isinstance(item, str | os.PathLike)]
        is_listing = len(paths) == len(items) > 1
        if is_listing and all(path.is_file() for path in paths):
            return [self._in_listed_order(self._open(paths))]
        groups = [self._members(item, number) for number, item in enumerate(items)]
        if is_listing and not self.pool and all(path.is_dir() for path in paths) and all(map(_is_one_step, groups)):
            return [self._in_listed_order([group[0] for group in groups])]
        return groups

    def _in_listed_order(self, members: list[Any]) -> list[Any]:
        if all(isinstance(member, Member) for member in members):
            return in_listed_order(members, self.ledger, self.pool)
        if all(isinstance(member, Path) for member in members):
            return tables_in_listed_order(members, self.ledger)
        return members

    def _members(self, item: Any, number: int) -> list[Any]:
        if not _is_single(item):
            return [member for group in self.groups(list(item)) for member in group]
        if not isinstance(item, str | os.PathLike):
            return [Member(Path(), [_in_memory(item, number)])]
        path = _path(item)
        with blaming(path):
            if path.is_dir() and not formats.is_case(path):
                return self._folder(path)
            if path.exists():
                return self._open([path])
            if members := self._pattern(path):
                return members
            if any(mark in str(item) for mark in "*?"):
                raise ReadError(f"No file matches {item}.")
            if formats.is_case(path) and formats.is_case(path.parent):
                return self._open([path.parent])
            beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
        hints = [f" Did you mean {name}?" for name in get_close_matches(path.name, beside, 1, 0.8)]
        raise ReadError(f"{item} does not exist.{''.join(hints)}")

    def _pattern(self, pattern: Path) -> list[Any]:
        matches = [match for match in _matches(pattern) if match.resolve() != self.skip]
        if cases := [match for match in matches if formats.is_case(match)]:
            return self._open(cases)
        if files := [match for match in matches if match.is_file()]:
            return self._foremost(pattern, files, named=True)
        return self._folders(pattern, matches) if matches else []

    def _folder(self, folder: Path) -> list[Any]:
        if files := self._readable_in(folder):
            return self._foremost(folder, files, named=False)
        inner = names.natural_order(path for path in folder.iterdir() if path.is_dir())
        if _are_mostly_times(inner):
            return self._folders(folder, inner)
        formats.refuse_part_of_case(folder)
        hint = f" To read the folders in it, give the pattern {folder / '*'}." if inner else ""
        raise ReadError(f"{folder} holds no mesh or table that can be read.{hint}")

    def _folders(self, where: Path, folders: list[Path]) -> list[Any]:
        """Folders that are numbered alike may be times, processes or runs. Any others are each a step or a run."""
        if len(names.families(folders)) == 1 or _are_mostly_times(folders):
            held = [self._readable_in(folder) for folder in folders]
            if all(held) and len({min(map(_priority, files)) for files in held}) == 1:
                return self._foremost(where, [path for files in held for path in files], named=False)
        merged = []
        for folder in folders:
            members = self._folder(folder)
            if len(members) == 1:
                merged.append(members[0])
            elif isinstance(members[0], Path):
                raise ReadError(f"{folder} holds several tables. Give the folders as a list, or match the files.")
            else:
                merged.append(Member(folder, chained(members), whole=True))
        return merged

    def _readable_in(self, folder: Path) -> list[Path]:
        listed = names.natural_order(path for path in folder.iterdir() if not path.name.startswith("."))
        files = [path for path in listed if not path.is_dir() and not (self.skip and path.resolve() == self.skip)]
        readable = dict.fromkeys(path for path in files if formats.rank(path) is not None or is_table(path))
        self.ledger.leave([path for path in files if path not in readable], "no mesh or table", say=None)
        return list(readable)

    def _foremost(self, where: Path, files: list[Path], *, named: bool) -> list[Any]:
        """The files of the foremost kind. A broken index, or a lone mean, gives way to the next kind."""
        ranks = {path: _priority(path) for path in files}
        first = min(ranks.values())
        chosen = [path for path in files if ranks[path] == first]
        rest = [path for path in files if ranks[path] > first]
        meshes = [path for path in rest if ranks[path] < formats.TABLES]
        if len(chosen) == 1 and names.asides_in(chosen[0]) and any(not names.asides_in(path) for path in meshes):
            self.ledger.leave(chosen, "a mean, a backup or the like, by its name", say="warning")
            return self._foremost(where, rest, named=named)
        try:
            members = self._open(chosen)
        except ReadError as error:
            if not (formats.is_index(chosen[0]) and meshes):
                raise
            self.ledger.leave(chosen, "a broken index", say=None)
            self.ledger.notes.append(warn(f"The index is broken, so the files in {where} are read instead. {error}"))
            return self._foremost(where, rest, named=named)
        if any(isinstance(member, Path) for member in members):
            self.ledger.leave(rest, f"of another kind than {chosen[0].name}", say=None)
            if all(isinstance(member, Path) for member in members):
                return arrange_tables(members, self.ledger, named=named, pool=self.pool, fields=self.fields)
            return members
        self._leave_others(members, rest)
        return arrange(members, self.ledger, named=named, pool=self.pool)

    def _leave_others(self, members: list[Member], rest: list[Path]) -> None:
        """Account for the files of later kinds that the members do not name."""
        used = {path for member in members for step in member.steps for path in step.files}
        for path in used:
            self.ledger.left.pop(path, None)
        rest = [path for path in rest if path not in used]
        if not rest:
            return
        first = members[0].path
        series = {(path.parent, names.skeleton(path.name)) for path in used}
        unlisted = {path for path in rest if (path.parent, names.skeleton(path.name)) in series}
        self.ledger.leave(list(unlisted), f"named like the files in {first.name}, but not listed there", say="warning")
        meshes = [path for path in rest if path not in unlisted and formats.rank(path) is not None]
        lone = len(members) == 1 and len(members[0].steps) == 1 and len(meshes) > 1
        reason = f"of another kind than {first.name}"
        self.ledger.leave(meshes, reason, say="warning" if lone else "remark")
        self.ledger.leave([path for path in rest if path not in self.ledger.left], reason, say=None)

    def _open(self, paths: Sequence[Path]) -> list[Any]:
        """A member for each path, but for those that another brings in, as an index or a first partition does."""
        members: list[Any] = []
        brought_in: set[Path] = set()
        for path in paths:
            if path.is_file() and (_is_converted(path) or (is_table(path) and not formats.is_mesh_text(path))):
                members.append(path)
            elif path not in brought_in:
                steps = formats.open_steps(path)
                members.append(Member(path, steps, whole=formats.is_case(path) or formats.is_index(path)))
                brought_in.update(file for step in steps for file in step.files if file != path)
        members = [member for member in members if isinstance(member, Path) or member.path not in brought_in]
        self.ledger.taken += paths
        return _with_arrays_as_steps(members)


def _with_arrays_as_steps(members: list[Any]) -> list[Any]:
    """Files that keep an array for each time, as runs. If the first file does not, no other is opened."""
    unfolding = []
    for member in members:
        if isinstance(member, Path) or member.is_run:
            return members
        steps = unfolded(member.steps[0])
        if steps == member.steps:
            return members
        unfolding.append(Member(member.path, steps))
    return unfolding


def _are_mostly_times(folders: Sequence[Path]) -> bool:
    return 2 * sum(names.as_folder_time(folder) is not None for folder in folders) > len(folders)


def _is_one_step(group: list[Any]) -> bool:
    return len(group) == 1 and (isinstance(group[0], Path) or not group[0].is_run)


def _is_single(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) or hasattr(source, "IsA") or not isinstance(source, Iterable)


def _path(item: Any) -> Path:
    return Path(item).expanduser().absolute()


def _is_converted(path: Path) -> bool:
    return formats.suffix(path) in (".vtkhdf", ".hdf") and is_converted(path)


def _matches(pattern: Path) -> list[Path]:
    """A pattern's matches. Brackets are first taken as they stand, as in a folder called "run [2]"."""
    home = next(folder for folder in pattern.parents if folder.is_dir())
    rest = str(pattern.relative_to(home))
    for text in rest.replace("[", "[[]"), rest:
        if matches := glob.glob(text, root_dir=home, recursive=True):  # noqa: PTH207
            return names.natural_order(home / match for match in matches)
    return []


def _priority(path: Path) -> float:
    found = formats.rank(path)
    if found is not None:
        return found
    return formats.TABLES if is_table(path) else len(formats.KINDS) - 1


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
