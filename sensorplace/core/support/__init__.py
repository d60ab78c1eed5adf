"""Checks, memory, shards, progress and text, which know nothing of sensors."""
