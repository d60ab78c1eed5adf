"""The default family: a learned mix of the sample covariance and smooth kernels."""
