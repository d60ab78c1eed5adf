"""The places where a gauge could go."""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from sensorplace.core.support.checks import ArrayLike, as_device, as_finite, as_indices, as_tensor, per_site
from sensorplace.core.support.shard import Shard
from sensorplace.errors import SensorPlaceError


class Sites:
    """One row for each place where one gauge could go.

    Each argument is kept as the attribute of its name.

    Args:
        points: (n, d) coordinates, kept as float64.
        weights: (n,) the length, area or volume that each row stands for. Ones by default.
        fields: n labels, where there are several fields. Rows with equal points are one station.
        names: a station's name for each row.
        data: named (n,) arrays, such as covariates.
        ids: (n,) each row's point or cell number in the source mesh. By default, its own number.
    """

    def __init__(
        self,
        points: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        fields: Sequence[str] | None = None,
        names: Sequence[str] | None = None,
        data: Mapping[str, ArrayLike] | None = None,
        ids: ArrayLike | None = None,
    ) -> None:
        points = as_finite(points, "points")
        self.points: Tensor = points[:, None] if points.ndim == 1 else points
        if self.points.ndim != 2 or not self.points.numel():
            raise SensorPlaceError(f"points must have the shape (n, d), neither 0, not {tuple(points.shape)}.")
        n = len(points)
        device = points.device
        self.weights = per_site(1.0 if weights is None else weights, n, "weights", device)
        if not self.weights.any():
            raise SensorPlaceError("weights are all zero, so no site matters.")
        self.fields = _labels(fields, n, "fields")
        self.names = _labels(names, n, "names")
        self.data = {name: _column(array, n, f"data[{name!r}]", device) for name, array in (data or {}).items()}
        self.ids = torch.arange(n, device=device) if ids is None else _column(ids, n, "ids", device).long()
        # The mesh or map behind the sites. Readers set it and writers use it; the numerical core only carries it.
        self.source: Any = None
        self.shard = Shard(0, n, n)

    def __len__(self) -> int:
        return len(self.points)

    def __repr__(self) -> str:
        fields = f", fields {', '.join(self.field_names)}" if self.fields else ""
        return f"Sites({len(self):,} in {self.points.shape[1]}-D{fields})"

    def select(self, mask: ArrayLike) -> "Sites":
        """The rows of a boolean mask, or of a list of indices. They keep their `ids`."""
        rows = as_indices(mask, len(self), "The selection", self.points.device)
        shard = self.shard.resized(len(rows), rows.device)
        if not len(rows):
            raise SensorPlaceError("The selection holds no site.")
        listed = rows.tolist() if self.fields or self.names else []
        selected = Sites(
            self.points[rows],
            weights=self.weights[rows],
            fields=self.fields and [self.fields[row] for row in listed],
            names=self.names and [self.names[row] for row in listed],
            data={name: column[rows] for name, column in self.data.items()},
            ids=self.ids[rows],
        )
        selected.source = self.source
        selected.shard = shard
        if self.fields and not shard.whole:
            vars(selected)["field_names"] = self.field_names
        return selected

    def to(self, device: torch.device | str) -> "Sites":
        """The same sites on another device."""
        device = as_device(device)
        moved = copy.copy(self)
        vars(moved).update({name: held.to(device) for name, held in vars(self).items() if isinstance(held, Tensor)})
        moved.data = {name: column.to(device) for name, column in self.data.items()}
        return moved

    # Under several processes each holds a slice of the sites. These members hide that, and cost nothing in one.

    @property
    def count(self) -> int:
        """How many sites there are in all the processes. `len` counts those of this one."""
        return self.shard.count

    @property
    def numbers(self) -> Tensor:
        """(n,) the number of each site that is held here, counted over all the processes."""
        return self.shard.numbers(self.points.device)

    @property
    def is_whole(self) -> bool:
        """Whether this process holds every site."""
        return self.shard.whole

    def require_whole(self, what: str) -> None:
        """Refuse work that needs every site in one process."""
        self.shard.require_whole(what)

    def total(self, partial: Tensor) -> Tensor:
        """A sum over all the sites, from the sum over those held here."""
        return self.shard.total(partial)

    def take(self, values: Tensor, numbers: Tensor) -> Tensor:
        """`values[numbers]`, wherever those sites are held."""
        return self.shard.take(values, numbers)

    def join(self, part: Tensor) -> Tensor:
        """Each process's rows, end to end."""
        return self.shard.join(part)

    def local_rows(self, numbers: Tensor) -> Tensor:
        """The rows here of those of the sites that this process holds."""
        return self.shard.local(numbers)

    def count_of(self, numbers: Tensor) -> int:
        """How many sites there are in a set, of which each process passes its own part."""
        return self.shard.size(numbers)

    def joined(self) -> "Sites":
        """All the processes' sites, in each of them."""
        shard = self.shard
        device = self.points.device
        if shard.whole:
            return self
        whole = Sites(
            shard.join(self.points),
            weights=shard.join(self.weights),
            fields=self.fields and [self.field_names[number] for number in shard.join(self.field_numbers).tolist()],
            names=self.names and shard.join_text(self.names, device),
            data={name: shard.join(column) for name, column in self.data.items()},
            ids=shard.join(self.ids),
        )
        whole.source = self.source
        return whole

    def own_rows(self, selection: ArrayLike, name: str) -> Tensor:
        """The numbers of this process's sites in a mask of them, or in a list of any process's."""
        shard = self.shard
        given = as_tensor(selection, name, self.points.device)
        if given.dtype == torch.bool:
            return as_indices(given, len(self), name, given.device) + shard.start
        return shard.own(as_indices(given, shard.count, name, given.device))

    def require_same(self, other: "Sites", what: str) -> None:
        """Refuse something that belongs to other sites than a model's."""
        if other.points is self.points:
            return
        if other.points.shape != self.points.shape:
            raise SensorPlaceError(f"{what} has {other}, but the model has {self}. Select the same sites in both.")
        # Coordinates that passed through float32 are still the same sites.
        if (other.points.to(self.points) - self.points).abs().max() > 1e-7 * self.points.abs().max():
            raise SensorPlaceError(f"{what} has other sites than the model, or the same ones in another order.")

    @cached_property
    def field_names(self) -> tuple[str, ...]:
        """The distinct fields, in the order of their first rows."""
        return tuple(dict.fromkeys(self.fields or ()))

    @cached_property
    def field_numbers(self) -> Tensor:
        """(n,) each row's place in `field_names`; zeros for a single field."""
        if self.fields is None:
            return torch.zeros_like(self.ids)
        number = {name: position for position, name in enumerate(self.field_names)}
        return self.ids.new_tensor([number[name] for name in self.fields])

    @cached_property
    def stations(self) -> Tensor:
        """(n,) a number that rows with equal points share."""
        stations = torch.zeros_like(self.ids)
        for axis in self.points.T:
            stations = (stations * len(self) + axis.unique(return_inverse=True)[1]).unique(return_inverse=True)[1]
        return stations


def as_sites(sites: "Sites | ArrayLike") -> Sites:
    """Sites as they are, or from a plain (n, d) array."""
    return sites if isinstance(sites, Sites) else Sites(sites)


def _labels(labels: Sequence[str] | None, n: int, name: str) -> tuple[str, ...] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or len(labels) != n:
        raise SensorPlaceError(f"{name} must be a list with one label for each of the {n} sites.")
    return tuple(map(str, labels))


def _column(array: ArrayLike, n: int, name: str, device: torch.device) -> Tensor:
    column = as_tensor(array, name, device).to(torch.float64, copy=True)
    if column.shape != (n,):
        raise SensorPlaceError(f"{name} has the shape {tuple(column.shape)}, but there are {n} sites.")
    return column
