"""Constraints on which sites may be chosen together, and what they cost."""
