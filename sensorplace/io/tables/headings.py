"""What a column's heading says that it holds. Headings are hints: the column's cells have to bear them out."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

# For each role, the whole headings that mean it, likeliest first, as `plain` gives them.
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
KNOWN = frozenset(word for headings in ROLES.values() for word in headings)

# For each role, a pattern for one word of a longer heading, such as the "lat" of dec_lat_va.
_HINTS = {
    "longitude": r"\w*lon|\w*long|lon\w{1,3}|lng|\w*longitud\w*|\w*lae?nge\w*",
    "latitude": r"\w*lat|lat\w{1,2}|\w*latitud\w*|\w*breite\w*",
    "name": r"sites?|\w*station\w*|stn|sensors?|locations?|monitor|gauge|gage|estacion|name|point",
    "code": r"id|code|num|number|no|nr|index",
    "time": r"\w*(?:date|time|datum|zeit)\w*|fecha|hora|heure|utc|gmt|epoch|unix|elapsed|y{4}m\w*|hhmm\w*",
    "field": r"param\w*|pollu\w*|variable|species|element|analyte|determinand|characteristic|compound",
    "value": r"values?|val|result|conc\w*|\w*wert|valor|valeur|mean",
    "flag": r"\w*flags?|(?:is)?(?:in)?valid\w*|gu?e?ltig\w*|qc|qa|qaqc|qn|quali\w*|status|cd|verification|ratified"
    r"|remarks?|attributes|missing|bad|rejected|exclude\w*|ok|good|usable",
    "zone": r"tz|timezone|zone|offset",
}

# What exporters add of their own accord.
INCIDENTAL = re.compile(r"vtk.*|unnamed\d*|index|pointid|cellid|celltype|arclength|pointsmagnitude|(node|cell)number|")


@lru_cache(maxsize=2**14)
def plain(heading: str) -> str:
    """The heading in lower case, without its unit in brackets, its spaces and its punctuation."""
    without_unit = re.sub(r"(?<=.)[(\[].*[)\]]$", "", heading)
    return re.sub(r"[\W_]", "", without_unit).casefold()


@lru_cache(maxsize=2**14)
def words(heading: str) -> tuple[str, ...]:
    """The heading's words, in lower case and without accents: ReadingDateTime has three."""
    letters = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", letters))


def has_word(heading: str, pattern: str) -> bool:
    """Whether one of the heading's words is all that the pattern matches."""
    return any(re.fullmatch(pattern, word) for word in words(heading))


def hints_at(heading: str, role: str) -> bool:
    """Whether one of the heading's words suggests the role."""
    return has_word(heading, _HINTS[role])


def meant(wanted: str, names: Sequence[str]) -> list[int]:
    """The places of the names that fit best: as typed, or else in any letter case, or else as `plain` gives them."""
    for same in str, str.casefold, plain:
        if found := [i for i, name in enumerate(names) if same(name) == same(wanted)]:
            return found
    return []
