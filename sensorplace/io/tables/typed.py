"""Tables whose columns have types: pandas' DataFrames, Parquet files and GeoJSON points."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sensorplace.errors import ReadError
from sensorplace.io.tables.column import Column
from sensorplace.io.tables.packing import opening, read_bytes, require_memory
from sensorplace.io.tables.partitions import keys_of, partitions
from sensorplace.io.tables.sheet import Sheet

# Each cell takes about as much memory as so many bytes of text do on their way to a number.
_BYTES_FOR_EACH_CELL = 2


def frame_sheet(frame: Any) -> Sheet:
    """A DataFrame or a Series. Its index is a column too, unless it only counts the rows."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    sheet = Sheet(header=[], columns=[])
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name is None and index.equals(pd.RangeIndex(len(frame))):
            continue
        column = _column(index.to_series())
        if name is not None:
            sheet.header.append(str(name))
        elif pd.api.types.is_integer_dtype(index):
            # These may be the stations' codes, or only the numbers that the rows had before they were filtered.
            sheet.header.append("unnamed")
        else:
            sheet.header.append("" if column.is_text else "time")
        sheet.columns.append(column)
    for place, label in enumerate(frame.columns):
        *above, heading = [_heading(part) for part in label if part != ""] if isinstance(label, tuple) else [label]
        values = frame.iloc[:, place]
        if str(values.dtype) == "geometry":
            _add_points(sheet, values)
            continue
        if unit := _unit(frame, [*above, _heading(heading)]):
            sheet.units[len(sheet.header)] = unit
        if above:
            sheet.above[len(sheet.header)] = " ".join(above)
        sheet.header.append(_heading(heading))
        sheet.columns.append(_column(values))
    return sheet


def parquet_sheet(raw: bytes, path: Path) -> Sheet:
    """A Parquet file, with any index that pandas stored in it."""
    with opening(path):
        return frame_sheet(_parquet_table(raw, path).to_pandas())


def partitioned_sheet(folder: Path) -> Sheet:
    """A folder of Parquet files as one table. The keys in its folders' names are columns of text, so 007 stays."""
    paths = partitions(folder)
    parts = []
    cells = 0
    for path in paths:
        with opening(path):
            parts.append(_parquet_table(read_bytes(path), path))
        cells += parts[-1].num_rows * parts[-1].num_columns
        require_memory(_BYTES_FOR_EACH_CELL * cells, folder)
    try:
        whole = pa.concat_tables(parts, promote_options="permissive")
    except pa.ArrowException as error:
        raise ReadError(f"The files in {folder} differ in a column's type. Save them alike. {error}") from error
    with opening(folder):
        sheet = frame_sheet(whole.to_pandas())
    keys = [keys_of(path, folder) for path in paths]
    owners = np.arange(len(parts)).repeat([part.num_rows for part in parts])
    for heading in dict.fromkeys(heading for own in keys for heading in own):
        if heading not in sheet.header:
            sheet.header.append(heading)
            sheet.columns.append(Column.of([own.get(heading, "") for own in keys]).take(owners))
    return sheet


def _parquet_table(raw: bytes, path: Path) -> pa.Table:
    """The columns that hold plain cells."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(raw))
    require_memory(_BYTES_FOR_EACH_CELL * file.metadata.num_rows * file.metadata.num_columns, path)
    table = file.read()
    flat = [column.name for column in table.schema if not _is_opaque(column.type)]
    for i, column in enumerate(table.schema):
        if pa.types.is_decimal(column.type):
            table = table.set_column(i, column.name, table[i].cast(pa.string()))
    return table.select(flat) if len(flat) < table.num_columns else table


def geojson_sheet(text: str, path: Path) -> Sheet:
    """A collection of points, with their properties."""
    try:
        collection = json.loads(text)
        features = collection["features"]
        shapes = [feature["geometry"] or {"type": "nothing"} for feature in features]
        for number, shape in enumerate(shapes, 1):
            if shape["type"] != "Point":
                raise ReadError(f"{path}: feature {number} is a {shape['type']}, but sites must be points.")
        points = np.array([shape["coordinates"][:2] for shape in shapes], np.float64).reshape(-1, 2)
        rows = [{"id": feature.get("id"), **(feature.get("properties") or {})} for feature in features]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ReadError(f"{path} is not a GeoJSON collection of features: {error}") from error
    # The standard has only degrees, but a GIS still writes a map's metres, and names the map.
    crs = json.dumps(collection.get("crs") or "CRS84")
    in_degrees = any(code in crs for code in ("CRS84", "4326", "4269", "4258"))
    axes = ["longitude", "latitude"] if in_degrees else ["x", "y"]
    sheet = Sheet(header=axes, columns=[Column(pa.array(axis)) for axis in points.T])
    for key in dict.fromkeys(key for row in rows for key in row):
        cells = ["" if row.get(key) is None else str(row[key]) for row in rows]
        if any(cells) and key.casefold() not in axes:
            sheet.header.append(key)
            sheet.columns.append(Column.of(cells))
    sheet.separator = ","
    return sheet


def _unit(frame: Any, labels: list[str]) -> str:
    """The unit of the column with these labels, where `to_pandas` left each field's in the frame's `attrs`."""
    units = frame.attrs.get("units")
    if not isinstance(units, dict):
        return ""
    if len(units) == 1 and frame.columns.name in ("station", "site"):
        labels = list(units)
    return next((str(units[label]) for label in labels if label in units), "")


def _column(values: Any) -> Column:
    import pandas as pd

    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if pd.api.types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    try:
        column = Column(pa.array(values, from_pandas=True))
    except (pa.ArrowException, TypeError):
        # Numbers and words in one column, or objects of some other kind.
        return Column.of([str(cell).strip() for cell in values.astype(object).where(values.notna(), "")])
    return Column(pc.utf8_trim_whitespace(column.cells)) if column.is_text else column


def _heading(label: object) -> str:
    if isinstance(label, float) and label.is_integer():
        return str(int(label))
    return str(label).strip()


def _add_points(sheet: Sheet, points: Any) -> None:
    """The geometry of a GeoDataFrame."""
    in_degrees = points.crs is not None and points.crs.is_geographic
    for axis, values in zip(("longitude", "latitude") if in_degrees else "xy", (points.x, points.y), strict=True):
        if axis not in sheet.header:
            sheet.header.append(axis)
            sheet.columns.append(_column(values))


def _is_opaque(kind: pa.DataType) -> bool:
    return pa.types.is_nested(kind) or pa.types.is_binary(kind) or pa.types.is_large_binary(kind)
