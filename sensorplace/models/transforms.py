"""Take logarithms and remove trend and season before a fit, and put them back in a prediction."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sensorplace.core.borrowing import borrow
from sensorplace.core.design import Design
from sensorplace.core.sites import Sites
from sensorplace.core.snapshots import Snapshots
from sensorplace.core.support.checks import ArrayLike, as_amount, as_count, as_finite, as_indices, as_tensor, to_numpy
from sensorplace.core.support.memory import require, spans
from sensorplace.core.support.text import DAY, are_dates, as_dates, counted
from sensorplace.errors import SensorPlaceError, warn
from sensorplace.models.prediction import Prediction

# A site fits its own curve if its readings show every shape of curve at least this well, beside a full record.
_COVERAGE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Transform:
    """z = g(y) − terms(time) · coefficients, where g is the logarithm or nothing. `learn` makes one.

    The terms are powers of time and the harmonics of a season. Each site's mean is left in z, for `fit` to learn.
    Source: Zidek, Sun and Le (2000), section 4.
    """

    # (n,) whether each site's logarithm is taken.
    logged: Tensor
    # (trend + 2 harmonics, n), and each term's mean over the training times, which is taken off it.
    coefficients: Tensor
    offsets: Tensor
    # The degree of the polynomial in (time − middle) / reach.
    trend: int
    # The season's length in the units of the times, or 0 for none, and its pairs of sine and cosine.
    period: float
    harmonics: int
    middle: float
    reach: float

    @classmethod
    def learn(
        cls,
        snapshots: Snapshots,
        *,
        log: bool | str | Sequence[str] = False,
        trend: int = 0,
        period: float | None = None,
        harmonics: int = 1,
    ) -> "Transform":
        """Fit each site's trend and season by least squares, with NaN skipped. Costs O(tn).

        A site whose readings are too few, or too close in time, borrows its neighbours' curves.

        Args:
            snapshots: the training data.
            log: whether to take logarithms, or the names of the fields whose logarithms to take.
            trend: the degree of the trend; 1 is a straight line.
            period: the season's length, in the units of `snapshots.times`. Dates are read as seconds.
            harmonics: the waves that make the season: of the period, of half of it, and so on.
        """
        times = _checked(snapshots).times
        sites = snapshots.sites
        if period is not None and not as_amount(period, "period"):
            raise SensorPlaceError("period must be positive, or None for no season.")
        trend = as_count(trend, "trend")
        harmonics = as_count(harmonics, "harmonics", 1) if period else 0
        terms = trend + 2 * harmonics
        span = float(times.max() - times.min())
        blank = cls(
            logged=_logged(sites, log),
            coefficients=times.new_zeros(terms, len(sites)),
            offsets=times.new_zeros(terms),
            trend=trend,
            period=float(period or 0),
            harmonics=harmonics,
            middle=float(times.min()) + span / 2,
            reach=span / 2 or 1.0,
        )
        blank = replace(blank, offsets=blank.terms(times).mean(0))
        return replace(blank, coefficients=blank.fitted_to(snapshots))

    def __repr__(self) -> str:
        return f"Transform({self.description}, at {len(self.logged):,} sites)"

    @property
    def description(self) -> str:
        """What the transform takes or removes, in words."""
        steps = []
        if self.logged.any():
            steps.append("logarithm")
        if self.trend:
            steps.append(f"trend of degree {self.trend}")
        if self.period:
            steps.append(f"season of period {self._duration(self.period)}")
        return ", ".join(steps) or "nothing"

    def label(self, name: str) -> str:
        """What a field of that name is, once transformed."""
        name = f"log {name}" if self.logged.any() else name
        return f"{name}, detrended" if len(self.offsets) else name

    def _duration(self, length: float) -> str:
        """A length of time, in days if the times are dates, which are seconds since 1970."""
        return f"{length / DAY:.4g} days" if are_dates(self.middle) and length > DAY else f"{length:g}"

    def apply(self, snapshots: Snapshots) -> Snapshots:
        """The transformed copy of any snapshots at the same sites."""
        times = _checked(snapshots).times
        n = len(snapshots.sites)
        self._require_sites(n, "The snapshots have")
        dtype = snapshots.table.dtype
        changed = copy.copy(snapshots)
        require(dtype.itemsize * len(times) * n, times.device, "A transformed copy", "Take fewer snapshots or sites.")
        values = times.new_empty(len(times), n, dtype=dtype)
        rows = torch.arange(n, device=times.device)
        for span, block in snapshots.blocks():
            values[:, span] = self._forward(block, rows[span], times, snapshots.sites)
        note = f"The model, its errors and its maps are of transformed values ({self.description})."
        changed.table = values
        changed.notes = (*snapshots.notes, note)
        changed.changes += (self,)
        return changed

    def apply_to_readings(self, indices: ArrayLike | Design, readings: ArrayLike, times: ArrayLike = None) -> Tensor:
        """(t, k) transformed readings, ready for `predict`, from those at k sites or at a design's sensors.

        The (t,) times are needed if there is a trend or a season.
        """
        device = self.logged.device
        if isinstance(indices, Design):
            indices = indices.sensors
        rows = as_indices(indices, len(self.logged), "indices", device)
        values = torch.atleast_2d(as_tensor(readings, "readings", device))
        if values.ndim != 2 or values.shape[1] != len(rows):
            raise SensorPlaceError(f"readings must have the shape (t, {len(rows)}), not {tuple(values.shape)}.")
        return self._forward(values, rows, self._times(times, values))

    def undo(self, prediction: Prediction, times: ArrayLike = None) -> tuple[Tensor, Tensor]:
        """The (t, n) mean and deviation of the field in the user's units, from a prediction of the transformed one.

        After a logarithm they are the lognormal's: exp(μ + v/2), and that times √(eᵛ − 1).
        """
        mean = prediction.mean
        variance = prediction.variance
        self._require_sites(len(variance), "The prediction has")
        logged = self.logged.to(mean.device)
        mean = mean + self.terms(self._times(times, mean)) @ self.coefficients.to(mean)
        mean = torch.where(logged, (mean + variance / 2).exp(), mean)
        return mean, torch.where(logged, mean * variance.expm1().sqrt(), variance.sqrt())

    def terms(self, times: Tensor) -> Tensor:
        """(t, trend + 2 harmonics)."""
        since = (times - self.middle)[:, None]
        orders = times.new_tensor(range(1, len(self.offsets) + 1))
        angles = since * (2 * math.pi / (self.period or 1)) * orders[: self.harmonics]
        powers = (since / self.reach) ** orders[: self.trend]
        return torch.cat([powers, angles.sin(), angles.cos()], 1) - self.offsets.to(times)

    def _forward(self, values: Tensor, rows: Tensor, times: Tensor, sites: Sites | None = None) -> Tensor:
        values = values.double()
        logged = self.logged.to(rows.device)[rows]
        bad = (values <= 0) & logged
        if bad.any():
            step, column = bad.nonzero()[0].tolist()
            where = _where(step, int(rows[column]), times, sites)
            raise SensorPlaceError(
                f"Cannot take the logarithm of {values[step, column]:g}, {where}. "
                "Replace values that are not positive by a gap (a blank, or NaN) or by half the detection limit, "
                "or do without the logarithm."
            )
        return torch.where(logged, values.log(), values) - self.terms(times) @ self.coefficients.to(values)[:, rows]

    def fitted_to(self, snapshots: Snapshots) -> Tensor:
        """(terms, n) the coefficients that fit the snapshots. This transform's own must be zero."""
        times = snapshots.times
        sites = snapshots.sites
        basis, triangle = self._design(times)
        size = basis.shape[1]
        rows = torch.arange(len(sites), device=times.device)
        products = (basis[:, :, None] * basis[:, None]).flatten(1)
        identity = torch.diag(basis.new_ones(size))
        fitted = times.new_empty(len(sites), size)
        counts = torch.empty_like(rows)
        own = torch.empty_like(self.logged)
        for span in spans(len(sites), len(times) + size**2, times.device):
            values = self._forward(snapshots.table[:, span], rows[span], times, sites).T
            present = ~values.isnan()
            normal = (present.to(basis) @ products).view(-1, size, size)
            counts[span] = present.sum(1)
            own[span] = (torch.linalg.eigvalsh(normal)[:, 0] > _COVERAGE) & (counts[span] > size)
            fitted[span] = torch.linalg.solve(
                normal.where(own[span, None, None], identity), values.nan_to_num() @ basis
            )
        for number, name in enumerate(sites.field_names or (snapshots.name,)):
            if not sites.total(counts[sites.field_numbers == number].sum()):
                raise SensorPlaceError(f"The field {name!r} has no readings. Leave it out.")
            if size > 1 and not sites.total(own[sites.field_numbers == number].sum()):
                raise SensorPlaceError(
                    f"No site of the field {name!r} has readings over enough of the times to fit the trend and "
                    "season. Lower trend or harmonics."
                )
        coefficients = torch.linalg.solve_triangular(triangle, fitted.T, upper=True)[1:]
        if size == 1 or not sites.total((~own).sum()):
            return coefficients
        sites.require_whole("Borrowing a trend or a season from neighbours")
        if short := int((~own & (counts > 0)).sum()):
            warn(f"Sites with too short a record borrow their neighbours' trend and season: {short:,} here.")
        return torch.stack([borrow(term, own, sites) for term in coefficients])

    def _design(self, times: Tensor) -> tuple[Tensor, Tensor]:
        """The QR factors of a constant and the terms, if these times can tell them apart."""
        design = torch.cat([torch.ones_like(times)[:, None], self.terms(times)], 1)
        span = 2 * self.reach
        if len(self.offsets) and len(times) <= design.shape[1]:
            raise SensorPlaceError(
                f"{len(times)} snapshots are too few for a mean and {len(self.offsets)} terms of trend and season."
            )
        if self.period > 2 * span:
            raise SensorPlaceError(
                f"The training times span {self._duration(span)}, under half the period of "
                f"{self._duration(self.period)}, so they show no season. Use a trend instead."
            )
        steps = times.unique().diff()
        step = float(steps.min()) if len(steps) else 0
        if self.period and self.period < 2 * self.harmonics * step:
            # So quick a wave would pass for a slower one, and be fitted as that.
            raise SensorPlaceError(
                f"Times at least {step:g} apart cannot show a season of period {self.period:g} with "
                f"{counted(self.harmonics, 'harmonic')}. Give it in the times' units: dates are read as seconds."
            )
        basis, triangle = torch.linalg.qr(design)
        if triangle.diagonal().abs().min() < 1e-6 * len(times) ** 0.5:
            raise SensorPlaceError(
                "At these times the terms of the trend and season cannot be told apart. Lower trend or harmonics, "
                f"and give period in the times' units: they span {span:g}, and dates are read as seconds."
            )
        return basis, triangle

    def _times(self, times: ArrayLike, values: Tensor) -> Tensor:
        if times is None and len(self.offsets):
            raise SensorPlaceError("A trend or a season depends on the time, so give each snapshot's in `times`.")
        given = as_finite([0] * len(values) if times is None else times, "times", values.device).reshape(-1)
        if len(given) != len(values):
            raise SensorPlaceError(f"There are {len(given)} times for {len(values)} snapshots.")
        counts_steps = (given.abs() < 1e7) & ((given - self.middle).abs() > self.reach)
        if len(self.offsets) and are_dates(self.middle) and counts_steps.any():
            raise SensorPlaceError(
                f"The trend or season was learned on dates, but a reading has the time {given[counts_steps][0]:g}. "
                "Give each its date: a column of dates in a table, or seconds since 1970 in `times`."
            )
        return given

    def _require_sites(self, n: int, what: str) -> None:
        if n != len(self.logged):
            raise SensorPlaceError(f"{what} {n:,} sites, but the transform was learned at {len(self.logged):,}.")


def _where(step: int, row: int, times: Tensor, sites: Sites | None) -> str:
    """One value's place in the record, by whatever labels there are."""
    parts = [f"in snapshot {step} at site {row}"]
    if sites is not None:
        parts += [labels[row] for labels in (sites.names, sites.fields) if labels]
    dates = as_dates(to_numpy(times))
    if dates is not None:
        parts.append(f"on {dates[step]}")
    return ", ".join(parts)


def _checked(snapshots: Snapshots) -> Snapshots:
    if not isinstance(snapshots, Snapshots):
        raise SensorPlaceError(f"A transform needs Snapshots, not a {type(snapshots).__name__}.")
    return snapshots


def _logged(sites: Sites, log: bool | str | Sequence[str]) -> Tensor:
    if isinstance(log, bool):
        return torch.full_like(sites.ids, log, dtype=torch.bool)
    names = [log] if isinstance(log, str) else list(log)
    if unknown := [name for name in names if name not in sites.field_names]:
        known = f"They have: {', '.join(sites.field_names)}." if sites.fields else "For one field, give log=True."
        raise SensorPlaceError(f"The sites have no field {unknown[0]!r} to take the logarithm of. {known}")
    return torch.isin(sites.field_numbers, sites.ids.new_tensor([sites.field_names.index(name) for name in names]))
