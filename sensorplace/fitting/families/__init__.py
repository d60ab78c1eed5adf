"""The families of covariances that `fit` can learn."""
