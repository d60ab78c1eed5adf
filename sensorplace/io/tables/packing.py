"""The bytes of a file, out of any compression and within a limit on what they unpack to."""

import bz2
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sensorplace.errors import ReadError

DAMAGE = (ValueError, LookupError, EOFError, SyntaxError, MemoryError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)

# The most repetitive of real downloads, hourly records with a station's address in each row, pack about 100 to 1.
_MOST_GROWTH = 250
_ALWAYS_ALLOWED = 64_000_000
# A table takes about this many times its size while it is read: its bytes, its text, its columns and its numbers.
_MEMORY_FOR_EACH_BYTE = 8
_CHUNK = 2**24
_OPENERS: dict[str, Any] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn a failure to open or to unpack the file into an error that names it."""
    try:
        yield
    except OSError as error:
        raise ReadError(f"{path} cannot be read: {error.strerror or error}.") from error
    except DAMAGE as error:
        raise ReadError(f"{path} is damaged, cut short or not what its name says: {error}") from error


def open_unpacked(path: Path) -> IO[bytes]:
    """The file's bytes as a stream, decompressed if its name says so."""
    return _OPENERS.get(path.suffix.lower(), open)(path, "rb")


def read_bytes(path: Path) -> bytes:
    """All of the file's bytes, decompressed if its name says so."""
    with opening(path):
        if path.suffix.lower() not in _OPENERS:
            require_memory(path.stat().st_size, path)
            return path.read_bytes()
        chunks = []
        size = 0
        with open_unpacked(path) as file:
            while chunk := file.read(_CHUNK):
                size += len(chunk)
                _require_within_limit(size, path)
                require_memory(size, path)
                chunks.append(chunk)
        return b"".join(chunks)


def zip_members(path: Path) -> dict[str, int]:
    """The size of each file in a zip archive, by name. Hidden files are left out."""
    with opening(path), zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
    if any(member.flag_bits & 1 for member in members):
        raise ReadError(f"{path} is locked with a password. Unpack it first.")
    # A member is never read past its stated size, so a false one cannot get round the limit.
    _require_within_limit(sum(member.file_size for member in members), path)
    return {member.filename: member.file_size for member in members if not Path(member.filename).name.startswith(".")}


def read_member(path: Path, name: str) -> bytes:
    """The bytes of one of `zip_members`. Nothing is written to disk."""
    with opening(path), zipfile.ZipFile(path) as archive:
        size = archive.getinfo(name).file_size
        require_memory(size, path)
        try:
            with archive.open(name) as file:
                return file.read(size + 1)
        except NotImplementedError as error:
            raise ReadError(f"{path} is packed by a method that cannot be read. Unpack it first.") from error


def require_memory(size: int, path: Path) -> None:
    """Refuse a table of so many bytes if it would not fit in memory."""
    from sensorplace.core.support.checks import CPU
    from sensorplace.core.support.memory import require

    require(_MEMORY_FOR_EACH_BYTE * size, CPU, f"Reading {path}", "Split it into several files, or use Parquet.")


def _require_within_limit(size: int, path: Path) -> None:
    limit = max(_MOST_GROWTH * path.stat().st_size, _ALWAYS_ALLOWED)
    if size > limit:
        raise ReadError(
            f"{path} unpacks to more than the limit of {limit / 1e6:,.0f} MB, which is {_MOST_GROWTH} times its size "
            f"or {_ALWAYS_ALLOWED / 1e6:.0f} MB. If it is really a table, unpack it first."
        )
