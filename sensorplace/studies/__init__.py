"""Whole jobs: from a source to a design and the evidence for it."""
