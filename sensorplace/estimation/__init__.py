"""Rebuild the field from a design's sensors."""
