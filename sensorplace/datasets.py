"""Data that comes with the package."""

from importlib.resources import as_file, files

from sensorplace.core.snapshots import Snapshots
from sensorplace.io.read import read

__all__ = ["street"]


def street() -> Snapshots:
    """A tracer that is released between a row of buildings, in a 2-D wind: a series from OpenFOAM."""
    with as_file(files("sensorplace") / "data" / "street.vtkhdf") as path:
        return read(path, field="T")
