"""Fuentes' mixture of local kernels, by reversible jump."""
