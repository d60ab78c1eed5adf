"""Logarithms, trends and seasons."""

from sensorplace.models.transforms import Transform

__all__ = ["Transform"]
