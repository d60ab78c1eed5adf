"""A domain as `Sites`, with its covariates and its source. Only the last step, making tensors, needs torch."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, size_of, stacked
from sensorplace.io.meshes.openfoam_setup import case_around, free_probes_name, up_in
from sensorplace.io.meshes.patches import patches_of
from sensorplace.io.meshes.step import Association, Block, Step
from sensorplace.io.source import Source

if TYPE_CHECKING:
    from sensorplace.core.sites import Sites


@dataclass(frozen=True)
class SiteArrays:
    """A domain, with the named (n,) arrays of its first step and what lies behind it."""

    domain: Domain
    data: dict[str, np.ndarray]
    source: Source

    @classmethod
    def of(
        cls, domain: Domain, step: Step, loaded: Sequence[Block], blocks: Sequence[Block], data: Sequence[str]
    ) -> "SiteArrays":
        """From all that a step `loaded`, and those `blocks` of it that make the domain."""
        columns: dict[str, np.ndarray] = {}
        for name in data:
            columns |= _covariate(domain, blocks, name, step.where)
        files = (*step.files, *(path for block in loaded for path in block.files))
        case = case_around(files)
        source = Source(
            files=files,
            mesh=domain.mesh,
            association=domain.association,
            ids=domain.owners,
            patches=patches_of(step, loaded),
            up=stated_up(step, loaded),
            regions=_first_rows(blocks, domain.association),
            probes_name="probes" if case is None else free_probes_name(case),
        )
        return cls(domain, columns, source)

    def as_sites(self, labels: Sequence[str] = ("",)) -> "Sites":
        """The sites, once for each label."""
        from sensorplace.core.sites import Sites

        copies = len(labels)
        sites = Sites(
            np.tile(self.domain.points, (copies, 1)),
            weights=np.tile(self.domain.weights, copies),
            ids=np.tile(self.domain.ids, copies),
            fields=[label for label in labels for _ in self.domain.ids] if copies > 1 else None,
            data={name: np.tile(column, copies) for name, column in self.data.items()},
        )
        sites.source = self.source
        return sites


def make_sites(
    domain: Domain, step: Step, loaded: Sequence[Block], blocks: Sequence[Block], data: Sequence[str]
) -> "Sites":
    """A domain's sites, with the named arrays of its `blocks`, and with what lies behind them."""
    return SiteArrays.of(domain, step, loaded, blocks, data).as_sites()


def stated_up(step: Step, loaded: Sequence[Block]) -> str | None:
    """Against the gravity that a step's files state, or the OpenFOAM case that they lie in."""
    if up := next((block.up for block in loaded if block.up), None):
        return up
    case = case_around([*step.files, *(path for block in loaded for path in block.files)])
    return None if case is None else up_in(case)


def _first_rows(blocks: Sequence[Block], association: Association) -> dict[str, int]:
    rows: dict[str, int] = {}
    row = 0
    for block in blocks:
        if block.region:
            rows.setdefault(block.region, row)
        row += size_of(block, association)
    return rows


def _covariate(domain: Domain, blocks: Sequence[Block], name: str, where: str) -> dict[str, np.ndarray]:
    """An array at the sites. A vector gives its magnitude under its own name, and its components too."""
    association = domain.association
    other: Association = "cell" if association == "point" else "point"
    if all(fields.holds(block, association, [name]) for block in blocks):
        values = domain.gather(stacked(blocks, association, name))
    elif all(fields.holds(block, other, [name]) for block in blocks):
        values = domain.gather(np.concatenate([fields.moved(block, other, name) for block in blocks]))
    else:
        lacking = [block for block in blocks if not fields.find_association([block], [name], None)]
        raise fields.missing(lacking[:1] or blocks, [name], None, where)
    parts = [column for choice in (None, "all") for column in fields.columns({name: values.shape[1]}, choice, where)]
    return {column.label: column.of(values) for column in parts}
