"""Reading the file that `convert` writes, whole or a block at a time."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.meshes.guards import blaming, damaged
from sensorplace.io.meshes.hdf import open_hdf, written
from sensorplace.io.source import Source
from sensorplace.io.store.notes import build_notes
from sensorplace.io.store.sites import EVERY_SITE, load_sites, load_source

if TYPE_CHECKING:
    from sensorplace.core.sites import Sites

GROUP = "sensorplace_series"
VERSION = 2
# Chosen sites are read in stretches. A gap of more values than this is cheaper to seek over than to read through.
_GAP = 4096
# The most values in a stretch, over all its steps: 8 MB of scratch, however far the sites are spread.
_LONGEST_STRETCH = 2**20


def is_stored(path: Path) -> bool:
    """Whether `convert` wrote this file."""
    try:
        with h5py.File(path, "r") as file:
            return GROUP in file
    except (OSError, RuntimeError, KeyError):
        return False


class StoredSeries:
    """A converted file, of which nothing large is read until it is asked for. It holds no file open.

    Attributes:
        shape: (t, n).
        times: (t,).
        runs: (t,), or None for a single run.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._group() as group:
            version = int(group.attrs["version"])
            if version > VERSION:
                raise ReadError(
                    f"{path} is in version {version} of the converted format, and this release of sensorplace reads "
                    f"up to version {VERSION}. Upgrade sensorplace, or convert the source again."
                )
            labels = json.loads(group["labels"][()])
            values = written(group["values"])
            self.name: str = labels["name"]
            self.notes: tuple[str, ...] = build_notes(labels["notes"])
            self.times: np.ndarray = written(group["times"])[...]
            self.runs: np.ndarray | None = written(group["runs"])[...] if "runs" in group else None
            self.shape: tuple[int, int] = len(self.times), len(group["sites/ids"])
            self.dtype: np.dtype = values.dtype
            self._start = values.id.get_offset()
            if values.shape[1:] != self.shape[1:] or len(values) < len(self.times) or self._start is None:
                raise damaged(path, "its values are not laid out as `convert` writes them")

    def read(self, steps: np.ndarray, sites: slice | np.ndarray = EVERY_SITE) -> np.ndarray:
        """The values at these steps and sites, in the order given: (len(steps), len(sites)).

        Each step's part is read from disk straight into the result.
        """
        steps = np.arange(self.shape[0])[steps]
        if isinstance(sites, slice) and sites.step in (None, 1):
            start, stop, _ = sites.indices(self.shape[1])
            return self._stretch(steps, start, max(stop, start))
        numbers = self._site_numbers(sites)
        out = np.empty((len(steps), len(numbers)), self.dtype)
        for places in _neighbourhoods(numbers, len(steps)):
            near = numbers[places]
            out[:, places] = self._stretch(steps, near[0], near[-1] + 1)[:, near - near[0]]
        return out

    def sites(self, span: slice = EVERY_SITE) -> "Sites":
        """A span of the sites, without the mesh behind them."""
        with self._group() as group:
            return load_sites(group["sites"], span, source=False)

    def source(self, *, mesh: bool = True) -> Source:
        """The mesh, patches and projection behind the sites."""
        with self._group() as group:
            return load_source(group["sites"], mesh=mesh)

    def _site_numbers(self, sites: slice | np.ndarray) -> np.ndarray:
        count = self.shape[1]
        if isinstance(sites, slice):
            return np.arange(*sites.indices(count))
        given = np.asarray(sites)
        numbers = np.flatnonzero(given) if given.dtype == bool else given.astype(np.int64)
        if ((numbers < 0) | (numbers >= count)).any():
            raise IndexError(f"The sites of {self.path} are numbered 0 to {count - 1}.")
        return numbers

    def _stretch(self, steps: np.ndarray, start: int, stop: int) -> np.ndarray:
        """The values at these steps, of the sites from `start` up to `stop`."""
        out = np.empty((len(steps), stop - start), self.dtype)
        # HDF5 would read a narrow block of sites through its sieve buffer, and so read far more than was asked.
        with blaming(self.path), self.path.open("rb", buffering=0) as file:
            for step, row in zip(steps.tolist(), out, strict=True):
                file.seek(self._start + (step * self.shape[1] + int(start)) * self.dtype.itemsize)
                rest = row.view(np.uint8).data
                while len(rest):
                    count = file.readinto(rest)
                    if not count:
                        raise damaged(self.path, f"it ends within step {step}")
                    rest = rest[count:]
        return out

    @contextmanager
    def _group(self) -> Iterator[h5py.Group]:
        with blaming(self.path), open_hdf(self.path) as file:
            if GROUP not in file:
                raise ReadError(f"{self.path} was not written by `sensorplace convert`. Convert it first.")
            yield file[GROUP]


def _neighbourhoods(numbers: np.ndarray, steps: int) -> list[np.ndarray]:
    """The places in `numbers` of each group of sites that one stretch should serve, in the order of the file."""
    if not len(numbers):
        return []
    order = numbers.argsort()
    width = max(_LONGEST_STRETCH // max(steps, 1), _GAP)
    is_far = np.diff(numbers[order]) > _GAP
    starts_anew = np.diff(numbers[order] // width) > 0
    return np.split(order, np.flatnonzero(is_far | starts_anew) + 1)


def open_series(path: str | Path) -> StoredSeries:
    """A file that `convert` wrote, ready to be read in blocks."""
    return StoredSeries(Path(path).expanduser().absolute())
