"""What a source holds, found without reading every step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.support.memory import in_words
from sensorplace.core.support.text import are_dates
from sensorplace.io.meshes.find import Found
from sensorplace.io.meshes.hdf import is_converted
from sensorplace.io.meshes.overview import overview
from sensorplace.io.options import Options
from sensorplace.io.source import Source
from sensorplace.io.tables.options import WhichFieldError

if TYPE_CHECKING:
    from sensorplace.core.sites import Sites


@dataclass(frozen=True)
class Field:
    """One array of a source.

    Attributes:
        association: "cell" or "point"; "site" in a table.
        sites: how many sites it has.
        memory: the bytes that all chosen steps of it take, as a magnitude or as one component.
    """

    name: str
    association: str
    components: int
    sites: int
    memory: int


@dataclass(frozen=True, kw_only=True)
class Description:
    """A source at a glance.

    Attributes:
        steps: how many are chosen, in all runs together.
        time_range: the earliest and latest of their times.
        sites: how many the first field has.
        bounds: the least and greatest coordinate along each axis.
        memory: the bytes that the largest field takes.
        regions: the named parts of the interior, where it has several.
        up: which way is up, where that is known.
        taken, left: which of the source's files are read, and which are not, in words.
    """

    fields: tuple[Field, ...]
    steps: int
    runs: int
    time_range: tuple[float, float]
    sites: int
    bounds: tuple[tuple[float, float], ...]
    patches: tuple[str, ...]
    memory: int
    notes: tuple[str, ...]
    regions: tuple[str, ...] = ()
    up: str | None = None
    taken: tuple[str, ...] = ()
    left: tuple[str, ...] = ()

    def __str__(self) -> str:
        dated = all(field.association == "site" for field in self.fields) and are_dates(self.time_range[0])
        first, last = (str(np.datetime64(int(time), "s")) if dated else f"{time:.10g}" for time in self.time_range)
        pooled = f" in {self.runs} runs" if self.runs > 1 else ""
        when = f"at time {first}" if first == last else f"from time {first} to {last}"
        axes = zip("xyz", self.bounds, strict=False)
        width = max((len(field.name) for field in self.fields), default=0)
        rows = {
            "Taken": self.taken,
            "Left": self.left,
            "Steps": [f"{self.steps:,}{pooled}, {when}"],
            "Sites": [f"{self.sites:,}"],
            "Bounds": [", ".join(f"{axis} from {low:.8g} to {high:.8g}" for axis, (low, high) in axes)],
            "Up": [self.up] if self.up else [],
            "Fields": [f"{field.name:{width}}  {_in_words(field)}" for field in self.fields] or ["none"],
            "Regions": [", ".join(self.regions)] if self.regions else [],
            "Patches": [", ".join(self.patches)] if self.patches else [],
            "Memory": [f"{in_words(self.memory)} for the snapshots of one field"] if self.fields else [],
            "Notes": self.notes,
        }
        return "\n".join(f"{'' if i else title:9}{line}" for title in rows for i, line in enumerate(rows[title]))


def describe(source: Any, **read_options: Any) -> Description:
    """What `read(source, **read_options)` could give. Of a mesh series, only the first and last steps are read."""
    options = Options(**read_options)
    found = options.find(source)
    described = _of_meshes(found, options) if found.meshes else _of_whole(source, found, options)
    account = found.account()
    return replace(described, taken=tuple(account["Taken"]), left=tuple(account["Left"]))


def _of_whole(source: Any, found: Found, options: Options) -> Description:
    from sensorplace.core.snapshots import Snapshots
    from sensorplace.core.support.checks import to_numpy

    if len(found.whole) == 1 and is_converted(found.whole[0][0]):
        return _of_stored(found.whole[0][0], options)
    try:
        whole = options.open(source)
    except WhichFieldError as error:
        if options.field is not None:
            raise
        whole = replace(options, field=error.names).open(source)
    assert isinstance(whole, Snapshots)
    runs = None if whole.runs is None else to_numpy(whole.runs)
    size = whole.values.element_size()
    return _of_rows(whole.sites, whole.sites.source, whole.name, to_numpy(whole.times), runs, size, whole.notes)


def _of_meshes(found: Found, options: Options) -> Description:
    seen = overview(found.meshes, options.wanted, options.selection)
    listed = [
        Field(name, association, array.components, array.sites, seen.steps * array.sites * array.itemsize)
        for (association, name), array in sorted(seen.arrays.items(), key=lambda item: item[0][0])
    ]
    return Description(
        fields=tuple(listed),
        steps=seen.steps,
        runs=len(found.meshes),
        time_range=(min(seen.times), max(seen.times)),
        sites=len(seen.domain.ids),
        bounds=_bounds(seen.points),
        patches=tuple(seen.patches),
        memory=max((field.memory for field in listed), default=0),
        notes=(*found.notes, *seen.notes),
        regions=tuple(seen.regions),
        up=seen.up,
    )


def _of_stored(path: Path, options: Options) -> Description:
    from sensorplace.io.store.series import open_series

    series = open_series(path)
    steps = options.selection.choose_in_runs(series.times, series.runs, str(path))
    runs = None if series.runs is None else series.runs[steps]
    return _of_rows(
        series.sites(), series.source(), series.name, series.times[steps], runs, series.dtype.itemsize, series.notes
    )


def _of_rows(
    sites: "Sites",
    source: Source | None,
    name: str,
    times: np.ndarray,
    runs: np.ndarray | None,
    size: int,
    notes: Sequence[str],
) -> Description:
    from sensorplace.core.support.checks import to_numpy

    source = source or Source()
    association = "site" if source.mesh is None else source.association
    counts = zip(sites.field_names or (name,), np.bincount(to_numpy(sites.field_numbers)).tolist(), strict=True)
    listed = tuple(Field(label, association, 1, count, count * len(times) * size) for label, count in counts)
    return Description(
        fields=listed,
        steps=len(times),
        runs=1 if runs is None else len(np.unique(runs)),
        time_range=(float(times.min()), float(times.max())),
        sites=listed[0].sites,
        bounds=_bounds(to_numpy(sites.points)),
        patches=tuple(source.patches),
        memory=max(field.memory for field in listed),
        notes=tuple(notes),
        up=source.up,
    )


def _bounds(points: np.ndarray) -> tuple[tuple[float, float], ...]:
    return tuple(zip(points.min(0).tolist(), points.max(0).tolist(), strict=True))


def _in_words(field: Field) -> str:
    kind = "scalar" if field.components == 1 else f"{field.components} components"
    return f"{kind}, at {field.sites:,} {field.association}s, {in_words(field.memory)}"
