"""Write one of our files, from one process or from several."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

from sensorplace.core.sites import Sites
from sensorplace.errors import SensorPlaceError
from sensorplace.io.source import files_behind
from sensorplace.io.store.formats import Format
from sensorplace.io.store.hdf import Disk, new_hdf
from sensorplace.io.store.sites import store_sites
from sensorplace.io.store.values import Block, Packed, write_blocks
from sensorplace.io.together import is_writer, together


def write_file(
    path: Path,
    kind: Format,
    groups: Mapping[str, Any],
    sites: Sites,
    *,
    with_sites: bool = True,
    inputs: Collection[Path] = (),
) -> None:
    """Write a file whole or not at all. `kind.open` and `load_value` read it back.

    Under several processes each makes this call, and the first writes to its own `path`. The others send it their
    rows a block at a time. All return once the file is there, or all raise.

    Args:
        groups: for each group's name, nested dicts, lists, numbers, text and arrays. Mark with `BySite` each array
            that has a row for each of `sites`.
        with_sites: whether the sites and their mesh go in too, as the group "sites".
        inputs: files that must not be replaced, beside those that the sites came from.
    """
    packed = {name: Packed(value) for name, value in groups.items()}
    blocks = chain.from_iterable(value.blocks(name, sites) for name, value in packed.items())
    whole = sites.joined() if with_sites else None
    inputs = [*inputs, *files_behind(sites)]
    with together(sites):
        try:
            if is_writer(sites):
                _write(path, kind, blocks, whole, inputs)
        except SensorPlaceError:
            _send(blocks, sites)
            raise
        _send(blocks, sites)


def _send(blocks: Iterable[Block], sites: Sites) -> None:
    """Go through the blocks that are left. Making one is what sends it, so every process must make them all."""
    if not sites.is_whole:
        for _ in blocks:
            pass


def _write(path: Path, kind: Format, blocks: Iterable[Block], sites: Sites | None, inputs: Collection[Path]) -> None:
    with new_hdf(path, inputs) as (file, disk):
        kind.stamp(file)
        if sites is not None:
            store_sites(file.create_group("sites"), sites)
        write_blocks(file, _while_there_is_room(blocks, disk))


def _while_there_is_room(blocks: Iterable[Block], disk: Disk) -> Iterator[Block]:
    for block in blocks:
        disk.check()
        yield block
