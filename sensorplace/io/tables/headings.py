"""What a column's heading says that it holds."""

import re
from collections.abc import Sequence

# For each role, the headings that mean it, likeliest first, as `plain` gives them.
ROLES = {
    "x": ("x", "points0", "pointsx", "easting", "xcoord", "xcoordinate", "coordx", "coordinatex", "utmx", "xm", "xkm"),
    "y": ("y", "points1", "pointsy", "northing", "ycoord", "ycoordinate", "coordy", "coordinatey", "utmy", "ym", "ykm"),
    "z": ("z", "points2", "pointsz", "zcoord", "zcoordinate", "coordz", "coordinatez", "zm", "zkm"),
    "longitude": ("longitude", "lon", "long", "lng", "longitudedeg", "londeg", "sitelongitude", "decimallongitude"),
    "latitude": ("latitude", "lat", "latitudedeg", "latdeg", "sitelatitude", "decimallatitude"),
    "name": (
        *("site", "station", "siteid", "stationid", "sitecode", "stationcode", "name", "sitename", "stationname"),
        *("sensor", "sensorid", "code", "id", "location", "locationid", "probe", "label"),
    ),
    "date": ("datetime", "timestamp", "date", "datetimeutc", "dateutc", "datelocal", "dategmt", "datum", "fecha"),
    "time": ("time", "times", "timeutc", "timelocal", "timegmt", "timevalue", "timestep", "step"),
    **{part: (part,) for part in ("year", "month", "day", "hour", "minute")},
    "field": ("field", "parameter", "variable", "pollutant", "species", "parametername", "component", "quantity"),
    "value": ("value", "reading", "measurement", "concentration", "result", "samplemeasurement", "arithmeticmean"),
    "weight": ("weight", "weights"),
}
KNOWN = frozenset(word for words in ROLES.values() for word in words)

# What exporters add of their own accord.
INCIDENTAL = re.compile(r"vtk.*|unnamed\d*|index|pointid|cellid|celltype|arclength|pointsmagnitude|")


def plain(heading: str) -> str:
    """The heading in lower case, without its unit in brackets, its spaces and its punctuation."""
    return re.sub(r"[\W_]", "", re.sub(r"(?<=.)[(\[].*[)\]]$", "", heading)).casefold()


def meant(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that fit best: as typed, or else in any letter case, or else as `plain` gives them."""
    fits = ([i for i, name in enumerate(names) if same(name) == same(wanted)] for same in (str, str.casefold, plain))
    return next(filter(None, fits), [])
