"""Nested dicts, lists, numbers, text and tensors in an HDF5 group: one JSON index, and a dataset for each array."""

import json
from typing import Any

import h5py
import numpy as np
import torch
from torch import Tensor

from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import require, spans
from sensorplace.errors import SensorPlaceError

# The key that marks a reference to a dataset in the index.
_ARRAY = "$array"


def store_value(group: h5py.Group, value: Any) -> None:
    """Fill an empty group. Arrays carry checksums, and one that occurs twice is stored once."""
    names: dict[int, str] = {}

    def refer(array: Any) -> Any:
        if isinstance(array, np.generic):
            return array.item()
        if not hasattr(array, "shape"):
            raise SensorPlaceError(f"A {type(array).__name__} cannot be saved: only numbers, text and arrays can.")
        if id(array) not in names:
            names[id(array)] = str(len(names))
            _store_array(
                group, names[id(array)], torch.as_tensor(array, device=CPU) if isinstance(array, np.ndarray) else array
            )
        return {_ARRAY: names[id(array)]}

    group["index"] = json.dumps(value, default=refer)


def load_value(group: h5py.Group) -> Any:
    """What `store_value` kept, with its arrays as tensors on the CPU."""
    arrays: dict[str, Tensor] = {}

    def follow(entry: dict) -> Any:
        if _ARRAY not in entry:
            return entry
        if (name := entry[_ARRAY]) not in arrays:
            require(group[name].nbytes, CPU, f"Loading {group.file.filename}", "Use a larger machine.")
            arrays[name] = torch.as_tensor(np.asarray(group[name][()]), device=CPU)
        return arrays[name]

    return json.loads(group["index"][()], object_hook=follow)


def _store_array(group: h5py.Group, name: str, array: Any) -> None:
    """A tensor, or any table that gives its rows on request, one block at a time."""
    if not len(array.shape) or 0 in array.shape:
        group[name] = to_numpy(array)
        return
    blocks = list(spans(array.shape[0], int(np.prod(array.shape[1:])), CPU))
    chunks, dtype = (blocks[0].stop, *array.shape[1:]), to_numpy(array[:1]).dtype
    dataset = group.create_dataset(name, tuple(array.shape), dtype, chunks=chunks, fletcher32=True)
    for span in blocks:
        dataset[span] = to_numpy(array[span])
