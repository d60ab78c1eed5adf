"""Station records, surveys, lists of places, solvers' tables, NetCDF and NumPy arrays.

Names load on first use, so that a mesh's job does not wait for the libraries that tables need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sensorplace.io.tables.options import TableOptions, is_table

if TYPE_CHECKING:
    from sensorplace.io.tables.locating import columns_at, locate, locate_labelled, names_in
    from sensorplace.io.tables.new_sites import with_new_sites
    from sensorplace.io.tables.places import make_sites, read_site_table
    from sensorplace.io.tables.readings import read_readings

_HOMES = {
    "columns_at": "locating",
    "locate": "locating",
    "locate_labelled": "locating",
    "make_sites": "places",
    "names_in": "locating",
    "read_readings": "readings",
    "read_site_table": "places",
    "with_new_sites": "new_sites",
}

__all__ = [
    "TableOptions",
    "columns_at",
    "is_table",
    "locate",
    "locate_labelled",
    "make_sites",
    "names_in",
    "read_readings",
    "read_site_table",
    "with_new_sites",
]


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
