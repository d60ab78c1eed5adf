"""Proven limits on what any design could score."""
