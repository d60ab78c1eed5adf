"""What a source holds, found without reading every step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.support.memory import in_words
from sensorplace.core.support.text import are_dates
from sensorplace.errors import ReadError
from sensorplace.io.meshes.find import Found
from sensorplace.io.meshes.overview import overview
from sensorplace.io.options import Options
from sensorplace.io.source import Source, set_up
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
        unit: as the source states it, or "".
    """

    name: str
    association: str
    components: int
    sites: int
    memory: int
    unit: str = ""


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
        columns: of a table, the headings that were taken for each role.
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
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict, hash=False)

    def __str__(self) -> str:
        spans = [f"{axis} from {low:.8g} to {high:.8g}" for axis, (low, high) in zip("xyz", self.bounds, strict=False)]
        rows = {
            "Taken": self.taken,
            "Left": self.left,
            "Steps": [self._steps_in_words()],
            "Sites": [f"{self.sites:,}"],
            "Bounds": [", ".join(spans)],
            "Up": [self.up] if self.up else [],
            "Fields": _in_two_columns([(each.name, _in_words(each)) for each in self.fields]) or ["none"],
            "Columns": _in_two_columns([(role, ", ".join(headings)) for role, headings in self.columns.items()]),
            "Regions": [", ".join(self.regions)] if self.regions else [],
            "Patches": [", ".join(self.patches)] if self.patches else [],
            "Memory": [f"{in_words(self.memory)} for the snapshots of one field"] if self.fields else [],
            "Notes": self.notes,
        }
        return "\n".join(f"{'' if i else title:9}{line}" for title in rows for i, line in enumerate(rows[title]))

    def _steps_in_words(self) -> str:
        first, last = (f"{time:.10g}" for time in self.time_range)
        if all(each.association == "site" for each in self.fields) and are_dates(np.array(self.time_range)):
            first, last = (str(np.datetime64(int(time), "s")) for time in self.time_range)
        pooled = f" in {self.runs} runs" if self.runs > 1 else ""
        when = f"at time {first}" if first == last else f"from time {first} to {last}"
        return f"{self.steps:,}{pooled}, {when}"


def describe(source: Any, **read_options: Any) -> Description:
    """What `read(source, **read_options)` could give. Of a mesh series, only the first and last steps are read."""
    options = Options(**read_options)
    found = options.find(source)
    described = _of_meshes(found, options) if found.meshes else _of_whole(found, options)
    account = found.account()
    return replace(described, taken=tuple(account["Taken"]), left=tuple(account["Left"]))


def _of_whole(found: Found, options: Options) -> Description:
    from sensorplace.io.whole import is_converted

    if len(found.whole) == 1 and is_converted(found.whole[0][0]):
        return _of_stored(found.whole[0][0], options)
    try:
        return _of_tables(found, options)
    except WhichFieldError as error:
        if options.field is not None:
            raise
        return _of_every_field(found, options, error.names)


def _of_meshes(found: Found, options: Options) -> Description:
    seen = overview(found.meshes, options.wanted, options.selection)
    listed = [
        Field(name, association, array.components, array.sites, seen.steps * array.sites * array.itemsize, array.unit)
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
        memory=max((each.memory for each in listed), default=0),
        notes=(*found.notes, *seen.notes),
        regions=tuple(seen.regions),
        up=seen.up,
    )


def _of_tables(found: Found, options: Options) -> Description:
    from sensorplace.io.whole import read_whole

    snapshots, roles = read_whole(found, options)
    set_up(snapshots.sites, options.up)
    described = _of_rows(
        snapshots.sites,
        snapshots.sites.source,
        snapshots.name,
        snapshots.times.numpy(),
        None if snapshots.runs is None else snapshots.runs.numpy(),
        snapshots.values.element_size(),
        snapshots.notes,
    )
    return replace(described, columns={role: tuple(headings) for role, headings in roles.items()})


def _of_every_field(found: Found, options: Options, names: list[str]) -> Description:
    """All of a table's fields. One that cannot be read does not hide the others: a note says what is wrong with it."""
    try:
        return _of_tables(found, replace(options, field=names))
    except ReadError:
        flaws = {}
        for name in names:
            try:
                _of_tables(found, replace(options, field=name))
            except ReadError as error:
                flaws[name] = f"{name!r} cannot be read. {error}"
        if len(flaws) in (0, len(names)):
            raise
    described = _of_tables(found, replace(options, field=[name for name in names if name not in flaws]))
    return replace(described, notes=(*described.notes, *flaws.values()))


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
    itemsize: int,
    notes: Sequence[str],
) -> Description:
    source = source or Source()
    association = "site" if source.mesh is None else source.association
    counts = sites.field_numbers.bincount().tolist()
    listed = tuple(
        Field(label, association, 1, count, count * len(times) * itemsize, source.units.get(label, ""))
        for label, count in zip(sites.field_names or (name,), counts, strict=True)
    )
    return Description(
        fields=listed,
        steps=len(times),
        runs=1 if runs is None else len(np.unique(runs)),
        time_range=(float(times.min()), float(times.max())),
        sites=listed[0].sites,
        bounds=_bounds(sites.points.cpu().numpy()),
        patches=tuple(source.patches),
        memory=max(each.memory for each in listed),
        notes=tuple(notes),
        up=source.up,
    )


def _bounds(points: np.ndarray) -> tuple[tuple[float, float], ...]:
    return tuple(zip(points.min(0).tolist(), points.max(0).tolist(), strict=True))


def _in_words(described: Field) -> str:
    kind = "scalar" if described.components == 1 else f"{described.components} components"
    if described.unit:
        kind += f" in {described.unit}"
    return f"{kind}, at {described.sites:,} {described.association}s, {in_words(described.memory)}"


def _in_two_columns(pairs: Sequence[tuple[str, str]]) -> list[str]:
    width = max((len(left) for left, _ in pairs), default=0)
    return [f"{left:{width}}  {right}" for left, right in pairs]
