"""Reading HDF5 without taking its word for what it holds."""

import math
from pathlib import Path
from typing import Any

import deflate
import h5py
import numpy as np

from sensorplace.io.meshes.guards import blaming, damaged, present

# Smaller chunks than this cost more in calls from Python than quicker inflating saves.
_SMALLEST_CHUNK = 2**14


def is_converted(path: Path) -> bool:
    """Whether `convert` wrote this file."""
    try:
        with h5py.File(path, "r") as file:
            return "sensorplace_series" in file
    except (OSError, RuntimeError, KeyError):
        return False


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


class Rows:
    """A dataset that is read some rows at a time.

    Compressed chunks of whole rows are inflated with libdeflate, in a quarter of the time that HDF5's zlib takes,
    and without holding the lock that keeps other threads of Python waiting.
    """

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.dataset = written(dataset)
        self.shape = dataset.shape
        self._dtype = dataset.dtype
        self._chunk_rows = dataset.chunks[0] if _is_plainly_deflated(dataset) else 0
        self._shuffled = bool(self._chunk_rows and dataset.shuffle)
        self._last: tuple[int, np.ndarray] | None = None

    def read(self, start: int, count: int) -> np.ndarray:
        """Exactly `count` rows, where a slice would give fewer in silence."""
        stop = start + count
        if not 0 <= start <= stop <= self.shape[0]:
            claim = f"it claims the rows {start:,} to {stop:,} of {self.dataset.name}, which has {self.shape[0]:,}"
            raise damaged(self.dataset.file.filename, claim)
        size = self._chunk_rows
        if not size or not count:
            return self.dataset[start:stop]
        firsts = range(start - start % size, stop, size)
        parts = [self._chunk(first)[max(start - first, 0) : stop - first] for first in firsts]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _chunk(self, first: int) -> np.ndarray:
        if self._last is None or self._last[0] != first:
            self._last = first, self._inflate(first)
        return self._last[1]

    def _inflate(self, first: int) -> np.ndarray:
        skipped_filters, packed = self.dataset.id.read_direct_chunk((first, *[0] * len(self.shape[1:])))
        if skipped_filters:
            return self.dataset[first : first + self._chunk_rows]
        chunk = np.empty((self._chunk_rows, *self.shape[1:]), self._dtype)
        try:
            raw = np.frombuffer(deflate.zlib_decompress(packed, chunk.nbytes), np.uint8)
        except deflate.DeflateError as error:
            raise damaged(self.dataset.file.filename, f"a chunk of {self.dataset.name} does not inflate") from error
        if not self._shuffled:
            return raw.view(self._dtype).reshape(chunk.shape)
        # The shuffle filter stores the first bytes of all the values, then their second bytes, and so on.
        spread = chunk.reshape(-1, 1).view(np.uint8)
        for place, plane in enumerate(raw.reshape(self._dtype.itemsize, chunk.size)):
            spread[:, place] = plane
        return chunk


def _is_plainly_deflated(dataset: Any) -> bool:
    if not dataset.chunks or dataset.chunks[1:] != dataset.shape[1:] or dataset.dtype.kind not in "iuf":
        return False
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number)[0] for number in range(settings.get_nfilters())]
    plain = filters in ([h5py.h5z.FILTER_DEFLATE], [h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_DEFLATE])
    return plain and math.prod(dataset.chunks) * dataset.dtype.itemsize >= _SMALLEST_CHUNK
