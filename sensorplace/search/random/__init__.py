"""Searches that move at random."""
