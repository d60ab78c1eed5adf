"""Station records, surveys, lists of places and NumPy arrays."""

from sensorplace.io.tables.locating import locate
from sensorplace.io.tables.options import TableOptions, is_table
from sensorplace.io.tables.places import read_site_table
from sensorplace.io.tables.readings import read_readings
from sensorplace.io.tables.records import read_tables

__all__ = ["TableOptions", "is_table", "locate", "read_readings", "read_site_table", "read_tables"]
