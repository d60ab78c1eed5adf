"""What a source holds, found without reading every step."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import to_numpy
from sensorplace.core.support.memory import in_words
from sensorplace.core.support.text import are_dates
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, choose_blocks, interior_and_patches
from sensorplace.io.meshes.find import Found
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.selection import choose_steps, time_of
from sensorplace.io.meshes.step import Association, Request
from sensorplace.io.options import Options
from sensorplace.io.source import Source
from sensorplace.io.store.series import is_stored, open_series
from sensorplace.io.tables.options import WhichFieldError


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

    def __str__(self) -> str:
        dated = all(field.association == "site" for field in self.fields) and are_dates(self.time_range[0])
        first, last = (str(np.datetime64(int(time), "s")) if dated else f"{time:.10g}" for time in self.time_range)
        pooled = f" in {self.runs} runs" if self.runs > 1 else ""
        when = f"at time {first}" if first == last else f"from time {first} to {last}"
        axes = zip("xyz", self.bounds, strict=False)
        width = max((len(field.name) for field in self.fields), default=0)
        rows = {
            "Steps": [f"{self.steps:,}{pooled}, {when}"],
            "Sites": [f"{self.sites:,}"],
            "Bounds": [", ".join(f"{axis} from {low:.8g} to {high:.8g}" for axis, (low, high) in axes)],
            "Fields": [f"{field.name:{width}}  {_in_words(field)}" for field in self.fields] or ["none"],
            "Patches": [", ".join(self.patches)] if self.patches else [],
            "Memory": [f"{in_words(self.memory)} for the snapshots of one field"] if self.fields else [],
            "Notes": self.notes,
        }
        return "\n".join(f"{'' if i else title:9}{line}" for title in rows for i, line in enumerate(rows[title]))


def describe(source: Any, **read_options: Any) -> Description:
    """What `read(source, **read_options)` could give. Of a mesh series, only the first and last steps are read."""
    options = Options(**read_options)
    found = options.find(source)
    if found.meshes:
        return _of_meshes(found, options)
    if len(found.whole) == 1 and is_stored(found.whole[0][0]):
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
    runs = [[(int(n), steps[n]) for n in choose_steps(steps, options.selection)] for steps in found.meshes]
    count, wanted = sum(map(len, runs)), options.wanted
    ends = [run[end] for run in runs for end in (0, -1)]
    times = [number if (time := time_of(step)) is None else time for number, step in ends]
    listed: dict[tuple[Association, str], Field] = {}
    domains: dict[Association, Domain] = {}
    patches: list[str] = []
    # A solver adds fields after its initial conditions, so the last step may have more than the first.
    for step in dict.fromkeys((runs[0][0][1], runs[-1][-1][1])):
        loaded = load(step, Request(None, boundary=True, at_points=wanted.association == "point"))
        with blaming(step.where):
            blocks = choose_blocks(loaded, wanted.patches, step.where)
            patches += [block.name for block in interior_and_patches(loaded)[1]]
            keys = fields.available(blocks)
            for kind in dict.fromkeys(kind for kind, _ in keys or [("point", "")]):
                domains[kind] = domains.get(kind) or Domain(blocks, kind, step.where)
            for key in (key for key in keys if key not in listed):
                array, sites = next(b.arrays[key] for b in blocks if key in b.arrays)(), len(domains[key[0]].ids)
                size = count * sites * fields.precision([array]).itemsize
                listed[key] = Field(key[1], key[0], array.size // max(len(array), 1), sites, size)
    ordered = [listed[key] for key in sorted(listed, key=lambda key: key[0])]
    domain = domains["cell" if any(kind == "cell" for kind, _ in listed) else "point"]
    return Description(
        fields=tuple(ordered),
        steps=count,
        runs=len(runs),
        time_range=(float(min(times)), float(max(times))),
        sites=len(domain.ids),
        bounds=_bounds(np.asarray(domain.mesh.points)),
        patches=tuple(dict.fromkeys(patches)),
        memory=max((field.memory for field in ordered), default=0),
        notes=(*found.notes, *domain.notes),
    )


def _of_stored(path: Path, options: Options) -> Description:
    series = open_series(path)
    steps = options.selection.choose_in_runs(series.times, series.runs, str(path))
    runs = None if series.runs is None else series.runs[steps]
    return _of_rows(
        series.sites(), series.source(), series.name, series.times[steps], runs, series.dtype.itemsize, series.notes
    )


def _of_rows(
    sites: Sites,
    source: Source | None,
    name: str,
    times: np.ndarray,
    runs: np.ndarray | None,
    size: int,
    notes: Sequence[str],
) -> Description:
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
    )


def _bounds(points: np.ndarray) -> tuple[tuple[float, float], ...]:
    return tuple(zip(points.min(0).tolist(), points.max(0).tolist(), strict=True))


def _in_words(field: Field) -> str:
    kind = "scalar" if field.components == 1 else f"{field.components} components"
    return f"{kind}, at {field.sites:,} {field.association}s, {in_words(field.memory)}"
