"""A folder of Parquet files that is one table, with some of its columns in folders' names such as site=A."""

import re
from pathlib import Path
from urllib.parse import unquote

from sensorplace.io.tables.options import PARQUET_SUFFIXES

_KEY = re.compile(r"([^=]+)=(.*)")
# What Hive, Spark and Arrow write for a blank.
_BLANK = "__HIVE_DEFAULT_PARTITION__"


def partitions(folder: Path) -> list[Path]:
    """The Parquet files in the folder's partitions. Any other path has none."""
    return [path for path in _partitioned_files(folder) if path.suffix.lower() in PARQUET_SUFFIXES]


def beside_partitions(folder: Path) -> list[Path]:
    """What else the folder and its partitions hold."""
    outside = [path for path in _visible_in(folder) if not _is_partition(path)]
    return [*outside, *(path for path in _partitioned_files(folder) if path.suffix.lower() not in PARQUET_SUFFIXES)]


def keys_of(path: Path, folder: Path) -> dict[str, str]:
    """The cell under each heading, for all the rows of one of the folder's `partitions`."""
    pairs = (name.partition("=") for name in path.relative_to(folder).parent.parts)
    return {unquote(key): "" if cell == _BLANK else unquote(cell) for key, _, cell in pairs}


def _partitioned_files(folder: Path) -> list[Path]:
    found = []
    for partition in filter(_is_partition, _visible_in(folder)):
        found += [path for path in _visible_in(partition) if not _is_partition(path)]
        found += _partitioned_files(partition)
    return found


def _is_partition(path: Path) -> bool:
    return bool(_KEY.fullmatch(path.name)) and path.is_dir()


def _visible_in(folder: Path) -> list[Path]:
    """Writers leave checksums and marks such as _SUCCESS beside the data."""
    if not folder.is_dir():
        return []
    return sorted(path for path in folder.iterdir() if not path.name.startswith((".", "_")))
