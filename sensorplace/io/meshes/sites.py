"""A domain as `Sites`, with its covariates and its source."""

from collections.abc import Sequence

import numpy as np

from sensorplace.core.sites import Sites
from sensorplace.io.meshes import fields
from sensorplace.io.meshes.domain import Domain, stacked
from sensorplace.io.meshes.patches import patches_of
from sensorplace.io.meshes.step import Association, Block, Step
from sensorplace.io.source import Source


def make_sites(
    domain: Domain,
    step: Step,
    loaded: Sequence[Block],
    blocks: Sequence[Block],
    data: Sequence[str],
    labels: Sequence[str] = ("",),
) -> Sites:
    """A domain's sites once for each label, with the named arrays of its `blocks`, and with what lies behind them."""
    copies, columns = len(labels), dict[str, np.ndarray]()
    for name in data:
        columns |= _covariate(domain, blocks, name, step.where)
    sites = Sites(
        np.tile(domain.points, (copies, 1)),
        weights=np.tile(domain.weights, copies),
        ids=np.tile(domain.ids, copies),
        fields=[label for label in labels for _ in domain.ids] if copies > 1 else None,
        data={name: np.tile(column, copies) for name, column in columns.items()},
    )
    sites.source = Source(
        files=(*step.files, *(path for block in loaded for path in block.files)),
        mesh=domain.mesh,
        association=domain.association,
        ids=domain.owners,
        patches=patches_of(step, loaded),
    )
    return sites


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
