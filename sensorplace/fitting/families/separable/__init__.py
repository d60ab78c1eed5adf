"""Zidek, Sun and Le's separable covariance of stations and fields."""
