"""What a mesh series holds, from its first and last steps alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, choose_blocks, interior_and_patches, notes_on
from sensorplace.io.meshes.formats import load
from sensorplace.io.meshes.guards import blaming
from sensorplace.io.meshes.selection import Selection, choose_steps
from sensorplace.io.meshes.series import Wanted
from sensorplace.io.meshes.sites import stated_up
from sensorplace.io.meshes.step import Association, Block, Request, Step, stated_time


@dataclass(frozen=True)
class Array:
    """One array: its components, its sites, the bytes of one value, and its unit if that is stated."""

    components: int
    sites: int
    itemsize: int
    unit: str


@dataclass
class Overview:
    """The chosen steps of some runs at a glance.

    Attributes:
        times: those of each run's first and last step.
        regions: the names of the interior's blocks, where it has several.
    """

    steps: int = 0
    times: list[float] = field(default_factory=list)
    arrays: dict[tuple[Association, str], Array] = field(default_factory=dict)
    domains: dict[Association, Domain] = field(default_factory=dict)
    patches: list[str] = field(default_factory=list)
    regions: list[str] = field(default_factory=list)
    up: str | None = None
    notes: list[str] = field(default_factory=list)

    @property
    def domain(self) -> Domain:
        """That of the cells, if any array lies there."""
        return self.domains.get("cell") or self.domains["point"]

    @property
    def points(self) -> np.ndarray:
        """(n, 3) the corners of the mesh."""
        return np.asarray(self.domain.mesh.points)

    def add(self, step: Step, loaded: Sequence[Block], wanted: Wanted) -> None:
        """Take in what one step has that those before it lack."""
        blocks = choose_blocks(loaded, wanted.patches, step.where)
        interior, boundary = interior_and_patches(loaded)
        self.patches += [block.name for block in boundary]
        self.regions += [block.name for block in (*interior, *(b for b in loaded if b.role == "subset")) if block.name]
        self.up = self.up or stated_up(step, loaded)
        self.notes += notes_on(loaded, step.where)
        for association, name in fields.available(blocks) or [("point", "")]:
            if association not in self.domains:
                self.domains[association] = Domain(blocks, association, step.where)
            holders = [block for block in blocks if (association, name) in block.arrays]
            if holders and (association, name) not in self.arrays:
                domain = self.domains[association]
                if len(holders) < len(blocks):
                    domain = Domain(holders, association, step.where)
                values = holders[0].arrays[association, name]()
                components = values.size // max(len(values), 1)
                itemsize = fields.precision([values]).itemsize
                unit = step.unit_of(name) if step.unit_of else ""
                self.arrays[association, name] = Array(components, len(domain.ids), itemsize, unit)


def overview(runs: Sequence[Sequence[Step]], wanted: Wanted, selection: Selection) -> Overview:
    """Reads the first step and the last, since a solver adds fields after its initial conditions."""
    chosen = [[(int(number), steps[number]) for number in choose_steps(steps, selection)] for steps in runs]
    found = Overview(steps=sum(map(len, chosen)), up=wanted.up)
    described = chosen[0][0][1], chosen[-1][-1][1]
    for number, step in dict.fromkeys(run[end] for run in chosen for end in (0, -1)):
        loaded: list[Block] = []
        if step in described:
            loaded = load(step, Request(None, boundary=True, at_points=wanted.association == "point"))
        elif step.time is None:
            loaded = load(step, Request(frozenset()))
        with blaming(step.where):
            if step in described:
                found.add(step, loaded, wanted)
            times = step.time, stated_time(loaded), step.folder_time, number
        found.times.append(float(next(time for time in times if time is not None)))
    found.notes = list(dict.fromkeys([*found.notes, *found.domain.notes]))
    found.patches = list(dict.fromkeys(found.patches))
    found.regions = list(dict.fromkeys(found.regions)) if len(set(found.regions)) > 1 else []
    return found
