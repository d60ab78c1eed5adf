"""Write all of an output or none of it, and never over an input.

Files are written into a hidden scratch folder inside the target, so that each move is a rename on one disk:

    new/        the files as they are written
    old/        the files that they replace, while those are being moved aside
    replaced/   the same folder once all are aside, while the new ones move in

So a failure at any point can be undone, and the next run can tell where a killed one stopped.
"""

import errno
import os
import re
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sensorplace.errors import SensorPlaceError
from sensorplace.io.scratch import PREFIX, abandoned, scratch_in


@contextmanager
def staged(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` only if the block ends well, and then all of them or none.

    Files of the same name are replaced, unless one is among `inputs`. Other files stay.
    """
    folder = folder.expanduser().absolute()
    _check_folder(folder)
    try:
        with _made(folder):
            for left in abandoned(folder):
                with suppress(OSError):
                    _clear(left, folder)
            with scratch_in(folder) as scratch:
                try:
                    (scratch / "new").mkdir()
                    yield scratch / "new"
                    _commit(scratch, folder, inputs)
                finally:
                    # What cannot be cleared now is left for the next run.
                    with suppress(OSError):
                        _clear(scratch, folder)
    except OSError as error:
        raise SensorPlaceError(f"Cannot write into {_shown(folder)}: {_cause(error)}") from error


@contextmanager
def staged_file(path: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch path, which becomes `path` only if the block ends well. Files written beside it move too."""
    with staged(path.parent, inputs) as scratch:
        yield scratch / path.name


def check_targets(targets: Collection[Path], inputs: Collection[Path]) -> None:
    """Refuse to write where a folder or an input is, or below a file."""
    for target in targets:
        _check_folder(target.parent)
        if target.is_dir():
            raise SensorPlaceError(f"Cannot write {target}: it is a folder.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise SensorPlaceError(f"{target} is an input, and is never overwritten. Write somewhere else.")


def _check_folder(folder: Path) -> None:
    nearest = next(path for path in (folder.absolute(), *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise SensorPlaceError(f"Cannot write into {folder}: {nearest} is a file, not a folder.")


@contextmanager
def _made(*folders: Path) -> Iterator[None]:
    """Make the folders that are missing, and remove those again if the block fails."""
    missing = {path for folder in folders for path in (folder, *folder.parents) if not path.exists()}
    try:
        for folder in folders:
            folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in sorted(missing, reverse=True):
            with suppress(OSError):
                path.rmdir()
        raise


def _commit(scratch: Path, folder: Path, inputs: Collection[Path]) -> None:
    """Move the new files in, or raise and leave it to `_clear` to put the old ones back."""
    names = _files(scratch / "new")
    check_targets([folder / name for name in names], inputs)
    if len(names) == 1:
        # One rename is whole by itself, and a reader never finds the file missing.
        with _replacing(folder / names[0]):
            _move(scratch / "new" / names[0], folder / names[0])
        return
    (scratch / "old").mkdir()
    for name in names:
        if os.path.lexists(folder / name):
            with _replacing(folder / name):
                _move(folder / name, scratch / "old" / name)
    with _made(*{(folder / name).parent for name in names}):
        try:
            (scratch / "old").rename(scratch / "replaced")
            for name in names:
                with _replacing(folder / name):
                    _move(scratch / "new" / name, folder / name)
        except BaseException:
            _take_back(names, scratch, folder)
            raise


def _take_back(names: list[Path], scratch: Path, folder: Path) -> None:
    """Undo the moving in of the new files."""
    if not (scratch / "replaced").exists():
        return
    for name in names:
        if not (scratch / "new" / name).exists():
            _move(folder / name, scratch / "new" / name)
    (scratch / "replaced").rename(scratch / "old")


def _clear(scratch: Path, folder: Path) -> None:
    """Remove a scratch folder. If its moves stopped part way, first make `folder` wholly old or wholly new."""
    wanted = scratch / "new" if (scratch / "replaced").exists() else scratch / "old"
    for name in _files(wanted):
        if not os.path.lexists(folder / name):
            _move(wanted / name, folder / name)
    shutil.rmtree(scratch)


def _files(folder: Path) -> list[Path]:
    return sorted(path.relative_to(folder) for path in folder.rglob("*") if path.is_symlink() or path.is_file())


def _move(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        path.replace(target)
    except OSError as error:
        # Only a folder that links to another disk calls for a copy.
        if error.errno != errno.EXDEV:
            raise
        shutil.move(path, target)


@contextmanager
def _replacing(target: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError as error:
        raise SensorPlaceError(
            f"Cannot replace {_shown(target)}: {error.strerror or error}. Close any program that has it open, or "
            "write somewhere else. Nothing was changed."
        ) from error


def _cause(error: OSError) -> str:
    cause = f"{error.strerror or error}."
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{cause} Make room, or write somewhere else. Nothing was changed."
    return cause


def _shown(path: Path) -> str:
    """Where a path is bound for, if it lies in the scratch folder of an enclosing `staged`."""
    return re.sub(rf"[/\\]{re.escape(PREFIX)}\w+[/\\]new\b", "", str(path))
