"""How one of our HDF5 files says what it is. Nothing here needs torch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import h5py

from sensorplace import __version__
from sensorplace.errors import ReadError


@dataclass(frozen=True)
class Format:
    """A kind of file.

    Attributes:
        holds: what is in it, such as "model".
        version: the one that is written now. Every earlier one is read too.
    """

    holds: str
    version: int

    @property
    def name(self) -> str:
        return f"sensorplace {self.holds}"

    def stamp(self, file: h5py.File) -> None:
        """Mark a new file as one of these."""
        file.attrs.update(format=self.name, version=self.version, written_by=__version__)

    def claims(self, path: Path) -> bool:
        """Whether the file means to be one of these. A damaged .h5 counts, so that `open` can say what is wrong."""
        if path.suffix.lower() not in (".h5", ".hdf5") or not path.is_file():
            return False
        try:
            with h5py.File(path) as file:
                return file.attrs.get("format") == self.name
        except OSError:
            return True

    @contextmanager
    def open(self, path: Path) -> Iterator[h5py.File]:
        """The file, for reading. Within the block, whatever it lacks or garbles is reported as damage."""
        if not path.is_file():
            raise ReadError(f"There is no file {path}.")
        try:
            with h5py.File(path) as file:
                self._check(file, path)
                yield file
        except PermissionError as error:
            raise ReadError(f"{path} cannot be read: permission is denied.") from error
        except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
            raise ReadError(f"{path} is cut short, damaged, or not a {self.name}: {error}") from error

    def _check(self, file: h5py.File, path: Path) -> None:
        if file.attrs.get("format") != self.name:
            raise ReadError(f"{path} is not a {self.name}.")
        version = int(file.attrs["version"])
        if version > self.version:
            raise ReadError(
                f"{path} has {self.holds} format {version}, from sensorplace {file.attrs.get('written_by')}. "
                f"This release reads up to format {self.version}: upgrade it."
            )


MODEL = Format("model", 2)


def is_model_file(path: Path) -> bool:
    """Whether the file means to be a model."""
    return MODEL.claims(path)
