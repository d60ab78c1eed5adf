"""Write an HDF5 file so that a full disk is an error like any other.

HDF5 can crash the process when it closes a file after a failed write. So Python does the writing, and HDF5 is never
told of a failure: it is raised afterwards.
"""

import io
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from sensorplace.io.atomic import staged_file


class Disk(io.FileIO):
    """A file whose writes never fail. From the first that would have, they are kept in memory, until `check` raises."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: BaseException | None = None
        self.unwritten: list[tuple[int, bytes]] = []

    def check(self) -> None:
        """Raise the failure, if there has been one. Call it between large writes, so that few are kept."""
        if self.failure is not None:
            raise self.failure

    def write(self, data: Any) -> int:
        start = self.tell()
        rest = whole = memoryview(data).cast("B")
        with self._deferring():
            while len(rest) and self.failure is None:
                rest = rest[super().write(rest) :]
        if self.failure is not None:
            self.unwritten.append((start, bytes(whole)))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        view = memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        # HDF5 expects zeros beyond the end of the file.
        view[count:] = bytes(len(view) - count)
        for offset, data in self.unwritten:
            first = max(start, offset)
            last = min(start + len(view), offset + len(data))
            if first < last:
                view[first - start : last - start] = data[first - offset : last - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        with self._deferring():
            super().truncate(size)
        return size or 0

    @contextmanager
    def _deferring(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyboardInterrupt) as error:
            self.failure = self.failure or error


@contextmanager
def new_hdf(path: Path, inputs: Collection[Path] = ()) -> Iterator[tuple[h5py.File, Disk]]:
    """An empty file, which appears at `path` whole or not at all, and never in place of one of `inputs`."""
    with staged_file(path, inputs) as scratch, Disk(scratch) as disk:
        # Version 1.10 of HDF5 brought virtual datasets, and is what old ParaViews read.
        with h5py.File(disk, "w", libver=("earliest", "v110")) as file:
            yield file, disk
        disk.check()
