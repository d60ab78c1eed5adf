"""A model on a grid with covariates, from an earlier survey or from parameters."""
