"""What view.py shows of a result, and in which colours, by the rules of the page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import Tensor

from sensorplace.core.added import own_count
from sensorplace.core.axes import domain_axes, varying_axes, vertical
from sensorplace.core.sites import Sites
from sensorplace.core.support.checks import to_numpy
from sensorplace.io.writers.vtk_xml import in_space
from sensorplace.report import terms
from sensorplace.report.backdrop import Backdrop
from sensorplace.report.marks import MOST_CANDIDATES_MARKED, Marks
from sensorplace.report.scales import round_values
from sensorplace.studies.result import Result

# The points along each meridian and parallel, which a projection may bend.
_POINTS_ON_A_LINE = 12


def view_scene(result: Result, sites: Sites, arrays: Mapping[str, Tensor]) -> dict[str, Any]:
    """The script's `SCENE`. Every process calls this, with the design's joined sites and field.vtu's arrays."""
    marks = Marks.of_result(result)
    points = in_space(to_numpy(sites.points))
    field = terms.drawn_fields(sites, marks.rows)[0]
    rows = np.flatnonzero(to_numpy(sites.field_numbers) == (sites.field_names.index(field) if field else 0))
    backdrop = Backdrop.of({name: to_numpy(array) for name, array in arrays.items()}, rows[rows < own_count(sites)])
    scale = backdrop.scale
    candidates = np.setdiff1d(marks.candidates, marks.rows)
    if len(candidates) > min(MOST_CANDIDATES_MARKED, len(sites) / 2):
        candidates = candidates[:0]
    return {
        "array": f"{backdrop.array}_{field}" if len(sites.field_names) > 1 else backdrop.array,
        "title": backdrop.label(terms.field_label(result.model, field)),
        "colours": scale.colours,
        "range": [scale.low, scale.high],
        "log": scale.log,
        "ticks": list(scale.ticks()),
        **_orientation(sites),
        "existing": points[marks.existing].tolist(),
        "candidates": points[candidates].tolist(),
        "names": list(marks.names),
        "graticule": _graticule(sites),
    }


def _orientation(sites: Sites) -> dict[str, Any]:
    axis, sign = vertical(sites)
    extending = set(domain_axes(sites))
    if sites.source is None or sites.source.mesh is None:
        extending &= set(varying_axes(sites.points))
    flat = [other for other in range(3) if other not in extending]
    return {"up": [sign * (other == min(axis, 2)) for other in range(3)], "flat": flat[-1] if flat else None}


def _graticule(sites: Sites) -> dict[str, Any]:
    """For stations on a map, some meridians and parallels as lists of points, by their labels."""
    if not (sites.source and sites.source.crs and {"longitude", "latitude"} <= sites.data.keys()):
        return {}
    longitude = terms.together(to_numpy(sites.data["longitude"]))
    latitude = to_numpy(sites.data["latitude"])
    margin = 0.05 * max(np.ptp(longitude), np.ptp(latitude))
    if not margin > 0:
        return {}
    eastwards = np.linspace(longitude.min() - margin, longitude.max() + margin, _POINTS_ON_A_LINE)
    northwards = np.linspace(latitude.min() - margin, latitude.max() + margin, _POINTS_ON_A_LINE).clip(-90, 90)
    lines = {}
    for east in round_values(eastwards[0], eastwards[-1]):
        lines[terms.longitude(east)] = sites.source.in_metres(np.full_like(northwards, east), northwards)
    for north in round_values(northwards[0], northwards[-1]):
        # The equator is named, since the prime meridian is 0° too.
        label = terms.latitude(north) if north else "equator"
        lines[label] = sites.source.in_metres(eastwards, np.full_like(eastwards, north))
    return {label: in_space(line).round(1).tolist() for label, line in lines.items() if np.isfinite(line).all()}
