"""Steps of one or more runs, read one at a time into rows of values at the sites of the first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sensorplace.core.support.progress import progress
from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, choose_blocks, interior_and_patches, stacked
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming, damaged
from sensorplace.io.meshes.resample import Transfer
from sensorplace.io.meshes.selection import Selection, choose_steps, stated_time
from sensorplace.io.meshes.sites import make_sites
from sensorplace.io.meshes.step import Association, Block, Request, Step

# Just below the largest float32, which converters write in place of infinity.
DIVERGED = 3.4e38
# What can befall a step, and whether that deserves a warning.
_EVENTS = {
    "renumbered": ("numbered differently from the first, and matched to it by position", False),
    "resampled": ("on another mesh than the first, and interpolated onto it", True),
    "outside": ("on a mesh that leaves some sites uncovered, which are gaps there", True),
    "gaps": ("partly NaN, which counts as missing", True),
    "rounded": ("in double precision, and rounded to the single precision of the first", False),
    "initial": (
        "the same everywhere, as initial conditions are. Leave those out with time_range= or --time-range, or for "
        "steady runs with last=True or --last",
        False,
    ),
}


@dataclass(frozen=True)
class Wanted:
    """What to take from each step. With no `names`, the only field."""

    names: tuple[str, ...] = ()
    association: Association | None = None
    component: int | str | None = None
    patches: tuple[str, ...] = ()
    data: tuple[str, ...] = ()

    def request(self, names: Sequence[str] | None) -> Request:
        return Request(None if names is None else frozenset(names), bool(self.patches), self.association == "point")


@dataclass(frozen=True)
class _Entry:
    run: int
    number: int
    step: Step


class Series:
    """The chosen steps of a mesh series. Making one reads up to the first step that has the field.

    Attributes:
        sites: one row for each site and column, a whole column after another.
        shape: (t, n), where t also counts steps that may prove to lack the field.
        notes: what was skipped, merged or resampled. `fill` adds to them.
    """

    def __init__(self, runs: Sequence[Sequence[Step]], wanted: Wanted, selection: Selection) -> None:
        self.notes: list[str] = []
        self._wanted, self._pooled = wanted, len(runs) > 1
        self._skipped: list[str] = []
        self._entries = [
            _Entry(run, int(number), steps[number])
            for run, steps in enumerate(runs)
            for number in choose_steps(steps, selection)
        ]
        self._first = self._find_first()
        where = self._entries[0].step.where
        with blaming(where):
            self._start(where)
        read = [*(path for steps in runs for step in steps for path in step.files)]
        self.sites.source = replace(self.sites.source, files=tuple(dict.fromkeys([*read, *self.sites.source.files])))
        self.shape = len(self._entries), len(self.sites)

    def fill(self, out: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Write the steps into the first rows of a (t, n) array or HDF5 dataset, and give their times and runs."""
        times, runs = [], []
        for row, (entry, time, values) in enumerate(self._rows()):
            out[row] = values
            times.append(time)
            runs.append(entry.run)
        if self._skipped:
            names = " and ".join(map(repr, self._wanted.names))
            self.notes.append(warn(f"{_some(self._skipped)} skipped, for lack of the field {names}."))
        if self._pooled:
            self.notes.append(f"The snapshots are pooled from {len(set(runs))} runs.")
        order = np.arange(len(times))
        if len(set(zip(runs, times, strict=True))) == len(times) and (np.lexsort((times, runs)) != order).any():
            order = np.lexsort((times, runs))
            self.notes.append("The steps are put in the order of their times, which is not that of their names.")
            _permute(out, order)
        return np.array(times)[order], np.array(runs)[order] if self._pooled else None

    def _find_first(self) -> list[Block]:
        """Drop the steps before the first that has the field, settle its name and association, and give its blocks."""
        wanted = self._wanted
        for position, entry in enumerate(self._entries):
            blocks = load(entry.step, wanted.request((*wanted.names, *wanted.data) if wanted.names else None))
            with blaming(entry.step.where):
                chosen = choose_blocks(blocks, wanted.patches, entry.step.where)
            names = wanted.names or tuple(filter(None, [fields.only_field(chosen, entry.step.where)]))
            if names and (association := fields.find_association(chosen, names, wanted.association)):
                self._wanted, self._association = replace(wanted, names=names), association
                self._entries = self._entries[position:]
                return blocks
            self._skipped.append(entry.step.where)
        raise self._nothing_found(self._entries[-1].step)

    def _nothing_found(self, step: Step) -> ReadError:
        wanted = self._wanted
        if not wanted.names:
            return ReadError(f"{step.where} has no fields, only a mesh. If it should have, it was cut short.")
        blocks = load(step, replace(wanted.request(None), boundary=True))
        chosen = choose_blocks(blocks, wanted.patches, step.where)
        error = fields.missing(chosen, wanted.names, wanted.association, step.where)
        patches = [b.name for b in interior_and_patches(blocks)[1] if fields.find_association([b], wanted.names, None)]
        if patches and not wanted.patches and not fields.find_association(chosen, wanted.names, None):
            return ReadError(f"{error} The patches {', '.join(patches)} have it: choose one with patch= or --patch.")
        return error

    def _start(self, where: str) -> None:
        wanted, association = self._wanted, self._association
        chosen = choose_blocks(self._first, wanted.patches, where)
        self._left_out = {b.name for b in chosen if b.name and not fields.holds(b, association, wanted.names)}
        self._left_out -= {b.name for b in chosen if fields.holds(b, association, wanted.names)}
        if self._left_out:
            listed = ", ".join(sorted(self._left_out))
            self.notes.append(warn(f"These blocks of {where} lack the field, and are left out: {listed}."))
        blocks = self._blocks(self._first, where)
        arrays = {name: stacked(blocks, association, name) for name in wanted.names}
        self._widths = {name: array.shape[1] for name, array in arrays.items()}
        self._columns = fields.columns(self._widths, wanted.component, where)
        self.dtype = fields.precision(arrays.values())
        labels = [column.label for column in self._columns]
        self.name = labels[0] if len(labels) == 1 else ", ".join(wanted.names)
        self._domain = Domain(blocks, association, where)
        self.notes += self._domain.notes
        self.sites = make_sites(self._domain, self._entries[0].step, self._first, blocks, wanted.data, labels)

    def _blocks(self, blocks: Sequence[Block], where: str) -> list[Block]:
        """The blocks to read, or none if the whole step lacks the field."""
        chosen = [b for b in choose_blocks(blocks, self._wanted.patches, where) if b.name not in self._left_out]
        lacking = [block for block in chosen if not fields.holds(block, self._association, self._wanted.names)]
        if lacking and len(lacking) < len(chosen):
            piece = lacking[0].files[0] if lacking[0].files else lacking[0].name or "one piece"
            raise damaged(where, f"{piece} lacks {' or '.join(self._wanted.names)}, which other pieces have")
        return [] if lacking else chosen

    def _rows(self) -> Iterator[tuple[_Entry, float, np.ndarray]]:
        request, transfer = self._wanted.request(self._wanted.names), None
        events: dict[str, list[str]] = {kind: [] for kind in _EVENTS}
        # A lone step may be the initial conditions, which are often zero.
        zero = set(self._wanted.names if len(self._entries) > 1 else ())
        for entry in progress(self._entries, "Reading", len(self._entries)):
            where = entry.step.where
            loaded, self._first = self._first or load(entry.step, request), []
            with blaming(where):
                if not (blocks := self._blocks(loaded, where)):
                    self._skipped.append(where)
                    continue
                arrays = {name: stacked(blocks, self._association, name) for name in self._wanted.names}
                for name, width in self._widths.items():
                    if (found := arrays[name].shape[1]) != width:
                        raise ReadError(f"{name!r} has {found} components in {where}, but {width} in the first step.")
                carry: Any = self._domain.gather
                if not self._domain.fits(blocks):
                    if transfer is None or not transfer.source.fits(blocks):
                        transfer = Transfer(Domain(blocks, self._association, where), self._domain, where)
                    carry = transfer
                    events["renumbered" if transfer.renumbered else "resampled"].append(where)
                at_sites = {name: carry(array) for name, array in arrays.items()}
                parts = [column.of(at_sites[column.name]) for column in self._columns]
                time = next(t for t in (entry.step.time, stated_time(blocks), entry.number) if t is not None)
            outside = transfer is not None and carry is transfer and transfer.outside > 0
            if outside:
                events["outside"].append(where)
            gaps = [_has_gaps(part, column.label, where) for column, part in zip(self._columns, parts, strict=True)]
            if any(gaps) and not outside:
                events["gaps"].append(where)
            if any(array.dtype.kind == "f" and array.dtype.itemsize > self.dtype.itemsize for array in arrays.values()):
                events["rounded"].append(where)
            if entry.number == 0 and len(self._entries) > 1 and all(part.min() == part.max() for part in parts):
                events["initial"].append(where)
            zero = {name for name in zero if not arrays[name].any()}
            yield entry, float(time), parts[0] if len(parts) == 1 else np.concatenate(parts)
        for kind, steps in events.items():
            if steps:
                text, loud = _EVENTS[kind]
                self.notes.append((warn if loud else str)(f"{_some(steps)} {text}."))
        if zero and not self._wanted.patches and self.sites.source.patches:
            self.notes.append(
                warn(
                    f"{min(zero)!r} is zero throughout the interior, as a shear stress or a heat flux on walls is. "
                    f"Read it on a patch, with patch= or --patch: {', '.join(self.sites.source.patches)}."
                )
            )


def _has_gaps(values: np.ndarray, label: str, where: str) -> bool:
    """Whether any value is NaN. The marks of a run that blew up are an error."""
    if float(values.min()) > -DIVERGED and float(values.max()) < DIVERGED:
        return False
    wild = np.abs(values) >= np.float64(DIVERGED)
    if wild.any() or np.isnan(values).all():
        found = f"reaches {values[wild][0]:g}" if wild.any() else "is NaN everywhere"
        raise ReadError(
            f"{label!r} {found} in {where}, so the run seems to have diverged. "
            "Read the steps before that one, with time_range= or --time-range."
        )
    return True


def _permute(rows: Any, order: np.ndarray) -> None:
    """Set rows[i] to rows[order[i]] in place, with one spare row."""
    done = order == np.arange(len(order))
    for start in np.flatnonzero(~done):
        if not done[start]:
            spare, at = np.array(rows[start]), start
            while order[at] != start:
                rows[at], done[at], at = rows[order[at]], True, order[at]
            rows[at], done[at] = spare, True


def _some(steps: Sequence[str]) -> str:
    return f"{steps[0]} is" if len(steps) == 1 else f"{len(steps):,} steps, starting with {steps[0]}, are"
