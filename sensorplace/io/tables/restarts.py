"""Files of probes that continue each other. A restart replaces what was written from its start on."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from sensorplace.io.tables.probes import field_of, holds_probes


def restart_times(sources: Sequence[Any]) -> dict[Path, float]:
    """For each file of probes that a later one of the same function and field follows, the time when that starts."""
    functions: dict[tuple[Path, str], list[tuple[float, int, Path]]] = {}
    for path in sources:
        if isinstance(path, Path) and holds_probes(path) and (start := _first_time(path)) is not None:
            # Of two runs from one time, the solver gives the second a longer name.
            functions.setdefault((path.parent.parent, field_of(path)), []).append((start, len(path.name), path))
    ends = {}
    for files in functions.values():
        for (_, _, path), (start, _, later) in pairwise(sorted(set(files))):
            if is_time(path.parent.name) and is_time(later.parent.name):
                ends[path] = start
    return ends


def _first_time(path: Path) -> float | None:
    with path.open(encoding="latin-1") as file:
        first = next((line.split()[0] for line in file if line.strip() and not line.startswith("#")), "")
    return float(first) if is_time(first) else None


def is_time(text: str) -> bool:
    """Whether a word, or a folder's name, is a number."""
    try:
        float(text)
    except ValueError:
        return False
    return True
