"""Files that list others by time: .pvd and .series."""

import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from sensorplace.io.meshes.composite import joined
from sensorplace.io.meshes.formats import open_steps, suffix
from sensorplace.io.meshes.guards import beside, damaged, parse_xml, read_index
from sensorplace.io.meshes.step import Step


def steps(path: Path) -> list[Step]:
    entries = _collection(path) if suffix(path) == ".pvd" else _series(path)
    # A restart repeats a time and part, and the later entry wins.
    parts: dict[float, dict[object, tuple[str, str]]] = {}
    for time, part, label, name in entries:
        if not math.isfinite(time):
            raise damaged(path, f"it gives {name} the time {time}")
        parts.setdefault(time, {})[part] = label, name
    member = partial(_member, path)
    return [replace(joined(path, list(map(member, parts[time].values()))), time=time) for time in sorted(parts)]


def _member(index: Path, entry: tuple[str, str]) -> tuple[str, Step]:
    return entry[0], open_steps(beside(index, entry[1]))[0]


def _collection(path: Path) -> list[tuple[float, object, str, str]]:
    listed = [entry.attrib for entry in parse_xml(path).iter("DataSet")]
    if not any("timestep" in entry or "part" in entry for entry in listed):
        return [(float(number), None, "", entry["file"]) for number, entry in enumerate(listed)]
    return [
        (
            float(entry.get("timestep") or 0),
            (entry.get("group") or "", entry.get("part") or "0", entry.get("name")),
            entry.get("name", ""),
            entry["file"],
        )
        for entry in listed
    ]


def _series(path: Path) -> list[tuple[float, object, str, str]]:
    listed = json.loads(read_index(path))["files"]
    return [(float(entry.get("time", number)), None, "", str(entry["name"])) for number, entry in enumerate(listed)]
