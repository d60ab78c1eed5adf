"""Files that list others by time: .pvd and .series."""

import json
import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from sensorplace.errors import ReadError
from sensorplace.io.meshes.composite import joined, member
from sensorplace.io.meshes.formats import load, suffix
from sensorplace.io.meshes.guards import damaged, parse_xml, read_index
from sensorplace.io.meshes.kinship import replaces, with_twins_merged
from sensorplace.io.meshes.step import Block, Request, Step, noted, repeated_times


@dataclass(frozen=True)
class _Entry:
    """One line of an index. Entries of one time with different `part`s are known to belong together."""

    time: float
    file: str
    part: object = None
    label: str = ""


def steps(path: Path) -> list[Step]:
    entries = _collection(path) if suffix(path) == ".pvd" else _series(path)
    by_time: dict[float, dict[object, list[_Entry]]] = {}
    for entry in dict.fromkeys(reversed(entries)):
        if not math.isfinite(entry.time):
            raise damaged(path, f"it gives {entry.file} the time {entry.time}")
        by_time.setdefault(entry.time, {}).setdefault(entry.part, []).append(entry)
    # A restart repeats some times, and may have removed their first files. Pieces repeat every time.
    always_repeated = all(len(rivals) > 1 for parts in by_time.values() for rivals in parts.values())
    found = []
    for time, parts in sorted(by_time.items()):
        members = [(rivals[0].label, _part(path, rivals, always_repeated)) for rivals in reversed(parts.values())]
        found.append(replace(joined(path, members, fields=True), time=time))
    return found


def _part(index: Path, rivals: list[_Entry], all_needed: bool) -> Step:
    """The step of entries that share a time and a part, given from the last to the first."""
    opened = [member(index, rivals[0].file, rivals[0].time)]
    for entry in rivals[1:]:
        try:
            opened.append(member(index, entry.file, entry.time))
        except ReadError:
            if all_needed:
                raise
    if len(opened) == 1:
        return opened[0]
    files = tuple(path for step in opened for path in step.files)
    return replace(opened[0], load=partial(_load_rivals, index, opened, all_needed), files=files)


def _load_rivals(index: Path, rivals: list[Step], all_needed: bool, request: Request) -> list[Block]:
    """Pieces and fields are all read. Of files with the same field in the same place, a restart's later one wins."""
    kept: list[list[Block]] = []
    for step in rivals:
        try:
            blocks = load(step, replace(request, names=None))
        except ReadError:
            # The crash that led to the restart may have cut the earlier file.
            if all_needed or not kept:
                raise
            continue
        if not any(replaces(later, blocks) for later in kept):
            kept.append(blocks)
    blocks = with_twins_merged([block for blocks in reversed(kept) for block in blocks])
    if len(kept) == len(rivals):
        return blocks
    return noted(blocks, repeated_times(index, is_every_time=all_needed))


def _collection(path: Path) -> list[_Entry]:
    listed = [entry.attrib for entry in parse_xml(path).iter("DataSet")]
    if not any("timestep" in entry or "part" in entry for entry in listed):
        return [_Entry(float(number), entry["file"]) for number, entry in enumerate(listed)]
    return [
        _Entry(
            time=float(entry.get("timestep") or 0),
            file=entry["file"],
            part=(entry.get("group") or "", entry.get("part") or "0", entry.get("name")),
            label=entry.get("name", ""),
        )
        for entry in listed
    ]


def _series(path: Path) -> list[_Entry]:
    listed = json.loads(read_index(path))["files"]
    return [_Entry(float(entry.get("time", number)), str(entry["name"])) for number, entry in enumerate(listed)]
