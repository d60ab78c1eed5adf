"""Gaussian priors on the field, and the field given readings."""
