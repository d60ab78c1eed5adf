"""Station records, surveys, lists of places and NumPy arrays."""

from sensorplace.io.tables.options import TableOptions, is_table

__all__ = ["TableOptions", "is_table"]
