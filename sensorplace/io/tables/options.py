"""Which sources are tables, and the options that settle what a table leaves in doubt."""

import codecs
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

from sensorplace.errors import ReadError, SensorPlaceError
from sensorplace.io.tables.numbers import to_number

Columns = Mapping[str, str | Sequence[str] | None] | Sequence[str]
Marks = float | str | Sequence[float | str]
Period = str | float | timedelta

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".rdb", ".psv", ".xy")
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
ARRAY_SUFFIXES = (".npy", ".npz")
PARQUET_SUFFIXES = (".parquet", ".pq")
NETCDF_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf")
GEOJSON_SUFFIXES = (".geojson",)
PACKED_SUFFIXES = (".gz", ".bz2", ".xz")
TABLE_SUFFIXES = (
    *TEXT_SUFFIXES,
    *WORKBOOK_SUFFIXES,
    *ARRAY_SUFFIXES,
    *PARQUET_SUFFIXES,
    *NETCDF_SUFFIXES,
    *GEOJSON_SUFFIXES,
    ".zip",
)

# The roles that `columns=` can set, by the user's word for each, and the key that each has in `headings.ROLES`.
ROLE_KEYS = {
    **{role: role for role in ("time", "year", "month", "day", "hour", "minute", "zone")},
    "station": "name",
    **{role: role for role in ("field", "value", "unit", "flag", "replicate")},
    **{role: role for role in ("x", "y", "z", "longitude", "latitude", "weight")},
}
_ROLE_SYNONYMS = {"date": "time", "site": "station", "name": "station", "parameter": "field", "units": "unit"}
_ROLE_SYNONYMS |= {"lon": "longitude", "lat": "latitude"}

_SOLVER_TABLE = re.compile(rb"#\s*Probe\s+\d+\s+\(|#\s*x[ \t]+-?\d|\s*(?:node|cell)number[, ]|% Model:")
# Tecplot's keywords, Fluent's sections, and the starts of other formats that go by the name .dat.
_MESH_TEXT = re.compile(rb"(?im)^\s*(?:(?:title|variables)\s*=|zone[ ,]+\w+\s*=|zone\s*$)|\A\s*(?:\(\d|<|# vtk|[!$])")
# So many bytes reach past an agency's remarks, and so many lines of prose or of a log are seldom of one width.
_PAST_PREAMBLE = 2**15
_ROWS_SEEN = 50


def is_table(path: Path) -> bool:
    """Whether the file is read as a table or an array: by its extension, or by its start if that does not tell."""
    suffix = suffix_of(path)
    if suffix in TABLE_SUFFIXES:
        return True
    # In cut.vol.gz the inner extension names a format. In readings.gz and readings.2024.gz nothing does.
    if path.suffix.lower() in PACKED_SUFFIXES and not suffix[1:2].isalpha() and _has_rows(path):
        return True
    # Any other ending may be part of a name, as in Fluent's cut-0.25 or OpenFOAM's alpha.water.
    if not (start := _start_of(path)):
        return False
    if suffix in (".dat", ".raw"):
        is_text = b"\0" not in start or start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return is_text and not _MESH_TEXT.search(start)
    if suffix == ".json":
        return b'"FeatureCollection"' in start
    return bool(_SOLVER_TABLE.match(start))


def is_in_memory(source: Any) -> bool:
    """Whether this is one of pandas' or xarray's objects. Neither library is imported to find out."""
    return bool(_classes(source) & {"pandas.DataFrame", "pandas.Series", "xarray.DataArray", "xarray.Dataset"})


def is_dataset(source: Any) -> bool:
    """Whether this is a NetCDF file, or one of xarray's objects."""
    if isinstance(source, Path):
        return suffix_of(source) in NETCDF_SUFFIXES
    return bool(_classes(source) & {"xarray.DataArray", "xarray.Dataset"})


def name_of(source: Any) -> Path:
    """A path as it is. For an object in memory, what messages call it."""
    return source if isinstance(source, Path) else Path(f"The {type(source).__name__}")


def suffix_of(path: Path) -> str:
    """The extension in lower case, under any compression: ".csv" for readings.csv.gz."""
    if path.suffix.lower() in PACKED_SUFFIXES:
        return Path(path.stem).suffix.lower()
    return path.suffix.lower()


def _classes(thing: Any) -> set[str]:
    return {f"{kind.__module__.partition('.')[0]}.{kind.__name__}" for kind in type(thing).__mro__}


def _has_rows(path: Path) -> bool:
    """Whether the file's start is text that ends in lines with equally many cells, and is no mesh's."""
    start = _start_of(path, _PAST_PREAMBLE)
    if b"\0" in start or b"FoamFile" in start or _MESH_TEXT.search(start):
        return False
    lines = [re.sub(rb'"[^"]*"', b"0", line) for line in start.splitlines() if line.strip()]
    if len(start) == _PAST_PREAMBLE and len(lines) > 1:
        # The last line is cut short.
        lines.pop()
    for separator in b",", b";", b"\t", b"|", None:
        widths = [len(line.split(separator)) for line in lines[-_ROWS_SEEN:]]
        usual = max(widths, key=widths.count, default=0)
        # A title, a header or a footer may have another width.
        if usual > 1 and 2 * widths.count(usual) > len(widths):
            return True
    return False


def _start_of(path: Path, size: int = 4096) -> bytes:
    from sensorplace.io.tables.packing import DAMAGE, open_unpacked

    if not path.is_file():
        return b""
    try:
        with open_unpacked(path) as file:
            return file.read(size)
    except (OSError, *DAMAGE):
        return b""


@dataclass(frozen=True, kw_only=True)
class TableOptions:
    """How to read a table. Whatever is None is worked out from the file. `read` describes each option."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    columns: Columns | None = None
    missing: Marks | None = None
    resample: Period | None = None
    level: float | None = None

    def __post_init__(self) -> None:
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, TypeError) as error:
            raise SensorPlaceError(f"{self.encoding!r} is not an encoding. Try 'utf-8' or 'cp1252'.") from error
        if self.separator not in (None, "tab", "\\t", "space") and len(str(self.separator).strip('"\r\n')) != 1:
            raise SensorPlaceError(f"The separator must be one character, 'tab' or 'space', not {self.separator!r}.")
        if self.decimal not in (None, ".", ","):
            raise SensorPlaceError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")

    @cached_property
    def headings(self) -> dict[str, list[str]]:
        """The headings that the user gave for each role's key. A role that they said no column has is empty."""
        headings: dict[str, list[str]] = {}
        for role, given in _pairs(self.columns):
            word = str(role).strip().lower()
            key = ROLE_KEYS.get(_ROLE_SYNONYMS.get(word, word))
            if key is None:
                raise SensorPlaceError(f"{role!r} is not the role of a column. The roles are {', '.join(ROLE_KEYS)}.")
            named = [str(heading) for heading in _as_list(given) if heading != ""]
            headings.setdefault(key, []).extend(named)
        return headings

    @cached_property
    def marks(self) -> list[str]:
        """The cells that the user said are gaps, in lower case."""
        return [str(mark).strip().casefold() for mark in _as_list(self.missing) if "=" not in str(mark)]

    @cached_property
    def numeric_marks(self) -> list[float]:
        """Those of the `marks` that are numbers."""
        numbers = (to_number(mark.replace(",", "."), ".") for mark in self.marks)
        return [number for number in numbers if number is not None]

    @cached_property
    def rejected(self) -> list[tuple[str, str]]:
        """(heading, cell) for the rows whose readings the user said are gaps."""
        parts = (str(mark).partition("=") for mark in _as_list(self.missing))
        return [(heading.strip(), cell.strip()) for heading, equals, cell in parts if equals]

    @property
    def finds_marks(self) -> bool:
        """Whether the usual marks for no data are looked for. Giving one's own, or none, turns that off."""
        return self.missing is None or (bool(self.rejected) and not self.marks)


DETECT = TableOptions()


class WhichFieldError(ReadError):
    """A table has several fields, and none of them was named. `names` lists them."""

    def __init__(self, message: str, names: Iterable[str] = ()) -> None:
        super().__init__(f"{message} Choose with field= or --field.")
        self.names = list(names)


def _pairs(columns: Any) -> list[tuple[Any, Any]]:
    if isinstance(columns, Mapping):
        return list(columns.items())
    pairs = []
    for text in _as_list(columns):
        role, equals, heading = str(text).partition("=")
        if not equals:
            raise SensorPlaceError(f"Give a column's role as ROLE=HEADING, such as time=Date, not as {text!r}.")
        pairs.append((role, heading))
    return pairs


def _as_list(given: Any) -> list[Any]:
    if given is None or given is False:
        return []
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    return list(given)
