"""Sensors anywhere: a criterion as a function of their coordinates, and moving a design along its gradient."""
