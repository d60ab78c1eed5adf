"""Files under other names, for the readers of VTK's that must be given a tidier layout than the solver left."""

import shutil
from pathlib import Path


def link(path: Path, copy: Path) -> None:
    """Make a file or a folder appear at another path, if it exists."""
    if not path.exists():
        return
    copy.parent.mkdir(parents=True, exist_ok=True)
    try:
        copy.symlink_to(path, path.is_dir())
    except OSError:
        # Windows lets few users make links.
        (shutil.copytree if path.is_dir() else shutil.copyfile)(path, copy)
