"""Steps of one or more runs, read one at a time into rows of values at the sites of the first."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sensorplace.core.support.progress import progress
from sensorplace.errors import ReadError, warn
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.copies import Fingerprints, warn_of_copies
from sensorplace.io.meshes.domain import Domain, choose_blocks, interior_and_patches, notes_on, said, stacked
from sensorplace.io.meshes.events import Events, some
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming, damaged
from sensorplace.io.meshes.kinship import are_apart, field_names, refuse_rivals
from sensorplace.io.meshes.marks import without_marks
from sensorplace.io.meshes.resample import Transfer
from sensorplace.io.meshes.selection import Selection, choose_steps
from sensorplace.io.meshes.sites import SiteArrays
from sensorplace.io.meshes.step import Association, Block, Request, Step, stated_time
from sensorplace.io.meshes.sweeping import Sweep
from sensorplace.io.source import as_direction

if TYPE_CHECKING:
    from sensorplace.core.sites import Sites


@dataclass(frozen=True)
class Wanted:
    """What to take from each step. With no `names`, the only field."""

    names: tuple[str, ...] = ()
    association: Association | None = None
    component: int | str | None = None
    patches: tuple[str, ...] = ()
    data: tuple[str, ...] = ()
    up: str | None = None

    def request(self, names: Sequence[str] | None) -> Request:
        return Request(None if names is None else frozenset(names), bool(self.patches), self.association == "point")


@dataclass(frozen=True)
class _Entry:
    run: int
    number: int
    step: Step

    def stated_time(self, blocks: Sequence[Block]) -> float | None:
        times = self.step.time, stated_time(blocks), self.step.folder_time
        return next((time for time in times if time is not None), None)


class Series:
    """The chosen steps of a mesh series. Making one reads up to the first step that has the field.

    Nothing but `sites` needs torch.

    Attributes:
        shape: (t, n), where t also counts steps that may prove to lack the field.
        notes: what was skipped, merged or resampled. `fill` adds to them.
        source: what lies behind the sites. `fill` adds the places that a moving body covers.
    """

    def __init__(self, runs: Sequence[Sequence[Step]], wanted: Wanted, selection: Selection) -> None:
        self.notes: list[str] = []
        self._wanted = wanted
        self._pooled = len(runs) > 1
        self._skipped: list[str] = []
        self._noted: set[str] = set()
        self._sites: Sites | None = None
        self._transfer: Transfer | None = None
        self._compared_runs: set[int] = set()
        self._entries = [
            _Entry(run, int(number), steps[number])
            for run, steps in enumerate(runs)
            for number in choose_steps(steps, selection)
        ]
        self._first = self._find_first()
        with blaming(self._entries[0].step.where):
            self._start(self._entries[0])
        source = self._arrays.source
        listed = (path for steps in runs for step in steps for path in step.files)
        up = source.up if wanted.up is None else as_direction(wanted.up)
        self.source = replace(source, files=tuple(dict.fromkeys([*listed, *source.files])), up=up, units=self._units())
        self.shape = len(self._entries), len(self._domain.ids) * len(self._columns)
        self._swept = np.zeros(len(self._domain.ids), bool)
        self._sweep = Sweep(self._domain.points)

    @property
    def sites(self) -> "Sites":
        """One row for each site and column, a whole column after another."""
        if self._sites is None:
            self._sites = self._arrays.as_sites([column.label for column in self._columns])
        self._sites.source = self.source
        return self._sites

    def fill(self, out: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Write the steps into the first rows of a (t, n) array or HDF5 dataset, and give their times and runs."""
        entries = []
        listed_times = []
        prints = Fingerprints(self.shape[1]) if self._pooled else None
        for row, (entry, time, values) in enumerate(self._rows()):
            out[row] = values
            entries.append(entry)
            listed_times.append(time)
            if prints:
                prints.add(entry.run, values)
        if self._skipped:
            names = " and ".join(map(repr, self._wanted.names))
            self.notes.append(warn(f"{some(self._skipped)} skipped, for lack of the field {names}."))
        times = np.array(listed_times)
        runs = np.array([entry.run for entry in entries])
        copied = np.isin(runs, self._copies(prints, entries) if prints else [])
        order = np.flatnonzero(~copied)
        if (count := len(set(runs[order]))) > 1:
            self.notes.append(f"The snapshots are pooled from {count} runs.")
        by_time = order[np.lexsort((times[order], runs[order]))]
        moments = len(set(zip(runs, times, strict=True)))
        # Files that all state one time, such as modes, only have none of their own.
        if len(set(runs)) < moments < len(times):
            self.notes.append(
                warn(
                    f"The {len(times):,} steps have only {moments:,} different times, as after a restart or in two "
                    "runs. All are read. If some are repeats, move those away."
                )
            )
        if moments == len(times) and (by_time != order).any():
            self.notes.append("The steps are put in the order of their times, which is not that of their names.")
            order = by_time
        _permute(out, np.r_[order, np.flatnonzero(copied)])
        if self._swept.any():
            self.source = replace(self.source, swept=self._domain.ids[self._swept])
        return times[order], runs[order] if self._pooled else None

    def _units(self) -> dict[str, str]:
        """Each column's unit, where the runs that state one agree on it."""
        starts = {entry.run: entry.step for entry in reversed(self._entries)}.values()
        units = {}
        for name in self._wanted.names:
            stated = {step.unit_of(name) for step in starts if step.unit_of} - {""}
            if len(stated) == 1:
                units[name] = stated.pop()
            elif stated:
                listed = " and ".join(sorted(stated))
                self.notes.append(warn(f"The runs give {name!r} in different units, {listed}. None is converted."))
        return {column.label: units[column.name] for column in self._columns if column.name in units}

    def _copies(self, prints: Fingerprints, entries: Sequence[_Entry]) -> list[int]:
        """The runs to drop, since another holds all their steps."""
        starts = {entry.run: entry.step.where for entry in reversed(entries)}
        copies, partly = prints.copies()
        self.notes += warn_of_copies(copies, partly, starts)
        return list(copies)

    def _find_first(self) -> list[Block]:
        """Drop the steps before the first that has the field, settle its name and association, and give its blocks."""
        wanted = self._wanted
        for position, entry in enumerate(self._entries):
            blocks = self._load(entry.step, wanted.request((*wanted.names, *wanted.data) if wanted.names else None))
            with blaming(entry.step.where):
                chosen = choose_blocks(blocks, wanted.patches, entry.step.where)
            names = wanted.names or tuple(filter(None, [fields.only_field(chosen, entry.step.where)]))
            association = fields.find_association(chosen, names, wanted.association) if names else None
            if association:
                self._wanted = replace(wanted, names=names)
                self._association = association
                self._entries = self._entries[position:]
                return blocks
            self._skipped.append(entry.step.where)
        raise self._nothing_found(self._entries[-1].step)

    def _load(self, step: Step, request: Request) -> list[Block]:
        blocks = load(step, request)
        self._note([note for block in blocks for note in block.notes])
        return blocks

    def _note(self, notes: Sequence[str]) -> None:
        for note in notes:
            if note not in self._noted:
                self._noted.add(note)
                self.notes.append(said(note))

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
        return ReadError(" ".join([str(error), *notes_on(blocks, step.where)]))

    def _start(self, entry: _Entry) -> None:
        where = entry.step.where
        self._note(notes_on(self._first, where))
        self._settle_blocks(entry.step)
        blocks = self._blocks(self._first, where)
        arrays = {name: stacked(blocks, self._association, name) for name in self._wanted.names}
        self._widths = {name: array.shape[1] for name, array in arrays.items()}
        self._columns = fields.columns(self._widths, self._wanted.component, where)
        self.dtype = fields.precision(arrays.values())
        self.name = self._columns[0].label if len(self._columns) == 1 else ", ".join(self._wanted.names)
        self._domain = self._domain_of(blocks, where)
        self._first_time = entry.stated_time(blocks)
        self.notes += self._domain.notes
        self._arrays = SiteArrays.of(self._domain, entry.step, self._first, blocks, self._wanted.data)

    def _domain_of(self, blocks: Sequence[Block], where: str) -> Domain:
        domain = Domain(blocks, self._association, where)
        refuse_rivals(blocks, self._association, self._wanted.names, where)
        return domain

    def _settle_blocks(self, step: Step) -> None:
        """Find the blocks that are not meant to have the field: named regions, and parts with fields of their own."""
        chosen = choose_blocks(self._first, self._wanted.patches, step.where)
        lacking = [block for block in chosen if not self._holds(block)]
        self._left_out = {b.name for b in lacking if b.name} - {b.name for b in chosen if self._holds(b)}
        if self._left_out:
            listed = ", ".join(sorted(self._left_out))
            self.notes.append(warn(f"These blocks of {step.where} lack the field, and are left out: {listed}."))
        self._other_parts = 0
        if any(block.name not in self._left_out for block in lacking):
            whole = choose_blocks(load(step, self._wanted.request(None)), self._wanted.patches, step.where)
            own = field_names([block for block in whole if self._holds(block)])
            others = [field_names([b]) for b in whole if not self._holds(b) and b.name not in self._left_out]
            if others and all(names and not names & own for names in others):
                self._other_parts = sum(block.name not in self._left_out for block in lacking)
                listed = ", ".join(sorted(set().union(*others)))
                self.notes.append(f"The parts of {step.where} that hold other fields are not read: {listed}.")

    def _holds(self, block: Block) -> bool:
        return fields.holds(block, self._association, self._wanted.names)

    def _blocks(self, blocks: Sequence[Block], where: str) -> list[Block]:
        """The blocks to read, or none if the whole step lacks the field."""
        chosen = [b for b in choose_blocks(blocks, self._wanted.patches, where) if b.name not in self._left_out]
        lacking = [block for block in chosen if not self._holds(block)]
        if self._other_parts < len(lacking) < len(chosen):
            piece = lacking[0].files[0] if lacking[0].files else lacking[0].name or "one piece"
            raise damaged(where, f"{piece} lacks {' or '.join(self._wanted.names)}, which other pieces have")
        return [block for block in chosen if self._holds(block)]

    def _rows(self) -> Iterator[tuple[_Entry, float, np.ndarray]]:
        request = self._wanted.request(self._wanted.names)
        events = Events()
        # A lone step may be the initial conditions, which are often zero.
        self._zero = set(self._wanted.names if len(self._entries) > 1 else ())
        for entry in progress(self._entries, "Reading", len(self._entries)):
            loaded = self._first or self._load(entry.step, request)
            self._first = []
            with blaming(entry.step.where):
                blocks = self._blocks(loaded, entry.step.where)
                if not blocks:
                    self._skipped.append(entry.step.where)
                    continue
                values = self._values(entry, blocks, events)
                time = entry.stated_time(blocks)
            yield entry, float(entry.number if time is None else time), values
        self.notes += events.notes()
        if self._zero and not self._wanted.patches and self.source.patches:
            self.notes.append(
                warn(
                    f"{min(self._zero)!r} is zero throughout the interior, as a shear stress or a heat flux on walls "
                    f"is. Read it on a patch, with patch= or --patch: {', '.join(self.source.patches)}."
                )
            )

    def _values(self, entry: _Entry, blocks: Sequence[Block], events: Events) -> np.ndarray:
        """(n,) one step at the sites."""
        where = entry.step.where
        carry = self._carrier(entry, blocks)
        at_sites = {}
        for name, width in self._widths.items():
            array = stacked(blocks, self._association, name)
            if array.shape[1] != width:
                raise ReadError(f"{name!r} has {array.shape[1]} components in {where}, but {width} in the first step.")
            if array.dtype.kind == "f" and array.dtype.itemsize > self.dtype.itemsize:
                events.add("rounded", where)
            if name in self._zero and array.any():
                self._zero.remove(name)
            at_sites[name] = self._cleaned(array, carry, name, where, events)
        if isinstance(carry, Transfer):
            events.add("renumbered" if carry.renumbered else "resampled", where)
            self._swept[carry.swept] = True
            if carry.outside:
                events.add("outside", where)
        self._swept[self._sweep.advance(self._own_domain(carry), entry.run, where)] = True
        parts = [column.of(at_sites[column.name]) for column in self._columns]
        if entry.number == 0 and len(self._entries) > 1 and all(part.min() == part.max() for part in parts):
            events.add("initial", where)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _cleaned(self, array: np.ndarray, carry: Any, name: str, where: str, events: Events) -> np.ndarray:
        """An array at the sites, with NaN for no data. Marks go before any mean, and ghosts may hold anything."""
        domain = self._own_domain(carry)
        whole = len(domain.rows) == len(array)
        counted, mark = without_marks(array if whole else array[domain.rows], name, where)
        if mark is None:
            return carry(array)
        if not whole:
            array = array.astype(counted.dtype)
            array[domain.rows] = counted
        at_sites = carry(counted if whole else array)
        if np.isnan(mark):
            events.add("gaps", where)
        else:
            events.add("marked", where, f"{mark:.6g}")
            self._swept |= np.isnan(at_sites).any(1)
        return at_sites

    def _own_domain(self, carry: Any) -> Domain:
        """The domain of the step whose rows `carry` takes to the sites."""
        return carry.source if isinstance(carry, Transfer) else self._domain

    def _carrier(self, entry: _Entry, blocks: Sequence[Block]) -> Callable[[np.ndarray], np.ndarray]:
        """What takes the blocks' rows to the sites."""
        if self._domain.fits(blocks):
            return self._domain.gather
        if self._transfer is None or not self._transfer.source.fits(blocks):
            own = self._domain_of(blocks, entry.step.where)
            self._transfer = Transfer(own, self._domain, entry.step.where)
            if not self._transfer.renumbered or own.dimension != self._domain.dimension:
                self._refuse_other_place(entry, own, entry.stated_time(blocks))
        return self._transfer

    def _refuse_other_place(self, entry: _Entry, own: Domain, time: float | None) -> None:
        """A mesh may move away as time goes on. One that is elsewhere from the start is no step of the same thing."""
        first = self._entries[0]
        later = entry.run == first.run and time is not None and time != self._first_time
        if (later or entry.run in self._compared_runs) and own.dimension == self._domain.dimension:
            return
        self._compared_runs.add(entry.run)
        if are_apart([Block(self._domain.mesh, {})], [Block(own.mesh, {})]):
            raise ReadError(
                f"{first.step.where} and {entry.step.where} cover different places. They may be pieces of one domain, "
                "or different things, such as a volume and a surface; nothing says that they are steps of a mesh that "
                "moves. Name the files of one series, or list them with their times and parts in a .pvd file."
            )


def _permute(rows: Any, order: np.ndarray) -> None:
    """Set rows[i] to rows[order[i]] in place, with one spare row."""
    done = order == np.arange(len(order))
    for start in np.flatnonzero(~done):
        if done[start]:
            continue
        spare = np.array(rows[start])
        at = start
        while order[at] != start:
            rows[at] = rows[order[at]]
            done[at] = True
            at = order[at]
        rows[at] = spare
        done[at] = True
