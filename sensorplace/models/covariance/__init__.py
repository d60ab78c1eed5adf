"""Covariance matrices known through their blocks, and conditioning on one site at a time."""
