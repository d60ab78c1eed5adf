"""NetCDF files and xarray's objects, by the CF conventions: their fields, coordinates, times and masks."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sensorplace.errors import ReadError, warn
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.coordinates import AXES
from sensorplace.io.tables.dates import DAY, parse_dates, since_1970, split_zone
from sensorplace.io.tables.flags import call_invalid
from sensorplace.io.tables.headings import ROLES, hints_at, meant, plain, words
from sensorplace.io.tables.options import PACKED_SUFFIXES, TableOptions, WhichFieldError
from sensorplace.io.tables.packing import opening, read_bytes
from sensorplace.io.tables.table import listed

_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
_UNDECODED = {"_FillValue", "missing_value", "scale_factor", "add_offset"}
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_HEIGHTS = r"z|height\w*|alt|altitude|depth\w*|p?lev|levels?|pressure_?level|isobaric\w*"
_BAD = re.compile(r"bad|fail\w*|invalid|reject\w*|missing\w*|bad_data\w*|erroneous")


@dataclass(frozen=True)
class Layout:
    """The variables that place a field, each by its name.

    Attributes:
        axes: the variable of each coordinate. There is a z only where the field has several heights at one place.
        names: the stations' names.
    """

    time: str | None
    axes: dict[str, str]
    names: str | None


@contextmanager
def opened(source: Any) -> Iterator[xr.Dataset]:
    """A file or an object as a Dataset, with its fill values masked and its packing undone."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name="value" if source.name is None else source.name)
    if isinstance(source, xr.Dataset):
        # It may have been opened with no decoding.
        is_raw = any(_UNDECODED & variable.attrs.keys() for variable in source.variables.values())
        yield xr.decode_cf(source, decode_times=False, decode_timedelta=False) if is_raw else source
        return
    with opening(source):
        file: Any = io.BytesIO(read_bytes(source)) if source.suffix.lower() in PACKED_SUFFIXES else source.open("rb")
        with file:
            engine = _engine(file.read(4), source)
            file.seek(0)
            readable = source if source.suffix.lower() not in PACKED_SUFFIXES else file
            with xr.open_dataset(readable, engine=engine, decode_times=False, decode_timedelta=False) as dataset:
                yield dataset


def from_bytes(raw: bytes, path: Path) -> xr.Dataset:
    """A file that came out of an archive, decoded as by `opened`."""
    with opening(path):
        engine = _engine(raw[:4], path)
        return xr.load_dataset(io.BytesIO(raw), engine=engine, decode_times=False, decode_timedelta=False)


def _engine(start: bytes, path: Path) -> str:
    if start not in _ENGINES:
        raise ReadError(f"{path} is not NetCDF 3 or 4. If it is CDF-5, convert it with nccopy -k nc4.")
    return _ENGINES[start]


def held_fields(dataset: xr.Dataset) -> list[str]:
    """The variables that could be fields: no coordinates, bounds or flags, and changing with time if any does."""
    serving = set()
    for variable in dataset.variables.values():
        for key in "bounds", "climatology", "cell_measures", "ancillary_variables", "grid_mapping":
            serving.update(str(variable.attrs.get(key, "")).split())
    held = []
    for name in dataset.data_vars:
        serving.update(_flags_of(dataset, str(name)))
    for name in dataset.data_vars:
        variable = dataset.variables[name]
        is_index = {"sample_dimension", "instance_dimension", "cf_role", "flag_meanings"} & variable.attrs.keys()
        is_place = _is_time(str(name), variable) or any(
            _is_axis(str(name), variable, axis) for axis in AXES if axis != "z"
        )
        if variable.ndim and variable.dtype.kind in "fiub" and name not in serving and not (is_index or is_place):
            held.append(str(name))
    timed = [name for name in held if _time_of(dataset, dataset[name]) is not None]
    return timed or held


def has_variable_for_each_station(dataset: xr.Dataset, options: TableOptions) -> bool:
    """Whether there are several series in time and nothing to place them, as when a wide DataFrame is converted."""
    held = held_fields(dataset)
    if len(held) < 2 or len(dataset.sizes) > 1:
        return False
    layout = layout_of(dataset, held[0], options)
    return layout.time in dataset.dims and not layout.axes and not layout.names


def chosen_fields(dataset: xr.Dataset, asked: Sequence[str], where: Path) -> dict[str, str]:
    """The variable of each field that was asked for and is there, by its label; or the only field."""
    held = held_fields(dataset)
    if not held:
        raise ReadError(f"{where} has no variable of numbers at places. It has: {listed(list(map(str, dataset)))}.")
    if not asked:
        if len(held) > 1:
            raise WhichFieldError(f"{where} has several fields: {listed(held, 30)}.", held)
        return {held[0]: held[0]}
    # An array with no name takes the one that it is asked for by.
    if held == ["value"] and len(asked) == 1:
        return {asked[0]: "value"}
    names = list(map(str, dataset.data_vars))
    return {field: names[found[0]] for field in asked if (found := meant(field, names))}


def layout_of(dataset: xr.Dataset, field: str, options: TableOptions) -> Layout:
    """Where and when the field's values are."""
    array = dataset[field]
    reach = {*array.dims, *instances(dataset, array)}
    rivals = [str(name) for name in dict.fromkeys([*array.coords, *dataset.variables, *array.dims]) if name != field]
    rivals = [name for name in rivals if reach.issuperset(dataset[name].dims)]

    def given(role: str) -> str | None:
        return next((name for name in options.headings.get(role, ()) if name in rivals), None)

    axes = {}
    for axis in AXES:
        found = given(axis) or next((name for name in rivals if _is_axis(name, dataset[name], axis)), None)
        if found and options.headings.get(axis) != []:
            axes[axis] = found
    if not {"longitude", "latitude"} <= axes.keys():
        axes = {axis: name for axis, name in axes.items() if axis in "xyz"}
    elif any(axes.get(axis) not in dataset.variables for axis in "xy"):
        # Dimensions that are only called x and y count the cells.
        axes = {axis: name for axis, name in axes.items() if axis not in "xy"}
    level_dims = {dim for axis, name in axes.items() if axis != "z" for dim in dataset[name].dims}
    heights = [name for name in rivals if _is_axis(name, dataset[name], "z") or name == given("z")]
    heights = [name for name in heights if dataset[name].ndim == 1 and dataset[name].dims[0] not in level_dims]
    if heights:
        axes["z"] = given("z") or heights[0]
    elif "x" not in axes or axes.get("z") != "z":
        axes.pop("z", None)
    texts = [name for name in rivals if dataset[name].ndim < 2 and _could_name(name, dataset[name])]
    names = given("name") or min(texts, key=lambda name: "cf_role" not in dataset[name].attrs, default=None)
    return Layout(given("time") or _time_of(dataset, array), axes, names)


def instances(dataset: xr.Dataset, array: xr.DataArray) -> dict[str, np.ndarray]:
    """In a ragged array, the dimension of the stations, and the station of each observation."""
    for variable in dataset.variables.values():
        if variable.attrs.get("sample_dimension") in array.dims:
            return {str(variable.dims[0]): np.arange(variable.size).repeat(variable.values.astype(int))}
        if "instance_dimension" in variable.attrs and variable.dims == array.dims:
            return {variable.attrs["instance_dimension"]: variable.values.astype(int)}
    return {}


def at_level(dataset: xr.Dataset, layout: Layout, level: float | None, where: Path, notes: list[str]) -> xr.Dataset:
    """The dataset at the one height that is nearest to `level`, if that is given."""
    if level is None:
        return dataset
    if "z" not in layout.axes:
        raise ReadError(f"{where} has no axis of heights, so leave level= or --level out.")
    heights = dataset[layout.axes["z"]]
    nearest = int(np.abs(heights.values - level).argmin())
    if not np.isclose(heights.values[nearest], level):
        notes.append(warn(f"{where} has no level {level:g}. The nearest, {heights.values[nearest]:g}, is read."))
    return dataset.isel({heights.dims[0]: nearest})


def masked_values(dataset: xr.Dataset, array: xr.DataArray, where: Path, notes: list[str]) -> np.ndarray:
    """A copy of the values, with gaps where they are out of their valid range or flagged as bad."""
    values = np.array(array.values, np.float32 if array.dtype == np.float32 else np.float64)
    attributes = array.attrs
    low, high = attributes.get(
        "valid_range", (attributes.get("valid_min", -np.inf), attributes.get("valid_max", np.inf))
    )
    # A range of whole numbers is that of the packed values.
    if any(np.asarray(end).dtype.kind in "iu" for end in (low, high)):
        scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
        low, high = sorted([(low - 0.5) * scale + offset, (high + 0.5) * scale + offset])
    reasons = {"out of its valid range": (values < low) | (values > high)}
    for name in _flags_of(dataset, str(array.name)):
        is_bad = _is_bad(dataset[name])
        reasons[f"flagged as bad by {name!r}"] = is_bad.broadcast_like(array).transpose(*array.dims).values
    for reason, is_bad in reasons.items():
        if count := np.count_nonzero(is_bad & ~np.isnan(values)):
            values[is_bad] = np.nan
            notes.append(warn(f"In {where}, {count:,} values of {array.name!r} are {reason}, and are gaps."))
    return values


def _flags_of(dataset: xr.Dataset, field: str) -> list[str]:
    """The variables that the field names as ancillary, and flags that are named after it, such as no2_qc."""
    array = dataset[field]
    stated = str(array.attrs.get("ancillary_variables", "")).split()
    others = [str(name) for name in dataset.variables if name != field and field in str(name)]
    named = [name for name in others if _are_words_of_flags(name.replace(field, "", 1))]
    flags = [name for name in dict.fromkeys([*stated, *named]) if name in dataset.variables]
    return [name for name in flags if set(dataset[name].dims) <= set(array.dims)]


def _are_words_of_flags(text: str) -> bool:
    return bool(words(text)) and all(hints_at(word, "flag") for word in words(text))


def _is_bad(flags: xr.DataArray) -> xr.DataArray:
    """Where a flag calls the values bad: by its `flag_meanings`, or else as a table's column of that name would."""
    is_bad = xr.zeros_like(flags, bool)
    if "flag_meanings" not in flags.attrs:
        if not hints_at(str(flags.name), "flag") or flags.dtype.kind not in "fiub":
            return is_bad
        codes = np.unique(flags.values)
        return flags.isin(codes[call_invalid([f"{float(code):g}" for code in codes], str(flags.name))])
    meanings = flags.flag_meanings.lower().split()
    codes = np.atleast_1d(flags.attrs.get("flag_values", flags.attrs.get("flag_masks", [])))
    masks = np.atleast_1d(flags.attrs.get("flag_masks", []))
    for place, (code, meaning) in enumerate(zip(codes, meanings, strict=False)):
        if not _BAD.fullmatch(meaning):
            continue
        if place < len(masks):
            is_bad |= (flags.fillna(0).astype(np.int64) & int(masks[place])) == int(code)
        else:
            is_bad |= flags == code
    return is_bad


def seconds_of(times: xr.DataArray, where: Path, notes: list[str]) -> np.ndarray:
    """Dates as seconds since 1970, and times with no origin as they are."""
    values = np.asarray(times.values)
    if values.dtype.kind == "M":
        return since_1970(values)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "s")
    if values.dtype.kind in "OSU" and not hasattr(values.flat[0], "calendar"):
        import pandas as pd

        texts = np.char.replace(values.astype(str), "_", " ").ravel()
        return since_1970(pd.to_datetime(texts, utc=True).tz_localize(None).to_numpy()).reshape(values.shape)
    if values.dtype.kind == "O":
        return _real_dates(values, where, notes)
    units = str(times.attrs.get("units", ""))
    if units.startswith("day as %Y%m%d"):
        # CDO's absolute times.
        days = Column.of([f"{day:08.0f}" for day in np.floor(values).flat])
        return parse_dates(days, None, lambda _: str(where)).reshape(values.shape) + np.round(DAY * (values % 1))
    if " since " not in units:
        return values.astype(np.float64)
    distinct, places = np.unique(values[~np.isnan(values)], return_inverse=True)
    seconds = np.full(values.shape, np.nan)
    seconds[~np.isnan(values)] = _since(distinct, units, str(times.attrs.get("calendar", "standard")), where, notes)[
        places
    ]
    return seconds


def _since(counts: np.ndarray, units: str, calendar: str, where: Path, notes: list[str]) -> np.ndarray:
    import cftime

    step, _, origin = units.partition(" since ")
    calendar = calendar.lower()
    # cftime passes over a zone's name, and over an hour that has no minutes.
    origin, offset = split_zone(re.sub(r"(?<=-\d\d[T ]\d\d)$", ":00", origin.strip()))
    units = f"{step} since {origin}"
    try:
        if step.strip().lower().startswith(("month", "year")) and calendar != "360_day":
            start = cftime.num2date(0, f"days since {origin}", calendar)
            months = np.floor(counts * (12 if step.strip().lower().startswith("year") else 1) + 1e-6).astype(int)
            first = np.datetime64(f"{start.year:04}-{start.month:02}", "M")
            return since_1970(first + months.astype("timedelta64[M]")) + DAY * (start.day - 1)
        if step.strip() == "nanoseconds":
            counts = counts / 1e3
            units = f"microseconds since {origin}"
        return _real_dates(cftime.num2date(counts, units, calendar), where, notes) - (offset or 0)
    except (ValueError, OverflowError) as error:
        raise ReadError(f"{where} has times in {units!r}, which cannot be read: {error}") from error


def _real_dates(dates: np.ndarray, where: Path, notes: list[str]) -> np.ndarray:
    """The seconds of cftime's dates. A model's year of 360 or 366 days is stretched to fit the real one."""
    calendar = dates.flat[0].calendar
    length = {"360_day": 360, "all_leap": 366}.get(calendar)
    if calendar not in _REAL_CALENDARS:
        how = "spread evenly over the real years" if length else "taken as the real dates of the same name"
        notes.append(f"The days of the {calendar} calendar in {where} are {how}.")
    parts = np.array([(d.year, d.month, d.day, d.hour, d.minute, d.second, d.microsecond) for d in dates.flat])
    years, months, days = parts.T[:3]
    of_day = parts[:, 3:] @ [3600, 60, 1, 1e-6]
    if not length:
        firsts = (12 * (years - 1970) + months - 1).astype("datetime64[M]")
        return (since_1970(firsts) + DAY * (days - 1) + np.round(of_day, 3)).reshape(dates.shape)
    starts, ends = (since_1970((years + later - 1970).astype("datetime64[Y]")) for later in (0, 1))
    shares = (np.array([date.dayofyr - 1 for date in dates.flat]) + of_day / DAY) / length
    return np.round(starts + shares * (ends - starts)).reshape(dates.shape)


def _time_of(dataset: xr.Dataset, array: xr.DataArray) -> str | None:
    names = [
        str(name) for name in dict.fromkeys([*array.dims, *array.coords, *dataset.variables]) if name != array.name
    ]
    times = [name for name in names if _is_time(name, dataset[name]) and set(dataset[name].dims) <= set(array.dims)]
    # A forecast has the one time at which it was made, beside those that it is for.
    return max(times, key=lambda name: (dataset[name].size, name in dataset.variables, "valid" in name), default=None)


def _is_time(name: str, variable: Any) -> bool:
    if variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", "")):
        return True
    # A t of several dimensions is a temperature.
    is_named = plain(name) in ROLES["time"] + ROLES["date"] or (name in ("t", "year") and variable.dims == (name,))
    return is_named or variable.attrs.get("axis") == "T"


def _is_axis(name: str, variable: Any, axis: str) -> bool:
    attributes = variable.attrs
    standard = str(attributes.get("standard_name", ""))
    units = str(attributes.get("units", "")).lower()
    if variable.dtype.kind not in "fiu" or standard.startswith("grid_"):
        return False
    if axis in ("longitude", "latitude"):
        towards = "e(ast)?" if axis == "longitude" else "n(orth)?"
        is_named = plain(name) in ROLES[axis] or (name in getattr(variable, "coords", ()) and hints_at(name, axis))
        return standard == axis or bool(re.fullmatch(rf"degrees?[_ ]?{towards}", units)) or is_named
    if axis == "z":
        return attributes.get("axis") == "Z" or "positive" in attributes or bool(re.fullmatch(_HEIGHTS, name.lower()))
    is_named = attributes.get("axis") == axis.upper() or plain(name) in ROLES[axis]
    is_degrees = units.startswith("degree") or plain(name) in ROLES["longitude"] + ROLES["latitude"]
    return (is_named or standard == f"projection_{axis}_coordinate") and not is_degrees


def _could_name(name: str, variable: xr.DataArray) -> bool:
    if variable.attrs.get("cf_role") in ("timeseries_id", "profile_id"):
        return True
    if variable.dtype.kind in "OSU":
        return hints_at(name, "name") or hints_at(name, "code")
    return plain(name) in ROLES["name"] and name in variable.coords
