"""Write all of an output or none of it, and never over an input."""

import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from sensorplace.errors import SensorPlaceError


@contextmanager
def staged(folder: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` only if the block ends well.

    Files of the same name are replaced, unless one is among `inputs`. Other files stay.
    """
    folder = folder.expanduser().absolute()
    # The nearest folder that exists is on the same disk, so that each move is a rename.
    home = next(path for path in (folder, *folder.parents) if path.exists())
    try:
        with tempfile.TemporaryDirectory(prefix=".sensorplace-", dir=home) as scratch:
            yield Path(scratch)
            moves = {path: folder / path.relative_to(scratch) for path in Path(scratch).rglob("*") if path.is_file()}
            check_targets(moves.values(), inputs)
            for path, target in moves.items():
                target.parent.mkdir(parents=True, exist_ok=True)
                shutil.move(path, target)
    except OSError as error:
        raise SensorPlaceError(f"Cannot write into {folder}: {error.strerror or error}.") from error


@contextmanager
def staged_file(path: Path, inputs: Collection[Path] = ()) -> Iterator[Path]:
    """A scratch path, which becomes `path` only if the block ends well. Files written beside it move too."""
    with staged(path.parent, inputs) as scratch:
        yield scratch / path.name


def check_targets(targets: Collection[Path], inputs: Collection[Path]) -> None:
    """Refuse to write where a folder or an input is, or below a file."""
    for target in targets:
        if not (home := next(path for path in target.absolute().parents if path.exists())).is_dir():
            raise SensorPlaceError(f"Cannot write into {target.parent}: {home} is a file, not a folder.")
        if target.is_dir():
            raise SensorPlaceError(f"Cannot write {target}: it is a folder.")
        if target.exists() and any(path.exists() and target.samefile(path) for path in inputs):
            raise SensorPlaceError(f"{target} is an input, and is never overwritten. Write somewhere else.")
