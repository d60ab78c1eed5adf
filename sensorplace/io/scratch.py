"""Hidden scratch folders, each with a lock file beside it that tells a live run's from a killed one's.

The system frees a lock when its process ends, however it ends. A lock is made before its folder and removed after it.
"""

import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PREFIX = ".sensorplace-"
_SUFFIX = ".lock"
# Release 0.1.0 took no locks. Its scratch is taken for a killed run's once nothing in it has changed for an hour.
_IDLE_SECONDS = 3600
# On a network disk a process can take its own lock a second time, so it must know which are its own.
_held: set[str] = set()


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A new, empty folder, which is this process's for the block. If it is still there afterwards, it is abandoned."""
    descriptor, lock = _new_lock(folder)
    _held.add(lock.name)
    try:
        lock.with_suffix("").mkdir()
        yield lock.with_suffix("")
    finally:
        _release(descriptor, lock)
        _held.discard(lock.name)


def abandoned(folder: Path) -> Iterator[Path]:
    """The scratch folders whose runs have ended. Each is this process's until it asks for the next."""
    for path in sorted(folder.glob(f"{PREFIX}*")):
        if path.suffix == _SUFFIX:
            yield from _take_over(path)
        elif not path.with_suffix(_SUFFIX).exists() and _is_idle(path):
            yield path


def _take_over(lock: Path) -> Iterator[Path]:
    if lock.name in _held:
        return
    try:
        descriptor = os.open(lock, os.O_RDWR)
    except OSError:
        # It has just gone, or is another user's.
        return
    if not _try_to_lock(descriptor):
        os.close(descriptor)
        return
    try:
        if lock.with_suffix("").is_dir():
            yield lock.with_suffix("")
    finally:
        _release(descriptor, lock)


def _new_lock(folder: Path) -> tuple[int, Path]:
    while True:
        descriptor, name = tempfile.mkstemp(_SUFFIX, PREFIX, folder)
        # Another run may find the file before it is locked, and remove it. On a disk with no locks, none ever does.
        if _try_to_lock(descriptor) is not False and Path(name).exists():
            return descriptor, Path(name)
        os.close(descriptor)


def _try_to_lock(descriptor: int) -> bool | None:
    """Whether the lock was free, and is now taken. None if the disk has no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _release(descriptor: int, lock: Path) -> None:
    """Give a lock up, and remove its file unless its folder remains."""
    # Windows cannot remove an open file. Elsewhere it must go while it is held, or its maker could take it in between.
    if sys.platform == "win32":
        os.close(descriptor)
    if not lock.with_suffix("").exists():
        with suppress(OSError):
            lock.unlink()
    if sys.platform != "win32":
        os.close(descriptor)


def _is_idle(scratch: Path) -> bool:
    try:
        changed = max(path.stat().st_mtime for path in (scratch, *scratch.rglob("*")))
    except OSError:
        return False
    return scratch.is_dir() and time.time() - changed > _IDLE_SECONDS
