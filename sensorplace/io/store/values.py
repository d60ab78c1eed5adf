"""Nested dicts, lists, numbers, text and tensors in an HDF5 group: one JSON index, and a dataset for each array.

Each carries its CRC-32, so that damage is never read as numbers.
"""

import itertools
import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import deflate
import h5py
import numpy as np
import torch
from torch import Tensor

from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require, spans
from sensorplace.errors import SensorPlaceError

# The key that marks a reference to a dataset in the index.
_ARRAY = "$array"
_CHECKSUM = "crc32"


@dataclass(frozen=True, eq=False)
class BySite:
    """Marks an array or a table with a row for each site, of which each process holds its own. It loads as a tensor."""

    rows: Any


def by_site(rows: Any) -> BySite | None:
    """`BySite`, for an array that may be None."""
    return None if rows is None else BySite(rows)


class Block(NamedTuple):
    """Some rows of one dataset. The blocks of a dataset come in order, and cover it."""

    dataset: str
    shape: tuple[int, ...]
    rows: slice | tuple[()]
    values: np.ndarray


class Packed:
    """A value, split into its index and its arrays. An array that occurs twice is kept once."""

    def __init__(self, value: Any) -> None:
        self._arrays: list[Any] = []
        self._numbers: dict[int, int] = {}
        self.index = json.dumps(value, default=self._refer)

    def blocks(self, group: str, sites: Sites) -> Iterator[Block]:
        """All that the group is to hold. Every process must go through these, and none holds more than one."""
        yield Block(f"{group}/index", (), (), np.array(self.index.encode()))
        for number, array in enumerate(self._arrays):
            name = f"{group}/{number}"
            if isinstance(array, BySite):
                yield from _blocks_by_site(name, array.rows, sites)
            else:
                yield from _blocks(name, array)

    def _refer(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        array = value.rows if isinstance(value, BySite) else value
        if not hasattr(array, "shape") or (isinstance(array, np.ndarray) and array.dtype.kind not in "biufc"):
            raise SensorPlaceError(
                f"A {type(array).__name__} cannot be saved: only numbers, text and arrays of numbers can."
            )
        if id(array) not in self._numbers:
            self._numbers[id(array)] = len(self._arrays)
            self._arrays.append(value)
        return {_ARRAY: str(self._numbers[id(array)])}


def _blocks(name: str, array: Any) -> Iterator[Block]:
    shape = tuple(array.shape)
    if not shape or not shape[0]:
        yield Block(name, shape, (), _as_array(array))
        return
    for span in spans(shape[0], math.prod(shape[1:]), CPU):
        yield Block(name, shape, span, _as_array(array[span]))


def _blocks_by_site(name: str, table: Any, sites: Sites) -> Iterator[Block]:
    if sites.is_whole:
        yield from _blocks(name, table)
        return
    shape = (sites.count, *table.shape[1:])
    first = int(sites.numbers[0])
    no_rows = table[:1][:0]
    for span in spans(sites.count, math.prod(shape[1:]), CPU):
        start = max(span.start - first, 0)
        stop = min(span.stop - first, len(sites))
        own = table[start:stop] if start < stop else no_rows
        yield Block(name, shape, span, _as_array(sites.join(own)))


def _as_array(values: Any) -> np.ndarray:
    return np.asarray(to_numpy(values) if isinstance(values, Tensor) else values, order="C")


def write_blocks(file: h5py.File, blocks: Iterable[Block]) -> None:
    """Make a dataset of each run of blocks."""
    for (name, shape), run in itertools.groupby(blocks, lambda block: (block.dataset, block.shape)):
        checksum = 0
        for number, block in enumerate(run):
            if number == 0:
                dataset = file.create_dataset(name, shape, block.values.dtype)
            dataset[block.rows] = block.values
            checksum = deflate.crc32(block.values.data, checksum)
        dataset.attrs[_CHECKSUM] = checksum


def load_value(group: h5py.Group) -> Any:
    """The value that was packed into the group, with its arrays as tensors on the CPU."""
    arrays: dict[str, Tensor] = {}

    def follow(entry: dict) -> Any:
        if _ARRAY not in entry:
            return entry
        name = entry[_ARRAY]
        if name not in arrays:
            require(group[name].nbytes, CPU, f"Loading {group.file.filename}", "Use a larger machine.")
            arrays[name] = torch.as_tensor(_read(group[name]), device=CPU)
        return arrays[name]

    return json.loads(_read(group["index"]).item(), object_hook=follow)


def _read(dataset: h5py.Dataset) -> np.ndarray:
    values = np.asarray(dataset[()])
    # In a model file of format 1, the checksums are HDF5's own.
    if _CHECKSUM in dataset.attrs and dataset.attrs[_CHECKSUM] != deflate.crc32(values.data):
        raise ValueError(f"{dataset.name} does not match its checksum")
    return values
