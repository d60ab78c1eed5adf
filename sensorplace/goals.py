"""Quantities of a field, to give to `study` as `goals={name: goal}`. Each is an (n,) vector of weights."""

from sensorplace.studies.goals import force_on, mean_on, mean_over, value_at

__all__ = ["force_on", "mean_on", "mean_over", "value_at"]
