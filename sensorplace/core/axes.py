"""Which axes a domain extends along, and which of them is up. Heights, the report and view.py all ask here."""

import torch
from torch import Tensor

from sensorplace.core.sites import Sites

# Points are on a plane within this share of the domain's size. Solvers write six digits by default.
_ON_PLANE = 2e-6
# An axisymmetric case is a wedge of a few degrees. Planes that part faster than this enclose a true volume.
_WIDEST_WEDGE = 0.1


def varying_axes(points: Tensor) -> list[int]:
    """The axes along which the (n, d) points spread by more than round-off."""
    extent = points.amax(0) - points.amin(0)
    return (extent > 1e-7 * extent.max()).nonzero()[:, 0].tolist()


def domain_axes(sites: Sites) -> list[int]:
    """The axes along which the sites' source extends: two for a solver's 2-D case, though it is one cell thick.

    The sites alone cannot tell a volume's floor from a 2-D case, so the source's patches count too. Costs O(n).
    """
    points = sites.join(sites.points)
    varying = varying_axes(points)
    source = sites.source
    if source is None or points.shape[1] != 3:
        return varying
    if source.patches:
        corners = torch.cat([points.new_tensor(patch.points) for patch in source.patches.values()])
    elif _are_corners_of_volume(sites):
        corners = points
    else:
        return varying
    extending = []
    for axis in range(3):
        # The centres of a single layer of cells lie between its two faces, and do not make it a volume.
        witnesses = torch.cat([corners, points]) if axis in varying else corners
        if not _on_two_faces(witnesses, axis):
            extending.append(axis)
    return extending or varying


def vertical(sites: Sites) -> tuple[int, int]:
    """The axis of height, and 1 or −1 as heights rise or fall along it.

    That is the source's `up`, or else the last axis along which the domain extends.
    """
    up = sites.source.up if sites.source else None
    if up is None:
        return max(domain_axes(sites), default=sites.points.shape[1] - 1), 1
    return "xyz".index(up[-1]), -1 if up.startswith("-") else 1


def _are_corners_of_volume(sites: Sites) -> bool:
    source = sites.source
    here = source.mesh is not None and source.association == "point" and source.mesh.GetMaxSpatialDimension() == 3
    # Of several processes, only the first holds the mesh.
    return bool(sites.total(sites.points.new_tensor(float(here))))


def _on_two_faces(points: Tensor, axis: int) -> bool:
    """Whether the (n, 3) points lie on the two faces of a slab or a thin wedge across an axis."""
    low = points.amin(0)
    high = points.amax(0)
    size = (high - low).max()
    if not size:
        return True
    centred = (points - (low + high) / 2) / size
    # The faces mirror each other, so the distance from the middle is linear in the other coordinates.
    distance = centred[:, axis].abs()
    terms = centred.clone()
    terms[:, axis] = 1
    plane = torch.linalg.pinv(terms.T @ terms, hermitian=True) @ (terms.T @ distance)
    slopes = plane[[other for other in range(3) if other != axis]]
    return bool(slopes.abs().max() < _WIDEST_WEDGE and (terms @ plane - distance).abs().max() <= _ON_PLANE)
