"""The fields of a long table: a column for each, or a column of values beside one that names them."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from sensorplace.errors import ReadError
from sensorplace.io.tables.headings import meant
from sensorplace.io.tables.marks import remove_marks
from sensorplace.io.tables.options import WhichFieldError
from sensorplace.io.tables.quality import Measured, Quality
from sensorplace.io.tables.table import Table, listed
from sensorplace.io.tables.units import split_unit

Component = int | str | None

# ParaView's U:0, OpenFOAM's U_x, STAR-CCM+'s Velocity[i] (m/s) and Fluent's x-velocity.
_COMPONENT = re.compile(r"(?P<a>.+)[:_]([\dxyzXYZ]|[xyz]{2})|(?P<b>.+?) ?\[([ijk])\]|([xyz])-(?P<c>.+)")
# The USGS starts a heading with the number of the station's own series, and then gives the parameter's code.
_SERIES_NUMBER = re.compile(r"^\d+_(?=\d{5}(?:_\d{5})?$)")
_MOST_PARAMETERS = 1000
_TENSORS = ("xx", "yy", "zz", "xy", "yz", "xz"), ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz")


class NoSuchFieldError(ReadError):
    """A table lacks a field that was asked for. Another table of the same record may have it."""


class Fields:
    """The fields that a long table holds, in the columns that are not `taken`.

    Args:
        asked: the fields that will be read.
        values: a column of values, where the layout says which that is.

    Attributes:
        used: the columns that the fields read so far came from.
        parameter: the column that names each row's field, if there is one.
    """

    def __init__(
        self, table: Table, taken: Collection[int | None], asked: Sequence[str], values: int | None = None
    ) -> None:
        self.table = table
        self._values = values
        self.asked = asked
        named = [column for field in asked for column in meant(field, table.header)]
        self.quality = Quality(table, [*taken, *named], readings=named)
        set_aside = table.spoken_for.difference(table.given("value") or (), table.given("field") or ())
        self.free = table.others([*taken, *self.quality.columns, *set_aside])
        self.numeric = [column for column in self.free if table.is_numeric(column)]
        self.parameter = self._parameter_column(is_timed="time" in table.chosen)
        self.used: list[int] = []
        if self.parameter is not None:
            self.used.append(self.parameter)
            table.choose("field", self.parameter)

    def only(self) -> str:
        """The name of the one field that there is."""
        if self.parameter is not None:
            names = self._parameters() or ["value"]
        else:
            vectors = self._vectors()
            headed = [self.table.header[column] for column in self.table.roles("value") if column in self.numeric]
            names = headed[:1] or [name for name, own in vectors.items() if own[0] in self.numeric] or list(vectors)
        if len(names) > 1:
            raise WhichFieldError(f"{self.table.path} has several fields: {listed(names, 30)}.", names)
        if not names:
            raise self.table.lacks("column of values")
        return names[0]

    def read(self, field: str, component: Component) -> dict[str, Measured]:
        """A field's values under its label. A vector may give several."""
        # Beside a vector, a scalar has no component to give.
        if self._width(field) == 1 and any(self._width(other) > 1 for other in self.asked):
            component = None
        if self.parameter is not None:
            measured = self._of_parameter(field)
            if component is not None:
                components({field: measured.values[:, None]}, component, self.table.path)
            return {field: measured}
        return self._of_columns(field, self._columns_of(field), component)

    def rows_of(self, field: str) -> np.ndarray | None:
        """The rows whose parameter is the field. None for all of them."""
        assert self.parameter is not None
        names = self._parameters()
        name = names[find(field, names, self.table, "field")]
        codes, labels = self.table.columns[self.parameter].distinct
        has_namesake = sum(other.casefold() == name.casefold() for other in names) > 1
        is_own = np.array([label == name if has_namesake else label.casefold() == name.casefold() for label in labels])
        return None if is_own.all() else np.flatnonzero(is_own[codes])

    def _columns_of(self, field: str) -> list[int]:
        table = self.table
        exact = [column for column in self.free if table.header[column] == field]
        if exact:
            table.require_one(exact[0])
            return exact[:1]
        choices = self._vectors()
        if not meant(field, list(choices)):
            choices = {table.header[column]: [column] for column in self.free} | choices
        return list(choices.values())[find(field, list(choices), table, "field")]

    def _width(self, field: str) -> int:
        """How many components the field has. 0 if the table lacks it."""
        vectors = self._vectors()
        return max((len(list(vectors.values())[place]) for place in meant(field, list(vectors))), default=0)

    def _of_columns(self, field: str, own: list[int], component: Component) -> dict[str, Measured]:
        table = self.table
        self.used += own
        table.choose("value", *own)
        is_numbered_tensor = len(own) == len(_TENSORS[0]) and table.header[own[0]].endswith("_0")
        if is_numbered_tensor and re.fullmatch("all|[xyz]{2}", str(component).lower()):
            table.warn(
                f"numbers the components of {field!r}, which are taken as {' '.join(_TENSORS[0])}, as in ParaView. "
                "OpenFOAM's are xx xy xz yy yz zz: for those, ask for a column by its heading."
            )
        parts = [self.quality.read(column, None, field) for column in own]
        if len(parts) > 1 and table.options.finds_marks:
            remove_marks([part.values for part in parts], table.path, table.notes)
        values = components({field: np.stack([part.values for part in parts], 1)}, component, table.path)
        if "vtkValidPointMask" in table.header:
            # ParaView writes zeros where it sampled outside the mesh.
            outside = table.numbers(table.header.index("vtkValidPointMask")) == 0
            values = {label: np.where(outside, np.nan, column) for label, column in values.items()}
        return {label: Measured(own[0], column, None, parts[0].unit) for label, column in values.items()}

    def _parameter_column(self, is_timed: bool) -> int | None:
        table = self.table
        given = table.given("field")
        if given is not None:
            return table.joined(given, " ") if given else None
        texts = [i for i in self.free if i not in self.numeric and table.columns[i].sample]
        hinted = [i for i in table.hinted("field") if i in self.free]
        # A parameter's code is a number, but so is that of a farmer's field.
        codes = [i for i in hinted if table.columns[i].is_whole and is_timed and self._value_columns(i)]
        headed = [i for i in table.roles("field") if i in texts]
        unfound = [field for field in self.asked if not meant(field, table.header)]
        for column in dict.fromkeys([*headed, *hinted, *texts] if unfound else []):
            could_be = (column in texts or column in codes) and table.columns[column].count <= _MOST_PARAMETERS
            if could_be and any(meant(field, table.labels(column).tolist()) for field in unfound):
                return column
        likely = [*headed, *(i for i in hinted if i in texts and self._value_columns(i)), *codes]
        return likely[0] if likely else None

    def _value_columns(self, parameter: int) -> list[int]:
        """The columns that may hold the values beside a column of parameters, likeliest first."""
        if self._values is not None:
            return [self._values]
        table = self.table
        numeric = [i for i in self.numeric if i != parameter]
        headed = [i for i in table.roles("value") if i in numeric or i in table.spoken_for] or table.roles("value")
        hinted = [i for i in table.hinted("value") if i in numeric]
        plain = [i for i in numeric if i not in table.hinted("code") and i not in table.hinted("field")]
        return headed or hinted or (plain if len(plain) == 1 else [])

    def _parameters(self) -> list[str]:
        assert self.parameter is not None
        labels = [label for label in self.table.labels(self.parameter) if label]
        # One parameter may be typed in several letter cases, unless the fields asked for differ in just that.
        if len({field.casefold() for field in self.asked}) < len(self.asked):
            return labels
        return list({label.casefold(): label for label in reversed(labels)}.values())[::-1]

    def _of_parameter(self, field: str) -> Measured:
        table = self.table
        assert self.parameter is not None
        names = self._parameters()
        columns = self._value_columns(self.parameter)
        rows = None
        name = names[0] if names else field
        as_column = [] if meant(field, names) else [i for i in meant(field, table.header) if i in self.free]
        if as_column:
            columns = as_column
            if len(names) > 1:
                message = f"{table.path} has several fields: {listed(names, 30)}."
                raise WhichFieldError(f"{message} To read {field!r} for one, give it as --column value=.", names)
        elif names:
            name = names[find(field, names, table, "field")]
            rows = self.rows_of(field)
        if not columns:
            beside = table.header[self.parameter]
            raise table.lacks(f"column of values to go with {beside!r}. Name it with --column value=HEADING")
        self.used.append(columns[0])
        table.choose("value", columns[0])
        unit = split_unit(name)[1] or split_unit(table.header[columns[0]])[1]
        return self.quality.read(columns[0], rows, field, unit)

    def _vectors(self) -> dict[str, list[int]]:
        """The columns under each name. A vector has one for each component, in order."""
        header = self.table.header
        parts: dict[tuple[str, int], dict[str, int]] = {}
        for column in self.free:
            if found := _COMPONENT.fullmatch(split_unit(header[column])[0]):
                name = found["a"] or found["b"] or found["c"]
                axis = (found[2] or found[4] or found[5]).lower()
                # A derivative u_xx may stand beside the vector of u_x and u_y.
                parts.setdefault((name, len(axis)), {})[axis] = column
        vectors = {}
        for (name, _), own in parts.items():
            if axes := _in_order(own):
                vectors[min(own.values())] = name, [own[axis] for axis in axes]
        within = {column for _, own in vectors.values() for column in own}
        found_columns: dict[str, list[int]] = {}
        for column in self.free:
            if column in vectors:
                found_columns.setdefault(*vectors[column])
            elif column not in within:
                name = _SERIES_NUMBER.sub("", header[column])
                found_columns.setdefault(header[column] if name in found_columns else name, [column])
        return found_columns


def _in_order(labels: Collection[str]) -> Sequence[str]:
    """The components of a vector or a tensor, in the order that a mesh has them. Other labels give none."""
    for tensor in _TENSORS:
        if set(tensor) == set(labels):
            return tensor
    axes = sorted(labels)
    is_vector = any(list(order[: len(axes)]) == axes for order in ("012345678", "xyz", "ijk"))
    return axes if is_vector and len(axes) > 1 else ()


def long_values(
    table: Table, taken: Collection[int | None], fields: Sequence[str], component: Component
) -> tuple[dict[str, np.ndarray], list[int]]:
    """Each field's (rows,) values, and the columns that they came from. With no `fields`, the only one there is."""
    held = Fields(table, taken, fields)
    values = {}
    for field in fields or [held.only()]:
        for label, measured in held.read(field, component).items():
            values[label] = np.full(len(table), np.nan)
            values[label][slice(None) if measured.rows is None else measured.rows] = measured.values
    return values, held.used


def components(arrays: dict[str, np.ndarray], component: Component, where: object) -> dict[str, np.ndarray]:
    """Each (m, c) array as (m,): itself, its magnitude, or the component asked for, named as for a mesh."""
    widths = {name: array.shape[1] for name, array in arrays.items()}
    if component is None and max(widths.values()) == 1:
        return {name: array[:, 0] for name, array in arrays.items()}
    from sensorplace.io.meshes.fields import columns

    return {column.label: column.of(arrays[column.name]) for column in columns(widths, component, str(where))}


def find(wanted: str, names: Sequence[str], table: Table, what: str) -> int:
    """The place of a heading or a parameter: as typed, or else in any letter case and without its unit."""
    if not (found := meant(wanted, names)):
        raise NoSuchFieldError(f"{table.path} has no {what} {wanted!r}. It has: {listed(names, 30)}.")
    if len(found) > 1:
        could = listed([names[place] for place in found])
        raise ReadError(f"{table.path} has several columns that {wanted!r} could mean: {could}. Give one in full.")
    return found[0]
