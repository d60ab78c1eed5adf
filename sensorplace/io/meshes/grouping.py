"""What each file of a folder or a pattern is: a step, a piece, a field, a run or a stranger.

Names propose, and the meshes decide. Few files are read for that, and none for a plain numbered series.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes import names
from sensorplace.io.meshes.composite import joined
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.kinship import are_apart, field_names, with_twins_merged
from sensorplace.io.meshes.step import Block, Request, Step, latest, stated_time
from sensorplace.io.meshes.strangers import (
    Ledger,
    listed,
    note_two_numbers,
    refuse_same_step,
    refuse_several,
    warn_of_mixture,
    warn_of_same_step,
    without_strangers,
)


@dataclass(frozen=True, eq=False)
class Member:
    """The steps of one file, or of several that belong together.

    Attributes:
        whole: whether it is a run even if it has only one step, as a case, an index or a folder is.
        home: for a step in a folder that is named after its time, the folder that holds those.
    """

    path: Path
    steps: list[Step] = field(repr=False)
    whole: bool = False
    home: Path | None = None

    @property
    def is_run(self) -> bool:
        return self.whole or len(self.steps) > 1


def chained(members: Sequence[Member]) -> list[Step]:
    """One run. Series that state their times continue each other, as restarts do."""
    steps = [step for member in members for step in member.steps]
    if any(member.is_run for member in members) and all(step.time is not None for step in steps):
        return latest(steps)
    return steps


def arrange(members: Sequence[Member], ledger: Ledger, *, named: bool, pool: bool | None) -> list[Member]:
    """The steps and runs that the files of a folder, or of a pattern if `named`, make up."""
    by_path = {member.path: member for member in members}
    runs = {member.path for member in members if member.is_run}
    paths = without_strangers(names.families(list(by_path)), ledger, lone_too=not pool, spared=runs)
    for named_alike in paths:
        if runs.isdisjoint(named_alike) and not (pool and named):
            refuse_same_step(named_alike)
    families = [with_pieces_joined([by_path[path] for path in family], ledger) for family in paths]
    families = _with_fields_joined([_dated(family) for family in families], ledger)
    series = [[member.path for member in family] for family in families if not family[0].is_run]
    if pool is None or not named:
        following = refuse_several(series, named=named)
        if following:
            place = {path: number for number, path in enumerate(following)}
            families.sort(key=lambda family: place.get(family[0].path, len(place)))
    for family in series if pool is None else ():
        note_two_numbers(family, ledger)
    arranged = [member for family in families for member in family]
    return _by_folder(arranged) if pool is None or not named else arranged


def with_pieces_joined(family: Sequence[Member], ledger: Ledger) -> list[Member]:
    """One family's files, with those that a counter numbers and that lie apart at one time made one."""
    by_path = {member.path: member for member in family}
    for groups in names.ways_to_join(list(by_path)):
        fullest = max(groups, key=len)
        if not _are_pieces(by_path[fullest[0]].steps[0], by_path[fullest[1]].steps[0]):
            continue
        if short := [group for group in groups if len(group) < len(fullest)]:
            raise ReadError(
                f"{names.pattern_of(fullest)} are {len(fullest)} pieces of one step, but {short[0][0]} is one of only "
                f"{len(short[0])}. Copy the missing pieces, or move that step away."
            )
        ledger.notes.append(f"Each {len(fullest)} files of {names.pattern_of(list(by_path))} are pieces of one domain.")
        return [_joined_pieces([by_path[path] for path in group]) for group in groups]
    return list(family)


def _are_pieces(one: Step, other: Step) -> bool:
    first, second = (load(step, Request(frozenset())) for step in (one, other))
    with blaming(other.where):
        times = {stated_time(first), stated_time(second)}
        return one.time == other.time and len(times) == 1 and are_apart(first, second)


def _joined_pieces(pieces: Sequence[Member]) -> Member:
    first = pieces[0]
    for piece in pieces:
        if [step.time for step in piece.steps] != [step.time for step in first.steps]:
            raise ReadError(f"{piece.path} and {first.path} are pieces of one domain, but have different times.")
    steps = [
        replace(joined(first.path, [("", step) for step in parts]), time=parts[0].time)
        for parts in zip(*(piece.steps for piece in pieces), strict=True)
    ]
    return replace(first, steps=steps)


def _dated(family: list[Member]) -> list[Member]:
    """Steps that lie one to a folder take the times that their folders are named after."""
    dated = names.time_folders([member.path for member in family])
    if dated is None or any(member.is_run for member in family):
        return family
    return [
        replace(member, steps=[replace(member.steps[0], folder_time=time)], home=home)
        for member, (home, time) in zip(family, dated, strict=True)
    ]


def _with_fields_joined(families: list[list[Member]], ledger: Ledger) -> list[list[Member]]:
    """Series that each hold fields of their own, such as u.pvd and p.pvd, as one series that holds them all."""
    if len(families) < 2:
        return families
    held: list[set[str]] = []
    for family in families:
        # A solver adds fields after its initial conditions.
        own = field_names(load(family[-1].steps[-1], Request()))
        if any(own & other for other in held):
            return families
        held.append(own)
    if not any(held):
        return families
    for family, own in zip(families, held, strict=True):
        if not own:
            ledger.leave([member.path for member in family], "a mesh with no fields")
    filled = [(family, own) for family, own in zip(families, held, strict=True) if own]
    if len(filled) == 1:
        return [filled[0][0]]
    if any(len(family) > 1 and family[0].is_run for family, _ in filled):
        return [family for family, _ in filled]
    moments: dict[tuple[float, ...], list[tuple[Path, Step, set[str]]]] = {}
    for family, own in filled:
        for moment, path, step in _moments(family):
            moments.setdefault(moment, []).append((path, step, own))
    if max(map(len, moments.values())) == 1:
        return [family for family, _ in filled]
    patterns = [names.pattern_of([member.path for member in family]).name for family, _ in filled]
    ledger.notes.append(f"{listed(patterns)} hold different fields, and are read as one series.")
    members = [Member(moments[at][0][0], [_of_fields(moments[at])]) for at in sorted(moments)]
    if any(family[0].is_run for family, _ in filled):
        return [[Member(members[0].path, [member.steps[0] for member in members], whole=True)]]
    return [members]


def _moments(family: list[Member]) -> list[tuple[tuple[float, ...], Path, Step]]:
    """Each step of a family, with what matches it to the steps of another: its time, or the numbers in its name."""
    if family[0].is_run:
        steps = family[0].steps
        return [((n if step.time is None else step.time,), family[0].path, step) for n, step in enumerate(steps)]
    numbers = names.numbers_in([member.path for member in family])
    return [
        (tuple(map(names.value_of, own)), member.path, member.steps[0])
        for own, member in zip(numbers, family, strict=True)
    ]


def _of_fields(parts: Sequence[tuple[Path, Step, set[str]]]) -> Step:
    files = tuple(path for _, step, _ in parts for path in step.files)
    return replace(parts[0][1], load=partial(_load_fields, [part[1:] for part in parts]), files=files)


def _load_fields(parts: Sequence[tuple[Step, set[str]]], request: Request) -> list[Block]:
    wanted = [step for step, own in parts if any(map(request.wants, own))] or [parts[0][0]]
    return with_twins_merged([block for step in wanted for block in load(step, request)])


def _by_folder(members: list[Member]) -> list[Member]:
    """Where several folders each hold a series of steps, each is a run."""
    folders: dict[Path, list[Member]] = {}
    for member in members:
        folders.setdefault(member.home or member.path.parent, []).append(member)
    if len(folders) in (1, len(members)) or any(member.is_run for member in members):
        return members
    if _count_on(members):
        return members
    return [Member(folder, chained(own), whole=True) for folder, own in folders.items()]


def _count_on(members: list[Member]) -> bool:
    """Whether the files' times or own numbers go on rising from one folder to the next, as one long series' do."""
    times = [step.folder_time for member in members for step in member.steps if step.folder_time is not None]
    if len(times) == len(members):
        return times == sorted(set(times))
    bare = [Path(member.path.name) for member in members]
    return len(set(bare)) == len(bare) and len(names.families(bare)) == 1 and names.natural_order(bare) == bare


def in_listed_order(members: list[Member], ledger: Ledger, pool: bool | None) -> list[Member]:
    """Files that were named one by one. All are read, but a shell's order, 10 before 2, is put right."""
    paths = [member.path for member in members]
    if len(set(paths)) < len(paths):
        return members
    families = names.families(paths)
    are_steps = not pool and not any(member.is_run for member in members)
    if are_steps:
        warn_of_same_step(paths, ledger)
    is_numbered = len(families) == 1 or (are_steps and len(families) < len(paths))
    by_path = dict(zip(paths, members, strict=True))
    ordered = names.natural_order(paths)
    if is_numbered and ordered != paths and names.is_in_shell_order(paths):
        ledger.notes.append(
            "The files were listed in the order of their letters, and are read in that of their numbers."
        )
        paths = ordered
        families = names.families(paths)
    if len(families) == 1:
        members = _dated(with_pieces_joined([by_path[path] for path in paths], ledger))
        if are_steps:
            note_two_numbers([member.path for member in members], ledger)
    elif is_numbered:
        series = _with_fields_joined([_dated([by_path[path] for path in family]) for family in families], ledger)
        if len(series) == 1:
            return series[0]
        warn_of_mixture(families, ledger)
        dated = {member.path: member for family in series for member in family}
        members = [dated[path] for path in paths if path in dated]
    elif not any(len(family) > 1 for family in families):
        warn_of_mixture(families, ledger)
    return _by_folder(members) if pool is None and all(member.home for member in members) else members
