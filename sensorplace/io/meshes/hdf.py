"""Reading HDF5 without taking its word for what it holds."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sensorplace.io.meshes.guards import blaming, damaged, present


def open_hdf(path: Path) -> h5py.File:
    """The file, open for reading until nothing refers to it or to its datasets."""
    with blaming(present(path)):
        return h5py.File(path, "r")


def written(dataset: h5py.Dataset) -> h5py.Dataset:
    """The dataset, if all of it is in the file. HDF5 reads what was never written as zeros."""
    path = Path(dataset.file.filename)
    if dataset.is_virtual:
        for source in dataset.virtual_sources():
            if source.file_name != ".":
                present(path.parent / source.file_name, path)
        return dataset
    if dataset.chunks:
        chunks = math.prod(-(-side // chunk) for side, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        whole = dataset.id.get_num_chunks() >= chunks
    else:
        whole = dataset.id.get_storage_size() >= dataset.nbytes
    if not whole:
        raise damaged(path, f"{dataset.name} claims {dataset.size:,} values, and not all were written")
    return dataset


def rows(dataset: Any, start: int, count: int) -> np.ndarray:
    """Exactly `count` rows of a dataset, where a slice would give fewer in silence."""
    if not 0 <= start <= start + count <= len(dataset):
        claim = f"it claims the rows {start:,} to {start + count:,} of {dataset.name}, which has {len(dataset):,}"
        raise damaged(dataset.file.filename, claim)
    return dataset[start : start + count]
