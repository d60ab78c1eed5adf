"""Keep snapshots in one VTKHDF file, which ParaView opens and which reads back at the speed of the disk.

The values are stored once, as a contiguous (t, n) array in a group of our own. The VTKHDF group beside it shows them
to other programs through virtual datasets, which cost no space.
"""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import CPU, to_numpy
from sensorplace.core.support.memory import spans
from sensorplace.errors import SensorPlaceError
from sensorplace.io.read import Options
from sensorplace.io.source import files_behind
from sensorplace.io.store.hdf import Disk, new_hdf
from sensorplace.io.store.notes import describe_notes
from sensorplace.io.store.series import GROUP, VERSION
from sensorplace.io.store.sites import store_sites
from sensorplace.io.store.vtk_view import show

if TYPE_CHECKING:
    from sensorplace.io.meshes.series import Series


def convert(source: Any, path: str | Path, **read_options: Any) -> None:
    """Store what `read(source, **read_options)` would give. Of a mesh series, only one step is held at a time."""
    _check_name(Path(path))
    _write(Options(**read_options).open(source), Path(path))


def write_series(snapshots: Snapshots, path: str | Path) -> None:
    """Store snapshots, so that `read` gives them back exactly."""
    _check_name(Path(path))
    _write(snapshots, Path(path))


def _check_name(path: Path) -> None:
    if path.suffix.lower() not in (".vtkhdf", ".hdf"):
        raise SensorPlaceError(f"A series is stored as VTKHDF, so {path} should end in .vtkhdf.")


def _write(series: "Series | Snapshots", path: Path) -> None:
    with new_hdf(path, files_behind(series)) as (file, disk):
        group = file.create_group(GROUP)
        group.attrs["version"] = VERSION
        times, runs = _store_values(group, series, disk)
        group["times"] = times
        if runs is not None:
            group["runs"] = runs
        # Reading a mesh series adds to its notes and to its sites' source, so those are stored after its values.
        notes = describe_notes(series.notes, files_behind(series))
        group["labels"] = json.dumps({"name": series.name, "notes": notes})
        store_sites(group.create_group("sites"), series.sites)
        disk.check()
        show(file.create_group("VTKHDF"), group, series.sites, series.name, times)


def _store_values(group: h5py.Group, series: "Series | Snapshots", disk: Disk) -> tuple[np.ndarray, np.ndarray | None]:
    """Store the (t, n) values, and give their times and runs."""
    if not isinstance(series, Snapshots):
        return series.fill(_Steps(group.create_dataset("values", series.shape, series.dtype), disk))
    values = to_numpy(series.values)
    steps = _Steps(group.create_dataset("values", values.shape, values.dtype), disk)
    for span in spans(len(values), values.shape[1], CPU):
        steps[span] = values[span]
    runs = None if series.runs is None else to_numpy(series.runs)
    return to_numpy(series.times), runs


@dataclass(frozen=True)
class _Steps:
    """The rows of a dataset. It stops a long conversion at the first step that the disk has no room for."""

    dataset: h5py.Dataset
    disk: Disk

    def __getitem__(self, steps: Any) -> np.ndarray:
        return self.dataset[steps]

    def __setitem__(self, steps: Any, values: np.ndarray) -> None:
        self.dataset[steps] = values
        self.disk.check()
