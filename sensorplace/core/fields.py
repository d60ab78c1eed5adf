"""Sums and means over each row's own field, across all processes."""

from torch import Tensor

from sensorplace.core.sites import Sites


def field_totals(sites: Sites, values: Tensor) -> Tensor:
    """(n,) the sum of the values over all sites of each row's own field."""
    if len(sites.field_names) < 2:
        return sites.total(values.sum()).expand(len(values))
    totals = values.new_zeros(len(sites.field_names)).index_add_(0, sites.field_numbers, values)
    return sites.total(totals)[sites.field_numbers]


def field_shares(sites: Sites) -> Tensor:
    """(n,) the weights, scaled to sum to 1 in each field. A field that has none is weighted evenly."""
    weights = sites.weights + (field_totals(sites, sites.weights) == 0)
    return weights / field_totals(sites, weights)


def field_means(sites: Sites, values: Tensor) -> Tensor:
    """(n,) the weighted mean of the values over each row's own field."""
    return field_totals(sites, field_shares(sites) * values)
